"""The thread that tells a twin what happened, and asks it ahead of time where each function should run next."""

import hashlib
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import httpx
from msgspec.structs import replace

from offloading.model.profile import Profile
from onboard.car.ledger import MAX_UNSENT_CALLS, Ledger, SizeClass, Unsent
from onboard.car.notices import Notices, log
from onboard.car.readings import Readings
from onboard.car.servers import Reach, Servers
from twin_api import Activity, BatchDecide, BatchReport, Problem, Server, Telemetry, TwinClient, Unreachable
from twin_api.answers import ReportResult
from twin_api.messages import MAX_OUTCOMES

EXCHANGE_TIMEOUT_S = 2.0
_LONGEST_PAUSE_S = 1.0
"""Between exchanges when no call ends, and before trying again after one that failed."""
_SHORTEST_PAUSE_S = 0.1
"""From the start of one exchange to the next. Calls that come faster than this share their advice."""
_CALLS_AN_EXCHANGE = MAX_OUTCOMES // 2
"""A call has up to two outcomes."""
_RECENT_S = 2.0
"""An older call goes in a report of its own, with the readings of its time, so that the right place is learned."""
_CLOSE_WITHIN_S = 3 * EXCHANGE_TIMEOUT_S
_MOST_ANSWER_BYTES = 2e6
_MOST_OVERTAKEN = 10
"""Reports in a row. Another process on the car may overtake a few, and another vehicle of the same id all."""
_TICK_S = 1e-6
_NOWHERE = Reach((), None)


class BoundedClient(TwinClient):
    """The timeout is for a whole answer, which a twin that trickles bytes would otherwise never reach."""

    def _read(self, response: httpx.Response) -> bytes:
        content, give_up_at = b"", time.monotonic() + self.timeout_s
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > _MOST_ANSWER_BYTES or time.monotonic() > give_up_at:
                raise Unreachable(f"the answer of {self.url} is too slow or too large")
        return content


class Reporter:
    def __init__(
        self,
        twin_id: str,
        twins: TwinClient,
        profile: Profile,
        replace_profile: bool,
        ledger: Ledger,
        servers: Servers,
        notices: Notices,
    ) -> None:
        self._twin_id, self._twins, self._profile, self._replace_profile = twin_id, twins, profile, replace_profile
        self._ledger, self._servers, self._notices = ledger, servers, notices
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
        with self._twins:
            while not self._closing.is_set():
                began = time.monotonic()
                self._ledger.news.clear()
                self._try_exchange(last=False)
                pause_s = _SHORTEST_PAUSE_S if self._connected else _LONGEST_PAUSE_S
                if not self._closing.wait(began + pause_s - time.monotonic()) and not self._ledger.has_unsent():
                    self._ledger.news.wait(began + _LONGEST_PAUSE_S - time.monotonic())
            for _ in range(MAX_UNSENT_CALLS // _CALLS_AN_EXCHANGE):
                if self._connected is not False:
                    self._try_exchange(last=True)
                if not self._ledger.has_unsent():
                    break

    def _try_exchange(self, last: bool) -> None:
        unsent = self._ledger.take_unsent(_CALLS_AN_EXCHANGE)
        try:
            if not self._connected or self._replace_profile:
                self._introduce()
            self._exchange(unsent, last)
            self._connected = True
        except (Unreachable, Problem) as error:
            recent = time.monotonic() - EXCHANGE_TIMEOUT_S - _RECENT_S
            cut_off = isinstance(error, Unreachable)
            self._ledger.put_back(
                [each._replace(cut_off=cut_off) if each.ended_at > recent else each for each in unsent]
            )
            self._connected = False
            self._notices.warn("twin", message=f"calls run in the car until the twin answers: {error}")
        except Exception:  # With this thread gone, the vehicle would never offload again.
            log.exception("%s: the exchange with the twin failed", self._twin_id)
            self._connected = False

    def _introduce(self) -> None:
        """Also after each failure, since the service may have come back without its twins."""
        if not self._replace_profile:
            try:
                self._twins.twin(self._twin_id)
            except Problem as refusal:
                if refusal.document.code != "twin_not_found":
                    raise
            else:
                return
        self._twins.set_profile(self._twin_id, self._profile)
        self._replace_profile = False

    def _exchange(self, unsent: Sequence[Unsent], last: bool) -> None:
        """One request, unless the functions differ in the servers that have them: a report lists one set."""
        by_reach: dict[Reach, tuple[list[SizeClass], list[Unsent]]] = defaultdict(lambda: ([], []))
        for sizes in [] if last else self._ledger.size_classes():
            by_reach[self._servers.reach(sizes.kind.model)][0].append(sizes)
        for each in unsent:
            by_reach[self._servers.reach(each.kind.model)][1].append(each)
        for reach, (classes, calls) in by_reach.items() or [(_NOWHERE, ([], []))]:
            asked_at = time.monotonic()
            tasks = [sizes.task(self._ledger.new_task_id(), reach.decodes(sizes.kind.model)) for sizes in classes]
            questions = [BatchDecide(task, id=self._twin_id) for task in tasks]
            answers = self._twins.batch(self._reports(calls, reach, last), questions)
            for receipt in answers.reports:
                self._check(receipt)
            if any(each.result and each.result.reason == "older" for each in answers.reports):
                self._note_overtaken(calls)
                continue
            self._overtaken = 0
            for sizes, answer in zip(classes, answers.decisions, strict=True):
                if answer.result:
                    self._ledger.accept(sizes, answer.result, asked_at)
                elif answer.problem:
                    name = sizes.kind.model.name
                    self._notices.warn("advice", name, message=f"no advice for {name}: {Problem(answer.problem)}")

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

    def _reports(self, unsent: Sequence[Unsent], reach: Reach, last: bool) -> list[BatchReport]:
        recent = time.monotonic() - _RECENT_S
        earlier = groupby((each for each in unsent if each.ended_at < recent), lambda each: each.readings)
        reports = [self._report(readings, reach, list(calls)) for readings, calls in earlier]
        reports.append(self._report(self._ledger.readings, reach, [each for each in unsent if each.ended_at >= recent]))
        if last:
            reports[-1].activity = Activity("offline")
        return [BatchReport(self._twin_id, report) for report in reports]

    def _report(self, readings: Readings, reach: Reach, unsent: Sequence[Unsent]) -> Telemetry:
        self._time_s = max(time.monotonic(), self._time_s + _TICK_S)
        return Telemetry(
            self._time_s,
            readings.location,
            self._trip,
            base_station=replace(readings.link, rtt_s=reach.cloud.rtt_s if reach.cloud else 0.0),
            servers=tuple(Server(edge.name, "base_station", rtt_s=edge.rtt_s) for edge in reach.edges),
            cloud=reach.cloud is not None,
            activity=self._ledger.activity(),
            outcomes=tuple(outcome for each in unsent for outcome in each.outcomes()),
        )


def _trip(twin_id: str) -> str:
    """A trip lasts from boot to boot, as the monotonic clock does. So a car's processes agree on both."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text()
    except OSError:
        boot = uuid.uuid4().hex
    return hashlib.sha256(f"{boot} {twin_id}".encode()).hexdigest()[:12]
