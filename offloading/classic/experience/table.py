"""Experience as a bounded table of running sums, and the changes by which two copies of it stay alike."""

from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offloading.arrays import Bools, Floats, Ints
from offloading.model.radio import ASSUMED_MBPS

Records = NDArray[np.void]
"""A structured array."""

MAX_ROWS = 65_536
ABSENT = 0
"""The key, and the index, of a row that is not there. It reads as no evidence."""


class Sums(NamedTuple):
    """One row's columns. Each outcome enters with the trust in its vehicle as its weight."""

    weight: Floats
    """Of the outcomes with a time."""
    log_factor: Floats
    """Their log(real / reported time), less what the other levels explain."""
    squares: Floats
    """Twice their squared errors on the slow side: the variance of a normal distribution with that upper half."""
    log_amount: Floats
    """For people: the log of an upload's Mbit/s, or of a run's seconds."""
    tries: Floats
    """Of all outcomes, with a time or not."""
    failures: Floats
    alarm: Floats
    """Trusted vehicles that were surprised lately: positive if for the worse."""
    timed: Floats
    """As `weight` and `tries`, but fading far more slowly: how much is known, not how recent it is."""
    samples: Floats


_SLOW_COLUMNS = 2
FADING = np.array([1] * (len(Sums._fields) - _SLOW_COLUMNS) + [1 / 16] * _SLOW_COLUMNS)
"""How fast each column fades."""

LABEL = np.dtype([("level", "u1"), ("flags", "u1"), ("name", "<i8"), ("detail", "<i8")])
"""What a row is about; see `labels`."""

CHANGE = np.dtype([("label", LABEL), ("fade", "<f4"), ("sums", "<f4", len(FADING))])
"""row = row * exp(-fade * FADING) + sums. With an infinite `fade`, it is the whole row. This layout is stored."""

LARGEST_LOG = 100
"""Of a row's mean, beyond which its exponential is no time or rate."""

_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], dtype=np.uint64).view(np.int64)
_KEPT_WHEN_FULL = 0.875
_CACHE_BITS = 17


class Labels(NamedTuple):
    """Arrays of one shape."""

    level: Ints
    flags: Ints
    name: Ints
    detail: Ints
    present: Bools

    def keys(self, scope: Ints | int) -> Ints:
        """Names are random bits already, so a sum of odd multiples spreads the keys well enough."""
        small = (self.level * 256 + self.flags) + np.left_shift(scope, 16, dtype=np.int64)
        return np.asarray((self.name * _MIXERS[0] + self.detail * _MIXERS[1] + small * _MIXERS[2]) * self.present)


class _Columns:
    """Rows that fade lazily: a decision adds to `fade`, and the sums take it in when they are next touched."""

    def __init__(self) -> None:
        self.sums, self.fade = np.zeros((1, len(FADING))), np.zeros(1)

    def current(self, rows: Ints) -> Floats:
        return np.asarray(self.sums.take(rows, axis=0) * np.exp(self.fade.take(rows)[..., None] * -FADING))

    def add(self, rows: Ints, sums: Floats) -> None:
        faded = rows[self.fade[rows] != 0]
        self.sums[faded], self.fade[faded] = self.current(faded), 0
        columns = len(FADING)
        np.add.at(self.sums.reshape(-1), (rows[:, None] * columns + np.arange(columns)).ravel(), sums.ravel())

    def keep(self, rows: Ints, room: int) -> None:
        self.sums, self.fade = _padded(self.sums[rows], room), _padded(self.fade[rows], room)


