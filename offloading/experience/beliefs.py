"""A level as a Kalman filter follows it, and as the fleet's table holds it."""

import math
from typing import Annotated, NamedTuple

from offloading.arrays import Floats, Ints
from offloading.compiled import Record, Rows, jitable
from offloading.experience.keyed import Bucket, find
from offloading.experience.subjects import GROUP, MEMBER, Label, Subject, key_of, label_of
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
    level: float
    variance: float
    spread: float
    risk: float
    samples: float
    is_shared: bool
    """More than one vehicle stands behind it."""


@jitable
def row_of(store: Store, attempt: Attempt, subject: Subject, term: int) -> Row:
    return store.rows[find(store.buckets, key_of(label_of(attempt, subject, term)))]


@jitable
def before_any_outcome(subject: Subject) -> Belief:
    return Belief(subject.level, subject.variance, subject.spread, 0.0, 0.0, False)


@jitable
def as_held(row: Row, otherwise: Belief) -> Belief:
    if not row.voters:
        return otherwise
    level, variance = (row.value + 0.0, row.variance + 0.0) if row.variance else (otherwise.level, otherwise.variance)
    is_shared = row.voters > 1 and row.variance > 0
    return Belief(level, variance, row.spread + 0.0, row.risk + 0.0, row.samples + 0.0, is_shared)


@jitable
def of_a_new_member(group: Row, subject: Subject) -> Belief:
    """It starts from its group."""
    belief = as_held(group, before_any_outcome(subject))
    variance = belief.variance + subject.member_variance if group.variance else belief.variance
    return Belief(belief.level, variance, belief.spread, belief.risk, 0.0, belief.is_shared)


@jitable
def of_the_fleet(store: Store, attempt: Attempt, subject: Subject) -> Belief:
    group, member = row_of(store, attempt, subject, GROUP), row_of(store, attempt, subject, MEMBER)
    return as_held(member, of_a_new_member(group, subject))


@jitable
def filtered(belief: Belief, value: float, least_gain: float) -> tuple[float, float]:
    """The level and its variance after one more value.

    gain = P / (P + spread^2), with P = variance + max(error^2 - 9 (variance + spread^2), 0). The last term is
    covariance matching (Mehra, 1972): an error that noise cannot explain is a jump, which the filter follows at once.
    """
    error, noise = value - belief.level, belief.spread**2
    variance = belief.variance + max(error**2 - SURPRISE_SPREADS**2 * (belief.variance + noise), 0.0)
    gain = max(variance / (variance + noise), least_gain)
    return belief.level + gain * error, gain * noise


@jitable
def median(first: float, second: float, third: float) -> float:
    return max(min(first, second), min(max(first, second), third))


@jitable
def known_or(value: float, otherwise: float) -> float:
    return otherwise if math.isnan(value) else value
