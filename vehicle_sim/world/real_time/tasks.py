"""A task's life, event by event: its attempts start, upload, run, return and end."""

import math

from offloading.compiled import Rows, jitable, kernel
from offloading.model.actions import CLOUD, LOCAL
from offloading.model.attempts import ABANDONED, FINISHED, LOST
from offloading.model.costs import cloud_rent
from vehicle_sim.mobility import NONE
from vehicle_sim.world.real_time.endings import close_task, end_attempt, end_task, own_way
from vehicle_sim.world.real_time.queues import (
    account_of,
    enter_line,
    follow_speed,
    is_upload_only,
    join_pool,
    leave_pool,
    leave_queues,
    modem_of,
    schedule,
)
from vehicle_sim.world.real_time.tables import (
    ATTEMPTS,
    BACKUP,
    CELLULAR,
    CHOSEN,
    DIRECT,
    DOWNLOADING,
    DROPPED,
    IDLE,
    LEFT_BEHIND,
    PLANNED,
    QUEUED,
    RERUN,
    RETURNING,
    RUNNING,
    UPLOADING,
    Arrival,
    Plan,
    State,
)


@kernel
def start(state: State, arrivals: Rows[Arrival], plans: Rows[Plan]) -> None:
    """Each task will begin at the very time of its arrival."""
    counts, rules = state.counts[0], state.rules[0]
    for number in range(len(arrivals)):
        arrival, plan, counts.free = arrivals[number], plans[number], counts.free - 1
        row = state.free[counts.free]
        task, account, counts.used = state.tasks[row], state.tasks[row].account, max(counts.used, row + 1)
        task.is_live, task.is_queued, task.foreseen, account.arrival = True, False, plan.foreseen, arrival
        task.give_up_after_s = plan.give_up_after_s if rules.gives_up else math.inf
        account.energy_j = account.rent = account.harm = 0.0
        account.x_m, account.y_m = state.places[arrival.seat].x_m, state.places[arrival.seat].y_m
        account.rsu = state.receptions[arrival.seat * rules.links].cell
        account.handovers, state.attempts[row * ATTEMPTS + CHOSEN].route = 0, plan.chosen
        _plan(state, row * ATTEMPTS + CHOSEN, arrival.time_s)
        if rules.races and plan.backup.action != NONE:
            state.attempts[row * ATTEMPTS + BACKUP].route = plan.backup
            _plan(state, row * ATTEMPTS + BACKUP, arrival.time_s + plan.backup_after_s)


@kernel
def run(state: State, until_s: float, is_last: bool) -> None:
    """All that happens before this time.

    After the last step things stay as they are until every task has ended, or never will.
    """
    now = until_s
    while state.agenda[1].time_s < (math.inf if is_last else until_s):
        index, now = state.agenda[1].attempt, state.agenda[1].time_s
        attempt = state.attempts[index]
        if attempt.limit_s < attempt.due_s:
            _fail(state, index, ABANDONED, now)
        elif attempt.stage == PLANNED:
            _begin(state, index, now)
        elif attempt.pool == NONE and attempt.stage in (UPLOADING, DOWNLOADING):
            join_pool(state, index, now)
        else:
            _move_on(state, index, now)
    for row in range(state.counts[0].used if is_last else 0):
        if state.tasks[row].is_live:
            close_task(state, row, QUEUED, max(now, until_s))


@kernel
def follow(state: State, now: float) -> None:
    """What a new step's places and links do to the tasks under way."""
    for row in range(state.counts[0].used):
        arrival = state.tasks[row].account.arrival
        if state.tasks[row].is_live and state.places[arrival.seat].trip != arrival.trip:
            close_task(state, row, LEFT_BEHIND, now)
    for index in range(state.counts[0].used * ATTEMPTS):
        attempt = state.attempts[index]
        if attempt.stage <= PLANNED:
            continue
        cell = attempt.cell if attempt.route.link == NONE else state.receptions[modem_of(state, index)].cell
        if cell == attempt.cell:
            follow_speed(state, index, now)
            continue
        kind = state.modems[modem_of(state, index)].kind
        is_lost = cell == NONE or kind == DIRECT or (kind != CELLULAR and attempt.stage == UPLOADING)
        if is_lost and not is_upload_only(state, index):
            _fail(state, index, LOST, now)
            continue
        is_stalled = attempt.cell == NONE and (attempt.line == NONE or state.queues[attempt.line].first == index)
        attempt.cell = cell
        if (attempt.pool != NONE or is_stalled) and attempt.stage in (UPLOADING, DOWNLOADING):
            leave_pool(state, index, now)
            schedule(state, index, now + state.rules[0].pause_s)


@jitable
def _plan(state: State, index: int, time_s: float) -> None:
    attempt = state.attempts[index]
    attempt.stage, attempt.limit_s, attempt.line, attempt.pool = PLANNED, math.inf, NONE, NONE
    schedule(state, index, time_s)


