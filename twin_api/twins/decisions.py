"""Decide many twins' tasks together: over options in continuous time, or among three actions under a slot rule."""

import logging
import time
from collections.abc import Sequence
from functools import partial

import numpy as np
from msgspec.structs import replace

from offloading.classic.situation import Situation
from offloading.decide import Draw, step_draws
from twin_api.answers import Forecast
from twin_api.classic.decisions import decide_actions
from twin_api.deciding.batches import Batching
from twin_api.deciding.forecasts import forecast
from twin_api.deciding.options import decide_options
from twin_api.deciding.questions import UNREPORTED, Answer, Answered, Asked
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.ways import sites_of
from twin_api.messages import ForecastRequest, Task
from twin_api.problems import Problem
from twin_api.replica.settings import ServiceSettings
from twin_api.store.twin import Twin
from twin_api.twins.learning import Learning
from twin_api.twins.operations import Decide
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

    async def decide(self, questions: Sequence[tuple[Twin, Decide]]) -> list[Answer | Problem]:
        """Each decision carries the revision that its twin has now."""
        asked, by_clock = await self._asked(questions), dict[tuple[bool, int], list[Asked]]()
        for each in asked:
            by_clock.setdefault((each.twin.terms.profile.continuous, id(each.simulation)), []).append(each)
        answers: dict[int, Answer | Problem] = {}
        for some in by_clock.values():
            answered = self._answer(some, for_real=True)
            answers.update(zip(map(id, some), answered.answers, strict=True))
            if answered.situation and not answered.error:
                self._rollout.compare(answered.situation, answered.actions)
        return [answers[id(each)] for each in asked]

    async def try_out(self, twin: Twin, task: Task) -> tuple[Answer | Problem, Situation]:
        """A decision that is explained, leaves no trace, and is never a probe in continuous time."""
        answered = self._answer(await self._asked([(twin, Decide(twin.id, task=task, explain=True))]), for_real=False)
        assert answered.situation is not None
        return answered.answers[0], answered.situation

    async def forecast(self, twin: Twin, request: ForecastRequest, with_own_votes: bool) -> Forecast:
        task = Task(size_mb=request.size_mb, upload_only=True, wait_s=1.0)
        (asked,), shared = await self._asked([(twin, Decide(twin.id, task=task))]), self._learning.shared
        batching = Batching([asked], self._exchange, shared.generation)
        if not with_own_votes:
            batching.batch.questions["vehicle"] = 0
        return forecast(batching, shared.experience, request)

    def _answer(self, asked: list[Asked], for_real: bool) -> Answered:
        """Of twins that are all in the same kind of time."""
        policy, shared = self._rollout.live, self._learning.shared
        if asked[0].twin.terms.profile.continuous:
            batching = Batching(asked, self._exchange, shared.generation)
            draw: Draw = self._rng.random
            if not for_real:
                batching.batch.questions["may_probe"], draw = False, np.random.default_rng(0).random
            elif simulation := asked[0].simulation:
                draw = partial(step_draws, simulation.seed, simulation.time_s)
            with_situation = not for_real or self._rollout.shadow is not None
            answered = decide_options(asked, batching, shared.experience, policy, draw, with_situation)
        else:
            answered = decide_actions(asked, self._learning.classic, policy, for_real)
        if answered.error and str(answered.error) != self._last_failure:
            self._last_failure = str(answered.error)
            log.error("policy failed", extra={"fields": {"cause": self._last_failure}})
        return answered

    async def _asked(self, questions: Sequence[tuple[Twin, Decide]]) -> list[Asked]:
        sites = [sites_of((twin.state or UNREPORTED).report, twin.id) for twin, _ in questions]
        deaf = await self._exchange.settle({site for some in sites for site in some})
        await self._learning.shared.settled()
        now, all_asked = time.time(), []
        for (twin, question), some in zip(questions, sites, strict=True):
            asked = Asked(twin, twin.state or UNREPORTED, question.task, now, explain=question.explain)
            asked.is_plan = question.request is not None and question.request.plan
            all_asked.append(asked)
            age_s = now - asked.state.received_at
            if twin.state and (simulation := question.simulation):
                asked.simulation, asked.now = simulation, max(simulation.time_s, asked.task.arrived_s or 0.0)
                age_s = asked.now - twin.state.report.time_s
            if age_s > self._stale_after_s and not asked.simulation:
                asked.degraded = "stale_telemetry"
            elif deaf and not deaf.isdisjoint(some):
                asked.degraded = "stale_neighbours"
            if twin.state:
                _set_times(asked, max(age_s, 0.0))
                question.task = asked.task
        return all_asked


def _set_times(asked: Asked, age_s: float) -> None:
    """A task that arrived after the last report shows that the report is at least that old.

    One that may wait is given its arrival, so that its time runs on when it is asked again.
    """
    task, asked.age_s = asked.task, age_s
    if task.arrived_s is None and task.wait_s:
        asked.task = task = replace(task, arrived_s=asked.state.report.time_s + age_s)
    if task.arrived_s is None:
        return
    waited_s = asked.state.report.time_s - task.arrived_s
    is_early = -waited_s > age_s + max(task.deadline_s, _LEAST_MISMATCH_S)
    if is_early or (waited_s > _LONGEST_WAIT_S and waited_s > _WAITED_DEADLINES * task.deadline_s):
        asked.warnings.append("clock_mismatch")
    else:
        asked.waited_s, asked.age_s = max(waited_s, 0.0), max(age_s, -waited_s)
        if task.wait_s:
            asked.waited_s = waited_s + asked.age_s
            asked.wait_s = 0.0 if asked.degraded or asked.is_plan else max(task.wait_s - asked.waited_s, 0.0)
