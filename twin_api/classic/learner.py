"""Asks experience about twins' tasks, and teaches it their outcomes once those are stored."""

import asyncio
import time
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import msgspec
import numpy as np

from offloading.classic.experience import MEMO, OWN, Consultation, Results
from twin_api.classic.replication import SharedSums
from twin_api.classic.situations import Question, situation_of
from twin_api.deciding.lessons import STATUSES
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import Outcome
from twin_api.replica.metrics import Metrics
from twin_api.store.twin import Twin

_SHARE_OF_TIME, _BURST_S = 0.02, 0.1
"""A call to learn costs about the same for one outcome as for a hundred. So once it has used up the burst, outcomes
wait for company until learning takes only this share of the time."""
_SOON_S, _LATEST_S = 0.001, 0.25
"""The first lets the answers go out before it."""


class Lesson(msgspec.Struct, gc=False):
    twin: Twin
    outcome: Outcome
    action: int
    memo: bytes
    names: tuple[str | None, ...] = ()
    """Of its kind, server and networks."""
    number: int = 0
    """Among its vehicle's lessons."""


class Verdict(NamedTuple):
    """The arguments of `Own.judge`."""

    number: int
    generation: int
    record: bytes


class Learner:
    def __init__(self, shared: SharedSums, exchange: Exchange, metrics: Metrics) -> None:
        self._shared, self._exchange, self._metrics = shared, exchange, metrics
        self._lessons: list[Lesson] = []
        self._timer: asyncio.TimerHandle | None = None
        self._free_at = 0.0
        self.store_verdicts: Callable[[dict[str, Verdict]], object] = lambda verdicts: None
        """Called with those that must not wait for their twins' next change, by twin."""

    def consult(self, questions: Sequence[Question]) -> Consultation:
        if self._lessons and time.monotonic() >= self._free_at:
            self.learn()
        own = self._own([question.twin for question in questions])
        return self._shared.experience.consult(*situation_of(questions, self._exchange, own))

    def decided(self, consultation: Consultation, rows: "np.ndarray | slice") -> None:
        self._shared.experience.decided(consultation, rows)

    def teach(self, lessons: Sequence[Lesson]) -> None:
        self._lessons += lessons
        if self._timer is None and lessons:
            wait_s = min(max(self._free_at - time.monotonic(), _SOON_S), _LATEST_S)
            self._timer = asyncio.get_running_loop().call_later(wait_s, self.learn)

    def learn(self) -> None:
        """Now, from every outcome that waits."""
        lessons, self._lessons, started = self._lessons, [], time.monotonic()
        if self._timer:
            self._timer.cancel()
        self._timer, used_s = None, time.thread_time()
        if lessons:
            self._learn(lessons)
        used_s = time.thread_time() - used_s
        self._free_at = max(self._free_at, started - _BURST_S / _SHARE_OF_TIME) + used_s / _SHARE_OF_TIME
        self._free_at = min(self._free_at, started + _LATEST_S)

    def _learn(self, lessons: list[Lesson]) -> None:
        twins = {lesson.twin.id: lesson.twin for lesson in lessons}
        places = {twin_id: place for place, twin_id in enumerate(twins)}
        judged, rows = {twin_id: twin.own.judged for twin_id, twin in twins.items()}, []
        for each in lessons:
            last, judged[each.twin.id] = judged[each.twin.id], max(judged[each.twin.id], each.number)
            unjudged = max(each.number - 1 - last, 0)
            rows.append((each.action, STATUSES[each.outcome.status], places[each.twin.id], unjudged))
        action, status, vehicle, unjudged_before = np.array(rows).T
        times_s = np.array([(e.outcome.latency_s, e.outcome.upload_s, e.outcome.run_s) for e in lessons], dtype=float)
        memos = np.frombuffer(b"".join([lesson.memo for lesson in lessons]), dtype=MEMO)
        before, results = np.frombuffer(self._own(twins.values()), dtype=OWN), Results(action, status, *times_s.T)
        after = self._shared.experience.learn(memos, results, before, vehicle, unjudged_before)
        self._shared.note(len(lessons), {name for lesson in lessons for name in lesson.names if name})
        self._metrics.learned.inc(len(lessons))

        # Most vehicles have seen nothing that the fleet has not, and need no record.
        has_news = ((after["doubt"] > 0) | after["weight"].any(axis=1) | after["risk"].any(axis=1)).tolist()
        doubted, urgent = (after["doubt"] > before["doubt"]).tolist(), {}
        for place, twin in enumerate(twins.values()):
            record = after[place].tobytes() if has_news[place] else b""
            twin.own.judge(*(verdict := Verdict(judged[twin.id], self._shared.generation, record)))
            if doubted[place] or twin.unsure_for:
                urgent[twin.id] = verdict
        if urgent:
            self.store_verdicts(urgent)

    def _own(self, twins: Iterable[Twin]) -> bytes:
        generation = self._shared.generation
        return b"".join([twin.own.record(generation) for twin in twins])
