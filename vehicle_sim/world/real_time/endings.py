"""How an attempt and a task end: what goes into the log, the score and the vehicle's next report."""

import math

from offloading.compiled import jitable
from offloading.decide.estimating import weighted
from offloading.model.actions import LOCAL
from offloading.model.attempts import ABANDONED, FINISHED, LOST
from vehicle_sim.mobility import NONE
from vehicle_sim.world.real_time.queues import account_of, is_upload_only, leave_queues, schedule, serve
from vehicle_sim.world.real_time.tables import (
    ATTEMPTS,
    CHOSEN,
    DROPPED,
    IDLE,
    MOST_OUTCOMES,
    PLANNED,
    RUNNING,
    UPLOADING,
    Account,
    Arrival,
    State,
)


@jitable
def own_way(state: State, arrival: Arrival, now: float) -> int:
    """What a vehicle runs itself, untold: the best quality that can be on time, or else the quickest.

    NONE if its battery pays for none.
    """
    profile, kind = state.profiles[arrival.seat], state.kinds[arrival.kind]
    best, best_rank = NONE, -math.inf
    for index in range(kind.first_way, kind.end_way):
        way = state.ways[index]
        run_s = arrival.gigacycles * way.work_factor / profile.cpu_ghz
        rank = way.quality if now + run_s <= arrival.time_s + arrival.deadline_s else -run_s
        if way.in_car and rank > best_rank and profile.compute_power_w * run_s <= state.cars[arrival.seat].battery_j:
            best, best_rank = index, rank
    return best


@jitable
def end_attempt(state: State, index: int, status: int, now: float) -> None:
    """One that gives no result. Its task keeps what it has cost."""
    account = account_of(state, index)
    _stop(state, index, now)
    account.handovers += 1 if status == LOST else 0
    _report(state, index, status, now)
    _log(state, account, index, status, now)


@jitable
def end_task(state: State, row: int, winner: int, status: int, now: float) -> None:
    """Attempts that are still under way have lost their race."""
    account = state.tasks[row].account
    _call_off(state, row, winner, now)
    account.quality = 0.0 if winner == NONE else state.ways[state.attempts[winner].route.way].quality
    _settle(state, row, status, now)
    if winner != NONE:
        _stop(state, winner, now)
        _report(state, winner, FINISHED, now)
    _log(state, account, winner, status, now)


@jitable
def close_task(state: State, row: int, status: int, now: float) -> None:
    """The world cannot follow it to its end, so it is charged as if its vehicle finished it alone."""
    if is_upload_only(state, row * ATTEMPTS):
        _close_upload(state, row, status, now)
        return
    account, left = state.tasks[row].account, math.inf
    arrival, profile = account.arrival, state.profiles[account.arrival.seat]
    way = own_way(state, arrival, now)
    for index in range(row * ATTEMPTS, (row + 1) * ATTEMPTS):
        attempt = state.attempts[index]
        if attempt.stage == RUNNING and attempt.route.action == LOCAL:
            serve(state, attempt.pool, now)
            way, left = attempt.route.way, attempt.left
    _call_off(state, row, NONE, now)
    account.quality, run_s = 0.0, 0.0
    if way != NONE:
        run_s = min(left, arrival.gigacycles * state.ways[way].work_factor) / profile.cpu_ghz
        account.quality, account.energy_j = state.ways[way].quality, account.energy_j + profile.compute_power_w * run_s
    car = state.cars[arrival.seat]
    car.closed_until_s = max(car.closed_until_s, now) + run_s
    _settle(state, row, DROPPED if way == NONE else status, car.closed_until_s)
    _log(state, account, NONE, DROPPED if way == NONE else status, now)


