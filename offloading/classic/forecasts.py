"""Cheap forecasts from a twin's history. The paper's recurrent predictors live inside its policy files."""

from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats
from offloading.classic.facts import HISTORY_SLOTS, History

_PRIOR_ARRIVALS_PER_SLOT = 0.15
_PRIOR_SLOTS = 5
_RECENT = 9
_DECAY = (0.8 ** np.arange(_RECENT)[::-1]).astype(np.float32)
_ONES = np.ones(HISTORY_SLOTS, dtype=np.float32)


class Forecasts(NamedTuple):
    """What the next few slots should bring. Each field has shape [vehicles]."""

    rsu_mbps: Floats
    base_station_mbps: Floats
    capacity_ghz: Floats
    capacity_steadiness: Floats
    """1 where the capacity has been holding its value, 0 where it changes every slot."""
    arrivals_per_slot: Floats


def forecast(history: History, known_slots: Floats) -> Forecasts:
    """Smooth each link over its covered slots, and trust the current capacity as far as it has held."""
    recent_ghz = history.capacity_ghz[:, -_RECENT:]
    changes = (np.abs(np.diff(recent_ghz)) > 0.03 * recent_ghz[:, 1:]) @ _ONES[: _RECENT - 1]
    steadiness = np.clip((6 - changes) / 4, 0, 1)
    mean_ghz = _covered_mean(history.capacity_ghz, _ONES)
    arrivals = history.arrivals @ _ONES + _PRIOR_ARRIVALS_PER_SLOT * _PRIOR_SLOTS
    return Forecasts(
        rsu_mbps=_covered_mean(history.rsu_mbps[:, -_RECENT:], _DECAY),
        base_station_mbps=_covered_mean(history.base_station_mbps[:, -_RECENT:], _DECAY),
        capacity_ghz=steadiness * recent_ghz[:, -1] + (1 - steadiness) * mean_ghz,
        capacity_steadiness=steadiness,
        arrivals_per_slot=arrivals / (known_slots + _PRIOR_SLOTS),
    )


def _covered_mean(values: Floats, weights: Floats) -> Floats:
    return np.asarray((values @ weights) / np.maximum((values > 0) @ weights, 1e-6))
