"""Carries one step's reports and questions to the twins, and brings back the answers that come in time."""

import time
from collections.abc import Callable, Sequence
from functools import partial

from offloading.errors import RoadtwinError
from offloading.model.profile import Profile
from twin_api.answers import Decision, DecisionResult, ProblemDocument, ReportResult
from twin_api.client import TwinClient, Unreachable
from twin_api.messages import MAX_BATCH_ITEMS, BatchDecide, BatchReport, Simulation
from twin_api.problems import Problem
from vehicle_sim.fleet.cars import Answers, Car, Reports

FEW_VEHICLES = 8
"""Up to this many use the per-twin routes, and more use the batch route."""

_PATIENCE_S = 30.0
_RETRY_S = 0.2
_PASSING = (408, 429, 500, 503)
_NOWHERE = ("battery_empty", "no_option")

_Results = tuple[list[ReportResult], list[DecisionResult]]


class _TooLateError(Exception):
    """The slot is over, or the service is failing: nothing more is sent in this slot."""


class Courier:
    """With a deadline, what fails is dropped. Without one (lockstep), it is repeated until it succeeds."""

    def __init__(self, client: TwinClient, batched: bool) -> None:
        self._client, self._batched = client, batched
        self._profiles: dict[str, Profile] = {}
        self._deadline: float | None = None
        self._decisions: dict[int, Decision | None] = {}
        self._simulation: Simulation | None = None
        self.trouble: str | None = None
        """Why the last slot's exchange was cut short, if it was."""

    def introduce(self, cars: Sequence[Car]) -> None:
        """Give twins their vehicles' profiles: once, so that a user's later change to one stands."""
        for car in cars:
            if self._profiles.get(car.id) is not car.profile and self._profiles.get(car.id) != car.profile:
                self._attempt(partial(self._client.set_profile, car.id, car.profile))
            self._profiles[car.id] = car.profile

    def exchange(
        self,
        reports: Reports,
        questions: Sequence[BatchDecide],
        deadline: float | None,
        simulation: Simulation | None = None,
    ) -> Answers:
        self._deadline, self._simulation, self._decisions, self.trouble = deadline, simulation, {}, None
        size, first = MAX_BATCH_ITEMS if self._batched else 1, 0
        try:
            self.introduce([car for car, _ in reports])
            # Every report goes before the first question, so that every twin knows every load.
            while reports or first < len(questions):
                some, reports = reports[:size], reports[size:]
                asking = () if reports else questions[first : first + size]
                self._attempt(partial(self._deliver, some, asking, first))
                first += len(asking)
        except _TooLateError as error:
            self.trouble = str(error)
        self._deadline = None
        return self._decisions

    def _deliver(self, reports: Reports, asking: Sequence[BatchDecide], first: int) -> None:
        receipts, decisions = (self._as_batch if self._batched else self._one_by_one)(reports, asking)
        for refusal in [each.problem for each in receipts] + [each.problem for each in decisions]:
            self._check(refusal)
        for (car, report), receipt in zip(reports, receipts, strict=True):
            if receipt.result:
                car.acknowledged(report)
                if receipt.result.revision == 1:  # The twin was deleted or has expired, and is made anew.
                    self._profiles.pop(car.id, None)
        if self._deadline and time.monotonic() > self._deadline:
            raise _TooLateError("the answer came after the end of the slot")
        for place, decision in enumerate(decisions, start=first):
            if decision.problem is None or decision.problem.code in _NOWHERE:
                self._decisions[place] = decision.result

    def _as_batch(self, reports: Reports, asking: Sequence[BatchDecide]) -> _Results:
        told = [BatchReport(car.id, report) for car, report in reports]
        results = self._client.batch(told, asking, simulation=self._simulation)
        return results.reports, results.decisions

    def _one_by_one(self, reports: Reports, asking: Sequence[BatchDecide]) -> _Results:
        receipts = [ReportResult(car.id, 200, self._client.report(car.id, report)) for car, report in reports]
        decisions = []
        for each in asking:
            try:
                decision = self._client.decide(each.id, each.task, attempt=each.attempt)
                decisions.append(DecisionResult(each.id, 200, decision))
            except Problem as refusal:
                decisions.append(DecisionResult(each.id, refusal.document.status, None, refusal.document))
        return receipts, decisions

    def _check(self, refusal: ProblemDocument | None) -> None:
        """With a deadline, one twin's passing trouble costs only its own vehicle an answer."""
        if refusal is None or refusal.code in _NOWHERE:
            return
        if not self._deadline or not (refusal.status in _PASSING or refusal.code == "twin_not_found"):
            raise Problem(refusal)

    def _attempt(self, request: Callable[[], object]) -> None:
        give_up_at, cause = self._deadline or time.monotonic() + _PATIENCE_S, "the slot was over"
        while (left_s := give_up_at - time.monotonic()) > 0:
            self._client.timeout_s = left_s
            try:
                request()
                return
            except (Problem, Unreachable) as error:
                if isinstance(error, Problem) and error.document.status not in _PASSING:
                    raise
                cause = str(error)
            if self._deadline:
                break
            time.sleep(_RETRY_S)
        raise _TooLateError(cause) if self._deadline else RoadtwinError(f"gave up after {_PATIENCE_S:g} s: {cause}")
