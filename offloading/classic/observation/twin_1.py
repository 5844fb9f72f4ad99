"""The observation `twin-1`: the reported figures, in whole slots."""

import numpy as np

from offloading.arrays import Floats
from offloading.classic.observation.layout import LIMIT, Features, side_by_side
from offloading.classic.situation import Situation
from offloading.model.actions import LOCAL
from offloading.model.costs import local_slots

WIDTHS = {
    "allowed": 3,
    "regret": 3,
    "best_outlook": 1,
    "cost": 3,
    "busy_slots": 3,
    "handover_risk": 3,
    "late_slots": 3,
    "ends_in_last_slot": 3,
    "local_slots": 1,
    "deadline": 1,
    "slack": 1,
    "has_next": 1,
    "queue_length": 1,
    "queue_fill": 1,
    "overflow_price": 1,
    "next_local_cost": 1,
    "next_upload_slots": 1,
    "battery_use": 1,
    "delay_weight": 1,
    "energy_weight": 1,
    "rent_weight": 1,
    "waiting_is_delay": 1,
    "local_price": 1,
    "late_penalty": 1,
    "handover_penalty": 1,
    "rsu_slots_now": 1,
    "rsu_slots_forecast": 1,
    "rsu_volatility": 1,
    "base_station_slots_now": 1,
    "base_station_slots_forecast": 1,
    "edge_slots_forecast": 1,
    "capacity_steadiness": 1,
    "cell_known": 1,
    "slots_left": 1,
    "slots_left_is": 8,
    "speed": 1,
    "arrivals_forecast": 1,
    "arrivals_recent": 1,
    "load": 6,
}


def _log(values: Floats) -> Floats:
    return np.asarray(np.log(values + 0.01))


def features(situation: Situation) -> Floats:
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
    groups: Features = {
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
        "rsu_volatility": situation.tables[0]["now"]["rsu_volatility"],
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
    return side_by_side(groups, WIDTHS)
