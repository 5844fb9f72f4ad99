"""The observation `twin-2`: the learned estimates with their spread and risk, free of scale.

Costs are in units of the best action's, and times in units of the quickest action's. So a 10 ms task and one of a
minute look alike if their choices are alike, and the step shows only as far as it is coarse beside the task.
Like `best-response`, it sees who else in its batch wants the same site, and it is trained to do without that too.
"""

import math
from typing import Annotated, Any

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.peers import rivals
from offloading.classic.pricing import Case, Prices
from offloading.classic.situation import Situation
from offloading.classic.tolls import priced_outlook
from offloading.compiled import Record, Rows, dtype_of, jitable, kernel, zeros
from offloading.model.actions import CLOUD, LOCAL, MEC

_TINY = 1e-9
_HOPELESS = 3.0
"""In logarithms: actions that are twenty times worse than the best need not be told apart."""
_COUNTED_SLOTS_LEFT = 8
_LONGEST_QUEUE = 20
_RECENT_SLOTS = 10

_One = Annotated[float, "<f4"]
_Two = Annotated[Floats, ("<f4", 2)]
_Three = Annotated[Floats, ("<f4", 3)]


class Observation(Record):
    """A group of three is by action. Unless noted, one of two is for the edge and the cloud."""

    allowed: _Three
    regret: _Three
    own_outlook: _Three
    cost: _Three
    rent: _One
    busy: _Three
    upload: _Two
    run: _Three
    lateness: _Three
    handover_risk: _Two
    failure_risk: _Two
    spread: _Three
    untried: _Two
    steps_taken: _Three
    ends_in_last_slot: _Three
    ends_before_last_slot: _Three
    slots_left_is: Annotated[Floats, ("<f4", _COUNTED_SLOTS_LEFT)]
    cell_known: _One
    time_left: _One
    deadline: _One
    slack: _One
    has_next: _One
    queue_length: _One
    queue_fill: _One
    next_task: _Two
    """Its size and its gigacycles."""
    battery_use: _One
    waiting_is_delay: _One
    delay_price: _One
    air_price: _One
    late_price: _One
    handover_price: _One
    overflow_price: _One
    rsu_trend: _One
    base_station_trend: _One
    rsu_volatility: _One
    capacity_steadiness: _One
    moving: _One
    arrivals_forecast: _One
    arrivals_recent: _One
    load: Annotated[Floats, ("<f4", 6)]
    """By field of `Load`."""
    rsu_rivals: Annotated[Floats, ("<f4", 4)]
    """By field of `Rivals`, as is the next but for the first."""
    base_station_rivals: _Three


WIDTHS = {name: math.prod(dtype_of(Observation)[name].shape) for name in Observation.__struct_fields__}
_SIZE = sum(WIDTHS.values())


def unit_cost(situation: Situation) -> Floats:
    """The lowest of the allowed actions' outlooks, with the tolls of `priced`."""
    outlook = priced_outlook(situation)
    least = np.where(situation.estimates.allowed, outlook, np.inf).min(axis=1)
    return np.maximum(np.where(least < np.inf, least, outlook[:, LOCAL]), _TINY)


def features(situation: Situation) -> Floats:
    seen, outlook = zeros(Observation, len(situation)), priced_outlook(situation)
    _observe(*situation.tables, outlook.ravel(), seen)

    def rivalry(action: int, site: Ints, known: Floats) -> Floats:
        estimates = situation.estimates
        found, busy = rivals(situation, outlook, action, site, known), estimates.busy_slots[:, action]
        counts = (found.asking / 2, found.expected, found.ahead, np.minimum(found.slots / busy, known * 4))
        return np.asarray(np.log1p(np.array(counts).T) * 2 * estimates.allowed[:, action, None])

    if len(situation) > 1 and not situation.allows_for_peers:
        load, who = situation.load, situation.who
        seen["rsu_rivals"] = rivalry(MEC, who.rsu, load.rsu_waiting)
        seen["base_station_rivals"] = rivalry(CLOUD, who.base_station, load.base_station_vehicles)[:, 1:]
    return seen.view(np.float32).reshape(len(situation), _SIZE)


@kernel
def _observe(cases: Rows[Case], priced: Rows[Prices], outlooks: Rows[float], seen: Rows[Observation]) -> None:
    """`outlooks` has three a vehicle, with tolls."""
    for number in range(len(cases)):
        prices, unit, slots = priced[number], math.inf, math.inf
        for action in range(3):
            if prices.allowed[action]:
                unit, slots = min(unit, outlooks[3 * number + action]), min(slots, prices.busy_slots[action])
        unit = max(unit if unit < math.inf else outlooks[3 * number], _TINY)
        slots = max(slots if slots < math.inf else prices.busy_slots[LOCAL], _TINY)
        _observe_vehicle(cases[number], prices, unit, slots, seen[number])
        for action in range(3):
            seen[number].regret[action] = _HOPELESS
            if prices.allowed[action]:
                seen[number].regret[action] = _relative(outlooks[3 * number + action], unit)
                _observe_action(cases[number], prices, action, unit, slots, seen[number])