@jitable
def _begin(state: State, index: int, now: float) -> None:
    task, attempt, account = state.tasks[index // ATTEMPTS], state.attempts[index], account_of(state, index)
    arrival, route = account.arrival, attempt.route
    car, profile = state.cars[arrival.seat], state.profiles[arrival.seat]
    if is_upload_only(state, index) and route.action != CLOUD:  # Untold, it goes over the base station when it can.
        route.action, route.link, route.server, route.way = CLOUD, 1, NONE, state.kinds[arrival.kind].first_way
    if not task.is_queued and route.action != NONE and car.queue_mb + arrival.size_mb <= profile.queue_mb:
        task.is_queued, car.queue_length, car.queue_mb = True, car.queue_length + 1, car.queue_mb + arrival.size_mb
    car.arrivals += 1 if index % ATTEMPTS == CHOSEN else 0
    if task.is_queued and route.way == NONE:
        route.way = own_way(state, arrival, now)
    if not task.is_queued or route.way == NONE:
        end_task(state, index // ATTEMPTS, NONE, DROPPED, now)
        return
    attempt.began_s, attempt.upload_s, attempt.run_s, attempt.speed = now, math.nan, math.nan, 0.0
    if state.kinds[arrival.kind].drop_late:
        attempt.limit_s = max(arrival.time_s + arrival.deadline_s, now)
    if route.action == LOCAL:
        _run_on_server(state, index, now)
        return
    attempt.limit_s = min(attempt.limit_s, now + task.give_up_after_s)
    attempt.cell = state.receptions[modem_of(state, index)].cell
    _set_stage(state, index, UPLOADING, 8 * arrival.size_mb * state.ways[route.way].size_factor, now)
    attempt.power_w, attempt.rent_per_unit = profile.transmit_power_w, _price_per_megabit(state, index)
    if _is_in_reach(state, index) or is_upload_only(state, index):
        enter_line(state, index, modem_of(state, index), now)
    else:
        _fail(state, index, LOST, now)


@jitable
def _move_on(state: State, index: int, now: float) -> None:
    attempt, arrival = state.attempts[index], account_of(state, index).arrival
    leave_queues(state, index, now)
    if attempt.stage == UPLOADING:
        attempt.upload_s = now - attempt.stage_began_s
        _run_on_server(state, index, now)
        return
    if attempt.stage == RUNNING:
        attempt.run_s = now - attempt.stage_began_s
    if attempt.stage == RUNNING and attempt.route.action != LOCAL:
        _set_stage(state, index, RETURNING, 0.0, now)
        schedule(state, index, now + _round_trip_s(state, index))
    elif attempt.stage == RETURNING and state.kinds[arrival.kind].result_mb:
        _set_stage(state, index, DOWNLOADING, 8 * state.kinds[arrival.kind].result_mb, now)
        attempt.rent_per_unit = _price_per_megabit(state, index)
        join_pool(state, index, now)
    else:
        end_task(state, index // ATTEMPTS, index, FINISHED, now)


@jitable
def _run_on_server(state: State, index: int, now: float) -> None:
    """The cloud has a processor for every task. A vehicle's runs one at a time, its guests' among its own."""
    attempt, account = state.attempts[index], account_of(state, index)
    arrival, way, host = account.arrival, state.ways[attempt.route.way], attempt.route.server - state.rules[0].first_car
    _set_stage(state, index, RUNNING, arrival.gigacycles * way.work_factor, now)
    if is_upload_only(state, index):
        schedule(state, index, now)
    elif attempt.route.action == CLOUD:
        profile = state.profiles[arrival.seat]
        account.rent += cloud_rent(profile, arrival.size_mb * way.size_factor, attempt.left)
        schedule(state, index, now + attempt.left / profile.cloud_ghz)
    elif host >= 0:
        attempt.power_w = state.profiles[host].compute_power_w
        enter_line(state, index, len(state.modems) + host, now)
    else:
        join_pool(state, index, now)


@jitable
def _fail(state: State, index: int, status: int, now: float) -> None:
    """A backup then starts at once, or goes on. With none left, the task runs in the car."""
    row, arrival = index // ATTEMPTS, account_of(state, index).arrival
    end_attempt(state, index, status, now)
    chosen, backup, rerun = (row * ATTEMPTS + CHOSEN, row * ATTEMPTS + BACKUP, row * ATTEMPTS + RERUN)
    if state.kinds[arrival.kind].drop_late and now >= arrival.time_s + arrival.deadline_s:
        end_task(state, row, NONE, DROPPED, now)
    elif state.attempts[backup].stage == PLANNED:
        schedule(state, backup, now)
    elif state.attempts[chosen].stage == IDLE and state.attempts[backup].stage == IDLE:
        route = state.attempts[rerun].route
        route.action, route.link, route.server, route.way = LOCAL, NONE, state.rules[0].first_car + arrival.seat, NONE
        _plan(state, rerun, now)


@jitable
def _set_stage(state: State, index: int, stage: int, work: float, now: float) -> None:
    attempt = state.attempts[index]
    attempt.stage, attempt.stage_began_s, attempt.left = stage, now, work
    attempt.power_w = attempt.rent_per_unit = 0.0


@jitable
def _price_per_megabit(state: State, index: int) -> float:
    return state.modems[modem_of(state, index)].price_per_mb / 8


@jitable
def _is_in_reach(state: State, index: int) -> bool:
    """The twin chose by an earlier report, so the link may be gone, or be in a cell that leads elsewhere."""
    attempt, rules = state.attempts[index], state.rules[0]
    if attempt.cell == NONE:
        return False
    is_found = attempt.route.action == CLOUD or rules.first_shared <= attempt.route.server < rules.first_car
    for server in state.cells[attempt.cell].servers:
        is_found = is_found or server == attempt.route.server
    return is_found


@jitable
def _round_trip_s(state: State, index: int) -> float:
    attempt, rules = state.attempts[index], state.rules[0]
    if attempt.route.action == CLOUD:
        return state.receptions[modem_of(state, index)].rtt_s + 0.0
    is_neighbour = attempt.route.server < rules.first_shared and attempt.route.server != attempt.cell
    return state.servers[attempt.route.server].rtt_s + (rules.neighbour_rtt_s if is_neighbour else 0.0)
