"""What to do when the chosen option is slow: give up and run in the car, or race a backup."""

import math
from statistics import NormalDist
from typing import Any, NamedTuple

import numpy as np

from offloading.compiled import jitable
from offloading.decide.batch import Candidate, Tables
from offloading.decide.estimating import slack_s, weighted
from offloading.model.actions import LOCAL
from offloading.model.options import NO_OPTION, Estimate
from offloading.model.spread import P90, expected_excess, patience_s

_NODES = 20
_DEVIATES = np.array([NormalDist().inv_cdf((node + 0.5) / _NODES) for node in range(_NODES)])
"""The middles of equally likely slices of a normal distribution."""
_LEAST_AT_STAKE = 0.02
"""An option whose expected penalties are below this share of its cost needs no backup."""


class Race(NamedTuple):
    """Times from the chosen option's start."""

    after_s: float
    """The backup starts."""
    give_up_s: float
    failed_s: float
    """The result comes, if the option fails or is given up."""
    left_s: float
    """The deadline."""


@jitable
def give_up_after_s(tables: Tables, candidate: Candidate, in_car: int) -> float:
    if candidate.option.action == LOCAL or in_car == NO_OPTION:
        return math.inf
    car = tables.candidates[in_car].estimate
    left_s = slack_s(tables, candidate.option.question) - candidate.estimate.start_after_s
    return patience_s(_slow_s(candidate.estimate), _slow_s(car), car.service_s, left_s)


@jitable
def best_backup(tables: Tables, chosen: Candidate, in_car: int) -> tuple[int, float]:
    """The option that gains most by a race, and when to start it; or NO_OPTION.

    It starts at once, or when the chosen one has passed its 90th percentile (Dean and Barroso, CACM 2013). It must
    not share that one's link, and one of lower quality never starts at once.
    """
    number, estimate = chosen.option.question, chosen.estimate
    best, best_after_s, best_gain = NO_OPTION, 0.0, 0.0
    plain = weighted(tables.profiles[number], estimate.service_s, 0.0, estimate.energy_j, estimate.rent)
    plain += tables.profiles[number].quality_penalty * (1 - tables.variants[chosen.option.variant].quality)
    if chosen.option.action == LOCAL or estimate.expected_cost <= (1 + _LEAST_AT_STAKE) * plain:
        return best, best_after_s
    give_up_s = give_up_after_s(tables, chosen, in_car)
    rerun_s = estimate.service_s if in_car == NO_OPTION else tables.candidates[in_car].estimate.service_s
    failed_s = (give_up_s if give_up_s < math.inf else _slow_s(estimate)) + rerun_s
    for after_s in (0.0, _slow_s(estimate)):
        race = Race(after_s, give_up_s, failed_s, slack_s(tables, number))
        started, at_stake = _stakes(tables.profiles[number], estimate, race)
        for index in range(tables.offsets[number], tables.offsets[number + 1] if after_s < give_up_s else 0):
            backup = tables.candidates[index]
            is_lesser = tables.variants[backup.option.variant].quality < tables.variants[chosen.option.variant].quality
            is_out = backup.estimate.ruled_out or backup.option.is_later
            if is_out or backup.option.link == chosen.option.link or (is_lesser and not after_s):
                continue
            price = started * _price(tables.profiles[number], backup.estimate)
            gain = (
                _saved(tables.profiles[number], chosen, backup, race) - price if at_stake - price > best_gain else 0.0
            )
            if gain > best_gain:
                best, best_after_s, best_gain = index, after_s, gain
    return best, best_after_s


@jitable
def _case(estimate: Estimate, race: Race, number: int) -> tuple[float, float]:
    """One way that the chosen option may go, as its chance and the time to a result. The last two are failures."""
    if number >= _NODES:
        return (
            estimate.handover_risk if number == _NODES else estimate.failure_risk - estimate.handover_risk,
            race.failed_s,
        )
    time_s = estimate.service_s * math.exp(_DEVIATES[number] * estimate.spread)
    return (1 - estimate.failure_risk) / _NODES, time_s if time_s < race.give_up_s else race.failed_s


@jitable
def _stakes(profile: Any, estimate: Estimate, race: Race) -> tuple[float, float]:
    """The chance that a backup starts at all, and what one that took no time would save."""
    started = at_stake = 0.0
    for number in range(_NODES + 2):
        chance, time_s = _case(estimate, race, number)
        if time_s > race.after_s:
            late_s = max(time_s - max(race.left_s, race.after_s), 0.0)
            started = started + chance
            at_stake = at_stake + chance * weighted(profile, time_s - race.after_s, late_s, 0.0, 0.0)
    return started, at_stake


@jitable
def _price(profile: Any, backup: Estimate) -> float:
    """Besides its energy and rent, it pays for the time that it holds a link and a server, as if one task waited."""
    return weighted(
        profile, backup.upload_s + backup.run_s + backup.delay_to_others_s, 0.0, backup.energy_j, backup.rent
    )


@jitable
def _saved(profile: Any, chosen: Candidate, backup: Candidate, race: Race) -> float:
    """The expected price of the delay and lateness that the race spares. A server that has failed would fail again."""
    saved, by_deadline_s = 0.0, _sooner_s(backup.estimate, race.left_s - race.after_s)
    for number in range(_NODES + (1 if backup.option.server == chosen.option.server else 2)):
        chance, time_s = _case(chosen.estimate, race, number)
        sooner_s = _sooner_s(backup.estimate, time_s - race.after_s)
        saved += chance * weighted(
            profile, sooner_s, sooner_s - by_deadline_s if time_s > race.left_s else 0.0, 0.0, 0.0
        )
    return (1 - backup.estimate.failure_risk) * saved


@jitable
def _sooner_s(estimate: Estimate, than_s: float) -> float:
    """E[max(x - T, 0)] = x - E[T] + E[max(T - x, 0)]."""
    if than_s <= 0:
        return 0.0
    mean_s = estimate.service_s * math.exp(estimate.spread**2 / 2)
    return max(than_s - mean_s + expected_excess(estimate.service_s, estimate.spread, than_s), 0.0)


@jitable
def _slow_s(estimate: Estimate) -> float:
    return estimate.service_s * math.exp(P90 * estimate.spread)