class Table:
    """When it is full, the rows with the least evidence go. An index is good until the next `make_room`."""

    def __init__(self, max_rows: int, shared: bool) -> None:
        self.max_rows = max_rows
        self._index: dict[int, int] = {}
        self._keys, self._labels = np.zeros(1, dtype=np.int64), np.zeros(1, dtype=LABEL)
        self._scopes = np.zeros(1, dtype=np.int32)
        self._cached_keys, self._cached_rows = np.zeros((2, 1 << _CACHE_BITS), dtype=np.int64)
        self._rows = _Columns()
        self._unsent = _Columns() if shared else None
        self._unsent_fade = np.zeros(1)

    def __len__(self) -> int:
        return len(self._index)

    def find(self, keys: Ints) -> Ints:
        """A direct-mapped cache answers for most keys at once, and the dictionary for the rest."""
        lines = _cache_lines(keys)
        rows = self._cached_rows.take(lines)
        if (missed := self._cached_keys.take(lines) != keys).any():
            wanted = keys[missed]
            rows[missed] = found = np.fromiter(map(self._index.get, wanted.tolist(), repeat(ABSENT)), np.intp)
            self._cache(wanted, found)
        return rows

    def find_or_add(self, labels: Labels, scope: Ints | int) -> Ints:
        keys = labels.keys(scope)
        rows = self.find(keys)
        if (new := (rows == ABSENT) & labels.present).any():
            fresh, first, again = np.unique(keys[new], return_index=True, return_inverse=True)
            places = np.arange(len(fresh)) + len(self) + 1
            if places[-1] >= len(self._keys):
                self._keep(np.arange(len(self) + 1), 2 * int(places[-1]))
            self._index.update(zip(fresh.tolist(), places.tolist(), strict=True))
            self._keys[places], rows[new] = fresh, places[again]
            self._cache(fresh, places)
            self._scopes[places] = np.broadcast_to(scope, keys.shape)[new][first]
            for name in ("level", "flags", "name", "detail"):
                self._labels[name][places] = getattr(labels, name)[new][first]
        return rows

    def read(self, rows: Ints) -> Sums:
        """Each column in the shape of `rows`."""
        sums = self._rows.sums.take(rows.ravel(), axis=0).T.reshape(len(FADING), *rows.shape).copy()
        fade = self._rows.fade.take(rows)
        sums[:-_SLOW_COLUMNS] *= np.exp(-fade)
        sums[-_SLOW_COLUMNS:] *= np.exp(fade * -FADING[-1])
        return Sums(*sums)

    def fade(self, rows: Ints, amounts: Floats) -> None:
        rows, amounts = rows.ravel(), (amounts + np.zeros(rows.shape)).ravel()
        np.add.at(self._rows.fade, rows, amounts)
        if self._unsent:
            np.add.at(self._unsent.fade, rows, amounts)
            np.add.at(self._unsent_fade, rows, amounts)

    def add(self, rows: Ints, sums: Sums) -> None:
        rows, values = rows.ravel(), np.array(sums).reshape(len(FADING), -1).T
        kept = (rows != ABSENT) & np.isfinite(values).all(axis=1)
        rows, values = rows[kept], values[kept]
        self._rows.add(rows, values)
        if self._unsent:
            self._unsent.add(rows, values)

    def make_room(self) -> None:
        if len(self) > self.max_rows:
            samples = self.read(np.arange(1, len(self) + 1)).samples
            strongest = np.argsort(-samples, kind="stable")[: int(self.max_rows * _KEPT_WHEN_FULL)] + 1
            self._keep_only(strongest)

    def forget(self, scopes: Ints) -> None:
        if len(self):
            self._keep_only(np.flatnonzero(~np.isin(self._scopes[1 : len(self) + 1], scopes)) + 1)

    def rows(self) -> Records:
        """The whole table, as changes that replace whatever was there."""
        rows = np.arange(1, len(self) + 1)
        return self._changes(rows, np.full(len(rows), np.inf), self._rows.current(rows))

    def take_changes(self) -> Records:
        """What was learned and faded here since the last call, one change a row."""
        if (unsent := self._unsent) is None:
            return np.zeros(0, dtype=CHANGE)
        rows = np.flatnonzero((self._unsent_fade[1:] > 0) | (unsent.sums[1:, -1] > 0)) + 1
        changes = self._changes(rows, self._unsent_fade[rows], unsent.current(rows))
        unsent.sums[rows] = unsent.fade[rows] = self._unsent_fade[rows] = 0
        return changes

    def apply(self, changes: Records) -> None:
        """Take in changes from elsewhere, at most one a row. What is not yet taken from here stays on top of them."""
        changes = mended(changes)
        label = changes["label"]
        parts = (label[name].astype(np.int64) for name in ("level", "flags", "name", "detail"))
        labels = Labels._make([*parts, np.ones(len(changes), dtype=bool)])
        rows = self.find_or_add(labels, 0)
        self._rows.fade[rows] += changes["fade"]
        self._rows.add(rows, changes["sums"].astype(float))
        if self._unsent:
            replaced = rows[np.isinf(changes["fade"])]
            self._rows.fade[replaced] = self._unsent_fade[replaced]
            self._rows.add(replaced, self._unsent.current(replaced))
        self.make_room()

    def _changes(self, rows: Ints, fade: Floats, sums: Floats) -> Records:
        changes = np.empty(len(rows), dtype=CHANGE)
        changes["label"], changes["fade"], changes["sums"] = self._labels[rows], fade, sums
        return changes

    def _cache(self, keys: Ints, rows: Ints) -> None:
        lines = _cache_lines(keys)
        self._cached_keys[lines], self._cached_rows[lines] = keys, rows

    def _keep_only(self, rows: Ints) -> None:
        self._cached_keys[:] = self._cached_rows[:] = ABSENT
        self._keep(np.append(ABSENT, rows), len(rows) + 1)
        self._index = {key: row for row, key in enumerate(self._keys[1:].tolist(), start=1)}

    def _keep(self, rows: Ints, room: int) -> None:
        self._keys, self._labels = _padded(self._keys[rows], room), _padded(self._labels[rows], room)
        self._scopes, self._unsent_fade = _padded(self._scopes[rows], room), _padded(self._unsent_fade[rows], room)
        for columns in filter(None, (self._rows, self._unsent)):
            columns.keep(rows, room)


def mended(changes: Records) -> Records:
    """Changes with finite sums. An earlier release let one tiny upload spoil the mean rate that a row shows to people.

    No estimate rests on that mean, so it starts again from the assumed rate. A change with other damage is left out.
    """
    changes = changes.copy()
    sums = Sums(*changes["sums"].T)
    lost = ~(np.abs(sums.log_amount) <= LARGEST_LOG * sums.weight + 1e-30)
    sums.log_amount[lost] = sums.weight[lost] * np.log(ASSUMED_MBPS)
    return np.asarray(changes[np.isfinite(changes["sums"]).all(axis=1)])


def _cache_lines(keys: Ints) -> Ints:
    return (keys >> 64 - _CACHE_BITS) & (1 << _CACHE_BITS) - 1


def _padded(values: NDArray[Any], length: int) -> NDArray[Any]:
    padded = np.zeros((length, *values.shape[1:]), dtype=values.dtype)
    padded[: len(values)] = values
    return padded
