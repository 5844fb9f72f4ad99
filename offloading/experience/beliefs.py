"""A level as a Kalman filter follows it, and as the fleet's table holds it."""

import math
from typing import Annotated, Any, NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.compiled import Record, Rows, jitable
from offloading.experience.keyed import Bucket, find, find_or_add
from offloading.experience.subjects import CROWDING, GROUP, MEMBER, Label, Subject, key_of, label_of
from offloading.model.attempts import Attempt, Single, Small

VOTERS = 3
SURPRISE_SPREADS = 3.0
"""An error of more standard deviations than this is a change, and not noise."""


class Row(Record):
    """A level or an effect. Snapshots and exports store it, so a change to its layout or meaning needs a migration."""

    key: int
    label: Label
    taught: int
    """The number of the last lesson that touched it."""
    value: Single
    variance: Single
    """Of the value; 0 while no time has been learned."""
    load: Single
    """The mean of log(1 + others) that a level's value holds for."""
    spread: Single
    """Of one outcome about its forecast."""
    risk: Single
    samples: Single
    log_amount: Single
    """For people: the mean logarithm of a square's Mbit/s, or of a run's base."""
    amounts: Small
    voters: Small
    """How many of the following are in use: the last vehicles to report, the latest first."""
    tags: Annotated[Ints, ("<u2", VOTERS)]
    values: Annotated[Floats, ("<f4", VOTERS)]
    risks: Annotated[Floats, ("<f4", VOTERS)]


class Store(NamedTuple):
    """The fleet's table, as compiled code takes it."""

    buckets: Rows[Bucket]
    rows: Rows[Row]


class Belief(NamedTuple):
    """About one level, for one attempt.

    A level is kept for the load that it was mostly seen at, so that it stays true there when `crowding` changes.
    """

    level: float
    """At the attempt's load."""
    variance: float
    leverage: float
    """The attempt's load less the one that the level was seen at: what an error says of `crowding`."""
    crowding: float
    spread: float
    risk: float
    samples: float
    is_shared: bool
    """More than one vehicle stands behind it."""


class Filtered(NamedTuple):
    """A level as it is kept."""

    value: float
    variance: float
    load: float


@jitable
def row_of(store: Store, attempt: Attempt, subject: Subject, term: int) -> Row:
    return store.rows[find(store.buckets, key_of(label_of(attempt, subject, term)))]


@jitable
def touched(store: Store, count: Rows[int], label: Label, now: int) -> Row:
    """The row, which is added if it is new."""
    row: Any = store.rows[find_or_add(store.buckets, store.rows, count, key_of(label))]
    row.label.quantity, row.label.term, row.label.variety, row.label.form = label[:4]
    row.label.group, row.label.detail, row.label.row = label[4:]
    row.taught = now
    return row  # type: ignore[no-any-return]


@jitable
def before_any_outcome(store: Store, attempt: Attempt, subject: Subject) -> Belief:
    crowding = subject.crowding + row_of(store, attempt, subject, CROWDING).value
    level = subject.level + crowding * subject.load
    return Belief(level, subject.variance, subject.load, crowding, subject.spread, 0.0, 0.0, False)


@jitable
def as_held(row: Row, otherwise: Belief, subject: Subject) -> Belief:
    if not row.voters:
        return otherwise
    level, variance, leverage = otherwise.level, otherwise.variance, otherwise.leverage
    if row.variance:
        leverage = subject.load - row.load
        level, variance = row.value + otherwise.crowding * leverage, wide(row.variance)
    is_shared = row.voters > 1 and row.variance > 0
    return Belief(
        level, variance, leverage, otherwise.crowding, wide(row.spread), wide(row.risk), wide(row.samples), is_shared
    )


@jitable
def of_a_new_member(group: Row, first: Belief, subject: Subject) -> Belief:
    """It starts from its group."""
    held = as_held(group, first, subject)
    variance = held.variance + subject.member_variance if group.variance else held.variance
    return Belief(held.level, variance, held.leverage, held.crowding, held.spread, held.risk, 0.0, held.is_shared)


@jitable
def of_the_fleet(store: Store, attempt: Attempt, subject: Subject) -> Belief:
    group, member = row_of(store, attempt, subject, GROUP), row_of(store, attempt, subject, MEMBER)
    return as_held(member, of_a_new_member(group, before_any_outcome(store, attempt, subject), subject), subject)


@jitable
def filtered(belief: Belief, subject: Subject, seen: float, least_gain: float) -> Filtered:
    """The level after one more outcome.

    gain = P / (P + spread^2), with P = variance + max(error^2 - 9 (variance + spread^2), 0). The last term is
    covariance matching (Mehra, 1972): an error that noise cannot explain is a jump, which the filter follows at once.
    """
    error, noise = seen - belief.level, belief.spread**2
    variance = belief.variance + max(error**2 - SURPRISE_SPREADS**2 * (belief.variance + noise), 0.0)
    gain = max(variance / (variance + noise), least_gain)
    leverage = (1 - gain) * belief.leverage
    return Filtered(belief.level + gain * error - belief.crowding * leverage, gain * noise, subject.load - leverage)


@jitable
def wide(single: float) -> float:
    """Numba wants each field of a tuple to have one type, wherever it is made."""
    return np.float64(single)


@jitable
def median(first: float, second: float, third: float) -> float:
    return max(min(first, second), min(max(first, second), third))


@jitable
def known_or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value
