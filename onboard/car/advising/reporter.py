"""The thread that tells a twin what happened, and asks it for each function's plan, within a budget of bytes."""

import hashlib
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Future
from itertools import groupby
from pathlib import Path

from offloading.model.profile import Profile
from onboard.car.advising.ledger import Ledger, SizeClass
from onboard.car.advising.reports import report_of, route_ahead, with_links_down
from onboard.car.advising.unsent import Unsent
from onboard.car.links import Link
from onboard.car.notices import Notices, log
from onboard.car.questions import Questions, SentPart
from onboard.car.reaching.routes import Route
from onboard.car.reaching.servers import Servers
from onboard.car.reaching.twins import EXCHANGE_TIMEOUT_S, TwinLine
from twin_api import Activity, Attempt, BatchDecide, BatchReport, Outcome, Problem, TwinClient, Unreachable
from twin_api.answers import BatchResults, ReportResult

BYTES_A_SECOND, _SAVED_BYTES = 1800, 60_000
"""A token bucket: 6.5 MB an hour, and quick exchanges while a new function is measured."""
_SHORTEST_PAUSE_S = 0.1
_RETRY_S = 1.0
_LONGEST_PAUSE_S = 8.0
"""With nothing to tell. After 10 s the service would take the vehicle for silent."""
_CALLS_AN_EXCHANGE = 8
_RECENT_S = 2.0
"""An older call goes in a report of its own, with the readings of its time, so that the right place is learned."""
_CLOSE_WITHIN_S = 3 * EXCHANGE_TIMEOUT_S
_MOST_OVERTAKEN = 10
"""Reports in a row. Another process on the car may overtake a few, and another vehicle of the same id all."""
_TICK_S = 1e-6


