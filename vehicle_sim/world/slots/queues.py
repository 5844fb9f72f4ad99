"""Every vehicle's first-come queue, as one array of ring buffers."""

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from vehicle_sim.world.arrivals import SIZE_MB

ARRIVAL_SLOT = 3
"""A task's fourth column, after those of `arrivals`."""


class Queues:
    """A task holds its place until it finishes. Each call takes a seat at most once."""

    def __init__(self, seats: int) -> None:
        self.length = np.zeros(seats, dtype=np.int64)
        self.size_mb = np.zeros(seats)
        self.first_number = np.zeros(seats, dtype=np.int64)
        """Tasks are numbered by seat in the order they were admitted; this is the number of the first."""
        self._tasks = np.zeros((seats, 8, 4), dtype=np.float32)

    def peek(self, seats: Ints, place: int = 0) -> Floats:
        """The task at `place` in each queue, of shape [4, seats]. Meaningless past a queue's end."""
        return self._rows().take(self._row_of(seats, place), axis=0).T.astype(np.float64, order="C")

    def push(self, seats: Ints, tasks: Floats, slot: Ints, room_mb: Floats) -> Bools:
        """Add one task to each queue, and return which of them did not fit."""
        total_mb = self.size_mb[seats] + tasks[:, SIZE_MB]
        dropped: Bools = total_mb > room_mb
        if dropped.any():
            seats = seats[~dropped]
            tasks = tasks[~dropped]
            slot = slot[~dropped]
            total_mb = total_mb[~dropped]
        length = self.length[seats]
        if length.max(initial=0) == self._tasks.shape[1]:
            # Two copies side by side keep every task at its number modulo the new size.
            self._tasks = np.concatenate([self._tasks, self._tasks], axis=1)
        self._rows()[self._row_of(seats, length)] = np.column_stack([tasks, slot])
        self.length[seats] = length + 1
        self.size_mb[seats] = total_mb
        return dropped

    def pop(self, seats: Ints, size_mb: Floats) -> None:
        """Remove each queue's first task, which has this size."""
        self.first_number[seats] += 1
        self.length[seats] -= 1
        self.size_mb[seats] = (self.size_mb[seats] - size_mb) * (self.length[seats] > 0)

    def clear(self, seats: Ints) -> None:
        self.first_number[seats] = self.length[seats] = self.size_mb[seats] = 0

    def _rows(self) -> Floats:
        """One index into a flat table is several times quicker than two into the buffers."""
        return self._tasks.reshape(-1, self._tasks.shape[2])

    def _row_of(self, seats: Ints, place: Ints | int) -> Ints:
        size = self._tasks.shape[1]
        return seats * size + ((self.first_number[seats] + place) & (size - 1))
