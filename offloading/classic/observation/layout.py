"""Named groups of features, laid out as one vector."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.classic.situation import Situation

LIMIT = 10.0
"""Every feature is clipped to [-LIMIT, LIMIT]."""

Features = dict[str, Floats | Bools]


@dataclass(frozen=True, eq=False)
class Layout:
    """One version of the observation: named groups of columns, in order."""

    version: str
    features: Callable[[Situation], Floats]
    widths: Mapping[str, int]
    """Stated, so that a layout's size is known before anything is compiled."""

    def __call__(self, situation: Situation) -> Floats:
        """The observations, of shape [vehicles, size]."""
        if self.version not in situation.observations:
            situation.observations[self.version] = np.minimum(np.maximum(self.features(situation), -LIMIT), LIMIT)
        return situation.observations[self.version].copy()

    @cached_property
    def columns(self) -> dict[str, slice]:
        """Where each group lies in the vector."""
        ends = accumulate(self.widths.values())
        return {name: slice(end - width, end) for (name, width), end in zip(self.widths.items(), ends, strict=True)}

    @cached_property
    def size(self) -> int:
        return sum(self.widths.values())


def side_by_side(groups: Features, widths: Mapping[str, int]) -> Floats:
    return np.column_stack([groups[name] for name in widths]).astype(np.float32, order="C")
