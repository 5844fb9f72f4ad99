"""Decide many twins' tasks together: over options in continuous time, or among three actions under a slot rule."""

import logging
import time
from collections.abc import Sequence

import numpy as np

from offloading.classic.situation import Situation
from twin_api.classic.decisions import decide_actions
from twin_api.deciding.batches import Batching
from twin_api.deciding.options import decide_options
from twin_api.deciding.questions import UNREPORTED, Answer, Answered, Asked
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.ways import sites_of
from twin_api.messages import Task
from twin_api.problems import Problem
from twin_api.replica.settings import ServiceSettings
from twin_api.store.twin import Twin
from twin_api.twins.learning import Learning
from twin_api.twins.rollout import Rollout

_LEAST_MISMATCH_S, _WAITED_DEADLINES, _LONGEST_WAIT_S = 5.0, 100, 600.0
"""A task may arrive a little after the last report, and may wait long. Past these, the clocks differ."""

log = logging.getLogger("roadtwin")


class Decider:
    def __init__(self, exchange: Exchange, learning: Learning, rollout: Rollout, settings: ServiceSettings) -> None:
        self._exchange, self._learning, self._rollout = exchange, learning, rollout
        self._stale_after_s = settings.stale_after_s
        self._rng = np.random.default_rng(settings.exploration_seed)
        self._last_failure = ""

    async def decide(self, tasks: Sequence[tuple[Twin, Task, bool]]) -> list[Answer | Problem]:
        """Each task comes with whether to explain it. Each decision carries the revision that its twin has now."""
        asked, now = await self._asked(tasks)
        answers: dict[int, Answer | Problem] = {}
        for continuous in (True, False):
            if some := [each for each in asked if each.twin.terms.profile.continuous is continuous]:
                answered = self._answer(some, now, for_real=True)
                answers.update(zip(map(id, some), answered.answers, strict=True))
                if answered.situation and not answered.error:
                    self._rollout.compare(answered.situation, answered.actions)
        return [answers[id(each)] for each in asked]

    async def try_out(self, twin: Twin, task: Task) -> tuple[Answer | Problem, Situation]:
        """A decision that is explained, leaves no trace, and is never a probe in continuous time."""
        answered = self._answer(*await self._asked([(twin, task, True)]), for_real=False)
        assert answered.situation is not None
        return answered.answers[0], answered.situation

    def _answer(self, asked: list[Asked], now: float, for_real: bool) -> Answered:
        """Of twins that are all in the same kind of time."""
        policy, shared = self._rollout.live, self._learning.shared
        if asked[0].twin.terms.profile.continuous:
            batching = Batching(asked, self._exchange, shared.generation, now)
            if not for_real:
                batching.batch.questions["may_probe"] = False
            rng, with_situation = (
                self._rng if for_real else np.random.default_rng(0),
                not for_real or self._rollout.shadow,
            )
            answered = decide_options(asked, batching, shared.experience, policy, rng.random, bool(with_situation))
        else:
            answered = decide_actions(asked, self._learning.classic, policy, for_real)
        if answered.error and str(answered.error) != self._last_failure:
            self._last_failure = str(answered.error)
            log.error("policy failed", extra={"fields": {"cause": self._last_failure}})
        return answered

    async def _asked(self, tasks: Sequence[tuple[Twin, Task, bool]]) -> tuple[list[Asked], float]:
        sites = [sites_of((twin.state or UNREPORTED).report) for twin, _, _ in tasks]
        deaf = await self._exchange.settle({site for some in sites for site in some})
        await self._learning.shared.settled()
        now, all_asked = time.time(), []
        for (twin, task, explain), some in zip(tasks, sites, strict=True):
            all_asked.append(asked := Asked(twin, twin.state or UNREPORTED, task, explain=explain))
            if asked.state.received_at < now - self._stale_after_s:
                asked.degraded = "stale_telemetry"
            elif deaf and not deaf.isdisjoint(some):
                asked.degraded = "stale_neighbours"
            if twin.state:
                _set_times(asked, max(now - twin.state.received_at, 0.0))
        return all_asked, now


def _set_times(asked: Asked, age_s: float) -> None:
    """A task that arrived after the last report shows that the report is at least that old."""
    task, asked.age_s = asked.task, age_s
    if task.arrived_s is None:
        return
    waited_s = asked.state.report.time_s - task.arrived_s
    is_early = -waited_s > age_s + max(task.deadline_s, _LEAST_MISMATCH_S)
    if is_early or (waited_s > _LONGEST_WAIT_S and waited_s > _WAITED_DEADLINES * task.deadline_s):
        asked.warnings.append("clock_mismatch")
    else:
        asked.waited_s, asked.age_s = max(waited_s, 0.0), max(age_s, -waited_s)
