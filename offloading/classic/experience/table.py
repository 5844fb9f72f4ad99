"""Experience as a bounded table of running sums, and the changes by which two copies of it stay alike."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.compiled import Record, Records, Rows, dtype_of, jitable, kernel
from offloading.experience.keyed import ABSENT, Bucket, Keyed, find_or_add
from offloading.model.radio import ASSUMED_MBPS

MAX_ROWS = 65_536


class Sums(NamedTuple):
    """One row's values, or a table's columns. Each outcome enters with the trust in its vehicle as its weight."""

    weight: Any
    """Of the outcomes with a time."""
    log_factor: Any
    """Their log(real / reported time), less what the other levels explain."""
    squares: Any
    """Twice their squared errors on the slow side: the variance of a normal distribution with that upper half."""
    log_amount: Any
    """For people: the log of an upload's Mbit/s, or of a run's seconds."""
    tries: Any
    """Of all outcomes, with a time or not."""
    failures: Any
    alarm: Any
    """Trusted vehicles that were surprised lately: positive if for the worse."""
    timed: Any
    """As `weight` and `tries`, but fading far more slowly: how much is known, not how recent it is."""
    samples: Any


_COLUMNS, _QUICK_COLUMNS, _SLOW_FADING = 9, 7, 1 / 16
FADING = np.array([1] * _QUICK_COLUMNS + [_SLOW_FADING] * (_COLUMNS - _QUICK_COLUMNS))
"""How fast each column fades."""

LARGEST_LOG = 100
"""Of a row's mean, beyond which its exponential is no time or rate."""

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], dtype=np.uint64).view(np.int64)
_KEPT_WHEN_FULL = 0.875


class Label(NamedTuple):
    """What a row is about: see `uploads.label` and `runs.label`."""

    level: Annotated[int, "u1"]
    flags: Annotated[int, "u1"]
    name: int
    detail: int


NO_LABEL = Label(-1, 0, 0, 0)


class Change(Record):
    """row = row * exp(-fade * FADING) + sums. With an infinite `fade`, it is the whole row. This layout is stored."""

    label: Label
    fade: Annotated[float, "<f4"]
    sums: Annotated[Floats, ("<f4", _COLUMNS)]


CHANGE = dtype_of(Change)


class Fading(Record):
    """Sums that fade lazily: a decision adds to `fade`, and they take it in when they are next touched."""

    sums: Annotated[Floats, ("<f8", _COLUMNS)]
    fade: float


class Row(Record):
    key: int
    known: Fading
    unsent: Fading
    unsent_fade: float
    label: Label
    scope: int
    batch_weight: float
    """This and the next are 0, except while a batch of outcomes is summed up by row."""
    batch_sum: float


class Store(NamedTuple):
    """A table's arrays, as compiled code takes them."""

    buckets: Rows[Bucket]
    rows: Rows[Row]
    count: Rows[int]  # type: ignore[assignment]


class Table(Keyed):
    """When it is full, the rows with the least evidence go."""

    def __init__(self, max_rows: int) -> None:
        super().__init__(Row)
        self.max_rows = max_rows

    def make_room(self) -> None:
        if len(self) > self.max_rows:
            samples = _current(self.used["known"])[:, -1]
            self.keep(np.argsort(-samples, kind="stable")[: int(self.max_rows * _KEPT_WHEN_FULL)])

    def forget(self, scopes: Ints) -> None:
        if len(self):
            self.keep(np.flatnonzero(~np.isin(self.used["scope"], scopes)))

    def rows(self) -> Records:
        """The whole table, as changes that replace whatever was there."""
        return _changes(self.used["label"], np.inf, _current(self.used["known"]))

    def take_changes(self) -> Records:
        """What was learned and faded here since the last call, one change a row."""
        rows = self.used
        changed = np.flatnonzero((rows["unsent_fade"] > 0) | (rows["unsent"]["sums"][:, -1] > 0))
        some = rows[changed]
        rows["unsent"][changed], rows["unsent_fade"][changed] = np.zeros((), dtype_of(Fading)), 0
        return _changes(some["label"], some["unsent_fade"], _current(some["unsent"]))

    def apply(self, changes: Records) -> None:
        """Take in changes from elsewhere, at most one a row. What is not yet taken from here stays on top of them."""
        changes = mended(changes)
        label = Label._make(changes["label"][name].astype(np.int64) for name in Label._fields)
        self.reserve(len(changes))
        _apply(self.buckets, self.records, self.count, changes[np.argsort(_mixed(label, 0))])
        self.make_room()


