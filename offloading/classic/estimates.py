"""What each action is expected to cost, from what a twin knows.

In whole slots and with nothing learned, these are the estimates inside the observation `twin-1`, which never change.
"""

from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.classic.facts import Facts, Load
from offloading.classic.forecasts import Forecasts, forecast
from offloading.model.actions import LOCAL
from offloading.model.costs import cloud_rent, local_slots, weighted_cost, whole_slots
from offloading.model.spread import P90, expected_excess

_TINY = 1e-6
_FAR_SLOTS = 1000
_OFFLOADING_SHARE = 0.6
"""Of the neighbours that decide in the same slot, the share expected to pick the RSU."""
_JOBS_STILL_RUNNING, _UPLOADS_ARRIVING, _WAITING_ARRIVING = 0.4, 0.5, 0.4
"""Shares that meet our job on the server: a running one has often ended, and an upload tends to arrive with it."""
_ROUNDING_SLOTS, _EDGE_ROUNDING_SLOTS = 0.5, 0.55
"""What rounding up adds on average. A little more on a server, whose capacity varies."""
_DOWNLINK_OVER_UPLINK = 3.0
"""Nobody reports a downlink. Cellular ones are usually some times quicker than the uplink."""
_HELD = slice(-3, -1)
_UPLOAD_JITTER = 0.3
"""Deviation of what is moved in one slot, as a share of its mean."""
_TYPICAL_TASK_SLOTS = 3
_HARMLESS_BACKLOG = 0.4
"""The share of a deadline that the queue can take up before its tasks begin to be late."""
_STALL_CHANCE, _STALL_SPREADS = 0.05, 2.7
"""A link known only by its signal stalls more often than a log-normal time does, and the queue pays for that."""
_OVERFLOW_SPACE = 0.04
"""The free share of the queue at which an overflow is 1/e as likely as in a full one."""


class Estimates(NamedTuple):
    """Arrays of shape [vehicles, 3], by action, unless noted. Finite even where an action is not allowed."""

    allowed: Bools
    """The link is there and the battery can pay."""
    latency_s: Floats
    """The median. It includes the time already waited, if the profile counts that. So does the cost."""
    energy_j: Floats
    rent: Floats
    cost: Floats
    """The profile's weighted sum of those three."""
    busy_slots: Floats
    """Until the vehicle can start its next task."""
    handover_risk: Floats
    late_slots: Floats
    """Expected slots past the deadline that are still to come."""
    outlook: Floats
    """What is still at stake: the cost from now on, expected penalties, and the price of holding up the queue."""
    slots_left: Floats
    """[vehicles]: whole slots before the one in which the vehicle leaves its cell; 1000 if far or unknown."""
    overflow_price: Floats
    """[vehicles]: the drop penalty that one more busy slot is expected to bring."""
    forecasts: Forecasts


class Phases(NamedTuple):
    """The parts and the spread of each action's time. Arrays of shape [vehicles, 3], by action, unless noted."""

    upload_s: Floats
    """The median, as are the next two."""
    run_s: Floats
    service_s: Floats
    """From the decision to the result: both of those, the round trip, the download and any rounding."""
    waited_s: Floats
    """[vehicles]: what the latency counts before the decision."""
    spread: Floats
    """Standard deviation of the logarithm of `service_s`."""
    latency_p90_s: Floats
    failure_risk: Floats
    """Chance that the attempt brings no result: a lost upload, or a failed server."""
    edge_of_cell_risk: Floats
    """The part of the handover risk that the cell's geometry foretells."""
    stall_cost: Floats
    """The part of the outlook that is for the rare upload that all but stops."""


