"""The arithmetic of the three actions' estimates, for one vehicle at a time, in slots and watt-slots."""

import math
from typing import Annotated, Any

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.facts import Facts, History, Load, Queue, Task, Timing, Vehicle
from offloading.classic.forecasts import Forecasts, Latest, Series, read_history, series_of
from offloading.compiled import Record, Records, Rows, dtype_of, jitable, kernel, zeros
from offloading.model.actions import CLOUD, LOCAL, MEC
from offloading.model.costs import cloud_rent, local_slots, weighted_cost, whole_slots
from offloading.model.profile import Profiles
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
_UPLOAD_JITTER = 0.3
"""Deviation of what is moved in one slot, as a share of its mean."""
_TYPICAL_TASK_SLOTS = 3
_HARMLESS_BACKLOG = 0.4
"""The share of a deadline that the queue can take up before its tasks begin to be late."""
_STALL_CHANCE, _STALL_SPREADS = 0.05, 2.7
"""A link known only by its signal stalls more often than a log-normal time does, and the queue pays for that."""
_OVERFLOW_SPACE = 0.04
"""The free share of the queue at which an overflow is 1/e as likely as in a full one."""

ByAction = Annotated[Floats, ("<f8", 3)]


class Case(Record):
    """One vehicle's facts, then what was learned. With nothing learned, the factors are 1 and the rest 0."""

    task: Task
    queue: Queue
    vehicle: Vehicle
    load: Load
    timing: Timing
    profile: Profiles
    ahead: Forecasts
    now: Latest
    work_factor: float
    upload_factor: ByAction
    run_factor: ByAction
    upload_spread: ByAction
    by_signal: ByAction
    stall_spread: ByAction
    run_spread: ByAction
    loss_risk: ByAction
    failure_risk: ByAction
    samples: ByAction


_LEARNED = Case.__struct_fields__[Case.__struct_fields__.index("work_factor") :]


class Prices(Record):
    """One vehicle's part of `Estimates` and `Phases`."""

    allowed: Annotated[Ints, ("u1", 3)]
    latency_s: ByAction
    energy_j: ByAction
    rent: ByAction
    cost: ByAction
    busy_slots: ByAction
    handover_risk: ByAction
    late_slots: ByAction
    outlook: ByAction
    slots_left: float
    overflow_price: float
    upload_s: ByAction
    run_s: ByAction
    service_s: ByAction
    waited_s: float
    spread: ByAction
    latency_p90_s: ByAction
    failure_risk: ByAction
    edge_of_cell_risk: ByAction
    stall_cost: ByAction


