"""What each action is expected to cost, from what a twin knows."""

from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.costs import cloud_rent, cloud_slots, local_slots, weighted_cost, whole_slots
from offloading.forecasts import Forecasts, forecast
from offloading.situation import Situation

_TINY = 1e-6
_FAR_SLOTS = 1000
_OFFLOADING_SHARE = 0.6
"""Of the neighbours that decide in the same slot, the share expected to pick the RSU."""


class Estimates(NamedTuple):
    """Arrays of shape [vehicles, 3], by action, unless noted. Finite even where an action is not allowed."""

    allowed: Bools
    """The link is there and the battery can pay."""
    latency_s: Floats
    """It includes the time already waited, if the profile counts that. So does the cost."""
    energy_j: Floats
    rent: Floats
    cost: Floats
    """The profile's weighted sum of those three."""
    busy_slots: Floats
    """Until the vehicle can start its next task."""
    handover_risk: Floats
    late_slots: Floats
    """Slots past the deadline that are still to come."""
    outlook: Floats
    """What is still at stake: the cost from now on, expected penalties, and the price of holding up the queue."""
    slots_left: Floats
    """[vehicles]: whole slots before the one in which the vehicle leaves its cell; 1000 if far or unknown."""
    overflow_price: Floats
    """[vehicles]: the drop penalty that one more busy slot is expected to bring."""
    forecasts: Forecasts


def estimate(situation: Situation) -> Estimates:
    """Estimate all three actions. Work is done in [3, vehicles] arrays, in slots and watt-slots."""
    task, load, history, profile = situation.task, situation.load, situation.history, situation.profile
    ahead = forecast(history, situation.vehicle.known_slots)
    rsu_mbps, station_mbps = history.rsu_mbps[:, -1], history.base_station_mbps[:, -1]
    zeros = np.zeros(len(situation))

    rate_to_finish_mbps = task.size_mb * 8 / profile.slot_s
    rsu_uploaders = 1 + load.rsu_uploads + _OFFLOADING_SHARE * load.rsu_waiting
    to_rsu = _upload_slots(rate_to_finish_mbps * rsu_uploaders, rsu_mbps, ahead.rsu_mbps)
    station_uploaders = 1 + load.base_station_uploads
    to_cloud = _upload_slots(rate_to_finish_mbps * station_uploaders, station_mbps, ahead.base_station_mbps)

    whole_to_rsu = np.where(to_rsu <= 1, 1, np.maximum(to_rsu + 0.5, 2))
    in_car = local_slots(profile, task.gigacycles)
    via_rsu = whole_to_rsu + _edge_slots(situation, ahead)
    via_cloud = to_cloud + cloud_slots(profile, task.gigacycles, situation.vehicle.rtt_s)
    slots = np.array([in_car, via_rsu, via_cloud])
    busy = np.array([whole_slots(in_car), via_rsu, np.where(to_cloud <= 1, whole_slots(via_cloud), via_cloud + 0.5)])
    energy = np.array(
        [profile.compute_power_w * in_car, profile.transmit_power_w * whole_to_rsu, profile.transmit_power_w * to_cloud]
    )
    rent = np.array([zeros, zeros, cloud_rent(profile, task.size_mb, task.gigacycles)])
    cost = weighted_cost(profile, slots, energy, rent)

    slots_left = np.floor(np.fmin(situation.vehicle.time_left_in_cell_s / profile.slot_s, _FAR_SLOTS))
    risk = np.array([zeros, _handover_risk(to_rsu, slots_left), _handover_risk(to_cloud, slots_left)])
    waited_slots = profile.waiting_is_delay * task.waited_s / profile.slot_s
    late = np.maximum(slots - np.maximum(task.deadline_s / profile.slot_s - waited_slots, 0), 0)
    overflow_price = _overflow_price(situation, ahead)
    holding = busy * (overflow_price + _waiting_price(situation, ahead, busy))
    outlook = cost + profile.handover_penalty * risk + profile.late_penalty * late + holding

    energy_j = energy * profile.slot_s
    linked = np.array([zeros == 0, (rsu_mbps > 0) & (history.capacity_ghz[:, -1] > 0), station_mbps > 0])
    return Estimates(
        allowed=(linked & (energy_j <= situation.vehicle.battery_j)).T,
        latency_s=((waited_slots + slots) * profile.slot_s).T,
        energy_j=energy_j.T,
        rent=rent.T,
        cost=(cost + profile.delay_weight * waited_slots).T,
        busy_slots=busy.T,
        handover_risk=risk.T,
        late_slots=late.T,
        outlook=outlook.T,
        slots_left=slots_left,
        overflow_price=overflow_price,
        forecasts=ahead,
    )


def _upload_slots(needed_mbps: Floats, now_mbps: Floats, later_mbps: Floats) -> Floats:
    """Fractional slots to move what `needed_mbps` moves in one: this slot's rate, then the forecast."""
    within_slot = needed_mbps / np.maximum(now_mbps, _TINY)
    return np.where(within_slot <= 1, within_slot, 1 + (needed_mbps - now_mbps) / np.maximum(later_mbps, _TINY))


def _edge_slots(situation: Situation, ahead: Forecasts) -> Floats:
    """Whole slots on the RSU's server: exact for a steady capacity with no other job, else the mean."""
    load = situation.load
    # A job that runs now has often ended when ours arrives; an upload in progress tends to arrive with it.
    jobs = 1 + 0.4 * load.rsu_jobs + 0.5 * load.rsu_uploads + 0.4 * load.rsu_waiting
    slots = situation.task.gigacycles * jobs / np.maximum(ahead.capacity_ghz * situation.profile.slot_s, _TINY)
    certainty = ahead.capacity_steadiness * (jobs == 1)
    return np.asarray(certainty * whole_slots(slots) + (1 - certainty) * np.maximum(slots + 0.55, 1))


def _handover_risk(upload_slots: Floats, slots_left: Floats) -> Floats:
    """Chance that an upload is still running in the cell's last slot. Only its first slot is certain."""
    spread = 0.3 * np.sqrt(np.maximum(upload_slots - 1, _TINY))
    return 0.5 + 0.5 * np.tanh((upload_slots - slots_left) / spread)


def _waiting_price(situation: Situation, ahead: Forecasts, busy_slots: Floats) -> Floats:
    """Cost a slot of keeping the tasks behind, and those about to arrive, waiting."""
    profile, queue = situation.profile, situation.queue
    waiting = queue.length - 1 + ahead.arrivals_per_slot * busy_slots / 2
    # The longer the queue, the more of its tasks will be late, at a far higher price a slot.
    backlog = (3 * waiting + busy_slots) * profile.slot_s / situation.task.deadline_s
    price = profile.delay_weight + profile.late_penalty * np.clip(backlog - 0.4, 0, 1)
    return profile.waiting_is_delay * waiting * price


def _overflow_price(situation: Situation, ahead: Forecasts) -> Floats:
    """A busy slot lets more data in; the chance that it overflows falls off with the free space."""
    profile, queue = situation.profile, situation.queue
    pressure = np.exp(np.minimum(queue.size_mb / profile.queue_mb - 1, 0) / 0.04)
    return np.asarray(profile.drop_penalty * pressure * ahead.arrivals_per_slot * queue.size_mb / queue.length)
