"""The changes that can be made to a twin. The engine may apply one again, if another replica wrote first."""

import os
from collections.abc import Callable, Sequence
from typing import Any

import msgspec

from offloading.actions import Target
from twin_api.answers import Decision, Receipt
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import DecideRequest, Outcome, Task, Telemetry
from twin_api.problems import Problem, problem
from twin_api.store.repository import existing
from twin_api.store.twin import Twin, decision_key

_USUAL_CAPACITY_GHZ = 30.0
"""Assumed of an RSU when neither the vehicle nor enough of its neighbours report one."""


class NewOutcome(msgspec.Struct, gc=False):
    """An outcome that the twin had not heard before, and what was foreseen for the target that was really used."""

    outcome: Outcome
    target: Target | None
    """What the vehicle used; None if neither the outcome nor a kept decision says."""
    advised: Target | None = None
    """None for a task that the twin did not decide."""
    latency_s: float | None = None
    latency_p90_s: float | None = None
    upload_s: float | None = None


class Operation:
    """`apply` raises a Problem before it changes anything, or not at all."""

    result: Any = None
    refusal: Problem | None = None
    news: Telemetry | None = None
    """The report that it applied, if any."""
    outcomes: Sequence[NewOutcome] = ()

    def __init__(self, twin_id: str) -> None:
        self.twin_id = twin_id

    def apply(self, twin: Twin, exchange: Exchange) -> None:
        raise NotImplementedError

    def _report(self, twin: Twin, report: Telemetry, exchange: Exchange) -> Receipt:
        before, rsu, capacity_ghz = twin.state, report.rsu, None
        if rsu and rsu.capacity_ghz is None:
            capacity_ghz = exchange.view(("rsu", rsu.id)).capacity_ghz()
        receipt = twin.apply(report, _USUAL_CAPACITY_GHZ if capacity_ghz is None else capacity_ghz)
        if receipt.applied:
            self.news, self.outcomes = report, [NewOutcome(each, each.target) for each in report.outcomes]
            exchange.share(twin, before)
        return receipt


class Report(Operation):
    result: Receipt

    def __init__(self, twin_id: str, telemetry: Telemetry) -> None:
        self.twin_id, self._telemetry = twin_id, telemetry

    def apply(self, twin: Twin, exchange: Exchange) -> None:
        self.result = self._report(twin, self._telemetry, exchange)


class Decide(Operation):
    """`apply` only finds the task: the engine decides all of a turn's tasks together."""

    result: Decision | None
    """None for a repeat, whose first answer is in the history under `key`."""
    task: Task
    trip: str | None
    key: bytes

    def __init__(self, twin_id: str, request: DecideRequest) -> None:
        self.twin_id, self.attempt, self._request = twin_id, request.attempt, request

    def apply(self, twin: Twin, exchange: Exchange) -> None:
        report = self._request.telemetry
        state = twin.state if report else existing(twin).state
        latest = report or (state.report if state else None)
        queue = latest.queue if latest else None
        task = self._request.task or (queue.tasks[0] if queue and queue.tasks else None)
        if task is None:
            raise problem("no_task", "The request has no task, and the reported queue lists none", "task")
        if report is not None:
            self._report(twin, report, exchange)
        if not isinstance(task.id, str):
            task = msgspec.structs.replace(task, id=os.urandom(8).hex() if task.id is None else str(task.id))
        # A late repeat from an earlier trip must find that trip's answer.
        self.task, self.trip = task, twin.trip if report is None or report.trip is None else str(report.trip)
        self.key = decision_key(self.trip, str(task.id), self.attempt)


class Edit(Operation):
    """Any rarer change: a profile, a deletion, an import."""

    def __init__(self, twin_id: str, change: Callable[[Twin], Any]) -> None:
        self.twin_id, self._change = twin_id, change

    def apply(self, twin: Twin, exchange: Exchange) -> None:
        before = twin.state
        self.result = self._change(twin)
        if twin.state is not before:
            exchange.share(twin, before)
