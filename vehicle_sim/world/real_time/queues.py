"""Lines, pools and the agenda: when each attempt's work will be done, and what it has cost by now.

A link and a vehicle's processor are lines, which serve first come, first served. The first of a line works in a pool:
a cell's uplink or downlink, or a server. A pool's n members each get 1/n of the speed that they would have alone.
"""

import math

from offloading.compiled import jitable
from offloading.model.radio import DOWNLINK_OVER_UPLINK
from vehicle_sim.mobility import NONE
from vehicle_sim.world.real_time.tables import ATTEMPTS, RUNNING, UPLOADING, Account, State

_WAITING_COUNTED = 8
"""Of a line, for its price of delay. The others are taken to be like these."""


@jitable
def account_of(state: State, index: int) -> Account:
    return state.tasks[index // ATTEMPTS].account


@jitable
def modem_of(state: State, index: int) -> int:
    return account_of(state, index).arrival.seat * state.rules[0].links + state.attempts[index].route.link


@jitable
def is_upload_only(state: State, index: int) -> bool:
    return state.kinds[account_of(state, index).arrival.kind].upload_only


@jitable
def schedule(state: State, index: int, due_s: float) -> None:
    """Of two events at one time, that of the lower row comes first."""
    attempt, agenda = state.attempts[index], state.agenda
    attempt.due_s, node = due_s, len(agenda) // 2 + index
    agenda[node].time_s, agenda[node].attempt = min(due_s, attempt.limit_s), index
    while node > 1:
        node //= 2
        sooner = agenda[2 * node + 1] if agenda[2 * node + 1].time_s < agenda[2 * node].time_s else agenda[2 * node]
        if agenda[node].time_s == sooner.time_s and agenda[node].attempt == sooner.attempt:
            break
        agenda[node].time_s, agenda[node].attempt = sooner.time_s, sooner.attempt


@jitable
def enter_line(state: State, index: int, line: int, now: float) -> None:
    """At its end, but ahead of tasks that are only uploads, even of one that has begun."""
    attempt, queue = state.attempts[index], state.queues[line]
    attempt.line, attempt.next_in_line, queue.length = line, NONE, queue.length + 1
    if queue.length == 1:
        queue.first = queue.last = index
        join_pool(state, index, now)
    elif is_upload_only(state, queue.first) and not is_upload_only(state, index):
        leave_pool(state, queue.first, now)
        schedule(state, queue.first, math.inf)
        attempt.next_in_line, queue.first = queue.first, index
        join_pool(state, index, now)
    else:
        serve(state, state.attempts[queue.first].pool, now)
        before = queue.last
        if is_upload_only(state, before) and not is_upload_only(state, index):
            before = queue.first
            while not is_upload_only(state, state.attempts[before].next_in_line):
                before = state.attempts[before].next_in_line
        attempt.next_in_line, state.attempts[before].next_in_line = state.attempts[before].next_in_line, index
        queue.last = index if before == queue.last else queue.last
        schedule(state, index, math.inf)


@jitable
def leave_queues(state: State, index: int, now: float) -> None:
    """The next in its line starts to work."""
    attempt = state.attempts[index]
    leave_pool(state, index, now)
    if attempt.line == NONE:
        return
    queue, attempt.line = state.queues[attempt.line], NONE
    queue.length -= 1
    if queue.first == index:
        queue.first = attempt.next_in_line
        if queue.length:
            join_pool(state, queue.first, now)
        return
    before = queue.first
    while state.attempts[before].next_in_line != index:
        before = state.attempts[before].next_in_line
    state.attempts[before].next_in_line = attempt.next_in_line
    queue.last = before if queue.last == index else queue.last


@jitable
def join_pool(state: State, index: int, now: float) -> None:
    attempt, first_pool, cells = state.attempts[index], len(state.modems) + len(state.cars), len(state.cells)
    if attempt.stage != RUNNING and attempt.cell == NONE:  # Only an upload that outlasts an outage.
        schedule(state, index, math.inf)
        return
    if attempt.stage == RUNNING:
        attempt.pool = first_pool + 2 * cells + attempt.route.server
    else:
        attempt.pool = first_pool + attempt.cell + (0 if attempt.stage == UPLOADING else cells)
    queue = state.queues[attempt.pool]
    serve(state, attempt.pool, now)
    attempt.next_in_pool, attempt.speed = queue.first if queue.length else NONE, _speed(state, index)
    queue.first, queue.length = index, queue.length + 1
    _reschedule(state, attempt.pool, now)


@jitable
def leave_pool(state: State, index: int, now: float) -> None:
    attempt, pool = state.attempts[index], state.attempts[index].pool
    if pool == NONE:
        return
    serve(state, pool, now)
    queue, attempt.pool = state.queues[pool], NONE
    queue.length -= 1
    if queue.first == index:
        queue.first = attempt.next_in_pool
    else:
        before = queue.first
        while state.attempts[before].next_in_pool != index:
            before = state.attempts[before].next_in_pool
        state.attempts[before].next_in_pool = attempt.next_in_pool
    _reschedule(state, pool, now)


@jitable
def follow_speed(state: State, index: int, now: float) -> None:
    """A link's rate or a server's capacity may be another in this step."""
    attempt = state.attempts[index]
    if attempt.pool != NONE and _speed(state, index) != attempt.speed:
        serve(state, attempt.pool, now)
        attempt.speed = _speed(state, index)
        _schedule_end(state, index, now)


@jitable
def serve(state: State, pool: int, now: float) -> None:
    """Bring a pool's members up to now: their work, their energy and their rent."""
    if pool == NONE:
        return
    queue, first_car = state.queues[pool], state.rules[0].first_car
    passed_s, queue.served_s = now - queue.served_s, now
    if not (passed_s > 0 and queue.length):
        return
    if state.rules[0].counts_harm:
        _count_harm(state, pool, passed_s, now)
    index = queue.first
    while index != NONE:
        attempt, account = state.attempts[index], account_of(state, index)
        done = min(attempt.speed * passed_s / queue.length, attempt.left)
        attempt.left, account.rent = attempt.left - done, account.rent + attempt.rent_per_unit * done
        if attempt.power_w:
            car = state.cars[attempt.route.server - first_car if attempt.stage == RUNNING else account.arrival.seat]
            account.energy_j += attempt.power_w * passed_s
            car.battery_j = max(car.battery_j - attempt.power_w * passed_s, 0.0)
        index = attempt.next_in_pool


@jitable
def _speed(state: State, index: int) -> float:
    attempt = state.attempts[index]
    if attempt.stage == RUNNING:
        return state.servers[attempt.route.server].ghz
    factor = 1.0 if attempt.stage == UPLOADING else DOWNLINK_OVER_UPLINK
    return state.receptions[modem_of(state, index)].rate_mbps * factor


@jitable
def _reschedule(state: State, pool: int, now: float) -> None:
    index = state.queues[pool].first if state.queues[pool].length else NONE
    while index != NONE:
        _schedule_end(state, index, now)
        index = state.attempts[index].next_in_pool


@jitable
def _schedule_end(state: State, index: int, now: float) -> None:
    attempt = state.attempts[index]
    needed_s = attempt.left * state.queues[attempt.pool].length / attempt.speed if attempt.left else 0.0
    schedule(state, index, now + needed_s)


@jitable
def _count_harm(state: State, pool: int, passed_s: float, now: float) -> None:
    """Each of n members takes 1/n of the time from each other one and its line, and all of it from its own line."""
    queue, total = state.queues[pool], 0.0
    index, share_s = queue.first, passed_s / queue.length
    while index != NONE:
        attempt = state.attempts[index]
        on_air = state.profiles[account_of(state, index).arrival.seat].energy_weight * attempt.power_w
        behind = _price_of_line(state, index, now)
        price = _price_of_delay(state, index, now, on_air) + behind
        account_of(state, index).harm += passed_s * behind - share_s * price
        total, index = total + price, attempt.next_in_pool
    index = queue.first
    while index != NONE:
        account_of(state, index).harm += share_s * total
        index = state.attempts[index].next_in_pool


@jitable
def _price_of_line(state: State, first: int, now: float) -> float:
    if state.attempts[first].line == NONE:
        return 0.0
    index, price, counted = state.attempts[first].next_in_line, 0.0, 0
    while index != NONE and counted < _WAITING_COUNTED:
        price, counted = price + _price_of_delay(state, index, now, 0.0), counted + 1
        index = state.attempts[index].next_in_line
    return price * (state.queues[state.attempts[first].line].length - 1) / max(counted, 1)


@jitable
def _price_of_delay(state: State, index: int, now: float, on_air: float) -> float:
    """For a second. A task goes from safe to surely late as the soonest end of its stage nears its deadline."""
    arrival = account_of(state, index).arrival
    profile = state.profiles[arrival.seat]
    soonest_s = now - arrival.time_s + state.attempts[index].left / _speed(state, index)
    late = min(2 * soonest_s / arrival.deadline_s - 1, 1.0) if 2 * soonest_s > arrival.deadline_s else 0.0
    return float((profile.delay_weight + on_air + profile.late_penalty * late) / profile.slot_s)
