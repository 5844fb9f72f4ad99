"""How a lesson changes the fleet's table.

The last three vehicles to report on a level have one vote each, however often they report. An outcome that is over two
spreads from the median vote counts as that median. So no single vehicle can take a level far from what the others
have seen, as in approximate agreement (Dolev and others, JACM 1986).
"""

import math

from offloading.compiled import Rows, jitable, kernel
from offloading.experience.beliefs import (
    VOTERS,
    Belief,
    Row,
    Store,
    as_held,
    before_any_outcome,
    filtered,
    known_or,
    median,
    of_a_new_member,
    touched,
    wide,
)
from offloading.experience.coverage import MAP_ROWS_A_LESSON, Sighting, base_s, teach_map
from offloading.experience.forecasts import MOST_CROWDING, effect_variance, effects_of
from offloading.experience.keyed import Bucket, find_or_add
from offloading.experience.lessons import Lesson, Vote
from offloading.experience.subjects import (
    CROWDING,
    EFFECT_VARIANCES,
    GROUP,
    MEMBER,
    RUN,
    SQUARE,
    TERMS,
    UPLOAD,
    Subject,
    applies,
    key_of,
    label_of,
    subject_of,
)
from offloading.model.attempts import Attempt
from offloading.model.radio import ASSUMED_MBPS

ROWS_A_LESSON = 3 * TERMS + MAP_ROWS_A_LESSON
"""At most."""

_LEAST_GAIN = 0.1
_AGREEING_SPREADS = 2.0
_HUBER_SPREADS = 1.35
_ALONE_SPREADS = 1.75
"""A level that only one vehicle has seen stays within this many standard deviations of what was believed before."""
_SLOW_SHARE, _LEAST_SPREAD, _MOST_SPREAD = 0.1, 0.05, 2.0
_FIRST_SAMPLES, _MOST_SAMPLES = 4, 100
"""A running mean starts as if from this many, and forgets beyond that many."""


@kernel
def teach(buckets: Rows[Bucket], rows: Rows[Row], count: Rows[int], lessons: Rows[Lesson], taught: int) -> None:
    """`taught` is the number of lessons before these."""
    store = Store(buckets, rows)
    for number in range(len(lessons)):
        lesson = lessons[number]
        if lesson.upload.counts:
            teach_map(
                store, count, lesson.attempt, _sighting(store, lesson.attempt, lesson.upload), taught + number + 1
            )
        for quantity, vote in enumerate((lesson.upload, lesson.stated_upload, lesson.run)):
            if vote.counts:
                subject = subject_of(lesson.attempt, quantity)
                _teach_levels(store, count, lesson.attempt, subject, vote, taught + number + 1)
                _teach_effects(store, count, lesson.attempt, subject, vote, taught + number + 1)


@kernel
def put(buckets: Rows[Bucket], rows: Rows[Row], count: Rows[int], given: Rows[Row], replace: bool) -> None:
    """Take whole rows. Those that are there already stay, unless `replace`."""
    for number in range(len(given)):
        place = find_or_add(buckets, rows, count, given[number].key)
        if replace or not rows[place].samples:
            rows[place] = given[number]


@kernel
def set_keys(rows: Rows[Row]) -> None:
    for number in range(len(rows)):
        rows[number].key = key_of(rows[number].label)


@jitable
def _sighting(store: Store, attempt: Attempt, vote: Vote) -> Sighting:
    """Unlike the levels, the map takes in an outcome that surprises, and every place of an outage."""
    subject, agrees = subject_of(attempt, UPLOAD), not math.isnan(vote.log_mbps)
    level = vote.level + effects_of(store, attempt, subject, 0.0).total
    level = (
        math.log(ASSUMED_MBPS) - vote.log_mbps if agrees else level + math.log(subject.base_s / base_s(attempt.size_mb))
    )
    is_still_down = math.isnan(vote.lost) and math.isnan(level) and vote.risk > 0.5
    return Sighting(vote.group_tag + 0, level, 1.0 if is_still_down else wide(vote.lost), agrees or vote.lost > 0)


@jitable
def _teach_levels(store: Store, count: Rows[int], attempt: Attempt, subject: Subject, vote: Vote, now: int) -> None:
    group = touched(store, count, label_of(attempt, subject, GROUP), now)
    member = touched(store, count, label_of(attempt, subject, MEMBER), now)
    first = before_any_outcome(store, attempt, subject)
    from_group, level = of_a_new_member(group, first, subject), wide(vote.level)
    _count_vote(
        member, subject, from_group, from_group if from_group.is_shared else first, vote.member_tag, level, vote
    )
    # A run of unknown work says nothing of its server's speed, nor one car's of another's.
    is_speed = subject.quantity != RUN or (attempt.sized and not subject.is_own_hardware)
    _count_vote(group, subject, first, first, vote.group_tag, level if is_speed else math.nan, vote)
    if subject.quantity == RUN:
        _add_amount(member, math.log(subject.base_s))


