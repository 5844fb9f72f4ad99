"""From a question's scores to the probability of each option."""

import math
from typing import Any

from offloading.compiled import jitable
from offloading.decide.batch import Candidate, Tables
from offloading.decide.estimating import is_cheaper, slack_s, weighted
from offloading.model.actions import LOCAL
from offloading.model.options import (
    BEST_QUALITY,
    DEGRADED,
    LOWEST_COST,
    NO_OPTION,
    ONLY_OPTION,
    POLICY,
    POLICY_OVERRULED,
    Estimate,
)

ANY_ACTION = -1
PROBE_SHARE, MOST_PROBE_SHARE = 0.05, 0.25
"""The usual chance of a probe, and the highest."""

_CLEARLY, _CLEARLY_IN_THE_TAIL = 0.05, 0.15
"""The shares by which two costs or risks, and two 90th percentiles, must differ to differ clearly."""
_NEAR_TIE = 0.02
_ON_TIME_RISK = 0.1


@jitable
def prefer(tables: Tables, number: int, guarded: bool) -> tuple[int, int]:
    """The option to take if it is no probe, and the reason. Those that are as good stay in play, and no others.

    A `guarded` policy chooses only within the best quality that is on time, and never what another clearly beats.
    Whether it waits goes by cost alone.
    """
    candidates, first, end = tables.candidates, tables.offsets[number], tables.offsets[number + 1]
    allowed = put_in_play(tables, number, ANY_ACTION)
    cheapest = cheapest_in_play(tables, number)
    if tables.questions[number].degraded:
        if not put_in_play(tables, number, LOCAL):
            put_in_play(tables, number, ANY_ACTION)
        keep_best_quality(tables, number)
        best, reason = cheapest_in_play(tables, number), DEGRADED
    else:
        is_for_quality = guarded and keep_best_quality(tables, number)
        cheapest_of_quality, top = cheapest_in_play(tables, number), -math.inf
        if guarded and tables.questions[number].wait_s > 0:
            _keep_timing_of(tables, number, cheapest_of_quality)
        for index in range(first, end):
            if candidates[index].is_in_play:
                top = max(top, candidates[index].score)
        for index in range(first, end):
            candidates[index].is_in_play = candidates[index].is_in_play and candidates[index].score == top
        keep_best_quality(tables, number)
        scored = cheapest_in_play(tables, number)
        best = _unbeaten(tables, number, scored) if guarded and scored != NO_OPTION else scored
        if allowed == 1:
            reason = ONLY_OPTION
        elif best != scored:
            reason = POLICY_OVERRULED
        elif best == cheapest:
            reason = LOWEST_COST
        else:
            reason = BEST_QUALITY if is_for_quality and best == cheapest_of_quality else POLICY
    for index in range(first, end):
        is_tied = candidates[index].is_in_play and _is_near_tie(candidates[index].estimate, candidates[best].estimate)
        candidates[index].is_in_play = index == best or is_tied
    return best, reason


@jitable
def share_out(tables: Tables, number: int, best: int, explores: bool) -> None:
    """Set the probabilities: epsilon-greedy, among the options that would be clearly better if all went well.

    Near ties share the rest equally, so that vehicles with the same old news do not all make the same choice.
    """
    candidates, first, end = tables.candidates, tables.offsets[number], tables.offsets[number + 1]
    quickest_s, ties = math.inf, 0
    for index in range(first, end):
        ties += 1 if candidates[index].is_in_play else 0
        if not candidates[index].estimate.ruled_out and candidates[index].run.samples:
            quickest_s = min(quickest_s, candidates[index].run.alone_s)
    total = epsilon = 0.0
    for index in range(first, end):
        candidate = candidates[index]
        candidate.probability = 0.0
        if explores and not candidate.is_in_play and _is_worth_a_try(tables, candidate, candidates[best], quickest_s):
            candidate.probability = _probe_chance(candidate)
            total, epsilon = total + candidate.probability, max(epsilon, candidate.probability)
    for index in range(first, end):
        if candidates[index].is_in_play:
            candidates[index].probability = (1 - epsilon) / ties
        elif total:
            candidates[index].probability *= epsilon / total


@jitable
def drawn(tables: Tables, number: int, uniform: float) -> int:
    chosen = NO_OPTION
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        if tables.candidates[index].probability and uniform >= 0:
            chosen, uniform = index, uniform - tables.candidates[index].probability
    return chosen


@jitable
def best_of(tables: Tables, number: int, action: int, guarded: bool) -> int:
    """The option that stands for an action, or for ANY_ACTION. If `guarded`, none does that is of too low a quality."""
    put_in_play(tables, number, ANY_ACTION if guarded else action)
    keep_best_quality(tables, number)
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        if action not in (ANY_ACTION, tables.candidates[index].option.action):
            tables.candidates[index].is_in_play = False
    return cheapest_in_play(tables, number)


@jitable
def put_in_play(tables: Tables, number: int, action: int) -> int:
    """The allowed options of this action, or of ANY_ACTION. Returns how many."""
    count = 0
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        candidate = tables.candidates[index]
        candidate.is_in_play = not candidate.estimate.ruled_out and action in (ANY_ACTION, candidate.option.action)
        count += 1 if candidate.is_in_play else 0
    return count


@jitable
def cheapest_in_play(tables: Tables, number: int) -> int:
    best = NO_OPTION
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        if tables.candidates[index].is_in_play and is_cheaper(tables, index, best):
            best = index
    return best


