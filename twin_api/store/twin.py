"""One twin in memory: what it holds, how a report changes it, and what must then be stored.

Stored format 3 is one hash, of which a change writes only the fields that it touches. docs/redis.md lists them.
Format 2 is the same, but never has links, memories, attempts or a route.
"""

import struct
import time
from array import array
from collections.abc import Mapping, Sequence
from functools import lru_cache
from hashlib import blake2b
from itertools import zip_longest
from typing import Any, NamedTuple

import msgspec

from offloading.classic.situation import HISTORY_SLOTS
from offloading.model.load import MOST_UNDER_WAY
from offloading.model.profile import Profile
from twin_api.messages import Telemetry
from twin_api.store import finder, keys
from twin_api.store import state as parts
from twin_api.store.history import DELETED, History
from twin_api.store.memories import Memories
from twin_api.store.own import Own
from twin_api.store.series import SLOT, extended
from twin_api.store.state import KeptRoute, State
from twin_api.store.under_way import UnderWay, decode_under_way

FORMAT = 3
READABLE_FORMATS = (2, FORMAT)
HEAD = b"head"
VERSION = struct.Struct("<BQ")
"""How a head begins in every format: the format and the twin's stamp."""
PERSIST = b"!"
"""Not a field, but a note to the script: a replica with other settings may have made this twin expire."""
SUMMARY_FIELDS = (HEAD, b"s", b"t", b"w", b"q", b"l")
"""Enough for the last report."""

_, _SETUP, _TRIPS, _WORK, _QUEUE, _MODEMS = SUMMARY_FIELDS
_PROFILE, _EXTRA, _REFUSED, _UNDER_WAY, _ROUTE = b"profile", b"x", b"r", b"u", b"a"
_SLOT_FIELDS = [bytes([128 + number]) for number in range(HISTORY_SLOTS)]
"""A ring: a new slot overwrites the oldest."""
_REMEMBERED_TRIPS = 8
_BLANK = State(Telemetry(0), b"", 0, (), None, b"", 0)
_NO_VERSION = bytes(VERSION.size)
_LAST_SLOT = slice(-SLOT.size, None)

_pack_version = VERSION.pack
_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder().decode


class Terms(NamedTuple):
    """A profile in each form that the service needs. Twins with equal profiles share one."""

    profile: Profile
    row: bytes
    """`Profile.row` as doubles."""
    tick_s: float
    stored: bytes
    etag: str


@lru_cache(maxsize=1024)
def terms_of(stored: bytes) -> Terms:
    profile = Profile.model_validate_json(stored)
    return Terms(
        profile,
        array("d", profile.row()).tobytes(),
        profile.tick_s,
        stored,
        f'"{blake2b(stored, digest_size=8).hexdigest()}"',
    )


DEFAULT_TERMS = terms_of(Profile(continuous=True).model_dump_json().encode())


class Refused(NamedTuple):
    """The reports in a row that were refused as old although their clock ran on, and the last one's time."""

    reports: int
    time_s: float