@jitable
def _count_vote(row: Row, subject: Subject, start: Belief, vouched: Belief, tag: int, level: float, vote: Vote) -> None:
    """`start` is the belief of a row that is new, and `vouched` what would be believed without this vehicle.

    Where there are fewer than three votes, what the row holds stands in for those that are missing.
    """
    held, is_its_turn = as_held(row, start, subject), row.voters < 2 or row.tags[0] != tag
    by_load = held.crowding * subject.load
    _seat_first(row, tag, level - by_load, vote.risk)
    row.samples, row.spread = row.samples + 1, held.spread
    if is_its_turn and not math.isnan(vote.was_slow):  # Robbins and Monro's rule, which settles where a tenth are slow.
        step = max(1 / math.sqrt(row.samples + 1 / _SLOW_SHARE), _SLOW_SHARE) * (vote.was_slow - _SLOW_SHARE)
        row.spread = min(max(held.spread * math.exp(step), _LEAST_SPREAD), _MOST_SPREAD)
    second_risk = row.risks[1] if row.voters > 1 else held.risk
    row.risk = median(wide(vote.risk), second_risk, row.risks[2] if row.voters > 2 else held.risk)

    if math.isnan(level):
        return
    second = row.values[1] + by_load if row.voters > 1 else math.nan
    third = row.values[2] + by_load if row.voters > 2 else math.nan
    if math.isnan(second) and math.isnan(third):
        reach = _ALONE_SPREADS * math.sqrt(vouched.variance)
        if abs(level - vouched.level) < _ALONE_SPREADS * math.sqrt(vouched.variance + held.spread**2):
            bounded = min(max(level, vouched.level - reach), vouched.level + reach)
            row.value, row.variance, row.load = filtered(held, subject, bounded, _LEAST_GAIN)
    else:
        middle = median(level, known_or(second, held.level), known_or(third, held.level))
        agrees = abs(level - middle) < _AGREEING_SPREADS * held.spread
        if agrees or middle != held.level:
            row.value, row.variance, row.load = filtered(held, subject, level if agrees else middle, _LEAST_GAIN)


@jitable
def _seat_first(row: Row, tag: int, level: float, risk: float) -> None:
    """The vehicle's vote replaces its last one, or else the oldest."""
    seat = 0
    while seat < row.voters and row.tags[seat] != tag:
        seat += 1
    if seat < row.voters:
        level = known_or(level, wide(row.values[seat]))
    row.voters = min(max(row.voters + 0, seat + 1), VOTERS)
    for place in range(min(seat, VOTERS - 1), 0, -1):
        row.tags[place], row.values[place] = row.tags[place - 1], row.values[place - 1]
        row.risks[place] = row.risks[place - 1]
    row.tags[0], row.values[0], row.risks[0] = tag, level, risk


@jitable
def _teach_effects(store: Store, count: Rows[int], attempt: Attempt, subject: Subject, vote: Vote, now: int) -> None:
    """A Kalman filter that keeps no covariances (Graepel and others, ICML 2010), with Huber's bound on the error."""
    effects = effects_of(store, attempt, subject, wide(vote.leverage))
    variance, crowding = effects.variance + vote.noise, before_any_outcome(store, attempt, subject).crowding
    error = vote.for_effects - effects.total - crowding * vote.leverage
    error = min(max(error, -_HUBER_SPREADS * math.sqrt(variance)), _HUBER_SPREADS * math.sqrt(variance))
    for term in range(CROWDING, TERMS):
        factor = wide(vote.leverage) if term == CROWDING else 1.0
        if not (applies(attempt, subject, term) and factor):
            continue
        row = touched(store, count, label_of(attempt, subject, term), now)
        row.samples += 1
        if not math.isnan(vote.for_effects):
            gain = factor * effect_variance(row, term) / variance
            left = effect_variance(row, term) * (1 - gain * factor)
            row.value, row.variance = row.value + gain * error, max(left, EFFECT_VARIANCES[term] / _MOST_SAMPLES)
        if term == CROWDING:
            row.value = min(max(row.value, -subject.crowding), MOST_CROWDING - subject.crowding)
        if term == SQUARE and not math.isnan(vote.lost):
            row.risk += (vote.lost - row.risk) / min(row.samples + _FIRST_SAMPLES, _MOST_SAMPLES)
        if term == SQUARE and not math.isnan(vote.log_mbps):
            _add_amount(row, wide(vote.log_mbps))


@jitable
def _add_amount(row: Row, log_amount: float) -> None:
    row.amounts = min(row.amounts + 1, _MOST_SAMPLES)
    row.log_amount += (log_amount - row.log_amount) / row.amounts
