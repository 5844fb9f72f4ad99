"""What is kept with each vehicle, so that the fleet's table needs no vehicle ids.

A vehicle believes its own surprises at once. The fleet trusts it less with each one, which bounds what it can teach.
"""

import math
from typing import Annotated

import numpy as np

from offloading.arrays import Ints
from offloading.classic.experience.belief import Belief, Lesson, clip
from offloading.compiled import Record, dtype_of, jitable

TOPICS = 5
"""A vehicle remembers its last run on each action, then its last upload to an RSU and to a base station."""
FIRST_LINK = 3


class Own(Record):
    """As of the vehicle's `decisions`. The last three are half floats, which Numba can only take as their bits."""

    doubt: Annotated[float, "<f4"]
    decisions: Annotated[int, "<i4"]
    tag: Annotated[Ints, ("<u2", TOPICS)]
    """The low bits of the key of the row that the memory competes with."""
    log_factor: Annotated[Ints, ("<u2", TOPICS)]
    weight: Annotated[Ints, ("<u2", TOPICS)]
    risk: Annotated[Ints, ("<u2", TOPICS)]


OWN = dtype_of(Own)
OWN_VERSION = 1
"""Twins store it, so a change to its layout or meaning needs a new version, and a migration from this one."""

_DOUBT_LEFT, _MEMORY_LEFT = 0.98, 0.95
"""After each of the vehicle's decisions."""
_MOST_DOUBT = 10.0
_DOUBT_AFTER_AGREEING = 0.7
_MEMORY_AFTER_AGREEING, _LEAST_MEMORY = float(np.float16(0.3)), float(np.float16(0.1))
_NEWEST_SHARE = 0.5
_FARTHEST = 8.0
_TAG_BITS = 0xFFFF


@jitable
def trust(own: Own, decisions: int, more_surprises: int) -> float:
    """1, 0.2, 0.06, 0.03 and so on after each surprise in a row: a sum of less than 1.5."""
    doubt: float = own.doubt * _DOUBT_LEFT ** _age(own, decisions) + more_surprises
    return 1 / (1 + (2 * doubt) ** 2)


@jitable
def as_seen_by(own: Own, decisions: int, topic: int, key: int, belief: Belief) -> tuple[float, float]:
    """The log factor and the risk that hold for this vehicle."""
    left = _MEMORY_LEFT ** _age(own, decisions) if own.tag[topic] == key & _TAG_BITS else 0.0
    seen = belief.lasting + _from_half(own.log_factor[topic])
    log_factor = belief.in_force + _from_half(own.weight[topic]) * left * (seen - belief.in_force)
    return log_factor, max(belief.risk, _from_half(own.risk[topic]) * left)


@jitable
def grow_older(own: Own, decisions: int) -> None:
    left = _MEMORY_LEFT ** _age(own, decisions)
    own.doubt *= _DOUBT_LEFT ** _age(own, decisions)
    for topic in range(TOPICS):
        own.weight[topic] = _to_half(_from_half(own.weight[topic]) * left)
        own.risk[topic] = _to_half(_from_half(own.risk[topic]) * left)
    own.decisions = max(decisions, own.decisions)


@jitable
def remember(own: Own, topic: int, key: int, lesson: Lesson, failed: bool, least: float) -> None:
    """An outcome that was no surprise keeps a weight of `least` for its own vehicle."""
    same = own.tag[topic] == key & _TAG_BITS
    weight, risk = (_from_half(own.weight[topic]), _from_half(own.risk[topic])) if same else (0.0, 0.0)
    timed = not math.isnan(lesson.seen)
    if timed:
        before, newest = _from_half(own.log_factor[topic]), _NEWEST_SHARE if weight > _LEAST_MEMORY else 1.0
        own.log_factor[topic] = _to_half(before + newest * (clip(lesson.seen, -_FARTHEST, _FARTHEST) - before))
    if lesson.odd_time or lesson.absurd:
        weight = _raised(weight)
    elif timed:
        weight = max(weight * _MEMORY_AFTER_AGREEING, least)
    own.tag[topic], own.weight[topic] = key & _TAG_BITS, _to_half(weight)
    own.risk[topic] = _to_half(_raised(risk) if lesson.odd_fate and failed else risk * _MEMORY_AFTER_AGREEING)


@jitable
def judge(own: Own, surprises: int) -> None:
    own.doubt = min(own.doubt + surprises, _MOST_DOUBT) if surprises else own.doubt * _DOUBT_AFTER_AGREEING


@jitable
def _raised(share: float) -> float:
    return share + _NEWEST_SHARE * _from_half(_to_half(1 - share))


@jitable
def _age(own: Own, decisions: int) -> float:
    return float(max(decisions - own.decisions, 0))


@jitable
def _from_half(bits: int) -> float:
    """IEEE 754 binary16: a sign, five bits of exponent and ten of fraction."""
    exponent, fraction = bits >> 10 & 31, bits & 1023
    size = math.ldexp(fraction + 1024.0, exponent - 25) if exponent else math.ldexp(float(fraction), -24)
    return -size if bits >> 15 else size


@jitable
def _to_half(value: float) -> int:
    exponent = math.frexp(max(abs(value), 2.0**-14))[1]
    return (1 << 15 if value < 0 else 0) + (exponent + 13 << 10) + round(math.ldexp(abs(value), 11 - exponent))
