"""One twin in memory: what it holds, how a report changes it, and what must then be stored.

Stored format 1 is a hash of four fields, each rewritten only when it changes:

    head     the format, a stamp, the revision, the number of decisions and the last action
    profile  JSON, every value spelled out
    state    MessagePack: the last report, and the recent links, capacity and arrivals
    decided  the 8-byte keys of the kept decisions, oldest first

and a second hash, the history, with each kept decision under its key and its outcome under key + "o".
"""

import struct
import time
from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple
from zlib import crc32

import msgspec
import numpy as np

from offloading.actions import NO_ACTION
from offloading.profile import Profile
from offloading.radio import shannon_mbps, snr_db
from offloading.situation import HISTORY_SLOTS
from twin_api.answers import Receipt
from twin_api.messages import Link, Name, Telemetry
from twin_api.problems import problem
from twin_api.store import keys

FORMAT = 1
FIELDS = ("head", "profile", "state", "decided")
OUTCOME_SUFFIX = b"o"
SLOT = struct.Struct("<4f")
"""One slot of the series, in the order of `History`'s fields."""

_HEAD = struct.Struct("<BQQQb")
_KEY_BYTES = 8
_REMEMBERED_TRIPS = 8


class Terms(NamedTuple):
    """A profile in each form that the service needs. Twins with equal profiles share one."""

    profile: Profile
    row: tuple[float, ...]
    stored: bytes
    etag: str


@lru_cache(maxsize=1024)
def terms_of(stored: bytes) -> Terms:
    profile = Profile.model_validate_json(stored)
    return Terms(profile, profile.row(), stored, f'"{blake2b(stored, digest_size=8).hexdigest()}"')


DEFAULT_TERMS = terms_of(Profile().model_dump_json().encode())


class State(msgspec.Struct, gc=False):
    """What the reports have told so far."""

    report: Telemetry
    """The last one, without its outcomes and `extra`."""
    extra: bytes
    """As JSON, which holds any number exactly."""
    received_at: float
    trips: tuple[Name, ...]
    """The current trip last. Earlier ones are remembered so that their late reports are known as such."""
    battery_j: float | None
    series: bytes
    known_slots: int
    outcomes_crc: int = 0
    """Enough of the last report's outcomes to know it when it is repeated."""


_encode_state = msgspec.msgpack.Encoder().encode
_decode_state = msgspec.msgpack.Decoder(State).decode


