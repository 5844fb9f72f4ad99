"""What both kinds of twin are asked, and what they give back."""

from typing import Any, NamedTuple

import msgspec

from offloading.arrays import Ints
from offloading.classic.situation import HISTORY_SLOTS, Situation
from offloading.errors import PolicyError
from offloading.model.options import ASSUMED_GIGACYCLES
from offloading.policies.policy import GREEDY, Policy
from twin_api.answers import Decision, Degraded, PolicyName
from twin_api.messages import Queue, Simulation, Task, Telemetry
from twin_api.problems import Problem, problem
from twin_api.store.series import SLOT
from twin_api.store.state import State
from twin_api.store.twin import Twin
from twin_api.store.under_way import UnderWay

UNREPORTED = State(Telemetry(0), b"", 0, (), None, bytes(SLOT.size * HISTORY_SLOTS), 1)

_BYTE_MB, _CYCLE_GIGACYCLES = 1e-6, 1e-9
"""No task is smaller. The estimates divide by a task's figures and take their logarithms, partly in float32."""
_NO_QUEUE = Queue()
_WHEN_BLIND, _WHEN_FAILING = PolicyName("local", "1"), PolicyName(GREEDY.name, GREEDY.version)


class Asked(msgspec.Struct, gc=False):
    """One task of one twin."""

    twin: Twin
    state: State
    task: Task
    now: float
    """On the clock that loads are counted by: the wall's, or a simulation's."""
    waited_s: float = 0.0
    age_s: float = 0.0
    """Of the state."""
    degraded: Degraded | None = None
    warnings: list[str] = []
    explain: bool = False
    is_plan: bool = False
    simulation: Simulation | None = None
    wait_s: float = 0.0
    """What is left of the task's."""


class Answer(msgspec.Struct, gc=False):
    """A decision, and what is stored with it."""

    decision: Decision
    figures: Any
    memo: bytes
    memo_version: int
    under_way: UnderWay | None = None
    now: float = 0.0
    """That of its question."""


class Answered(NamedTuple):
    answers: list[Answer | Problem]
    error: PolicyError | None
    actions: Ints
    situation: Situation | None
    """How a policy of three actions sees the batch, if that was asked for."""


def deciders(asked: Asked, live: Policy, has_failed: bool) -> tuple[PolicyName, Degraded | None]:
    """Who decided, and why it was not the live policy."""
    if asked.degraded:
        return _WHEN_BLIND, asked.degraded
    return (_WHEN_FAILING, "policy_failed") if has_failed else (PolicyName(live.name, live.version), None)


def battery_empty(twin: Twin) -> Problem:
    return problem("battery_empty", f"{twin.battery_j:g} J pays for no action", "battery_j")


def work_of(size_mb: float, gigacycles: float | None) -> tuple[float, float]:
    """The figures that are estimated with."""
    return max(size_mb, _BYTE_MB), max(gigacycles or ASSUMED_GIGACYCLES, _CYCLE_GIGACYCLES)


def queue_behind(report: Telemetry, task: Task) -> tuple[int, float, float, float]:
    """The queue's length and size, and the size and gigacycles of the task after this one."""
    queue, next_mb, next_gigacycles = report.queue or _NO_QUEUE, 0.0, 0.0
    for place, behind in enumerate(queue.tasks):
        if str(behind.id) != task.id and (place or behind.id is not None):
            next_mb, next_gigacycles = work_of(behind.size_mb, behind.gigacycles)
            break
    return max(queue.length, len(queue.tasks), 2 if next_mb else 1), queue.size_mb, next_mb, next_gigacycles