@jitable
def _close_upload(state: State, row: int, status: int, now: float) -> None:
    """The rest goes at its last rate. One that has had none is dropped."""
    account, attempt = state.tasks[row].account, state.attempts[row * ATTEMPTS + CHOSEN]
    serve(state, attempt.pool, now)
    left = attempt.left if attempt.stage == UPLOADING else 0.0
    is_sent = attempt.stage > PLANNED and (attempt.speed > 0 or not left)
    rest_s, account.quality = left / attempt.speed if is_sent and left else 0.0, 0.0
    if is_sent:
        account.quality, account.energy_j = (
            state.ways[attempt.route.way].quality,
            account.energy_j + attempt.power_w * rest_s,
        )
        account.rent += attempt.rent_per_unit * left
    _call_off(state, row, NONE, now)
    _settle(state, row, status if is_sent else DROPPED, now + rest_s)
    _log(state, account, NONE, status if is_sent else DROPPED, now)


@jitable
def _call_off(state: State, row: int, winner: int, now: float) -> None:
    for index in range(row * ATTEMPTS, (row + 1) * ATTEMPTS):
        if state.attempts[index].stage == PLANNED:
            _stop(state, index, now)
        elif state.attempts[index].stage != IDLE and index != winner:
            end_attempt(state, index, ABANDONED, now)


@jitable
def _stop(state: State, index: int, now: float) -> None:
    leave_queues(state, index, now)
    state.attempts[index].stage, state.attempts[index].limit_s = IDLE, math.inf
    schedule(state, index, math.inf)


@jitable
def _settle(state: State, row: int, status: int, ended_s: float) -> None:
    task, account, counts = state.tasks[row], state.tasks[row].account, state.counts[0]
    arrival, profile, car = account.arrival, state.profiles[account.arrival.seat], state.cars[account.arrival.seat]
    account.latency_s = ended_s - arrival.time_s
    account.cost = weighted(profile, account.latency_s, 0.0, account.energy_j, account.rent)
    account.penalty = weighted(profile, 0.0, max(account.latency_s - arrival.deadline_s, 0.0), 0.0, 0.0)
    account.penalty += profile.handover_penalty * account.handovers + profile.quality_penalty * (1 - account.quality)
    account.penalty += profile.drop_penalty * arrival.size_mb if status == DROPPED else 0.0
    if task.is_queued:
        car.queue_length -= 1
        car.queue_mb = car.queue_mb - arrival.size_mb if car.queue_length else 0.0
    task.is_live, state.free[counts.free], counts.free = False, row, counts.free + 1


@jitable
def _log(state: State, account: Account, index: int, status: int, now: float) -> None:
    counts, seat = state.counts[0], account.arrival.seat
    state.log[counts.logged] = account
    entry, counts.logged = state.log[counts.logged], counts.logged + 1
    entry.status, entry.attempt, entry.began_s, entry.route.action = status, NONE, now, NONE
    if index != NONE:
        entry.attempt, entry.route = index % ATTEMPTS, state.attempts[index].route
        entry.began_s = state.attempts[index].began_s
        host = entry.route.server - state.rules[0].first_car
        entry.helper = state.cars[host].trip if host >= 0 and host != seat else NONE


@jitable
def _report(state: State, index: int, status: int, now: float) -> None:
    """Those beyond what a report can hold are never told."""
    attempt, account = state.attempts[index], account_of(state, index)
    arrival, car = account.arrival, state.cars[account.arrival.seat]
    if car.outcomes == MOST_OUTCOMES:
        return
    ending, car.outcomes = state.endings[arrival.seat * MOST_OUTCOMES + car.outcomes], car.outcomes + 1
    ending.task, ending.attempt = arrival.number, index % ATTEMPTS
    ending.status, ending.action = status, attempt.route.action
    ending.latency_s, ending.upload_s = now - arrival.time_s, attempt.upload_s
    ending.run_s = ending.energy_j = ending.rent = ending.cost = math.nan
    ending.missed, ending.foreseen = ending.latency_s > arrival.deadline_s, state.tasks[index // ATTEMPTS].foreseen
    if status == FINISHED:
        ending.run_s, ending.energy_j = attempt.run_s, account.energy_j
        ending.rent, ending.cost = account.rent, account.cost