class Twin:
    """A twin that does not exist yet is one with revision 0."""

    __slots__ = (
        *("_newest_slot", "_next_version", "_steady", "erased", "history", "id", "is_rewritten", "keys", "own"),
        *("own_key", "refused", "revision", "shared", "stamp", "state", "terms", "unsure_for", "version", "writes"),
        *("memories", "route", "under_way"),
    )

    def __init__(self, twin_id: str) -> None:
        self.id = twin_id
        self.keys = keys.of_twin(twin_id)
        self.own_key = (self.keys.twin,)
        self.stamp = 0
        """Rises with every stored change, even across a deletion: microseconds, as a rule."""
        self.version = self._next_version = b""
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
        self.own, self.memories = Own(), Memories(self.writes)
        self.under_way: tuple[UnderWay, ...] = ()
        self.route: KeptRoute | None = None
        self.refused: Refused | None = None
        self.is_rewritten = True
        """`writes` is to be the whole twin, in place of whatever is in Redis."""
        self._steady: Any = None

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

    def set_under_way(self, attempts: Sequence[UnderWay]) -> None:
        """It goes along with the change that it is part of."""
        self.under_way = tuple(attempts[-MOST_UNDER_WAY:])
        self.writes[_UNDER_WAY] = _encode(self.under_way) if attempts else DELETED

    def set_route(self, route: KeptRoute | None) -> None:
        """It goes along with the report that it is part of."""
        self.route, self.writes[_ROUTE] = route, _encode(route) if route else DELETED

    def erase(self) -> None:
        self.clear()
        self.stamp, self.erased = max(self.stamp + 1, time.time_ns() // 1000), True

    def take(self, report: Telemetry, extra: bytes, last: State | None, usual_ghz: float, now_us: int) -> State:
        """Move on to a report that has no outcomes, route or `extra`. With no `last`, it starts a new series."""
        series, known_slots, moved_slots = extended(last, report, self.terms.tick_s, self.terms.profile, usual_ghz)
        battery_j = report.battery_j
        if last:
            trips, battery_j = last.trips, last.battery_j if battery_j is None else battery_j
        else:
            trips = self.state.trips if self.state else ()
            if report.trip is not None:
                trips = (*(each for each in trips[-_REMEMBERED_TRIPS:] if each != str(report.trip)), str(report.trip))
        self.set_state(state := State(report, extra, now_us / 1e6, trips, battery_j, series, known_slots), moved_slots)
        self.stamp = now_us if now_us > self.stamp else self.stamp + 1
        self.revision += 1
        self.writes[HEAD] = b""
        return state

    def set_state(self, state: State, moved_slots: int = HISTORY_SLOTS) -> None:
        """Most of a report is as in the last one, so each part is compared before anything is encoded."""
        writes, report, before = self.writes, state.report, self.state or _BLANK
        self.state, old = state, before.report
        self._newest_slot = newest = (self._newest_slot + moved_slots) % HISTORY_SLOTS
        writes[_SLOT_FIELDS[newest]] = state.series[_LAST_SLOT]
        if moved_slots > 1:
            for back in range(1, moved_slots):
                end = (HISTORY_SLOTS - back) * SLOT.size
                writes[_SLOT_FIELDS[newest - back]] = state.series[end - SLOT.size : end]
        if report.queue != old.queue:
            writes[_QUEUE] = _encode(parts.queue(report.queue))
        if state.extra != before.extra:
            writes[_EXTRA] = state.extra
        steady = parts.steady_values(report) if report.rsu and report.base_station else None
        if steady is None or steady != self._steady or moved_slots == HISTORY_SLOTS:
            self._steady = steady
            self._set_surroundings(state, before)
        if report.links != old.links or report.attempts != old.attempts:
            writes[_MODEMS] = parts.modems(report)
            self._set_sites(report, old)
        activity = report.activity
        if activity != old.activity:
            writes[_WORK] = _encode(parts.work(state))
            self._set_activity(state, old)
        elif report.battery_j != old.battery_j or state.battery_j != before.battery_j:
            writes[_WORK] = _encode(parts.work(state))
        if state.received_at // finder.AGE_STEP_S != before.received_at // finder.AGE_STEP_S:
            writes[finder.RECENT] = finder.recent_score(state)
        where, was = report.location, old.location
        is_on_globe = (where and where.lat is not None) or (was and was.lat is not None)
        if is_on_globe and (place := finder.place_score(report)) != finder.place_score(old):
            writes[finder.PLACE] = place

    def _set_surroundings(self, state: State, before: State) -> None:
        writes = self.writes
        if before is _BLANK:
            writes[_WORK], writes[_QUEUE] = _encode(parts.work(state)), _encode(parts.queue(state.report.queue))
            writes[finder.RECENT] = finder.recent_score(state)
        if before is _BLANK or parts.trips(state) != parts.trips(before):
            writes[_TRIPS] = _encode(parts.trips(state))
        if (setup := parts.setup(state)) != parts.setup(before) or before is _BLANK:
            writes[_SETUP] = _encode(setup)
            self._set_sites(state.report, before.report)

    def _set_sites(self, report: Telemetry, old: Telemetry) -> None:
        for name, site, old_site in zip_longest(finder.SITES, finder.site_ids(report), finder.site_ids(old)):
            if site != old_site:
                self.writes[name] = finder.site_score(site)

    def _set_activity(self, state: State, old: Telemetry) -> None:
        report = state.report
        if finder.doing(report) != finder.doing(old):
            self.writes[finder.RECENT] = finder.recent_score(state)
        if (site := finder.left_behind(report)) != finder.left_behind(old):
            self.writes[finder.LEFT_BEHIND] = finder.site_score(site)

    def changes(self) -> bytes:
        """The version that it expects, then the pending writes as MessagePack. An empty value deletes its field."""
        writes, state, stamp = self.writes, self.state, self.stamp
        if self.is_rewritten:
            writes[_PROFILE], writes[finder.LISTED] = self.terms.stored, finder.LISTED_SCORE
        if self.own.is_new:
            self.own.write(writes)
        if state is None:
            head: Any = (self.revision,)
        else:
            received = 0 if stamp / 1e6 == state.received_at else float(state.received_at)
            head = (self.revision, received, state.known_slots, self._newest_slot, parts.readings(state.report))
        self._next_version = _pack_version(FORMAT, stamp)
        writes[HEAD] = self._next_version + _encode(head)
        return (self.version or _NO_VERSION) + _encode(writes)

    def stored(self) -> None:
        """The pending changes are in Redis."""
        self.version = self._next_version if self.revision else b""
        self.writes.clear()
        self.erased, self.is_rewritten = False, not self.revision

    def load(self, fields: Mapping[bytes, bytes]) -> None:
        """Become what is stored. Damage raises whatever it runs into."""
        self.load_summary(fields)
        self.terms = terms_of(fields[_PROFILE])
        self.own.load(fields)
        self.memories.load(fields)
        self.under_way = decode_under_way(fields[_UNDER_WAY]) if _UNDER_WAY in fields else ()
        self.route = parts.decode_route(fields[_ROUTE]) if _ROUTE in fields else None
        self.refused = Refused(*_decode(fields[_REFUSED])) if _REFUSED in fields else None
        self.history.load(fields)
        if state := self.state:
            oldest = self._newest_slot + 1
            state.series = b"".join(map(fields.__getitem__, _SLOT_FIELDS[oldest:] + _SLOT_FIELDS[:oldest]))
            if len(state.series) != HISTORY_SLOTS * SLOT.size:
                raise ValueError("its series has the wrong length")
            state.extra = fields.get(_EXTRA, b"")
        self.writes[PERSIST] = b"1"

    def load_summary(self, fields: Mapping[bytes, bytes]) -> None:
        """Only the revision and the last report."""
        head = fields[HEAD]
        self.version, self.stamp, self.is_rewritten = head[: VERSION.size], VERSION.unpack_from(head)[1], False
        self.revision, *reported = _decode(head[VERSION.size :])
        if reported:
            received, known_slots, self._newest_slot, readings = reported
            setup, trips, work, queue = (_decode(fields[name]) for name in (_SETUP, _TRIPS, _WORK, _QUEUE))
            received_at = self.stamp / 1e6 if isinstance(received, int) else received
            report = parts.report_from(readings, setup, trips, work, queue, fields.get(_MODEMS, b""))
            (_, trip_names), (_, battery_j, _) = trips, work
            self.state = State(report, b"", received_at, tuple(trip_names), battery_j, b"", known_slots)
