"""Whether a policy file has met inputs like these. A network's answer far from its training is a guess."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.classic.observation import LAYOUTS
from offloading.classic.situation import Situation

_RARE_SHARE = 0.0005
_MARGIN = 0.2
"""Of an input's range in training: what lies beyond it by more than this is far outside."""


def input_ranges(observations: Floats) -> list[list[float]]:
    """The lowest and highest familiar value of each input, from a sample of training: a file's `training.inputs`."""
    low, high = np.quantile(observations, [_RARE_SHARE, 1 - _RARE_SHARE], axis=0)
    margin = _MARGIN * np.maximum(high - low, 1)
    ranges: list[list[float]] = np.round(np.array([low - margin, high + margin], dtype=float), 2).tolist()
    return ranges


class Familiarity:
    """The ranges that a policy file states, if it does."""

    def __init__(self, metadata: Mapping[str, Any]) -> None:
        training, self._layout = metadata.get("training"), LAYOUTS.get(metadata.get("observation", ""))
        self._ranges = None
        if self._layout and isinstance(training, dict) and "inputs" in training:
            with suppress(ValueError, TypeError):  # A user's own notes may have the same key.
                self._ranges = tuple(np.array(training["inputs"], dtype=np.float32).reshape(2, self._layout.size))

    def lacks(self, situation: Situation) -> Bools:
        """False throughout for a policy that states no ranges."""
        if self._layout is None or self._ranges is None:
            return np.zeros(len(situation), dtype=bool)
        observations, (low, high) = self._layout(situation), self._ranges
        return np.asarray(((observations < low) | (observations > high)).any(axis=1))


def unfamiliar(situation: Situation, metadata: Mapping[str, Any]) -> Bools:
    return Familiarity(metadata).lacks(situation)
