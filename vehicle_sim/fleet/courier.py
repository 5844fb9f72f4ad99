"""Carries one slot's reports and questions to the twins, and brings back the answers that come in time."""

import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from offloading.errors import RoadtwinError
from offloading.profile import Profile
from twin_api.answers import Decision, ProblemDocument, Receipt
from twin_api.client import TwinClient, Unreachable
from twin_api.messages import MAX_BATCH_ITEMS, BatchDecide, BatchReport, Telemetry
from twin_api.problems import Problem
from vehicle_sim.fleet.cars import Car

FEW_VEHICLES = 8
"""Up to this many use the per-twin routes, and more use the batch route."""

_PATIENCE_S = 30.0
_RETRY_S = 0.2

Answer = TypeVar("Answer")


class _TooLateError(Exception):
    """The slot is over, or the service is failing: nothing more is sent in this slot."""


class Courier:
    """With a deadline, what fails is dropped. Without one (lockstep), it is repeated until it succeeds."""

    def __init__(self, client: TwinClient, batched: bool) -> None:
        self._client, self._batched = client, batched
        self._profiles: dict[str, Profile] = {}
        self._deadline: float | None = None
        self.trouble: str | None = None
        """Why the last slot's exchange was cut short, if it was."""

    def introduce(self, cars: Sequence[Car]) -> None:
        """Give twins their vehicles' profiles: once, so that a user's later change to one stands."""
        for car in cars:
            if self._profiles.get(car.id) != car.profile:
                self._attempt(partial(self._client.set_profile, car.id, car.profile))
                self._profiles[car.id] = car.profile

    def exchange(
        self, reports: Sequence[tuple[Car, Telemetry]], asking: Sequence[Car], deadline: float | None
    ) -> dict[str, Decision | None]:
        """Decisions by twin id; None where the twin says that the battery pays for nothing."""
        self._deadline, self.trouble = deadline, None
        self._decisions: dict[str, Decision | None] = {}
        try:
            self.introduce([car for car, _ in reports])
            (self._send_batches if self._batched else self._send_each)(reports, asking)
        except _TooLateError as error:
            self.trouble = str(error)
        self._deadline = None
        return self._decisions

    def _send_each(self, reports: Sequence[tuple[Car, Telemetry]], asking: Sequence[Car]) -> None:
        for car, report in reports:
            self._received(car, report, self._attempt(partial(self._client.report, car.id, report)))
        for car in asking:
            self._decisions[car.id] = self._attempt(partial(self._decide, car))

    def _decide(self, car: Car) -> Decision | None:
        try:
            return self._client.decide(car.id, attempt=car.attempt)
        except Problem as refusal:
            return _no_decision(refusal.document)

    def _send_batches(self, reports: Sequence[tuple[Car, Telemetry]], asking: Sequence[Car]) -> None:
        """The first questions ride with the last reports, so that every twin knows every load."""
        while reports or asking:
            some, reports = reports[:MAX_BATCH_ITEMS], reports[MAX_BATCH_ITEMS:]
            askers, asking = ((), asking) if reports else (asking[:MAX_BATCH_ITEMS], asking[MAX_BATCH_ITEMS:])
            receipts, decisions = self._attempt(partial(self._batch, some, askers))
            for (car, report), receipt in zip(some, receipts, strict=True):
                self._received(car, report, receipt)
            self._decisions.update(zip([car.id for car in askers], decisions, strict=True))

    def _batch(
        self, reports: Sequence[tuple[Car, Telemetry]], asking: Sequence[Car]
    ) -> tuple[list[Receipt], list[Decision | None]]:
        results = self._client.batch(
            [BatchReport(car.id, report) for car, report in reports],
            [BatchDecide(id=car.id, attempt=car.attempt) for car in asking],
        )
        if refused := next((each.problem for each in results.reports if each.problem), None):
            raise Problem(refused)
        decisions = [_no_decision(each.problem) if each.problem else each.result for each in results.decisions]
        return [each.result for each in results.reports if each.result], decisions

    def _received(self, car: Car, report: Telemetry, receipt: Receipt) -> None:
        car.acknowledged(report)
        if receipt.revision == 1:  # The twin was deleted or has expired, and has just been made anew.
            self._profiles.pop(car.id, None)

    def _attempt(self, request: Callable[[], Answer]) -> Answer:
        give_up_at = self._deadline or time.monotonic() + _PATIENCE_S
        while (left_s := give_up_at - time.monotonic()) > 0:
            self._client.timeout_s = left_s
            try:
                answer = request()
            except (Problem, Unreachable) as error:
                # These two mean that the twin was deleted between its report and its question.
                passing = isinstance(error, Unreachable) or error.document.status in (408, 429, 500, 503)
                if not passing and not (self._deadline and error.document.code in ("twin_not_found", "no_task")):  # type: ignore[union-attr]
                    raise
                if self._deadline:
                    raise _TooLateError(str(error)) from None
                self.trouble = str(error)
                time.sleep(_RETRY_S)
            else:
                if not self._deadline or time.monotonic() <= self._deadline:
                    return answer
        if self._deadline:
            raise _TooLateError("the answer came after the end of the slot")
        raise RoadtwinError(f"gave up after {_PATIENCE_S:g} s: {self.trouble}")


def _no_decision(refusal: ProblemDocument) -> Decision | None:
    """An empty battery is an answer. Any other refusal is a failure."""
    if refusal.code != "battery_empty":
        raise Problem(refusal)
    return None
