"""Decide many twins' tasks in one pass of the policy, and fall back safely where it cannot be trusted."""

import logging
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience import MEMO, best_servers, give_up_after_s
from offloading.classic.situation import Situation
from offloading.errors import PolicyError
from offloading.model.actions import LOCAL, NO_ACTION, TARGETS
from offloading.policies.catalogue import load_policy
from offloading.policies.policy import Advice, NotFinite
from twin_api.answers import Decision, Degraded, Estimate, Options, PolicyName
from twin_api.classic.learner import Learner
from twin_api.classic.situations import UNREPORTED, Question, edge_servers, sites_of
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import Task
from twin_api.problems import Problem, problem
from twin_api.store.entries import ESTIMATE_SCALES, LARGEST_WHOLE, PROBABILITY_SCALE
from twin_api.store.twin import Twin
from twin_api.twins.rollout import Rollout

_WHEN_BLIND = load_policy("local")
_WHEN_FAILING = load_policy("greedy")
_SCALES = np.array(ESTIMATE_SCALES, dtype=float)[:, None]
_SHORT_TASK_SLOTS = 0.25
_LEAST_MISMATCH_S, _WAITED_DEADLINES, _LONGEST_WAIT_S = 5.0, 100, 600.0
"""A task may arrive a little after the last report, and may wait long. Past these, the clocks differ."""

log = logging.getLogger("roadtwin")


class Answer(msgspec.Struct, gc=False):
    """A decision, and what is stored with it."""

    decision: Decision
    figures: Any
    memo: bytes


class Decider:
    def __init__(self, exchange: Exchange, learner: Learner, rollout: Rollout, stale_after_s: float) -> None:
        self._exchange, self._learner, self._rollout, self._stale_after_s = exchange, learner, rollout, stale_after_s
        self._last_failure = ""

    async def decide(
        self, asked: Sequence[tuple[Twin, Task]], for_real: bool
    ) -> tuple[list[Answer | Problem], Situation]:
        """Each decision carries the revision that its twin has now."""
        sites = [sites_of((twin.state or UNREPORTED).report) for twin, _ in asked]
        deaf = await self._exchange.settle({site for some in sites for site in some})
        now = time.time()
        questions, numbers, warnings = _questions(asked, now)
        consultation = self._learner.consult(questions)
        situation, memos = consultation.situation, consultation.memos()
        rows: Ints | slice = slice(None)
        if len(questions) > len(asked):
            rows = best_servers(situation, np.array(numbers), memos["decisions"])
            situation, memos, questions = situation.of(rows), memos[rows], [questions[row] for row in rows.tolist()]
        advice, failed = self._advice(situation)
        if for_real:
            self._learner.decided(consultation, rows)
            if not failed.any():
                self._rollout.compare(situation, advice.actions)

        oldest = now - self._stale_after_s
        doubts: list[Degraded | None] = [
            "stale_telemetry"
            if each.state.received_at < oldest
            else "stale_neighbours"
            if deaf and not deaf.isdisjoint(some)
            else None
            for each, some in zip(questions, sites, strict=True)
        ]
        if any(doubts):
            blind = np.array([doubt is not None for doubt in doubts])
            for mine, safe in zip(advice, _WHEN_BLIND.advise(situation), strict=True):
                mine[blind] = safe[blind]
        _warn(warnings, situation, advice)
        live_name, blind_name, failing_name = (
            PolicyName(policy.name, policy.version) for policy in (self._rollout.live, _WHEN_BLIND, _WHEN_FAILING)
        )
        all_memos, size = memos.tobytes(), MEMO.itemsize
        answers: list[Answer | Problem] = []
        for row, (action, probe, give_up_s, probabilities, options, figures) in enumerate(_figures(situation, advice)):
            question, doubt, has_failed = questions[row], doubts[row], failed[row]
            twin = question.twin
            if action == NO_ACTION:
                answers.append(problem("battery_empty", f"{twin.battery_j:g} J pays for no action", "battery_j"))
                continue
            decision = Decision(
                str(question.task.id),
                action,
                TARGETS[action],
                probabilities,
                options,
                blind_name if doubt else failing_name if has_failed else live_name,
                twin.revision,
                doubt or ("policy_failed" if has_failed else None),
                question.server_id if options.mec else None,
                give_up_s if give_up_s < np.inf else None,
                probe,
                warnings[row],
            )
            answers.append(Answer(decision, figures, all_memos[row * size : (row + 1) * size]))
        return answers, situation

    def _advice(self, situation: Situation) -> tuple[Advice, Bools]:
        """With the vehicles for which the policy failed. One vehicle's odd inputs are not its batch's trouble."""
        try:
            return self._rollout.live.advise(situation), np.zeros(len(situation), dtype=bool)
        except PolicyError as error:
            if str(error) != self._last_failure:
                log.error("policy failed", extra={"fields": {"cause": str(error)}})
            self._last_failure = str(error)
            failed = error.vehicles if isinstance(error, NotFinite) else np.ones(len(situation), dtype=bool)
        advice = _WHEN_FAILING.advise(situation)
        if (others := np.flatnonzero(~failed)).size:
            with suppress(PolicyError):
                for mine, theirs in zip(advice, self._rollout.live.advise(situation.of(others)), strict=True):
                    mine[others] = theirs
                return advice, failed
        return advice, np.ones_like(failed)


