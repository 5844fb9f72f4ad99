"""Asks experience about twins' tasks, and teaches it their outcomes once those are stored."""

import asyncio
import logging
import time
from collections.abc import Callable, Sequence

import msgspec
import numpy as np

from offloading.errors import PolicyError
from offloading.experience import ABANDONED, FAILED, FINISHED, LOST, MEMO, OWN, Consultation, Results, code
from offloading.policy import Feedback, Policy
from twin_api.exchange.neighbours import Exchange
from twin_api.learning.replication import SharedExperience
from twin_api.learning.situations import Question, situation_of
from twin_api.messages import Outcome
from twin_api.replica.metrics import Metrics
from twin_api.store.twin import Twin

_STATUSES = {"finished": FINISHED, "handover": LOST, "failed": FAILED, "abandoned": ABANDONED}
_NOTHING_OWN = bytes(OWN.itemsize)
_SHARE_OF_TIME, _BURST_S = 0.02, 0.1
"""A call to learn costs about the same for one outcome as for a hundred. So once it has used up the burst, outcomes
wait for company until learning takes only this share of the time."""
_SOON_S, _LATEST_S = 0.001, 0.25
"""The first lets the answers go out before it."""

log = logging.getLogger("roadtwin")


class Lesson(msgspec.Struct, gc=False):
    twin: Twin
    outcome: Outcome
    action: int
    memo: bytes = b""
    """Empty if too little is known of the task for experience to learn from it."""
    names: tuple[str | None, ...] = ()
    """Of its kind, server and networks."""


class Learner:
    def __init__(
        self, shared: SharedExperience, exchange: Exchange, metrics: Metrics, live: Callable[[], Policy]
    ) -> None:
        self._shared, self._exchange, self._metrics, self._live = shared, exchange, metrics, live
        self._lessons: list[Lesson] = []
        self._timer: asyncio.TimerHandle | None = None
        self._free_at = 0.0
        self._last_failure = ""
        self.store_own: Callable[[list[Twin]], object] = lambda twins: None
        """Called with the twins whose `own` must not wait for their next change."""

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
        if lessons and self._live().has_memory:
            self._tell_policy(lessons)
        if teaching := [lesson for lesson in lessons if lesson.memo]:
            self._learn(teaching)
        used_s = time.thread_time() - used_s
        self._free_at = max(self._free_at, started - _BURST_S / _SHARE_OF_TIME) + used_s / _SHARE_OF_TIME
        self._free_at = min(self._free_at, started + _LATEST_S)

    def _learn(self, lessons: list[Lesson]) -> None:
        twins = {lesson.twin.id: lesson.twin for lesson in lessons}
        places = {twin_id: place for place, twin_id in enumerate(twins)}
        kinds = np.array([(each.action, _STATUSES[each.outcome.status], places[each.twin.id]) for each in lessons])
        action, status, vehicle = kinds.T
        times_s = np.array([(e.outcome.latency_s, e.outcome.upload_s, e.outcome.run_s) for e in lessons], dtype=float)
        memos = np.frombuffer(b"".join([lesson.memo for lesson in lessons]), dtype=MEMO)
        before = np.frombuffer(self._own(list(twins.values())), dtype=OWN)
        after = self._shared.experience.learn(memos, Results(action, status, *times_s.T), before, vehicle)
        self._shared.note(len(lessons), {name for lesson in lessons for name in lesson.names if name})
        self._metrics.learned.inc(len(lessons))

        # Most vehicles have seen nothing that the fleet has not, and need nothing stored.
        has_news = (after["doubt"] > 0) | after["weight"].any(axis=1) | after["risk"].any(axis=1)
        urgent, mark = [], self._mark()
        doubted = (after["doubt"] > before["doubt"]).tolist()
        for place, (twin, is_kept) in enumerate(zip(twins.values(), has_news.tolist(), strict=True)):
            if is_kept or twin.own:
                twin.own, twin.is_own_new = mark + after[place].tobytes() if is_kept else b"", True
                if doubted[place] or twin.unsure_for:
                    urgent.append(twin)
        if urgent:
            self.store_own(urgent)

    def _tell_policy(self, lessons: list[Lesson]) -> None:
        vehicle, action = np.array([(code(lesson.twin.id), lesson.action) for lesson in lessons]).T
        outcomes = [lesson.outcome for lesson in lessons]
        finished = np.array([each.status == "finished" for each in outcomes])
        figures = np.array([(each.latency_s, each.energy_j, each.rent, each.cost) for each in outcomes], dtype=float)
        try:
            self._live().observe(Feedback(np.zeros_like(vehicle), vehicle, action, finished, *figures.T))
        except PolicyError as error:
            if str(error) != self._last_failure:
                log.error("policy failed", extra={"fields": {"cause": str(error)}})
            self._last_failure = str(error)

    def _mark(self) -> bytes:
        """What a vehicle has seen is forgotten when the fleet's experience is cleared."""
        return b"%d:" % self._shared.generation

    def _own(self, twins: Sequence[Twin]) -> bytes:
        mark = self._mark()
        size = len(mark) + OWN.itemsize
        return b"".join(
            [
                each.own[len(mark) :] if len(each.own) == size and each.own.startswith(mark) else _NOTHING_OWN
                for each in twins
            ]
        )