def mended(changes: Records) -> Records:
    """Changes with finite sums. An earlier release let one tiny upload spoil the mean rate that a row shows to people.

    No estimate rests on that mean, so it starts again from the assumed rate. A change with other damage is left out.
    """
    changes = changes.copy()
    sums = Sums(*changes["sums"].T)
    lost = ~(np.abs(sums.log_amount) <= LARGEST_LOG * sums.weight + 1e-30)
    sums.log_amount[lost] = sums.weight[lost] * np.log(ASSUMED_MBPS)
    return np.asarray(changes[np.isfinite(changes["sums"]).all(axis=1)])


@jitable
def key_of(label: Label, scope: int) -> int:
    """A label that is all zeros is a row like any other, so it must not get the key of an absent one."""
    return ABSENT if label.level == NO_LABEL.level else _mixed(label, scope) or 1


@jitable
def place_of(store: Store, label: Label, scope: int) -> int:
    """The row is added if it is new."""
    place = find_or_add(store.buckets, store.rows, store.count, key_of(label, scope))
    if place != ABSENT:
        row: Any = store.rows[place]
        row.label.level, row.label.flags, row.label.name, row.label.detail = label
        row.scope = scope
    return place


@jitable
def read(row: Row) -> Sums:
    sums, quick, slow = row.known.sums, math.exp(-row.known.fade), math.exp(-row.known.fade * _SLOW_FADING)
    return Sums(
        weight=sums[0] * quick,
        log_factor=sums[1] * quick,
        squares=sums[2] * quick,
        log_amount=sums[3] * quick,
        tries=sums[4] * quick,
        failures=sums[5] * quick,
        alarm=sums[6] * quick,
        timed=sums[7] * slow,
        samples=sums[8] * slow,
    )


@jitable
def fade(row: Row, amount: float) -> None:
    row.known.fade += amount
    row.unsent.fade += amount
    row.unsent_fade += amount


@jitable
def add(row: Row, sums: Sums) -> None:
    if row.key != ABSENT and math.isfinite(sum(sums)):
        for part in (row.known, row.unsent):
            _catch_up(part)
            for column in range(_COLUMNS):
                part.sums[column] += sums[column]


@jitable
def _mixed(label: Label, scope: int) -> Any:
    """Names are random bits already, so a sum of odd multiples spreads the keys well enough."""
    small = label.level * 256 + label.flags + (scope << 16)
    return label.name * _MIXERS[0] + label.detail * _MIXERS[1] + small * _MIXERS[2]


@jitable
def _catch_up(part: Fading) -> None:
    if part.fade != 0:
        quick, slow = math.exp(-part.fade), math.exp(-part.fade * _SLOW_FADING)
        for column in range(_COLUMNS):
            part.sums[column] *= quick if column < _QUICK_COLUMNS else slow
        part.fade = 0


@kernel
def _apply(buckets: Rows[Bucket], rows: Rows[Row], count: Rows[int], changes: Rows[Change]) -> None:
    for number in range(len(changes)):
        change, given = changes[number], changes[number].label
        label = Label(np.int64(given.level), np.int64(given.flags), given.name, given.detail)  # type: ignore[arg-type]
        place = place_of(Store(buckets, rows, count), label, 0)
        if place == ABSENT:
            continue
        row = rows[place]
        row.known.fade += change.fade
        _catch_up(row.known)
        for column in range(_COLUMNS):
            row.known.sums[column] += change.sums[column]
        if math.isinf(change.fade):
            row.known.fade = row.unsent_fade
            _catch_up(row.known)
            _catch_up(row.unsent)
            for column in range(_COLUMNS):
                row.known.sums[column] += row.unsent.sums[column]


def _current(parts: Records) -> Floats:
    return np.asarray(parts["sums"] * np.exp(parts["fade"][:, None] * -FADING))


def _changes(labels: Records, fades: Floats | float, sums: Floats) -> Records:
    changes = np.empty(len(labels), dtype=CHANGE)
    changes["label"], changes["fade"], changes["sums"] = labels, fades, sums
    return changes