def _questions(asked: Sequence[tuple[Twin, Task]], now: float) -> tuple[list[Question], list[int], list[list[str]]]:
    """One for each task and edge server, with the number of its task, and each task's warnings so far."""
    questions, numbers, warnings = [], [], []
    for number, (twin, task) in enumerate(asked):
        state, waited_s, codes = twin.state or UNREPORTED, 0.0, []
        if task.arrived_s is not None and twin.state:
            waited_s = state.report.time_s - task.arrived_s
            is_early = waited_s < 0 and -waited_s > now - state.received_at + max(task.deadline_s, _LEAST_MISMATCH_S)
            if is_early or (waited_s > _LONGEST_WAIT_S and waited_s > _WAITED_DEADLINES * task.deadline_s):
                codes.append("clock_mismatch")
            if codes or waited_s < 0:
                waited_s = 0.0
        warnings.append(codes)
        for server in (state.report.servers and edge_servers(state.report)) or (None,):
            questions.append(Question(twin, state, task, waited_s, server))
            numbers.append(number)
    return questions, numbers, warnings


def _warn(warnings: list[list[str]], situation: Situation, advice: Advice) -> None:
    is_short = situation.phases.run_s[:, LOCAL] < _SHORT_TASK_SLOTS * situation.profile.slot_s
    for code, holds in (
        ("unfamiliar_input", advice.unfamiliar),
        ("short_task", is_short & (situation.timing.continuous == 0)),
    ):
        for row in np.flatnonzero(holds).tolist():
            warnings[row].append(code)


def _figures(situation: Situation, advice: Advice) -> list[tuple[Any, ...]]:
    """For each vehicle: its action, probe, time to give up, probabilities and Options, and the last two as stored."""
    estimates, phases = situation.estimates, situation.phases
    columns = {
        "latency_s": estimates.latency_s,
        "energy_j": estimates.energy_j,
        "rent": estimates.rent,
        "cost": estimates.cost,
        "handover_risk": estimates.handover_risk,
        "upload_s": phases.upload_s,
        "latency_p90_s": phases.latency_p90_s,
        "failure_risk": phases.failure_risk,
        "samples": situation.learned.samples if situation.learned else np.zeros_like(phases.upload_s),
    }
    figures = np.array([columns[name] for name in Estimate.__struct_fields__]).reshape(len(_SCALES), -1)
    parts = np.rint(figures * _SCALES * estimates.allowed.ravel())
    shown, odds = parts / _SCALES, np.rint(advice.probabilities * PROBABILITY_SCALE)
    *measures, samples = shown
    each_action: list[Any] = list(
        map(Estimate, *(each.tolist() for each in measures), samples.astype(np.int64).tolist())
    )
    stored: list[Any] = (parts.astype(np.int64) if parts.max() < LARGEST_WHOLE else shown).T.tolist()
    for absent in np.flatnonzero(~estimates.allowed).tolist():
        each_action[absent] = stored[absent] = None
    options = map(Options, *[iter(each_action)] * len(TARGETS))
    give_up_s: Floats = give_up_after_s(situation, advice.actions).round(5)
    plain = (advice.actions, advice.probe, give_up_s, odds / PROBABILITY_SCALE)
    both = zip(odds.astype(np.int64).tolist(), zip(*[iter(stored)] * len(TARGETS), strict=True), strict=True)
    return list(zip(*(each.tolist() for each in plain), options, both, strict=True))