@jitable
def keep_best_quality(tables: Tables, number: int) -> bool:
    """If any option in play is on time, only those of the best such quality stay. Returns whether any left.

    All stay where the profile puts a price on quality, since that is then a part of their cost.
    """
    quality, has_dropped = -1.0, False
    if tables.profiles[number].quality_penalty:
        return has_dropped
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        candidate = tables.candidates[index]
        estimate = candidate.estimate
        is_on_time = estimate.latency_p90_s <= tables.questions[number].deadline_s
        if candidate.is_in_play and is_on_time and estimate.failure_risk <= _ON_TIME_RISK:
            quality = max(quality, _quality(tables, candidate))
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        candidate = tables.candidates[index]
        if candidate.is_in_play and quality >= 0 and _quality(tables, candidate) != quality:
            candidate.is_in_play, has_dropped = False, True
    return has_dropped


@jitable
def clearly_beats(profile: Any, one: Estimate, other: Estimate) -> bool:
    """Clearly cheaper, even if it pays for any more delay to others, and not clearly worse in its tail or its risk."""
    toll = weighted(profile, max(one.delay_to_others_s - other.delay_to_others_s, 0.0), 0.0, 0.0, 0.0)
    return (
        one.expected_cost + toll < (1 - _CLEARLY) * other.expected_cost
        and one.latency_p90_s < (1 + _CLEARLY_IN_THE_TAIL) * other.latency_p90_s
        and one.failure_risk < other.failure_risk + _CLEARLY
    )


@jitable
def _keep_timing_of(tables: Tables, number: int, cheapest: int) -> None:
    """If that option starts later, it alone stays in play, and otherwise those that start at once."""
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        if index != cheapest and (
            tables.candidates[index].option.is_later or tables.candidates[cheapest].option.is_later
        ):
            tables.candidates[index].is_in_play = False


@jitable
def _unbeaten(tables: Tables, number: int, index: int) -> int:
    """This option, or the cheapest of at least its quality that clearly beats it; and so on."""
    candidates = tables.candidates
    while True:
        better = NO_OPTION
        for rival in range(tables.offsets[number], tables.offsets[number + 1]):
            is_fit = _quality(tables, candidates[rival]) >= _quality(tables, candidates[index])
            is_fit = is_fit and not candidates[rival].estimate.ruled_out and is_cheaper(tables, rival, better)
            if is_fit and clearly_beats(
                tables.profiles[number], candidates[rival].estimate, candidates[index].estimate
            ):
                better = rival
        if better == NO_OPTION:
            return index
        index = better


@jitable
def _probe_chance(candidate: Candidate) -> float:
    """Highest for a mere guess. Otherwise it grows with the vehicle's n outcomes since it last tried the option.

    With a chance of n x pi / 2 x 0.05^2 the wait has Rayleigh's distribution: its mean is 20, and it is seldom over 50.
    """
    upload, run = candidate.upload, candidate.run
    if run.is_guess or upload.is_guess or (run.is_crowding_a_guess and candidate.estimate.jobs > 0):
        return MOST_PROBE_SHARE
    if math.isnan(run.unused_for + upload.unused_for):
        return PROBE_SHARE
    chance = min((1 + max(run.unused_for, upload.unused_for)) * math.pi / 2 * PROBE_SHARE**2, MOST_PROBE_SHARE)
    # However often it is used, it may never have been under this load.
    return max(chance, PROBE_SHARE) if candidate.estimate.jobs + candidate.estimate.uploads >= 1 else chance


@jitable
def _is_near_tie(one: Estimate, best: Estimate) -> bool:
    return (
        one.expected_cost <= (1 + _NEAR_TIE) * best.expected_cost
        and one.latency_p90_s <= (1 + _NEAR_TIE) * best.latency_p90_s
    )


@jitable
def _is_worth_a_try(tables: Tables, candidate: Candidate, best: Candidate, quickest_s: float) -> bool:
    """At best it does not fail, and a server runs the task as quickly as any has: it may have been busy or down."""
    estimate, number = candidate.estimate, candidate.option.question
    if estimate.ruled_out or candidate.option.is_later or _quality(tables, candidate) < _quality(tables, best):
        return False
    run_s = candidate.run.at_best_s if candidate.option.action == LOCAL else min(candidate.run.at_best_s, quickest_s)
    run_s *= (1 + estimate.jobs) ** candidate.run.least_crowding
    upload_s = candidate.upload.at_best_s * (1 + estimate.uploads) ** candidate.upload.least_crowding
    service_s, profile = upload_s + run_s + candidate.attempt.trip_s, tables.profiles[number]
    late_s = max(service_s - slack_s(tables, number), 0.0)
    if _quality(tables, candidate) > _quality(tables, best):
        return not late_s
    energy_j = (
        profile.compute_power_w * run_s if candidate.option.action == LOCAL else profile.transmit_power_w * upload_s
    )
    rent = estimate.rent * (run_s / estimate.run_s if candidate.run.is_guess else 1.0)
    at_best = weighted(profile, service_s, late_s, energy_j, rent)
    at_best += profile.handover_penalty * candidate.attempt.edge_of_cell_risk
    at_best += profile.quality_penalty * (1 - tables.variants[candidate.option.variant].quality)
    return bool(at_best < (1 - _CLEARLY) * best.estimate.expected_cost)


@jitable
def _quality(tables: Tables, candidate: Candidate) -> float:
    """As far as it comes before cost."""
    is_priced = tables.profiles[candidate.option.question].quality_penalty > 0
    return 1.0 if is_priced else tables.variants[candidate.option.variant].quality
