"""From an outcome to its vehicle's own memories, and to the lesson that it holds for the fleet."""

import math
from typing import Annotated

from offloading.compiled import Record, Rows, jitable, kernel
from offloading.experience.beliefs import (
    SURPRISE_SPREADS,
    Belief,
    Filtered,
    Row,
    Store,
    filtered,
    median,
    of_the_fleet,
    wide,
)
from offloading.experience.forecasts import effects_of
from offloading.experience.keyed import Bucket
from offloading.experience.memories import Memory, as_seen_by, find_memory, outcomes_so_far, remembered
from offloading.experience.phases import Phase, phases_of
from offloading.experience.subjects import (
    GROUP,
    GUESS,
    MEMBER,
    RUN,
    STATED_UPLOAD,
    Subject,
    key_of,
    label_of,
    mixed,
    subject_of,
)
from offloading.model.attempts import LOST, Attempt, Outcome, Single
from offloading.model.spread import P90

_LEAST_GAIN = 0.4
_FIRST_TRIALS, _MOST_TRIALS = 10, 100
"""A share of failures starts as if from this many successes, and forgets beyond that many trials."""
_SHORTEST_S, _LONGEST_S = 1e-6, 1e6


class Vote(Record):
    """What one outcome says of one quantity. A figure is NaN where it says nothing."""

    counts: bool
    group_tag: Annotated[int, "<u2"]
    """With the next, a few bits of a hash of the vehicle and the row: enough to tell one vehicle from another."""
    member_tag: Annotated[int, "<u2"]
    level: Single
    risk: Single
    """The vehicle's own, with this outcome."""
    was_slow: Single
    """1 if it took longer than its 90th percentile."""
    for_effects: Single
    """Its log time less the vehicle's own level."""
    noise: Single
    """The variance of that."""
    leverage: Single
    lost: Single
    log_mbps: Single


class Lesson(Record):
    """The experience's journal stores it, so a change to its layout or meaning needs a migration."""

    attempt: Attempt
    upload: Vote
    stated_upload: Vote
    run: Vote


@kernel
def draw_lessons(
    buckets: Rows[Bucket],
    rows: Rows[Row],
    memories: Rows[Memory],
    attempts: Rows[Attempt],
    outcomes: Rows[Outcome],
    lessons: Rows[Lesson],
) -> None:
    """Oldest first. It changes the memories, and fills in the lessons."""
    for number in range(len(outcomes)):
        attempt, outcome, lesson = attempts[number], outcomes[number], lessons[number]
        lesson.attempt = attempt
        upload, run = phases_of(attempt, outcome)
        own_number = outcomes_so_far(memories, outcome.first_memory) + 1
        for quantity, vote in enumerate((lesson.upload, lesson.stated_upload, lesson.run)):
            _vote(
                Store(buckets, rows),
                memories,
                attempt,
                outcome,
                quantity,
                run if quantity == RUN else upload,
                own_number,
                vote,
            )


@jitable
def _vote(
    store: Store,
    memories: Rows[Memory],
    attempt: Attempt,
    outcome: Outcome,
    quantity: int,
    phase: Phase,
    number: int,
    vote: Vote,
) -> None:
    subject = subject_of(attempt, quantity)
    vote.counts = subject.base_s > 0 and not (quantity == RUN and outcome.status == LOST)
    if not vote.counts:
        return
    key, fleet = key_of(label_of(attempt, subject, MEMBER)), of_the_fleet(store, attempt, subject)
    memory = memories[find_memory(memories, outcome.first_memory, key)]
    own, is_new = as_seen_by(memory, key, fleet, subject, outcome.time_s), memory.key != key
    if is_new:
        memory.trials = memory.onsets = memory.samples = memory.error = 0.0
        memory.is_down = False
    kept = Filtered(own.level - own.crowding * own.leverage, own.variance, subject.load - own.leverage)
    vote.level = vote.was_slow = vote.for_effects = vote.lost = vote.log_mbps = math.nan
    if not math.isnan(phase.time_s):
        last_seen = own.level if is_new else remembered(memory, fleet, subject)
        _vote_on_time(
            store, attempt, subject, min(max(phase.time_s, _SHORTEST_S), _LONGEST_S), fleet, own, last_seen, vote
        )
        error = vote.level - own.level
        if quantity == STATED_UPLOAD and not is_new:
            # One error is the rate's change, which its next reading has too. Only two in a row show a bias.
            vote.level = own.level + median(0.0, error, wide(memory.error))
        kept, memory.error = filtered(own, subject, wide(vote.level), _LEAST_GAIN), error

    risk = own.risk
    if not math.isnan(phase.failed):
        vote.lost = math.nan if memory.is_down and phase.failed else phase.failed  # An outage marks only one place.
        risk = _risk_after(memory, risk, phase.failed)

    vote.risk = risk
    vote.group_tag = mixed(key_of(label_of(attempt, subject, GROUP)), outcome.vehicle) >> 48
    vote.member_tag = mixed(key, outcome.vehicle) >> 48
    memory.key, memory.number, memory.time_s, memory.is_lasting = key, number, outcome.time_s, subject.is_own_hardware
    memory.level, memory.variance, memory.load = kept
    memory.risk, memory.samples = risk, memory.samples + 1
    memory.fleet_level, memory.fleet_risk = fleet.level - fleet.crowding * (subject.load - kept.load), fleet.risk


@jitable
def _vote_on_time(
    store: Store,
    attempt: Attempt,
    subject: Subject,
    time_s: float,
    fleet: Belief,
    own: Belief,
    last_seen: float,
    vote: Vote,
) -> None:
    """The effects learn only from how an outcome differs from its vehicle's last ones, and only from one that agrees
    with the fleet. So a vehicle that is always off teaches them nothing.
    """
    effects = effects_of(store, attempt, subject, own.leverage)
    vote.level = seen = math.log(time_s / subject.base_s) - effects.total
    vote.noise, vote.leverage = own.spread**2 + own.variance, own.leverage
    limit = SURPRISE_SPREADS * math.sqrt(vote.noise + effects.variance)
    agrees, news = abs(seen - fleet.level) < limit, seen - last_seen
    if own.variance < GUESS:
        vote.was_slow = seen - own.level > P90 * own.spread
    if agrees and subject.quantity != RUN:
        vote.log_mbps = math.log(attempt.size_mb * 8 / time_s)
    if abs(news) < limit and (agrees or subject.is_own_hardware or not fleet.is_shared):
        vote.for_effects = news + effects.total + own.crowding * own.leverage
        vote.level = seen - news * effects.variance / (vote.noise + effects.variance)


@jitable
def _risk_after(memory: Memory, risk: float, failed: float) -> float:
    """Failures come in bursts, so the risk is that of a chain with two states (Gilbert, 1960).

    After a success it is the share of successes that a failure has followed, not counting the first: one outage says
    little of how often they come. Each failure halves what is left to 1.
    """
    if not memory.is_down:
        memory.onsets += failed - memory.onsets / _MOST_TRIALS
        memory.trials += 1 - memory.trials / _MOST_TRIALS
    memory.is_down = failed > 0
    return risk + failed * (1 - risk) / 2 if failed else max(memory.onsets - 1, 0.0) / (memory.trials + _FIRST_TRIALS)
