"""One twin in memory: what it holds, how a report changes it, and what must then be stored.

Stored format 2 is one hash, of which a change writes only the fields that it touches. docs/redis.md lists them.
"""

import struct
import time
from array import array
from collections.abc import Mapping
from functools import lru_cache
from hashlib import blake2b
from itertools import zip_longest
from typing import Any, NamedTuple

import msgspec

from offloading.profile import Profile
from offloading.situation import HISTORY_SLOTS
from twin_api.messages import Telemetry
from twin_api.store import finder, keys
from twin_api.store import state as parts
from twin_api.store.history import DELETED, History
from twin_api.store.series import SLOT, extended
from twin_api.store.state import State

FORMAT = 2
HEAD = b"head"
VERSION = struct.Struct("<BQ")
"""How a head begins in every format: the format and the twin's stamp."""
SUMMARY_FIELDS = (HEAD, b"s", b"t", b"w", b"q")
"""Enough for the last report."""

_, _SETUP, _TRIPS, _WORK, _QUEUE = SUMMARY_FIELDS
_PROFILE, _EXTRA, _OWN, _REFUSED = b"profile", b"x", b"e", b"r"
_SLOT_FIELDS = [bytes([128 + number]) for number in range(HISTORY_SLOTS)]
"""A ring: a new slot overwrites the oldest."""
_REMEMBERED_TRIPS = 8
_NEVER: Any = object()
_LAST_SLOT = slice(-SLOT.size, None)

_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder().decode


class Terms(NamedTuple):
    """A profile in each form that the service needs. Twins with equal profiles share one."""

    profile: Profile
    row: bytes
    """`Profile.row` as doubles."""
    stored: bytes
    etag: str


@lru_cache(maxsize=1024)
def terms_of(stored: bytes) -> Terms:
    profile = Profile.model_validate_json(stored)
    return Terms(
        profile, array("d", profile.row()).tobytes(), stored, f'"{blake2b(stored, digest_size=8).hexdigest()}"'
    )


DEFAULT_TERMS = terms_of(Profile(continuous=True).model_dump_json().encode())


class Refused(NamedTuple):
    """The reports in a row that were refused as old although their clock ran on, and the last one's time."""

    reports: int
    time_s: float


