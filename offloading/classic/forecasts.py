"""Cheap forecasts from a twin's history. The paper's recurrent predictors live inside its policy files."""

from types import SimpleNamespace
from typing import Annotated, Any, NamedTuple

import numpy as np

from offloading.arrays import Floats
from offloading.classic.facts import HISTORY_SLOTS, History
from offloading.compiled import Record, Records, dtype_of, jitable

_PRIOR_ARRIVALS_PER_SLOT = 0.15
_PRIOR_SLOTS = 5
_RECENT, _DECAY = 9, 0.8
_CHANGE = np.float32(0.03)
_VOLATILE_SLOTS, _ARRIVAL_SLOTS = 6, 10

_Slots = Annotated[Floats, ("<f4", HISTORY_SLOTS)]


class Series(Record):
    """One vehicle's part of `History`."""

    rsu_mbps: _Slots
    base_station_mbps: _Slots
    capacity_ghz: _Slots
    arrivals: _Slots


class Forecasts(NamedTuple):
    """What the next few slots should bring. Each field has shape [vehicles]."""

    rsu_mbps: Floats
    base_station_mbps: Floats
    capacity_ghz: Floats
    capacity_steadiness: Floats
    """1 where the capacity has been holding its value, 0 where it changes every slot."""
    arrivals_per_slot: Floats


class Latest(Record):
    """The end of one vehicle's history."""

    rsu_mbps: float
    base_station_mbps: float
    capacity_ghz: float
    rsu_held: float
    """1 if the rate was the same in the two slots before this one."""
    base_station_held: float
    rsu_volatility: float
    arrivals_per_slot: float


def series_of(history: History) -> Records:
    series = np.empty(len(history.arrivals), dtype_of(Series))
    for name, values in zip(History._fields, history, strict=True):
        series[name] = values
    return series


def forecast(history: History, known_slots: int) -> dict[str, float]:
    """For one vehicle, which needs no compiled code."""
    ahead, now = SimpleNamespace(), Latest(*[0.0] * len(Latest.__struct_fields__))
    read_history(Series(*(values[0] for values in history)), known_slots, ahead, now)
    return {name: float(getattr(ahead, name)) for name in Forecasts._fields}


@jitable
def read_history(series: Series, known_slots: float, ahead: Any, now: Latest) -> None:
    """Smooth each link over its covered slots, and trust the current capacity as far as it has held."""
    rsu, station, capacity, last = series.rsu_mbps, series.base_station_mbps, series.capacity_ghz, HISTORY_SLOTS - 1
    changes, steps, arrivals, recent = 0, 0.0, 0.0, 0.0
    for back in range(HISTORY_SLOTS):
        slot = last - back
        if back < _RECENT - 1 and abs(capacity[slot] - capacity[slot - 1]) > _CHANGE * capacity[slot]:
            changes += 1
        if back < _VOLATILE_SLOTS:
            steps += abs(rsu[slot] - rsu[slot - 1])
        arrivals += series.arrivals[slot]
        recent = arrivals if back < _ARRIVAL_SLOTS else recent
    ahead.rsu_mbps, ahead.base_station_mbps = (
        _covered_mean(rsu, _RECENT, _DECAY),
        _covered_mean(station, _RECENT, _DECAY),
    )
    ahead.capacity_steadiness = steadiness = min(max((6 - changes) / 4, 0.0), 1.0)
    ahead.capacity_ghz = steadiness * capacity[last] + (1 - steadiness) * _covered_mean(capacity, HISTORY_SLOTS, 1.0)
    ahead.arrivals_per_slot = (arrivals + _PRIOR_ARRIVALS_PER_SLOT * _PRIOR_SLOTS) / (known_slots + _PRIOR_SLOTS)
    now.rsu_mbps, now.base_station_mbps, now.capacity_ghz = rsu[last], station[last], capacity[last]
    now.rsu_held, now.base_station_held = rsu[last - 2] == rsu[last - 1], station[last - 2] == station[last - 1]
    now.rsu_volatility, now.arrivals_per_slot = min(steps / (ahead.rsu_mbps + 1e-3), 4.0), recent / _ARRIVAL_SLOTS


@jitable
def _covered_mean(values: Floats, slots: int, decay: float) -> float:
    total, covered, weight = 0.0, 0.0, 1.0
    for back in range(slots):
        value = values[HISTORY_SLOTS - 1 - back]
        total, covered, weight = total + weight * value, covered + weight * (value > 0), weight * decay
    return total / max(covered, 1e-6)
