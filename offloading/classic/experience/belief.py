"""From rows of sums to a belief about one time, and from an outcome back to the sums. Uploads and runs share this."""

import math
from typing import Annotated, NamedTuple

from offloading.arrays import Floats, Ints
from offloading.classic.experience.table import Row, Sums, add, fade
from offloading.compiled import Record, Rows, jitable

MOST_LEVELS = 7

_TINY = 1e-9
_NEGLIGIBLE_RISK = 0.03
_LEAST_SURPRISE, _SURPRISING_SPREADS = math.log(3), 3
"""A time surprises if it is off by this many spreads, and by a factor of three at least."""
_HUBER_SPREADS, _LEAST_SPREAD = 1.35, 0.25
"""Rows with a long memory clip errors at Huber's usual bound, so that rare stalls do not drag the median."""
_WORST_ERROR = math.log(30)
_SURPRISING_RISK = 0.7
_KNOWN_SAMPLES, _RECENT_WEIGHT = 2.5, 1.5
_LONE_SHIFT = 0.1
"""The most that one vehicle's surprise moves recent evidence, in log time or in risk."""
_CONFIRMED = 1.6
"""The alarm that takes two trusted vehicles."""
_CALMING = 0.3
"""The share of the alarm that an expected outcome takes away."""


class Belief(NamedTuple):
    log_factor: float
    """Of the real time over the reported one."""
    in_force: float
    """The same, but 0 where the outcomes bear the reported figure out."""
    lasting: float
    """The part of `log_factor` that is not in the latest row."""
    spread: float
    risk: float
    samples: float
    latest: Sums
    """The row with the shortest memory, where a change shows first."""


class Lesson(Record):
    """What one outcome teaches of its upload, or of its run."""

    teaches: bool
    places: Annotated[Ints, ("<i8", MOST_LEVELS)]
    """Its rows by level, the latest one last."""
    residuals: Annotated[Floats, ("<f8", MOST_LEVELS)]
    timed: Annotated[Floats, ("<f8", MOST_LEVELS)]
    """1 for the levels that its time tells of."""
    seen: float
    """The log factor that its vehicle remembers; NaN if it had no time."""
    log_factor: float
    """For the latest row."""
    tempered: float
    """For the rows with a long memory."""
    left: float
    """What the levels have yet to explain."""
    weight: float
    tries: float
    failed: float
    forgotten: float
    alarm: float
    squares: float
    all_squares: float
    log_amount: float
    odd_time: bool
    odd_fate: bool
    absurd: bool


@jitable
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@jitable
def mean(sums: Sums, prior_samples: float) -> float:
    """The recent mean, drawn towards 0 as far as it rests on little."""
    return float(sums.log_factor / (sums.weight + _TINY) * sums.timed / (sums.timed + prior_samples))


@jitable
def spread(sums: Sums, prior: float, prior_samples: float) -> float:
    samples = min(sums.timed, 2 * sums.weight + 1)
    variance = sums.squares / (sums.weight + _TINY) * samples + prior**2 * prior_samples
    return math.sqrt(variance / (samples + prior_samples))


@jitable
def risk(sums: Sums, prior_samples: float) -> float:
    share = sums.failures / (sums.tries + _TINY) * sums.samples / (sums.samples + prior_samples)
    return min(share, 1.0) if share > _NEGLIGIBLE_RISK else 0.0


@jitable
def borne_out(log_factor: float, deviation: float, samples: float, tolerance: float) -> float:
    """0 within the tolerance and two standard errors, and nearly all of `log_factor` at twice that."""
    noise = tolerance**2 + 4 * deviation**2 / (samples + _TINY)
    return log_factor * max(1 - (noise / (log_factor**2 + _TINY)) ** 2, 0.0)