class Twin:
    """A twin that does not exist yet is one with revision 0."""

    __slots__ = (
        *("_listed", "_newest_slot", "_place", "_queue", "_recent", "_setup", "_trips", "_work"),
        *("erased", "history", "id", "is_own_new", "is_rewritten", "keys", "own", "refused", "revision"),
        *("shared", "stamp", "state", "terms", "unsure_for", "version", "writes"),
    )

    def __init__(self, twin_id: str) -> None:
        self.id = twin_id
        self.keys = keys.of_twin(twin_id)
        self.stamp = 0
        """Rises with every stored change, even across a deletion: microseconds, as a rule."""
        self.version = b""
        """How its head begins in Redis, as far as this replica knows; empty if it is not there."""
        self.erased = False
        """What is in Redis is to be deleted."""
        self.unsure_for = 0
        """Uses before which it is read again, because another replica has changed it lately."""
        self.shared: Any = None
        """The exchange's note of what it last told others of this twin."""
        self.clear()

    def clear(self) -> None:
        self.revision = self._newest_slot = 0
        self.terms = DEFAULT_TERMS
        self.state: State | None = None
        self.writes: dict[bytes, bytes] = {}
        self.history = History(self.writes)
        self.own = b""
        """What experience keeps with this vehicle."""
        self.is_own_new = False
        """It goes along with the next change that is stored."""
        self.refused: Refused | None = None
        self.is_rewritten = True
        """`writes` is to be the whole twin, in place of whatever is in Redis."""
        self._setup = self._trips = self._work = self._queue = _NEVER
        self._listed: list[str | None] = []
        self._recent: int | None = None
        self._place: int | None = None

    @property
    def trip(self) -> str | None:
        return self.state.trips[-1] if self.state and self.state.trips else None

    @property
    def battery_j(self) -> float:
        reported = self.state.battery_j if self.state else None
        return self.terms.profile.battery_j if reported is None else reported

    def touch(self, now_us: int = 0) -> None:
        """Have the pending writes stored, under a new stamp."""
        if HEAD not in self.writes or now_us > self.stamp:
            now_us = now_us or time.time_ns() // 1000
            self.stamp = now_us if now_us > self.stamp else self.stamp + 1
            self.writes[HEAD] = b""

    def set_terms(self, terms: Terms) -> None:
        self.terms, self.writes[_PROFILE] = terms, terms.stored
        self.revision += 1
        self.touch()

    def set_refused(self, refused: Refused | None) -> None:
        self.refused, self.writes[_REFUSED] = refused, _encode(refused) if refused else DELETED
        self.touch()

    def erase(self) -> None:
        self.clear()
        self.stamp, self.erased = max(self.stamp + 1, time.time_ns() // 1000), True

    def take(self, report: Telemetry, extra: bytes, last: State | None, usual_ghz: float, now_us: int) -> State:
        """Move on to a report that has neither outcomes nor `extra`. With no `last`, it starts a new series."""
        trips = self.state.trips if self.state else ()
        if last is None and report.trip is not None:
            trip = str(report.trip)
            trips = (*(each for each in trips[-_REMEMBERED_TRIPS:] if each != trip), trip)
        series, known_slots, moved = extended(last, report, self.terms.profile, usual_ghz)
        battery_j = last.battery_j if last and report.battery_j is None else report.battery_j
        self.set_state(state := State(report, extra, now_us / 1e6, trips, battery_j, series, known_slots), moved)
        self.touch(now_us)
        self.revision += 1
        return state

    def set_state(self, state: State, moved_slots: int = HISTORY_SLOTS) -> None:
        writes, report, before = self.writes, state.report, self.state
        self.state = state
        self._newest_slot = newest = (self._newest_slot + moved_slots) % HISTORY_SLOTS
        writes[_SLOT_FIELDS[newest]] = state.series[_LAST_SLOT]
        for back in range(1, moved_slots):
            end = (HISTORY_SLOTS - back) * SLOT.size
            writes[_SLOT_FIELDS[newest - back]] = state.series[end - SLOT.size : end]
        if report.queue != self._queue:
            self._queue, writes[_QUEUE] = report.queue, _encode(parts.queue(report.queue))
        if state.extra != (before.extra if before else b""):
            writes[_EXTRA] = state.extra
        if (trips := parts.trips(state)) != self._trips:
            self._trips, writes[_TRIPS] = trips, _encode(trips)
        setup, work = parts.setup(state), parts.work(state)
        if setup != self._setup or work != self._work:
            if setup != self._setup:
                self._setup, writes[_SETUP] = setup, _encode(setup)
            if work != self._work:
                self._work, writes[_WORK] = work, _encode(work)
            if (sites := finder.site_ids(report)) != self._listed:
                for name, site, old in zip_longest(finder.SITES, sites, self._listed):
                    if site != old:
                        writes[name] = finder.site_score(site)
                self._listed = sites
        if (recent := finder.recent_score(state)) != self._recent:
            self._recent, writes[finder.RECENT] = recent, b"%d" % recent
        if (place := finder.place_score(report)) != self._place:
            self._place, writes[finder.PLACE] = place, b"%d" % place if place else DELETED

    def changes(self) -> bytes:
        """The pending writes as MessagePack, with a new head. An empty value deletes its field."""
        writes, state, stamp = self.writes, self.state, self.stamp
        if self.is_rewritten:
            writes[_PROFILE], writes[finder.LISTED] = self.terms.stored, finder.LISTED_SCORE
        if self.is_own_new:
            writes[_OWN], self.is_own_new = self.own, False
        if state is None:
            head: Any = (self.revision,)
        else:
            age_us = stamp - round(state.received_at * 1e6)
            is_exact = 0 <= age_us <= stamp and (stamp - age_us) / 1e6 == state.received_at
            received = age_us if is_exact else float(state.received_at)
            head = (self.revision, received, state.known_slots, self._newest_slot, parts.readings(state.report))
        writes[HEAD] = VERSION.pack(FORMAT, stamp) + _encode(head)
        return self.version.ljust(VERSION.size, b"\0") + _encode(writes)

    def stored(self) -> None:
        """The pending changes are in Redis."""
        self.version = self.writes[HEAD][: VERSION.size] if self.revision else b""
        self.writes.clear()
        self.erased, self.is_rewritten = False, not self.revision

    def load(self, fields: Mapping[bytes, bytes]) -> None:
        """Become what is stored. Damage raises whatever it runs into."""
        self.load_summary(fields)
        self.terms, self.own = terms_of(fields[_PROFILE]), fields.get(_OWN, b"")
        self.refused = Refused(*_decode(fields[_REFUSED])) if _REFUSED in fields else None
        self.history.load(fields)
        if state := self.state:
            oldest = self._newest_slot + 1
            state.series = b"".join(map(fields.__getitem__, _SLOT_FIELDS[oldest:] + _SLOT_FIELDS[:oldest]))
            if len(state.series) != HISTORY_SLOTS * SLOT.size:
                raise ValueError("its series has the wrong length")
            state.extra, report = fields.get(_EXTRA, b""), state.report
            self._setup, self._work = parts.setup(state), parts.work(state)
            self._trips, self._queue, self._listed = parts.trips(state), report.queue, finder.site_ids(report)
            self._recent, self._place = finder.recent_score(state), finder.place_score(report)

    def load_summary(self, fields: Mapping[bytes, bytes]) -> None:
        """Only the revision and the last report."""
        head = fields[HEAD]
        self.version, self.stamp, self.is_rewritten = head[: VERSION.size], VERSION.unpack_from(head)[1], False
        self.revision, *reported = _decode(head[VERSION.size :])
        if reported:
            received, known_slots, self._newest_slot, readings = reported
            setup, trips, work, queue = (_decode(fields[name]) for name in (_SETUP, _TRIPS, _WORK, _QUEUE))
            received_at = (self.stamp - received) / 1e6 if isinstance(received, int) else received
            report = parts.report_from(readings, setup, trips, work, queue)
            (_, trip_names), (_, battery_j, _) = trips, work
            self.state = State(report, b"", received_at, tuple(trip_names), battery_j, b"", known_slots)
