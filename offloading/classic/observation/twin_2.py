"""The observation `twin-2`: the learned estimates with their spread and risk, free of scale.

Costs are in units of the best action's, and times in units of the quickest action's. So a 10 ms task and one of a
minute look alike if their choices are alike, and the step shows only as far as it is coarse beside the task.
Like `best-response`, it sees who else in its batch wants the same site, and it is trained to do without that too.
"""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.observation.layout import Features
from offloading.classic.observation.twin_1 import volatility
from offloading.classic.peers import rivals
from offloading.classic.situation import Situation
from offloading.classic.tolls import priced_outlook
from offloading.model.actions import CLOUD, LOCAL, MEC

_TINY = 1e-9
_HOPELESS = 3.0
"""In logarithms: actions that are twenty times worse than the best need not be told apart."""
_COUNTED_SLOTS_LEFT = 8
_LONGEST_QUEUE = 20
_RECENT_SLOTS = 10
_LOAD_SCALES = np.array([0.5, 1, 1, 1, 0.3, 1])
"""By field of `Load`, to bring each to about 1."""


def unit_cost(situation: Situation) -> Floats:
    """The lowest of the allowed actions' outlooks, with the tolls of `priced`."""
    return _least(priced_outlook(situation), situation)


def features(situation: Situation) -> Features:
    task, queue, vehicle, history = situation.task, situation.queue, situation.vehicle, situation.history
    profile, estimates, phases, learned = situation.profile, situation.estimates, situation.phases, situation.learned
    ahead, allowed, busy = estimates.forecasts, estimates.allowed, estimates.busy_slots
    outlook, stepped = priced_outlook(situation), 1 - situation.timing.continuous
    unit, slots = _least(outlook, situation), _least(busy, situation)
    seconds, none = slots * profile.slot_s, np.zeros(busy.shape)
    slots_left = np.where(stepped, estimates.slots_left, np.inf)[:, None]

    def by_action(values: Floats, absent: float = 0) -> Floats:
        return np.where(allowed, values, absent)

    def relative(values: Floats, units: Floats) -> Floats:
        return np.asarray(np.clip(np.log(values / units[:, None] + _TINY), -_HOPELESS, _HOPELESS))

    def share(price: Floats) -> Floats:
        """Of a price in units: about itself while it is small, and then its logarithm."""
        return np.asarray(np.log1p(price / unit))

    def trend(series: Floats, later: Floats) -> Floats:
        return np.asarray(np.clip(np.log((series[:, -1] + _TINY) / (later + _TINY)), -2, 2))

    def rivalry(action: int, site: Ints, known: Floats) -> Floats:
        found = rivals(situation, outlook, action, site, known)
        counts = (found.asking / 2, found.expected, found.ahead, np.minimum(found.slots / busy[:, action], known * 4))
        return np.asarray(np.log1p(np.array(counts).T) * 2 * allowed[:, action, None])

    behind = np.array([queue.next_size_mb / task.size_mb, queue.next_gigacycles / task.gigacycles]).T
    return {
        "allowed": allowed,
        "regret": by_action(relative(outlook, unit), _HOPELESS),
        "own_outlook": by_action(relative(estimates.outlook, unit)),
        "cost": by_action(
            relative(estimates.cost - (profile.delay_weight * phases.waited_s / profile.slot_s)[:, None], unit).clip(
                min=-2
            )
        ),
        "rent": np.minimum(share(profile.rent_weight * estimates.rent[:, -1]), _HOPELESS),
        "busy": by_action(relative(busy, slots)),
        "upload": by_action(relative(phases.upload_s, seconds))[:, MEC:],
        "run": by_action(relative(phases.run_s, seconds)),
        "lateness": by_action(np.minimum(share(profile.late_penalty * estimates.late_slots.T), _HOPELESS).T),
        "handover_risk": by_action(estimates.handover_risk)[:, MEC:],
        "failure_risk": by_action(learned.failure_risk if learned else none)[:, MEC:],
        "spread": by_action(2 * phases.spread),
        "untried": by_action(1 / np.sqrt(1 + (learned.samples if learned else none)))[:, MEC:],
        "steps_taken": by_action(stepped[:, None] / np.maximum(busy, 1)) * 2,
        "ends_in_last_slot": by_action(np.maximum(1 - np.abs(busy - slots_left), 0)) * stepped[:, None],
        "ends_before_last_slot": by_action(np.maximum(1 - np.abs(busy + 1 - slots_left), 0)) * stepped[:, None],
        "slots_left_is": slots_left == np.arange(_COUNTED_SLOTS_LEFT),
        "cell_known": ~np.isnan(vehicle.time_left_in_cell_s),
        "time_left": np.log1p(np.fmin(vehicle.time_left_in_cell_s / seconds, 30)) - 2,
        "deadline": np.minimum(np.log(task.deadline_s / seconds) - 2, _HOPELESS),
        "slack": np.clip(np.arcsinh((task.deadline_s - phases.waited_s) / seconds / 5), -_HOPELESS, _HOPELESS),
        "has_next": queue.length > 1,
        "queue_length": np.log(np.minimum(queue.length, _LONGEST_QUEUE)),
        "queue_fill": np.minimum(queue.size_mb / profile.queue_mb, 1),
        "next_task": np.where(behind > 0, np.clip(np.log(behind + _TINY), -_HOPELESS, _HOPELESS), 0),
        "battery_use": np.minimum(estimates.energy_j[:, LOCAL] / (vehicle.battery_j + _TINY), 1),
        "waiting_is_delay": profile.waiting_is_delay,
        "delay_price": share(profile.delay_weight * slots) * 3,
        "air_price": share(profile.energy_weight * profile.transmit_power_w * slots) * 3,
        "late_price": share(profile.late_penalty * slots) - 1,
        "handover_price": share(profile.handover_penalty) - 2,
        "overflow_price": share(estimates.overflow_price * slots) * 3,
        "rsu_trend": trend(history.rsu_mbps, ahead.rsu_mbps) * 2,
        "base_station_trend": trend(history.base_station_mbps, ahead.base_station_mbps) * 2,
        "rsu_volatility": volatility(history.rsu_mbps, ahead.rsu_mbps),
        "capacity_steadiness": ahead.capacity_steadiness,
        "moving": np.tanh(vehicle.speed_mps / 15),
        "arrivals_forecast": np.log1p(ahead.arrivals_per_slot * slots) * 2 - 1,
        "arrivals_recent": np.log1p(
            history.arrivals[:, -_RECENT_SLOTS:].mean(axis=1) * np.minimum(slots, _RECENT_SLOTS)
        ),
        "load": np.log1p(np.array(situation.load).T) * _LOAD_SCALES,
        "rsu_rivals": rivalry(MEC, situation.who.rsu, situation.load.rsu_waiting),
        "base_station_rivals": rivalry(CLOUD, situation.who.base_station, situation.load.base_station_vehicles)[:, 1:],
    }


def _least(values: Floats, situation: Situation) -> Floats:
    """Over the allowed actions; the vehicle's own where there is none."""
    local, mec, cloud = np.where(situation.estimates.allowed, values, np.inf).T
    least = np.minimum(np.minimum(local, mec), cloud)
    return np.maximum(np.where(least < np.inf, least, values[:, LOCAL]), _TINY)