@jitable
def judge(lesson: Lesson, belief: Belief, failed: float, usual_trust: float, trust_if_odd: float) -> None:
    """A surprise moves recent evidence only a little, until a second vehicle confirms it. Then it replaces that.

    `failed` is NaN where the outcome does not tell of a failure.
    """
    timed, tried, latest = not math.isnan(lesson.seen), not math.isnan(failed), belief.latest
    error = lesson.seen - belief.log_factor if timed else 0.0
    risk_error = failed - belief.risk if tried else 0.0
    limit = max(_SURPRISING_SPREADS * belief.spread, _LEAST_SURPRISE)
    known = belief.samples > _KNOWN_SAMPLES
    lesson.odd_time = known and abs(error) > limit
    lesson.odd_fate = known and abs(risk_error) > _SURPRISING_RISK
    odd = lesson.odd_time or lesson.odd_fate
    trust = 0.0 if lesson.absurd else trust_if_odd if odd else usual_trust

    direction = math.copysign(1.0, error if lesson.odd_time else risk_error)
    confirmed = odd and trust > 0.5 and latest.alarm * direction + trust >= _CONFIRMED
    guarded = odd and not confirmed and latest.tries > _RECENT_WEIGHT
    most = _LONE_SHIFT * (latest.tries + 1) if guarded else math.inf
    bound = _HUBER_SPREADS * max(belief.spread, _LEAST_SPREAD)
    lesson.log_factor = belief.log_factor + clip(error, -most, most)
    lesson.tempered = belief.log_factor + clip(error, -bound, bound) if known else lesson.log_factor
    lesson.weight, lesson.tries = trust if timed else 0.0, trust if tried else 0.0
    lesson.failed = belief.risk + clip(risk_error, -most, most)
    lesson.forgotten = math.log(max(latest.tries, 1.0)) if confirmed else 0.0
    lesson.alarm = trust * (direction if odd else -_CALMING * latest.alarm)
    # An error that comes from knowing nothing yet is no measure of the spread.
    lesson.squares = 2 * clip(error, 0.0, limit) ** 2 if known and not lesson.odd_time else belief.spread**2
    lesson.all_squares = 2 * clip(error, 0.0, _WORST_ERROR) ** 2 if known else belief.spread**2
    if not timed:
        lesson.log_amount = 0.0


@jitable
def enter(rows: Rows[Row], lessons: Rows[Lesson], levels: int) -> None:
    """Add a batch's lessons, which were all judged by the rows as they stood before it."""
    for number in range(len(lessons)):
        lesson = lessons[number]
        if lesson.teaches:
            latest = rows[lesson.places[levels - 1]]
            latest.batch_weight += 1
            if lesson.forgotten > 0 and latest.batch_sum == 0:
                fade(latest, lesson.forgotten)
                latest.batch_sum = 1
    for number in range(len(lessons)):
        lesson = lessons[number]
        for level in range(levels if lesson.teaches else 0):
            row, weight, alarm = rows[lesson.places[level]], lesson.weight * lesson.timed[level], 0.0
            if level == levels - 1:  # Many calm outcomes in one batch must not swing the alarm past 0.
                alarm = lesson.alarm / (1 if lesson.odd_time or lesson.odd_fate else row.batch_weight)
            sums = Sums(
                weight=weight,
                log_factor=weight * lesson.residuals[level],
                # The levels between are to show where surprises happen.
                squares=weight * (lesson.all_squares if 0 < level < levels - 1 else lesson.squares),
                log_amount=weight * lesson.log_amount,
                tries=lesson.tries,
                failures=lesson.tries * lesson.failed,
                alarm=alarm,
                timed=weight,
                samples=max(weight, lesson.tries),
            )
            add(row, sums)
    end_batch(rows, lessons, levels - 1)


@jitable
def end_batch(rows: Rows[Row], lessons: Rows[Lesson], level: int) -> None:
    for number in range(len(lessons)):
        if lessons[number].teaches:
            row = rows[lessons[number].places[level]]
            row.batch_weight = row.batch_sum = 0.0