class Reporter:
    def __init__(
        self,
        twin_id: str,
        twins: TwinLine,
        profile: Profile,
        replace_profile: bool,
        ledger: Ledger,
        servers: Servers,
        links: Mapping[str, Link],
        under_way: Callable[[], list[Attempt]],
        questions: Questions,
        notices: Notices,
    ) -> None:
        self._twin_id, self._twins, self._profile, self._replace_profile = twin_id, twins, profile, replace_profile
        self._ledger, self._servers, self._notices = ledger, servers, notices
        self._links, self._under_way, self._questions = links, under_way, questions
        self._told_route: object = None
        self._trip, self._time_s, self._overtaken = _trip(twin_id), 0.0, 0
        self._connected: bool | None = None
        """Whether the last exchange worked; None before the first."""
        self._revision = 0
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="roadtwin-reporter", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Waits for the exchange in progress, and for a last report if the twin is there, but not for long."""
        self._closing.set()
        self._ledger.news.set()
        self._thread.join(_CLOSE_WITHIN_S)

    def _run(self) -> None:
        paid_until = 0.0
        while not self._closing.is_set():
            began, bytes_before = time.monotonic(), self._twins.bytes_used
            self._ledger.news.clear()
            self._try_exchange(last=False)
            paid_until = max(paid_until, began - _SAVED_BYTES / BYTES_A_SECOND)
            paid_until += (self._twins.bytes_used - bytes_before) / BYTES_A_SECOND
            next_at = max(began + (_SHORTEST_PAUSE_S if self._connected else _RETRY_S), paid_until)
            if not self._closing.wait(min(next_at, began + _LONGEST_PAUSE_S) - time.monotonic()) and self._connected:
                self._ledger.news.wait(began + _LONGEST_PAUSE_S - time.monotonic())
        for _ in range(_MOST_OVERTAKEN):
            if self._connected is not False:
                self._try_exchange(last=True)
            if not self._ledger.has_unsent():
                break
        self._twins.close()

    def _try_exchange(self, last: bool) -> None:
        unsent = self._ledger.take_unsent(_CALLS_AN_EXCHANGE)
        try:
            if not self._connected or self._replace_profile:
                self._twins.ask(self._introduce)
            self._exchange(unsent, last)
            self._connected = True
        except (Unreachable, Problem) as error:
            recent = time.monotonic() - EXCHANGE_TIMEOUT_S - _RECENT_S
            cut_off = isinstance(error, Unreachable)
            self._ledger.put_back(
                [each._replace(cut_off=cut_off) if each.ended_at > recent else each for each in unsent]
            )
            self._connected = False
            self._notices.warn("twin", message=f"the vehicle goes by its own results until the twin answers: {error}")
        except Exception:  # With this thread gone, the vehicle would never get another plan.
            log.exception("%s: the exchange with the twin failed", self._twin_id)
            self._connected = False
        self._questions.is_answered = self._connected

    def _introduce(self, twins: TwinClient) -> None:
        """Also after each failure, since the service may have come back without its twins."""
        self._told_route = None
        if not self._replace_profile:
            try:
                twins.twin(self._twin_id)
            except Problem as refusal:
                if refusal.document.code != "twin_not_found":
                    raise
            else:
                return
        twins.set_profile(self._twin_id, self._profile)
        self._replace_profile = False

    def _exchange(self, unsent: Sequence[Unsent], last: bool) -> None:
        """One request, unless the functions differ in the servers that have them: a report lists one set."""
        by_reach: dict[tuple[Route, ...], tuple[list[SizeClass], list[Unsent]]] = defaultdict(lambda: ([], []))
        for sizes in [] if last else self._ledger.size_classes():
            by_reach[self._servers.reach(sizes.kind.model)][0].append(sizes)
        for each in unsent:
            by_reach[self._servers.reach(each.kind.model)][1].append(each)
        for routes, (classes, calls) in by_reach.items() or [((), ([], []))]:
            self._ask(routes, classes, calls, last)

    def _ask(self, routes: Sequence[Route], classes: Sequence[SizeClass], calls: Sequence[Unsent], last: bool) -> None:
        asked_at, ledger = time.monotonic(), self._ledger
        tasks = [
            sizes.task(ledger.new_task_id(), all(route.decodes(sizes.kind.model) for route in routes))
            for sizes in classes
        ]
        questions = [BatchDecide(task, plan=True, id=self._twin_id) for task in tasks]
        wish, waiting = self._questions.take() or (None, Future())
        parts = [self._questions.parts.popleft() for _ in range(len(self._questions.parts))]
        route, in_use, told = ledger.route, {each.way.link for each in routes}, None
        if upload := wish and wish.task(ledger.new_task_id(), in_use):
            questions.append(BatchDecide(upload, id=self._twin_id))

        def send(twins: TwinClient) -> BatchResults:
            reports = self._reports(calls, parts, routes, last)
            if route and route is not self._told_route:
                reports[-1].telemetry.route = route_ahead(*route, reports[-1].telemetry.location)
            with_links_down(reports[-1].telemetry, set(wish.down if wish else ()) - in_use)
            return twins.batch(reports, questions)

        try:
            answers = self._twins.ask(send)
            told = answers.decisions.pop().result if upload else None
        finally:
            waiting.set_result(told)
        for receipt in answers.reports:
            self._check(receipt)
        if any(each.result and each.result.reason == "older" for each in answers.reports):
            self._note_overtaken(calls)
            return
        self._overtaken, self._told_route = 0, route
        for sizes, task, answer in zip(classes, tasks, answers.decisions, strict=True):
            if answer.result:
                ledger.accept(sizes, task.size_mb, answer.result, asked_at)
            elif answer.problem:
                name = sizes.kind.model.name
                self._notices.warn("advice", name, message=f"no plan for {name}: {Problem(answer.problem)}")

    def _note_overtaken(self, unsent: Sequence[Unsent]) -> None:
        """The twin has not taken the outcomes, and its advice rests on another's report. So it is all asked again."""
        self._ledger.put_back(list(unsent))
        self._ledger.news.set()
        self._overtaken += 1
        if self._overtaken >= _MOST_OVERTAKEN:
            self._notices.warn(
                "older", message="the twin has newer reports than ours: does another vehicle use this id?"
            )

    def _check(self, receipt: ReportResult) -> None:
        if receipt.problem and receipt.problem.code == "invalid_field":  # Sending it again would not help.
            self._notices.warn("report", message=f"the twin refused a report: {Problem(receipt.problem)}")
        elif receipt.problem:
            raise Problem(receipt.problem)
        elif receipt.result and receipt.result.applied:
            # A twin that was deleted meanwhile has just been made anew, with the service's default profile.
            self._replace_profile |= receipt.result.revision < self._revision
            self._revision = receipt.result.revision

    def _reports(
        self, unsent: Sequence[Unsent], parts: Sequence[SentPart], routes: Sequence[Route], last: bool
    ) -> list[BatchReport]:
        recent, reports = time.monotonic() - _RECENT_S, []
        earlier = groupby((each for each in unsent if each.ended_at < recent), lambda each: each.readings)
        told = [(each.readings, [each.outcome(self._ledger.new_task_id())]) for each in parts]
        told += [(readings, _outcomes(calls)) for readings, calls in earlier]
        told.append((self._ledger.readings, _outcomes(each for each in unsent if each.ended_at >= recent)))
        for readings, outcomes in told:
            self._time_s = round(max(time.monotonic(), self._time_s + _TICK_S), 6)
            report = report_of(
                self._time_s, readings, self._links, routes, self._under_way() + self._questions.under_way()
            )
            report.trip, report.outcomes = self._trip, tuple(outcomes)
            reports.append(BatchReport(self._twin_id, report))
        if last:
            report.activity = Activity("offline")
        return reports


def _outcomes(calls: Iterable[Unsent]) -> list[Outcome]:
    return [outcome for each in calls for outcome in each.outcomes()]


def _trip(twin_id: str) -> str:
    """A trip lasts from boot to boot, as the monotonic clock does. So a car's processes agree on both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        boot = uuid.uuid4().hex
    return hashlib.sha256(f"{boot} {twin_id}".encode()).hexdigest()[:12]