def estimate(facts: Facts) -> tuple[Estimates, Phases]:
    """Estimate all three actions. Work is done in [3, vehicles] arrays, in slots and watt-slots."""
    task, history, profile, learned = facts.task, facts.history, facts.profile, facts.learned
    ahead, slot_s, zeros = forecast(history, facts.vehicle.known_slots), profile.slot_s, np.zeros(len(facts))
    upload, run, trip = _phase_slots(facts, ahead)
    slots, busy, powered = _rounded(facts, ahead, upload, run, trip)
    energy = powered * np.array([profile.compute_power_w, profile.transmit_power_w, profile.transmit_power_w])
    gigacycles = task.gigacycles * learned.work_factor if learned else task.gigacycles
    rent = np.array([zeros, zeros, cloud_rent(profile, task.size_mb, gigacycles)])
    cost = weighted_cost(profile, slots, energy, rent)

    waited_s = profile.waiting_is_delay * task.waited_s
    slack = np.maximum(task.deadline_s - waited_s, 0) / slot_s
    slots_left, foretold = _handover_risk(facts, upload)
    spread: Floats
    risk: Floats
    if learned:
        spread = np.hypot(upload * learned.upload_spread.T, run * learned.run_spread.T) / np.maximum(slots, _TINY)
        risk, failing = foretold + (1 - foretold) * learned.loss_risk.T, learned.failure_risk.T
        late = expected_excess(slots, spread, slack)
    else:
        spread = failing = 0 * slots
        risk, late = foretold, np.maximum(slots - slack, 0)
    overflow_price = _overflow_price(facts, ahead)
    holding = busy * (overflow_price + _waiting_price(facts, ahead, busy))
    stall_cost = 0 * holding
    if learned and learned.stall_spread.any():
        stalled = busy + upload * np.expm1(_STALL_SPREADS * learned.stall_spread.T)
        stall_cost = _STALL_CHANCE * (stalled * (overflow_price + _waiting_price(facts, ahead, stalled)) - holding)
    outlook = cost + profile.handover_penalty * risk + profile.late_penalty * late + holding + stall_cost
    if failing.any():
        # The attempt is wasted, and the task runs in the vehicle after it.
        later = np.maximum(slots + slots[LOCAL] - slack, 0) - late - late[LOCAL]
        outlook = outlook + failing * (outlook[LOCAL] + profile.late_penalty * np.maximum(later, 0))

    energy_j, service_s = energy * slot_s, slots * slot_s
    has_edge = (history.rsu_mbps[:, -1] > 0) & (history.capacity_ghz[:, -1] > 0)
    linked = np.array([zeros == 0, has_edge, history.base_station_mbps[:, -1] > 0])
    estimates = Estimates(
        allowed=(linked & (energy_j <= facts.vehicle.battery_j)).T,
        latency_s=(waited_s + service_s).T,
        energy_j=energy_j.T,
        rent=rent.T,
        cost=(cost + profile.delay_weight * waited_s / slot_s).T,
        busy_slots=busy.T,
        handover_risk=risk.T,
        late_slots=late.T,
        outlook=outlook.T,
        slots_left=slots_left,
        overflow_price=overflow_price,
        forecasts=ahead,
    )
    return estimates, Phases(
        upload_s=(upload * slot_s).T,
        run_s=(run * slot_s).T,
        service_s=service_s.T,
        waited_s=waited_s,
        spread=spread.T,
        latency_p90_s=(waited_s + service_s * np.exp(P90 * spread)).T,
        failure_risk=(risk + (1 - risk) * failing).T,
        edge_of_cell_risk=foretold.T,
        stall_cost=stall_cost.T,
    )


def sharing(load: Load) -> tuple[Floats, Floats]:
    """How many are expected to share each of the two links, and the edge server, this vehicle included."""
    uploaders = 1 + np.array([load.rsu_uploads + _OFFLOADING_SHARE * load.rsu_waiting, load.base_station_uploads])
    jobs = _JOBS_STILL_RUNNING * load.rsu_jobs + _UPLOADS_ARRIVING * load.rsu_uploads
    return uploaders, jobs + (1 + _WAITING_ARRIVING * load.rsu_waiting)


def _phase_slots(facts: Facts, ahead: Forecasts) -> tuple[Floats, Floats, Floats]:
    """Unrounded slots of the upload, the run, and the round trip with the result's download."""
    task, profile, timing, learned = facts.task, facts.profile, facts.timing, facts.learned
    upload, trip = np.zeros((2, 3, len(facts)))
    now_mbps = np.array([facts.history.rsu_mbps[:, -1], facts.history.base_station_mbps[:, -1]])
    later_mbps = np.array([ahead.rsu_mbps, ahead.base_station_mbps])
    uploaders, jobs = sharing(facts.load)
    needed_mbps = task.size_mb * 8 / profile.slot_s * uploaders
    if learned:
        needed_mbps *= learned.upload_factor.T[1:]
        later_mbps = np.where(learned.by_signal.T[1:], now_mbps, later_mbps)
    if timing.continuous.any():
        # A vehicle that reports now and then leaves its old rate in the history, and that foretells nothing.
        before = np.array([facts.history.rsu_mbps[:, _HELD], facts.history.base_station_mbps[:, _HELD]])
        later_mbps = np.where(timing.continuous * (before[..., 0] == before[..., 1]), now_mbps, later_mbps)
    # What this slot's rate does not move takes the forecast's.
    within_slot = needed_mbps / np.maximum(now_mbps, _TINY)
    upload[1:] = np.where(within_slot <= 1, within_slot, 1 + (needed_mbps - now_mbps) / np.maximum(later_mbps, _TINY))
    download = upload[1:] * (timing.result_mb / (task.size_mb * _DOWNLINK_OVER_UPLINK))
    trip[1:] = download + np.array([timing.edge_rtt_s, facts.vehicle.rtt_s]) / profile.slot_s

    at_edge = task.gigacycles * jobs / np.maximum(ahead.capacity_ghz * profile.slot_s, _TINY)
    in_cloud = task.gigacycles / (profile.cloud_ghz * profile.slot_s)
    run = np.array([local_slots(profile, task.gigacycles), at_edge, in_cloud])
    return upload, run * learned.run_factor.T if learned else run, trip


