"""A situation as the float32 vector that a network reads.

A policy file names the layout that it was trained on, so a released layout never changes, and neither do
the estimates in it: a better one gets a new version beside the old.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from offloading.actions import LOCAL
from offloading.arrays import Bools, Floats
from offloading.costs import local_slots
from offloading.radio import gain_db
from offloading.sample import sample_situation
from offloading.situation import HISTORY_SLOTS, Situation

LIMIT = 10.0
"""Every feature is clipped to [-LIMIT, LIMIT]."""

PAPER_CAPACITY_SLOTS = 5
PAPER_ARRIVAL_SLOTS = 5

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


def _log(values: Floats) -> Floats:
    return np.asarray(np.log(values + 0.01))


def _volatility(rates_mbps: Floats, forecast_mbps: Floats) -> Floats:
    steps = np.abs(np.diff(rates_mbps[:, -7:])) @ np.ones(6, dtype=np.float32)
    return np.asarray(np.minimum(steps / (forecast_mbps + 1e-3), 4))


def _twin_features(situation: Situation) -> Features:
    """Mostly logarithms of slots and costs, so that one network serves any size of task and link."""
    situation = situation.as_reported()
    task, queue, vehicle, history = situation.task, situation.queue, situation.vehicle, situation.history
    profile, estimates = situation.profile, situation.estimates
    ahead, allowed, slots_left = estimates.forecasts, estimates.allowed, estimates.slots_left

    def by_action(values: Floats) -> Floats:
        return np.where(allowed, values, 0)

    def log_slots(amount: Floats, per_second: Floats) -> Floats:
        return np.where(per_second > 0, _log(amount / (np.maximum(per_second, 1e-6) * profile.slot_s)), 0)

    outlook = _log(estimates.outlook)
    best = np.where(allowed, outlook, LIMIT).min(axis=1)
    megabits = task.size_mb * 8
    next_slots = local_slots(profile, queue.next_gigacycles)
    local_price = profile.delay_weight + profile.energy_weight * profile.compute_power_w
    slack_s = task.deadline_s - profile.waiting_is_delay * task.waited_s
    return {
        "allowed": allowed,
        "regret": np.where(allowed, np.minimum(outlook - best[:, None], 3), 3),
        "best_outlook": best - 1,
        "cost": by_action(_log(estimates.cost) - 1),
        "busy_slots": by_action(np.log(estimates.busy_slots)),
        "handover_risk": by_action(estimates.handover_risk),
        "late_slots": by_action(np.log1p(estimates.late_slots)),
        "ends_in_last_slot": by_action(np.maximum(1 - np.abs(estimates.busy_slots - slots_left[:, None]), 0)),
        "local_slots": _log(local_slots(profile, task.gigacycles)),
        "deadline": _log(task.deadline_s / profile.slot_s / 20),
        "slack": np.arcsinh(slack_s / profile.slot_s / 10),
        "has_next": queue.length > 1,
        "queue_length": np.log(np.minimum(queue.length, 20)),
        "queue_fill": np.minimum(queue.size_mb / profile.queue_mb, 1),
        "overflow_price": np.log1p(estimates.overflow_price),
        "next_local_cost": np.minimum(next_slots * local_price / 10, 4),
        "next_upload_slots": np.log1p(queue.next_size_mb * 8 / (np.maximum(ahead.rsu_mbps, 1) * profile.slot_s)),
        "battery_use": np.minimum(estimates.energy_j[:, LOCAL] / (vehicle.battery_j + 1e-6), 1),
        "delay_weight": profile.delay_weight * 2,
        "energy_weight": profile.energy_weight * 2,
        "rent_weight": profile.rent_weight * 2,
        "waiting_is_delay": profile.waiting_is_delay,
        "local_price": _log(local_price) - 1,
        "late_penalty": np.log1p(profile.late_penalty) - 1.8,
        "handover_penalty": np.log1p(profile.handover_penalty) - 3,
        "rsu_slots_now": log_slots(megabits, history.rsu_mbps[:, -1]),
        "rsu_slots_forecast": log_slots(megabits, ahead.rsu_mbps),
        "rsu_volatility": _volatility(history.rsu_mbps, ahead.rsu_mbps),
        "base_station_slots_now": log_slots(megabits, history.base_station_mbps[:, -1]),
        "base_station_slots_forecast": log_slots(megabits, ahead.base_station_mbps),
        "edge_slots_forecast": log_slots(task.gigacycles, ahead.capacity_ghz),
        "capacity_steadiness": ahead.capacity_steadiness,
        "cell_known": ~np.isnan(vehicle.time_left_in_cell_s),
        "slots_left": np.log1p(np.minimum(slots_left, 40)) - 2,
        "slots_left_is": slots_left[:, None] == np.arange(8),
        "speed": np.minimum(vehicle.speed_mps * profile.slot_s / 4, 3),
        "arrivals_forecast": np.sqrt(ahead.arrivals_per_slot) * 3 - 1,
        "arrivals_recent": np.sqrt(history.arrivals[:, -10:] @ np.ones(10, dtype=np.float32)) - 1,
        "load": np.log1p(np.array(situation.load).T) * np.array([0.5, 1, 1, 1, 0.3, 1]),
    }


def _paper_features(situation: Situation) -> Features:
    """The paper's state before its three predictions, which the policy file makes from these histories."""
    history, profile = situation.history, situation.profile

    def gains(rates_mbps: Floats, bandwidth_mhz: Floats, typical_db: float) -> Floats:
        in_db = gain_db(rates_mbps.T, bandwidth_mhz, profile.transmit_power_w, profile.noise_dbm)
        return (in_db.T - typical_db) / 10

    return {
        "queue_fill": situation.queue.size_mb / profile.queue_mb,
        "battery": situation.vehicle.battery_j / np.maximum(profile.battery_j, 1e-6),
        "size": (situation.task.size_mb - 1.3) / 0.7,
        "gigacycles": (situation.task.gigacycles - 5.5) / 2.6,
        "rsu_gains": gains(history.rsu_mbps, profile.rsu_bandwidth_mhz, -63),
        "base_station_gains": gains(history.base_station_mbps, profile.base_station_bandwidth_mhz, -97),
        "capacities": (history.capacity_ghz[:, HISTORY_SLOTS - PAPER_CAPACITY_SLOTS :] - 30) / 12,
        "arrivals": history.arrivals[:, HISTORY_SLOTS - PAPER_ARRIVAL_SLOTS :],
    }


TWIN = Layout("twin-1", _twin_features)
PAPER = Layout("paper-1", _paper_features)
LAYOUTS = {layout.version: layout for layout in (TWIN, PAPER)}
UNLEARNED = (TWIN.version, PAPER.version)
"""The observations that hold nothing from experience."""