@jitable
def _observe_action(case: Any, prices: Prices, action: int, unit: float, slots: float, seen: Observation) -> None:
    profile, busy = case.profile, prices.busy_slots[action]
    seconds, waited_cost = slots * profile.slot_s, profile.delay_weight * prices.waited_s / profile.slot_s
    seen.allowed[action] = 1
    seen.own_outlook[action] = _relative(prices.outlook[action], unit)
    seen.cost[action] = max(_relative(prices.cost[action] - waited_cost, unit), -2.0)
    seen.busy[action], seen.run[action] = _relative(busy, slots), _relative(prices.run_s[action], seconds)
    seen.lateness[action] = min(math.log1p(profile.late_penalty * prices.late_slots[action] / unit), _HOPELESS)
    seen.spread[action] = 2 * prices.spread[action]
    if not case.timing.continuous:
        seen.steps_taken[action] = 2 / max(busy, 1.0)
        seen.ends_in_last_slot[action] = max(1 - abs(busy - prices.slots_left), 0.0)
        seen.ends_before_last_slot[action] = max(1 - abs(busy + 1 - prices.slots_left), 0.0)
    if action != LOCAL:
        seen.upload[action - MEC] = _relative(prices.upload_s[action], seconds)
        seen.handover_risk[action - MEC] = prices.handover_risk[action]
        seen.failure_risk[action - MEC] = case.failure_risk[action]
        seen.untried[action - MEC] = 1 / math.sqrt(1 + case.samples[action])


@jitable
def _observe_vehicle(case: Any, prices: Prices, unit: float, slots: float, seen: Observation) -> None:
    """A price enters as log(1 + price / unit): about its share while it is small, and then its logarithm."""
    task, queue, vehicle, profile, ahead = case.task, case.queue, case.vehicle, case.profile, case.ahead
    seconds, load = slots * profile.slot_s, case.load
    seen.rent = min(math.log1p(profile.rent_weight * prices.rent[CLOUD] / unit), _HOPELESS)
    if not case.timing.continuous and 0 <= prices.slots_left < _COUNTED_SLOTS_LEFT:
        seen.slots_left_is[int(prices.slots_left)] = 1
    seen.cell_known = not math.isnan(vehicle.time_left_in_cell_s)
    seen.time_left = math.log1p(min(vehicle.time_left_in_cell_s / seconds, 30.0) if seen.cell_known else 30.0) - 2
    seen.deadline = min(math.log(task.deadline_s / seconds) - 2, _HOPELESS)
    seen.slack = _within(math.asinh((task.deadline_s - prices.waited_s) / seconds / 5), _HOPELESS)
    seen.has_next = queue.length > 1
    seen.queue_length = math.log(min(queue.length, _LONGEST_QUEUE))
    seen.queue_fill = min(queue.size_mb / profile.queue_mb, 1.0)
    seen.next_task[0] = _relative(queue.next_size_mb, task.size_mb) if queue.next_size_mb > 0 else 0.0
    seen.next_task[1] = _relative(queue.next_gigacycles, task.gigacycles) if queue.next_gigacycles > 0 else 0.0
    seen.battery_use = min(prices.energy_j[LOCAL] / (vehicle.battery_j + _TINY), 1.0)
    seen.waiting_is_delay = profile.waiting_is_delay
    seen.delay_price = math.log1p(profile.delay_weight * slots / unit) * 3
    seen.air_price = math.log1p(profile.energy_weight * profile.transmit_power_w * slots / unit) * 3
    seen.late_price = math.log1p(profile.late_penalty * slots / unit) - 1
    seen.handover_price = math.log1p(profile.handover_penalty / unit) - 2
    seen.overflow_price = math.log1p(prices.overflow_price * slots / unit) * 3
    seen.rsu_trend = _trend(case.now.rsu_mbps, ahead.rsu_mbps)
    seen.base_station_trend = _trend(case.now.base_station_mbps, ahead.base_station_mbps)
    seen.rsu_volatility, seen.capacity_steadiness = case.now.rsu_volatility, ahead.capacity_steadiness
    seen.moving = math.tanh(vehicle.speed_mps / 15)
    seen.arrivals_forecast = math.log1p(ahead.arrivals_per_slot * slots) * 2 - 1
    seen.arrivals_recent = math.log1p(case.now.arrivals_per_slot * min(slots, _RECENT_SLOTS))
    seen.load[0], seen.load[1] = math.log1p(load.rsu_vehicles) * 0.5, math.log1p(load.rsu_waiting)
    seen.load[2], seen.load[3] = math.log1p(load.rsu_uploads), math.log1p(load.rsu_jobs)
    seen.load[4], seen.load[5] = math.log1p(load.base_station_vehicles) * 0.3, math.log1p(load.base_station_uploads)


@jitable
def _relative(value: float, unit: float) -> float:
    return _within(math.log(max(value, 0.0) / unit + _TINY), _HOPELESS)


@jitable
def _trend(now_mbps: float, later_mbps: float) -> float:
    return _within(math.log((now_mbps + _TINY) / (later_mbps + _TINY)), 2.0) * 2


@jitable
def _within(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)
