"""What one vehicle has seen for itself. Its twin keeps that, so the fleet's table needs no vehicle ids."""

import math

from offloading.compiled import Record, Rows, jitable
from offloading.experience.beliefs import Belief, median, wide
from offloading.experience.subjects import CLOSE, GUESS, RUN, Subject
from offloading.model.attempts import Single

MEMORIES = 48
"""Of one vehicle. The one that was used longest ago makes room."""
FORGET_S = 30.0
"""The time in which a vehicle's difference from the fleet falls to 1/e."""

_HARDWARE_HEAD_START = 1000
"""In outcomes. What a vehicle knows of its own processor outlasts the cells that it drives through."""


class Memory(Record):
    """A vehicle's belief about one level. Twins store it, so a change to its layout or meaning needs a migration."""

    key: int
    time_s: float
    number: int
    """Of its last outcome, among all of the vehicle's. 0 if it is not in use."""
    level: Single
    variance: Single
    load: Single
    risk: Single
    samples: Single
    error: Single
    """By which its last time was off."""
    fleet_level: Single
    """With the next, what the fleet believed then."""
    fleet_risk: Single
    trials: Single
    """Outcomes that came after a success, of which `onsets` were failures."""
    onsets: Single
    is_down: bool
    """The last one was a failure."""
    is_lasting: bool


@jitable
def find_memory(memories: Rows[Memory], first: int, key: int) -> int:
    """The index of the memory with this key, or else of the one to replace."""
    oldest = first
    for index in range(first, first + MEMORIES):
        if memories[index].key == key or not memories[index].number:
            return index
        if _standing(memories[index]) < _standing(memories[oldest]):
            oldest = index
    return oldest


@jitable
def as_seen_by(memory: Memory, key: int, fleet: Belief, subject: Subject, time_s: float) -> Belief:
    """The fleet's belief, moved by this vehicle's difference from it.

    That difference is an Ornstein-Uhlenbeck process: it fades, but only towards what other vehicles have seen.
    A vehicle's own processor is like nobody else's, so there the fleet gives only a first guess.
    """
    is_hardware = subject.is_own_hardware
    level, variance = fleet.level, max(fleet.variance, GUESS if is_hardware else CLOSE)
    leverage, risk, samples = fleet.leverage, fleet.risk, 0.0 if is_hardware else fleet.samples
    if memory.key == key:
        leverage, samples = subject.load - memory.load, max(samples, wide(memory.samples))
        own = remembered(memory, fleet, subject)
        if is_hardware or not fleet.is_shared:
            level, variance, risk = own, wide(memory.variance), wide(memory.risk)
        else:
            left = math.exp(-abs(time_s - memory.time_s) / FORGET_S)
            level += left * _difference(subject, memory.level - memory.fleet_level, own - fleet.level)
            risk += left * _difference(subject, memory.risk - memory.fleet_risk, memory.risk - fleet.risk)
            variance += left**2 * (memory.variance - variance)
    return Belief(level, variance, leverage, fleet.crowding, fleet.spread, risk, samples, fleet.is_shared)


@jitable
def remembered(memory: Memory, fleet: Belief, subject: Subject) -> float:
    """The level as the vehicle last saw it, at the attempt's load."""
    return memory.level + fleet.crowding * (subject.load - memory.load)


@jitable
def outcomes_so_far(memories: Rows[Memory], first: int) -> int:
    number = 0
    for index in range(first, first + MEMORIES):
        number = max(number, memories[index].number)
    return number


@jitable
def _difference(subject: Subject, from_fleet_then: float, from_fleet_now: float) -> float:
    """A server is the same for everyone, so the fleet's newer word on it counts. A link is not."""
    if subject.quantity != RUN:
        return wide(from_fleet_now)
    return median(0.0, wide(from_fleet_then), wide(from_fleet_now))


@jitable
def _standing(memory: Memory) -> int:
    return memory.number + (_HARDWARE_HEAD_START if memory.is_lasting else 0)