class Twin:
    """A twin that does not exist yet is one with revision 0."""

    def __init__(self, twin_id: str, fields: list[bytes | None] | None = None) -> None:
        self.id = twin_id
        self.keys = keys.of_twin(twin_id)
        self._blank()
        self.stamp = 0
        """Rises with every stored change, even across a deletion: microseconds, as a rule."""
        self.stored_head = b""
        self.erased = False
        self.reloaded = True
        """The last change was not this replica's."""
        if fields and fields[0]:
            self._load(*fields)

    def _blank(self) -> None:
        self.revision = self.decisions = 0
        self.last_action: int = NO_ACTION
        self.terms = DEFAULT_TERMS
        self.state: State | None = None
        self._decided = b""
        self.writes: dict[str, bytes] = {}
        self.history_writes: dict[bytes, bytes] = {}
        self.history_deletes: list[bytes] = []

    @property
    def trip(self) -> str | None:
        return self.state.trips[-1] if self.state and self.state.trips else None

    @property
    def battery_j(self) -> float:
        reported = self.state.battery_j if self.state else None
        return self.terms.profile.battery_j if reported is None else reported

    def head(self) -> bytes:
        return _HEAD.pack(FORMAT, self.stamp, self.revision, self.decisions, self.last_action)

    def set_profile(self, profile: Profile) -> None:
        self.terms = terms_of(profile.model_dump_json().encode())
        self._change("profile", self.terms.stored)

    def set_state(self, state: State) -> None:
        self.state = state
        self._change("state", _encode_state(state))

    def erase(self) -> None:
        self._blank()
        self._restamp()
        self.erased = True

    def is_older(self, report: Telemetry) -> bool:
        state = self.state
        if state is None:
            return False
        if report.trip is not None and str(report.trip) != self.trip:
            return str(report.trip) in state.trips
        return report.time_s < state.report.time_s

    def apply(self, report: Telemetry, usual_capacity_ghz: float) -> Receipt:
        """Take in a report. One at the very time of the last corrects it, unless it says the same."""
        if self.is_older(report):
            return Receipt(False, "older", self.revision)
        last, trips = self.state, self.state.trips if self.state else ()
        if report.trip is not None and str(report.trip) != self.trip:
            last, trips = None, (*trips[-_REMEMBERED_TRIPS:], str(report.trip))
        extra = msgspec.json.encode(report.extra) if report.extra else b""
        kept = msgspec.structs.replace(report, outcomes=(), extra=None) if extra or report.outcomes else report
        crc = crc32(msgspec.json.encode(report.outcomes)) if report.outcomes else 0
        if last and (last.report, last.extra, last.outcomes_crc) == (kept, extra, crc):
            return Receipt(False, "repeated", self.revision)
        series, known_slots = self._extended(last, report, usual_capacity_ghz)
        battery_j = last.battery_j if last and report.battery_j is None else report.battery_j
        self.set_state(State(kept, extra, time.time(), trips, battery_j, series, known_slots, crc))
        for outcome in report.outcomes:
            if self.remembers(key := decision_key(self.trip, str(outcome.task_id), outcome.attempt)):
                self.history_writes[key + OUTCOME_SUFFIX] = msgspec.json.encode(outcome)
        return Receipt(True, None, self.revision)

    def remembers(self, key: bytes) -> bool:
        return key in self._decided  # A false match across two keys is as unlikely as one of a whole key.

    def decision_keys(self) -> list[bytes]:
        return [self._decided[start : start + _KEY_BYTES] for start in range(0, len(self._decided), _KEY_BYTES)]

    def record(self, key: bytes, action: int, entry: bytes, history_size: int) -> None:
        """Add a decision to the history, and forget the oldest beyond its size."""
        self._decided += key
        while len(self._decided) > history_size * _KEY_BYTES:
            oldest, self._decided = self._decided[:_KEY_BYTES], self._decided[_KEY_BYTES:]
            for field in (oldest, oldest + OUTCOME_SUFFIX):
                self.history_writes.pop(field, None)
                self.history_deletes.append(field)
        self.decisions, self.last_action = self.decisions + 1, action
        self.history_writes[key] = entry
        self._change("decided", self._decided)

    def stored(self) -> None:
        """The pending changes are in Redis."""
        self.stored_head = self.head() if self.revision else b""
        self.writes, self.history_writes, self.history_deletes = {}, {}, []
        self.erased = self.reloaded = False

    def _load(self, head: bytes | None, *others: bytes | None) -> None:
        profile, state, decided = others
        if not head or head[0] != FORMAT:
            raise problem("unreadable_twin", f"Twin {self.id} is not stored in format {FORMAT}")
        try:
            _, self.stamp, self.revision, self.decisions, self.last_action = _HEAD.unpack(head)
            self.terms = terms_of(profile)
            self.state = _decode_state(state) if state else None
        except (struct.error, ValueError, TypeError) as error:
            raise problem("unreadable_twin", f"Twin {self.id} is damaged: {error}") from None
        self.stored_head, self._decided = head, decided or b""

    def _restamp(self) -> None:
        self.stamp = max(self.stamp + 1, time.time_ns() // 1000)

    def _change(self, field: str, value: bytes) -> None:
        if not self.revision:
            self.writes["profile"] = self.terms.stored
        self.writes[field] = value
        self.revision += 1
        self._restamp()

    def _extended(self, last: State | None, report: Telemetry, usual_capacity_ghz: float) -> tuple[bytes, int]:
        """The series up to this report's slot. Slots with no report keep the last values and get no arrivals."""
        profile, rsu = self.terms.profile, report.rsu
        now = (
            _rate_mbps(rsu, profile.radio.rsu_bandwidth_mhz, profile),
            _rate_mbps(report.base_station, profile.radio.base_station_bandwidth_mhz, profile),
            0.0 if rsu is None else usual_capacity_ghz if rsu.capacity_ghz is None else rsu.capacity_ghz,
        )
        if last is None:
            return SLOT.pack(*now, 0) * (HISTORY_SLOTS - 1) + SLOT.pack(*now, report.arrivals), 1
        slots = min(round(report.time_s / profile.slot_s) - round(last.report.time_s / profile.slot_s), HISTORY_SLOTS)
        series, arrivals = last.series, report.arrivals
        if slots != 1:
            *held, counted = SLOT.unpack(series[-SLOT.size :])
            if slots == 0:
                arrivals += round(counted) - last.report.arrivals * (report.time_s == last.report.time_s)
                series = series[: -SLOT.size]
            series += SLOT.pack(*held, 0) * (slots - 1)
        series = (series + SLOT.pack(*now, max(arrivals, 0)))[-HISTORY_SLOTS * SLOT.size :]
        return series, min(last.known_slots + slots, HISTORY_SLOTS)


def decision_key(trip: str | None, task_id: str, attempt: int) -> bytes:
    return blake2b(msgspec.json.encode((trip, task_id, attempt)), digest_size=_KEY_BYTES).digest()


def _rate_mbps(link: Link | None, bandwidth_mhz: float, profile: Profile) -> float:
    if link is None:
        return 0.0
    if link.uplink_mbps is not None:
        return link.uplink_mbps
    if link.gain_db is None and link.snr_db is None:
        return 10.0
    if link.gain_db is not None:
        ratio_db = snr_db(np.array(link.gain_db), profile.transmit_power_w, profile.radio.noise_dbm)
    else:
        ratio_db = np.array(link.snr_db)
    return float(shannon_mbps(ratio_db, bandwidth_mhz))
