"""Named groups of features, laid out as one vector."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.classic.sample import sample_situation
from offloading.classic.situation import Situation

LIMIT = 10.0
"""Every feature is clipped to [-LIMIT, LIMIT]."""

Features = dict[str, Floats | Bools]


@dataclass(frozen=True)
class Layout:
    """One version of the observation: named groups of columns, in order."""

    version: str
    features: Callable[[Situation], Features]

    def __call__(self, situation: Situation) -> Floats:
        """The observations, of shape [vehicles, size]."""
        if self.version not in situation.observations:
            situation.observations[self.version] = self._observe(situation)
        return situation.observations[self.version].copy()

    def _observe(self, situation: Situation) -> Floats:
        rows = np.empty((self.size, len(situation)), dtype=np.float32)
        for group, values in zip(self.columns.values(), self.features(situation).values(), strict=True):
            rows[group] = values.T
        return np.ascontiguousarray(np.clip(rows, -LIMIT, LIMIT, out=rows).T)

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each group lies in the vector."""
        columns, start = {}, 0
        for name, values in self.features(sample_situation(1)).items():
            columns[name] = slice(start, start + values.size)
            start += values.size
        return columns

    @cached_property
    def size(self) -> int:
        return max(int(group.stop) for group in self.columns.values())