def cases_of(facts: Facts) -> Records:
    plain = [*facts.task, *facts.queue, *facts.vehicle, *facts.load, *facts.timing, *facts.profile]
    cases = zeros(Case, len(facts))
    cases.view(float).reshape(len(facts), dtype_of(Case).itemsize // 8)[:, : len(plain)] = np.array(plain).T
    if facts.learned:
        for name in _LEARNED:
            cases[name] = getattr(facts.learned, name)
    else:
        cases["work_factor"] = cases["upload_factor"] = cases["run_factor"] = 1
    return cases


def price(cases: Records, history: History) -> Records:
    """This also fills in what the cases take from the history."""
    _price(cases, series_of(history), priced := zeros(Prices, len(cases)))
    return priced


@jitable
def sharing(load: Load) -> tuple[Any, Any, Any]:
    """How many are expected to share the RSU's link, the base station's and the edge server, this vehicle included."""
    jobs = _JOBS_STILL_RUNNING * load.rsu_jobs + _UPLOADS_ARRIVING * load.rsu_uploads
    at_rsu = 1 + (load.rsu_uploads + _OFFLOADING_SHARE * load.rsu_waiting)
    return at_rsu, 1 + load.base_station_uploads, jobs + (1 + _WAITING_ARRIVING * load.rsu_waiting)


@kernel
def _price(cases: Rows[Case], series: Rows[Series], priced: Rows[Prices]) -> None:
    for number in range(len(cases)):
        case: Any = cases[number]
        read_history(series[number], case.vehicle.known_slots, case.ahead, case.now)
        price_vehicle(case, priced[number])


@jitable
def price_vehicle(case: Any, out: Prices) -> None:
    profile, queue = case.profile, case.queue
    left = case.vehicle.time_left_in_cell_s / profile.slot_s
    out.slots_left = math.floor(left) if left < _FAR_SLOTS else _FAR_SLOTS
    out.waited_s = profile.waiting_is_delay * case.task.waited_s
    # A busy slot lets more data in; the chance that it overflows falls off with the free space.
    pressure = math.exp(min(queue.size_mb / profile.queue_mb - 1, 0.0) / _OVERFLOW_SPACE)
    out.overflow_price = profile.drop_penalty * pressure * case.ahead.arrivals_per_slot * queue.size_mb / queue.length
    for action in range(3):
        _price_action(case, action, out)


@jitable
def _price_action(case: Any, action: int, out: Prices) -> None:
    task, profile, now, slot_s = case.task, case.profile, case.now, case.profile.slot_s
    upload, run, trip = phase_slots(case, action)
    slots, busy, powered = _rounded(case, action, upload, run, trip)
    energy = powered * (profile.compute_power_w if action == LOCAL else profile.transmit_power_w)
    rent = cloud_rent(profile, task.size_mb, task.gigacycles * case.work_factor) if action == CLOUD else 0.0
    cost = weighted_cost(profile, slots, energy, rent)

    slack = max(task.deadline_s - out.waited_s, 0.0) / slot_s
    foretold = 0.0 if action == LOCAL else _handover_risk(case, upload)
    spread = math.hypot(upload * case.upload_spread[action], run * case.run_spread[action]) / max(slots, _TINY)
    risk, failing = foretold + (1 - foretold) * case.loss_risk[action], case.failure_risk[action]
    late = expected_excess(slots, spread, slack) if spread else max(slots - slack, 0.0)
    holding = _holding_cost(case, out, busy)
    if case.stall_spread[action]:
        stalled = busy + upload * math.expm1(_STALL_SPREADS * case.stall_spread[action])
        out.stall_cost[action] = _STALL_CHANCE * (_holding_cost(case, out, stalled) - holding)
    outlook = cost + profile.handover_penalty * risk + profile.late_penalty * late + holding + out.stall_cost[action]
    if failing:  # The attempt is wasted, and the task runs in the vehicle after it.
        later = max(slots + out.service_s[LOCAL] / slot_s - slack, 0.0) - late - out.late_slots[LOCAL]
        outlook += failing * (out.outlook[LOCAL] + profile.late_penalty * max(later, 0.0))

    has_edge = now.rsu_mbps > 0 and now.capacity_ghz > 0
    linked = action == LOCAL or (has_edge if action == MEC else now.base_station_mbps > 0)
    out.allowed[action] = linked and energy * slot_s <= case.vehicle.battery_j
    out.upload_s[action], out.run_s[action], out.service_s[action] = upload * slot_s, run * slot_s, slots * slot_s
    out.latency_s[action], out.spread[action] = out.waited_s + slots * slot_s, spread
    out.latency_p90_s[action] = out.waited_s + slots * slot_s * math.exp(P90 * spread)
    out.energy_j[action], out.rent[action] = energy * slot_s, rent
    out.cost[action], out.outlook[action] = cost + profile.delay_weight * out.waited_s / slot_s, outlook
    out.busy_slots[action], out.late_slots[action] = busy, late
    out.edge_of_cell_risk[action], out.handover_risk[action] = foretold, risk
    out.failure_risk[action] = risk + (1 - risk) * failing


@jitable
def phase_slots(case: Any, action: int) -> tuple[float, float, float]:
    """Unrounded slots of the upload, the run, and the round trip with the result's download."""
    task, profile, timing, now, ahead = case.task, case.profile, case.timing, case.now, case.ahead
    if action == LOCAL:
        return 0.0, local_slots(profile, task.gigacycles) * case.run_factor[action], 0.0
    at_rsu, at_station, jobs = sharing(case.load)
    if action == MEC:
        now_mbps, later_mbps, held, uploaders = now.rsu_mbps, ahead.rsu_mbps, now.rsu_held, at_rsu
        run, rtt_s = task.gigacycles * jobs / max(ahead.capacity_ghz * profile.slot_s, _TINY), timing.edge_rtt_s
    else:
        now_mbps, later_mbps, held = now.base_station_mbps, ahead.base_station_mbps, now.base_station_held
        run, rtt_s, uploaders = task.gigacycles / (profile.cloud_ghz * profile.slot_s), case.vehicle.rtt_s, at_station
    # A vehicle that reports now and then leaves its old rate in the history, and that foretells nothing.
    if case.by_signal[action] or (timing.continuous and held):
        later_mbps = now_mbps
    needed_mbps = task.size_mb * 8 / profile.slot_s * uploaders * case.upload_factor[action]
    upload = needed_mbps / max(now_mbps, _TINY)
    if upload > 1:  # What this slot's rate does not move takes the forecast's.
        upload = 1 + (needed_mbps - now_mbps) / max(later_mbps, _TINY)
    download = upload * (timing.result_mb / (task.size_mb * _DOWNLINK_OVER_UPLINK))
    return upload, run * case.run_factor[action], download + rtt_s / profile.slot_s


@jitable
def _rounded(case: Any, action: int, upload: float, run: float, trip: float) -> tuple[float, float, float]:
    """Slots to the result, until the vehicle is free, and with the power on: under the slot rule, where it holds."""
    exact, load = upload + run + trip, case.load
    if case.timing.continuous > 0:
        return exact, exact, exact if action == LOCAL else upload
    if action == LOCAL:
        return exact, whole_slots(exact), exact
    if action == CLOUD:
        return exact, whole_slots(exact) if upload <= 1 else exact + _ROUNDING_SLOTS, upload
    to_rsu = 1.0 if upload <= 1 else max(upload + _ROUNDING_SLOTS, 2.0)
    # Exact for a steady capacity with no other job, and otherwise the mean.
    certainty = 0.0 if load.rsu_jobs + load.rsu_uploads + load.rsu_waiting else case.ahead.capacity_steadiness
    at_edge = certainty * whole_slots(run + trip) + (1 - certainty) * max(run + trip + _EDGE_ROUNDING_SLOTS, 1.0)
    return to_rsu + at_edge, to_rsu + at_edge, to_rsu


@jitable
def _handover_risk(case: Any, upload: float) -> float:
    """The chance that an upload outlasts the cell; 0 where that is unknown. Only its first slot is certain."""
    left = case.vehicle.time_left_in_cell_s / case.profile.slot_s
    if not math.isfinite(left):
        return 0.0
    room, uncertain = (left, upload**2) if case.timing.continuous > 0 else (np.floor(left), upload - 1)
    return 0.5 + 0.5 * math.tanh((upload - room) / (_UPLOAD_JITTER * math.sqrt(max(uncertain, _TINY))))


@jitable
def _holding_cost(case: Any, prices: Prices, busy_slots: float) -> Any:
    """Of overflows, and of keeping the tasks behind, and those about to arrive, waiting."""
    profile = case.profile
    waiting = case.queue.length - 1 + case.ahead.arrivals_per_slot * busy_slots / 2
    # The longer the queue, the more of its tasks will be late, at a far higher price a slot.
    backlog = (_TYPICAL_TASK_SLOTS * waiting + busy_slots) * profile.slot_s / case.task.deadline_s
    price = profile.delay_weight + profile.late_penalty * min(max(backlog - _HARMLESS_BACKLOG, 0.0), 1.0)
    return busy_slots * (prices.overflow_price + profile.waiting_is_delay * waiting * price)
