"""Estimates and probabilities, rounded for the answer and as whole numbers for the store."""

from typing import Any

import numpy as np

from offloading.arrays import Bools, Floats
from twin_api.answers import Estimate
from twin_api.store.entries import ESTIMATE_SCALES, LARGEST_WHOLE, PROBABILITY_SCALE

FIELDS = Estimate.__struct_fields__

_SCALES = np.array(ESTIMATE_SCALES, dtype=float)


def rounded_estimates(figures: Floats, allowed: Bools) -> tuple[list[Estimate | None], list[Any]]:
    """`figures` has a row for each estimate, in the order of FIELDS. One that is not allowed becomes None."""
    parts = np.rint(np.where(allowed[:, None], figures, 0) * _SCALES)
    shown = (parts / _SCALES).tolist()
    stored: list[Any] = parts.astype(np.int64).tolist() if parts.max() < LARGEST_WHOLE else list(shown)
    estimates: list[Estimate | None] = []
    for row, is_allowed in enumerate(allowed.tolist()):
        if is_allowed:
            estimates.append(estimate := Estimate(*shown[row]))
            estimate.samples = int(estimate.samples)
        else:
            estimates.append(None)
            stored[row] = None
    return estimates, stored


def rounded_probabilities(probabilities: Floats) -> tuple[list[Any], list[Any]]:
    parts = np.rint(probabilities * PROBABILITY_SCALE)
    return (parts / PROBABILITY_SCALE).tolist(), parts.astype(np.int64).tolist()
