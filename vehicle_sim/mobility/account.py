"""What became of each row and each vehicle of a trace."""

from collections import Counter
from enum import IntEnum

import numpy as np

from offloading.arrays import Ints


class Fate(IntEnum):
    """A row shares the highest fate of the legs beside it, and a vehicle the highest of its rows."""

    UNSEEN = 0
    OUTSIDE = 1
    ALONE = 2
    BETWEEN_BREAKS = 3
    TOO_RARE = 4
    BETWEEN_SLOTS = 5
    SIMULATED = 6


OUTSIDE_ROWS = "rows outside --window or --bbox"
_ROWS = {
    Fate.OUTSIDE: OUTSIDE_ROWS,
    Fate.BETWEEN_BREAKS: "rows between gaps or jumps set aside",
    Fate.TOO_RARE: "rows too far apart to follow set aside",
}
"""A vehicle's only row is counted as that vehicle."""
_VEHICLES = {
    Fate.UNSEEN: "vehicles with no usable row set aside",
    Fate.OUTSIDE: "vehicles outside --window or --bbox",
    Fate.ALONE: "vehicles with a single row set aside",
    Fate.BETWEEN_BREAKS: "vehicles with nothing but gaps or jumps set aside",
    Fate.TOO_RARE: "vehicles that report too rarely set aside (--max-gap-s follows them)",
    Fate.BETWEEN_SLOTS: "vehicles on the road for less than a slot set aside",
}


class Fates:
    def __init__(self, vehicles: int) -> None:
        self._rows = np.zeros(len(Fate), dtype=np.int64)
        self._vehicles = np.full(vehicles, Fate.UNSEEN, dtype=np.int64)
        self._last_row: Ints = np.empty(0, dtype=np.int64)

    @property
    def rows_used(self) -> int:
        return int(self._rows[Fate.BETWEEN_SLOTS :].sum())

    def add(self, vehicle: Ints, alone: Ints, paired: Ints, legs: Ints) -> None:
        """A batch of rows, which begins with the last row of the batch before.

        `alone` is each row's fate if it has no leg, and `legs` that of the leg from each row in `paired` to the next.
        """
        rows = np.full(len(vehicle), Fate.UNSEEN, dtype=np.int64)
        rows[paired] = legs
        rows[paired + 1] = np.maximum(rows[paired + 1], legs)
        rows[len(self._last_row) :] = np.where(rows == Fate.UNSEEN, alone, rows)[len(self._last_row) :]
        for counted_as in self._last_row:
            self._rows[counted_as] -= 1
            rows[0] = max(rows[0], counted_as)
        self._rows += np.bincount(rows, minlength=len(Fate))
        self._last_row = rows[-1:]
        np.maximum.at(self._vehicles, vehicle, rows)

    def add_outside(self, vehicle: Ints) -> None:
        """Rows so far from the window that no leg was made of them."""
        self._rows[Fate.OUTSIDE] += len(vehicle)
        np.maximum.at(self._vehicles, vehicle, Fate.OUTSIDE)

    def counts(self) -> Counter[str]:
        vehicles = np.bincount(self._vehicles, minlength=len(Fate))
        return Counter(
            {words: int(self._rows[fate]) for fate, words in _ROWS.items()}
            | {words: int(vehicles[fate]) for fate, words in _VEHICLES.items()}
        )
