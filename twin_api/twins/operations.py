"""The changes that can be made to a twin. The engine may apply one again, if another replica wrote first."""

import os
from collections.abc import Sequence
from typing import Any

import msgspec

from offloading.model.actions import Target
from offloading.model.options import ASSUMED_GHZ
from twin_api.answers import Decision, Receipt
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import Outcome, Simulation, Task, Telemetry
from twin_api.problems import Problem, problem
from twin_api.store.entries import decision_key
from twin_api.store.repository import existing
from twin_api.store.state import KeptRoute, State
from twin_api.store.twin import Refused, Twin
from twin_api.twins.attempts import update_under_way

_FAR_BEHIND_S = 60.0
"""No network delays a report by this much, so one that is so far behind tells of a clock that has jumped."""
_REPORTS_TO_RESET, _REPORTS_TO_RESET_WHEN_STALE = 3, 2
"""With their clock running on. One late report, however often it is sent, never sets a twin back."""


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


class Heard(msgspec.Struct, gc=False):
    """An outcome that may be new, with the state after the report that brought it."""

    operation: "Operation"
    twin: Twin
    state: State
    outcome: Outcome
    key: bytes


class Turn(msgspec.Struct):
    """What operations that are applied together share, and what they leave to be done for all of them at once."""

    exchange: Exchange
    now_us: int
    stale_after_s: float
    heard: list[Heard] = []
    asked: list[tuple[Twin, "Decide"]] = []


class Operation(msgspec.Struct, gc=False):
    """`apply` raises a Problem before it changes anything, or not at all."""

    twin_id: str
    request: Any = None
    result: Any = None
    refusal: Problem | None = None
    news: Telemetry | None = None
    """The report that it applied, if any."""
    outcomes: tuple[NewOutcome, ...] = ()
    warnings: Sequence[str] = ()
    simulation: Simulation | None = None

    def apply(self, twin: Twin, turn: Turn) -> None:
        raise NotImplementedError

    def reset(self) -> None:
        self.result = self.refusal = self.news = None
        self.outcomes = self.warnings = ()

    def _report(self, twin: Twin, report: Telemetry, turn: Turn) -> Receipt:
        """A report at the very time of the last corrects it, unless it says the same."""
        before = last = twin.state
        kept, extra = report, b""
        if report.outcomes or report.extra is not None or report.route is not None:
            kept = msgspec.structs.replace(report, outcomes=(), extra=None, route=None)
            extra = msgspec.json.encode(report.extra) if report.extra else b""
        if before is not None:
            trip = report.trip
            is_other_trip = trip is not None and trip != before.report.trip and str(trip) != twin.trip
            if is_other_trip and str(trip) not in before.trips:
                last = None
            elif is_other_trip or report.time_s < before.report.time_s:
                if not _is_clock_reset(twin, before, report, is_other_trip, turn):
                    return Receipt(False, "older", twin.revision)
                last, self.warnings = None, ["clock_reset"]
            elif (
                report.time_s == before.report.time_s
                and (kept, extra) == (before.report, before.extra)
                and report.route in (None, twin.route.points if twin.route else ())
                and not any(map(_is_surely_new, self._hear(twin, before, report, turn)))
            ):
                return Receipt(False, "repeated", twin.revision)
            if twin.refused:
                twin.set_refused(None)
        rsu, usual_ghz = report.rsu, None
        if rsu and rsu.capacity_ghz is None and rsu.id:
            usual_ghz = turn.exchange.view(("rsu", rsu.id)).capacity_ghz()
        state = twin.take(kept, extra, last, ASSUMED_GHZ if usual_ghz is None else usual_ghz, turn.now_us)
        if report.route:
            twin.set_route(KeptRoute(report.time_s, report.route))
        elif twin.route and (report.route is not None or last is None):
            twin.set_route(None)
        if report.outcomes:
            self._hear(twin, state, report, turn)
        self.news = report
        turn.exchange.share(twin, before)
        if twin.under_way or report.attempts or report.helps or (before and before.report.helps):
            seen_at = report.time_s if self.simulation else turn.now_us / 1e6
            update_under_way(twin, report, last is None, seen_at, turn.exchange)
        return Receipt(True, None, twin.revision)

    def _hear(self, twin: Twin, state: State, report: Telemetry, turn: Turn) -> list[Heard]:
        trip = twin.trip
        heard = [Heard(self, twin, state, e, decision_key(trip, str(e.task_id), e.attempt)) for e in report.outcomes]
        turn.heard += heard
        return heard


class Report(Operation):
    """Its request is a Telemetry, and its result a Receipt."""

    def apply(self, twin: Twin, turn: Turn) -> None:
        self.result = self._report(twin, self.request, turn)


class Decide(Operation):
    """Its request is a DecideRequest, and its result a Decision, or None for a repeat.

    `apply` only finds the task: the engine decides all of a turn's tasks together.
    """

    explain: bool = False
    first_answer: Decision | None = None
    receipt: Receipt | None = None
    task: Any = None
    trip: str | None = None
    key: bytes = b""

    def apply(self, twin: Twin, turn: Turn) -> None:
        report, task = self.request.telemetry, self.request.task
        state = twin.state if report else existing(twin).state
        if task is None:
            latest = report or (state.report if state else None)
            if not (latest and latest.queue and latest.queue.tasks):
                raise problem("no_task", "The request has no task, and the reported queue lists none", "task")
            task = latest.queue.tasks[0]
        self.task, self.first_answer = named(checked_for(twin, task)), None
        if report is not None:
            self.receipt = self._report(twin, report, turn)
        # A late repeat from an earlier trip must find that trip's answer.
        self.trip = twin.trip if report is None or report.trip is None else str(report.trip)
        self.key = decision_key(self.trip, str(self.task.id), self.request.attempt)
        turn.asked.append((twin, self))


class Edit(Operation):
    """Any rarer change: a profile, a deletion, an import. Its request is a function of the twin."""

    def apply(self, twin: Twin, turn: Turn) -> None:
        before = twin.state
        self.result = self.request(twin)
        if twin.state is not before:
            turn.exchange.share(twin, before)


def checked_for(twin: Twin, task: Task) -> Task:
    if task.upload_only and not twin.terms.profile.continuous:
        detail = "task.upload_only needs a twin in continuous time, and this one has a slot rule"
        raise problem("invalid_field", detail, "task.upload_only")
    return task


def named(task: Task) -> Task:
    """The task with an id that is text."""
    if isinstance(task.id, str):
        return task
    return msgspec.structs.replace(task, id=os.urandom(6).hex() if task.id is None else str(task.id))


def _is_surely_new(heard: Heard) -> bool:
    history = heard.twin.history
    if (position := history.position(heard.key)) is None:
        return not history.has_heard(heard.key)
    return (kept := history.at(position)) is not None and not kept.outcome


def _is_clock_reset(twin: Twin, state: State, report: Telemetry, is_old_trip: bool, turn: Turn) -> bool:
    """Whether reports that look old are the present: after a reboot, or after one timestamp far in the future."""
    is_stale = turn.now_us / 1e6 - state.received_at > turn.stale_after_s
    if not is_stale and (is_old_trip or state.report.time_s - report.time_s < _FAR_BEHIND_S):
        return False
    earlier = twin.refused
    if earlier and report.time_s == earlier.time_s:
        return False
    in_a_row = earlier.reports + 1 if earlier and report.time_s > earlier.time_s else 1
    if in_a_row >= (_REPORTS_TO_RESET_WHEN_STALE if is_stale else _REPORTS_TO_RESET):
        return True
    twin.set_refused(Refused(in_a_row, report.time_s))
    return False
