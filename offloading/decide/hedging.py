"""What to do when the chosen option is slow: give up and run in the car, or race a backup."""

import math
from statistics import NormalDist

import numpy as np

from offloading.compiled import jitable
from offloading.decide.batch import Candidate, Tables
from offloading.decide.estimating import slack_s, weighted
from offloading.model.actions import LOCAL
from offloading.model.options import NO_OPTION, Estimate
from offloading.model.spread import P90, expected_excess

_NODES = 20
_DEVIATES = np.array([NormalDist().inv_cdf((node + 0.5) / _NODES) for node in range(_NODES)])
"""The middles of equally likely slices of a normal distribution."""
_LEAST_AT_STAKE = 0.02
"""An option whose expected penalties are below this share of its cost needs no backup."""


@jitable
def give_up_after_s(tables: Tables, candidate: Candidate, in_car: int) -> float:
    """When the wait past the 90th percentile has cost as much as the run in the car will: the ski-rental rule.

    It is sooner if that run can then still meet the deadline. It is never later than both the deadline and the time
    that the run in the car takes, whatever has been learned of the server.
    """
    if candidate.option.action == LOCAL or in_car == NO_OPTION:
        return math.inf
    car, left_s = tables.candidates[in_car].estimate, slack_s(tables, candidate.option.question)
    offloaded_s, in_car_s = _slow_s(candidate.estimate), _slow_s(car)
    patient_s, last_s = offloaded_s + in_car_s, left_s - in_car_s
    return min(min(last_s, patient_s) if last_s > offloaded_s else patient_s, max(left_s, car.service_s))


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
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        backup = tables.candidates[index]
        if backup.estimate.ruled_out or backup.option.link == chosen.option.link:
            continue
        is_lesser = tables.variants[backup.option.variant].quality < tables.variants[chosen.option.variant].quality
        for after_s in (0.0, _slow_s(estimate)):
            if after_s < give_up_s and (after_s or not is_lesser):
                gain = _gain(tables, chosen, backup, after_s, give_up_s, rerun_s)
                if gain > best_gain:
                    best, best_after_s, best_gain = index, after_s, gain
    return best, best_after_s


@jitable
def _gain(
    tables: Tables, chosen: Candidate, backup: Candidate, after_s: float, give_up_s: float, rerun_s: float
) -> float:
    """The expected cost that the race saves, less the backup's own, over the chosen option's possible times."""
    estimate = chosen.estimate
    failed_s = (give_up_s if give_up_s < math.inf else _slow_s(estimate)) + rerun_s
    gain = estimate.handover_risk * _gain_at(tables, backup, after_s, failed_s, 1.0)
    same_server = backup.option.server == chosen.option.server  # It would fail too.
    gain += (estimate.failure_risk - estimate.handover_risk) * _gain_at(
        tables, backup, after_s, failed_s, 1.0 - same_server
    )
    for deviate in _DEVIATES:
        time_s = estimate.service_s * math.exp(deviate * estimate.spread)
        time_s = time_s if time_s < give_up_s else failed_s
        gain += (1 - estimate.failure_risk) / _NODES * _gain_at(tables, backup, after_s, time_s, 1.0)
    return gain


@jitable
def _gain_at(tables: Tables, backup: Candidate, after_s: float, time_s: float, helps: float) -> float:
    """If the result would otherwise come at `time_s`.

    Besides its energy and rent, a backup pays for the time that it holds a link and a server, as if one task waited.
    """
    if time_s <= after_s:
        return 0.0
    estimate, number = backup.estimate, backup.option.question
    profile, left_s = tables.profiles[number], slack_s(tables, number)
    sooner_s = _sooner_s(estimate, time_s - after_s)
    less_late_s = sooner_s - _sooner_s(estimate, left_s - after_s) if time_s > left_s else 0.0
    saved = helps * (1 - estimate.failure_risk) * weighted(profile, sooner_s, less_late_s, 0.0, 0.0)
    held_s = estimate.upload_s + estimate.run_s + estimate.delay_to_others_s
    return saved - weighted(profile, held_s, 0.0, estimate.energy_j, estimate.rent)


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