def _rounded(
    facts: Facts, ahead: Forecasts, upload: Floats, run: Floats, trip: Floats
) -> tuple[Floats, Floats, Floats]:
    """Slots to the result, until the vehicle is free, and with the power on: under the slot rule, where it holds."""
    exact, continuous = upload + run + trip, facts.timing.continuous > 0
    (in_car, _, via_cloud), (_, to_rsu, to_cloud) = exact, upload
    powered = np.array([in_car, to_rsu, to_cloud])
    if continuous.all():
        return exact, exact, powered
    load, at_edge = facts.load, run[1] + trip[1]
    whole_to_rsu = np.where(to_rsu <= 1, 1, np.maximum(to_rsu + _ROUNDING_SLOTS, 2))
    # Exact for a steady capacity with no other job, and otherwise the mean.
    certainty = ahead.capacity_steadiness * (load.rsu_jobs + load.rsu_uploads + load.rsu_waiting == 0)
    whole_at_edge = certainty * whole_slots(at_edge) + (1 - certainty) * np.maximum(at_edge + _EDGE_ROUNDING_SLOTS, 1)
    via_rsu = whole_to_rsu + whole_at_edge
    cloud_busy = np.where(to_cloud <= 1, whole_slots(via_cloud), via_cloud + _ROUNDING_SLOTS)
    slots, busy = np.array([in_car, via_rsu, via_cloud]), np.array([whole_slots(in_car), via_rsu, cloud_busy])
    powered[1] = np.where(continuous, to_rsu, whole_to_rsu)
    return np.where(continuous, exact, slots), np.where(continuous, exact, busy), powered


def _handover_risk(facts: Facts, upload_slots: Floats) -> tuple[Floats, Floats]:
    """The whole slots left in the cell, and the chance that an upload outlasts them. Only its first slot is certain."""
    continuous, left = facts.timing.continuous > 0, facts.vehicle.time_left_in_cell_s / facts.profile.slot_s
    whole = np.floor(np.fmin(left, _FAR_SLOTS))
    room = np.where(continuous, left, np.floor(left))
    uncertain = np.where(continuous, upload_slots**2, upload_slots - 1)
    risk = 0.5 + 0.5 * np.tanh((upload_slots - room) / (_UPLOAD_JITTER * np.sqrt(np.maximum(uncertain, _TINY))))
    risk[LOCAL] = 0
    return whole, np.fmax(risk, 0)  # NaN, where the cell is unknown, becomes 0.


def _waiting_price(facts: Facts, ahead: Forecasts, busy_slots: Floats) -> Floats:
    """Cost a slot of keeping the tasks behind, and those about to arrive, waiting."""
    profile, queue = facts.profile, facts.queue
    waiting = queue.length - 1 + ahead.arrivals_per_slot * busy_slots / 2
    # The longer the queue, the more of its tasks will be late, at a far higher price a slot.
    backlog = (_TYPICAL_TASK_SLOTS * waiting + busy_slots) * profile.slot_s / facts.task.deadline_s
    price = profile.delay_weight + profile.late_penalty * np.clip(backlog - _HARMLESS_BACKLOG, 0, 1)
    return profile.waiting_is_delay * waiting * price


def _overflow_price(facts: Facts, ahead: Forecasts) -> Floats:
    """A busy slot lets more data in; the chance that it overflows falls off with the free space."""
    profile, queue = facts.profile, facts.queue
    pressure = np.exp(np.minimum(queue.size_mb / profile.queue_mb - 1, 0) / _OVERFLOW_SPACE)
    return np.asarray(profile.drop_penalty * pressure * ahead.arrivals_per_slot * queue.size_mb / queue.length)
