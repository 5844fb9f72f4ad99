"""From an outcome to its vehicle's own memories, and to the lesson that it holds for the fleet."""

import math
from typing import Annotated

from offloading.compiled import Record, Rows, jitable, kernel
from offloading.experience.beliefs import SURPRISE_SPREADS, Row, Store, filtered, of_the_fleet
from offloading.experience.forecasts import effects_of, exposure
from offloading.experience.keyed import Bucket
from offloading.experience.memories import Memory, as_seen_by, find_memory, next_rank
from offloading.experience.phases import Phase, phases_of
from offloading.experience.subjects import CROWDING, GROUP, GUESS, MEMBER, RUN, key_of, label_of, mixed, subject_of
from offloading.model.attempts import LOST, Attempt, Outcome, Single
from offloading.model.spread import P90

_LEAST_GAIN = 0.25
_LEAST_RISK_GAIN = 0.3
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
    """Its log time less the vehicle's own level, so that a vehicle that is always off teaches them nothing."""
    noise: Single
    """The variance of that."""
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
        for quantity, vote in enumerate((lesson.upload, lesson.stated_upload, lesson.run)):
            _vote(Store(buckets, rows), memories, attempt, outcome, quantity, run if quantity == RUN else upload, vote)


@jitable
def _vote(
    store: Store, memories: Rows[Memory], attempt: Attempt, outcome: Outcome, quantity: int, phase: Phase, vote: Vote
) -> None:
    subject = subject_of(attempt, quantity)
    vote.counts = subject.base_s > 0 and not (quantity == RUN and outcome.status == LOST)
    if not vote.counts:
        return
    key, fleet = key_of(label_of(attempt, subject, MEMBER)), of_the_fleet(store, attempt, subject)
    memory = memories[find_memory(memories, outcome.first_memory, key)]
    own, effects = as_seen_by(memory, key, fleet, subject, outcome.time_s), effects_of(store, attempt, subject)
    samples = memory.samples + 1 if memory.key == key else 1.0
    level, variance, risk = own.level, own.variance, own.risk
    vote.level = vote.was_slow = vote.for_effects = vote.lost = vote.log_mbps = math.nan

    if not math.isnan(phase.time_s):
        time_s = min(max(phase.time_s, _SHORTEST_S), _LONGEST_S)
        explained = effects.total + effects.crowding * exposure(subject, CROWDING)
        error = math.log(time_s / subject.base_s) - explained - own.level
        vote.noise = own.spread**2 + own.variance
        limit = SURPRISE_SPREADS * math.sqrt(vote.noise + effects.variance)
        if own.variance < GUESS:
            vote.was_slow = error > P90 * own.spread
        if abs(error + own.level - fleet.level) < limit:
            vote.log_mbps = math.log(attempt.size_mb * 8 / time_s) if quantity != RUN else math.nan
        if abs(error) < limit:  # The effects take their share of it.
            vote.for_effects = explained + error
            error *= vote.noise / (vote.noise + effects.variance)
        vote.level = own.level + error
        level, variance = filtered(own, own.level + error, _LEAST_GAIN)

    if not math.isnan(phase.failed):
        if own.risk < _LEAST_RISK_GAIN or not phase.failed:  # A vehicle that loses all its uploads marks no place.
            vote.lost = phase.failed
        # One success ends an outage, as one failure does not prove one.
        gain = max(_LEAST_RISK_GAIN, 1 / (samples + 1), own.risk - phase.failed)
        risk += gain * (phase.failed - risk)

    vote.risk = risk
    vote.group_tag = mixed(key_of(label_of(attempt, subject, GROUP)), outcome.vehicle) >> 48
    vote.member_tag = mixed(key, outcome.vehicle) >> 48
    memory.rank = next_rank(memories, outcome.first_memory)
    memory.key, memory.time_s, memory.samples, memory.is_lasting = key, outcome.time_s, samples, subject.is_own_hardware
    memory.level, memory.variance, memory.risk = level, variance, risk
    memory.fleet_level, memory.fleet_risk = fleet.level, fleet.risk
