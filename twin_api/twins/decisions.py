"""Decide many twins' tasks in one pass of the policy, and fall back safely where it cannot be trusted."""

import logging
import time
from collections.abc import Sequence

import numpy as np

from offloading.actions import NO_ACTION, TARGETS
from offloading.catalogue import load_policy
from offloading.errors import PolicyError
from offloading.policy import Decisions, Policy
from offloading.situation import Situation
from twin_api.answers import Decision, Degraded, Estimate, Options, PolicyName
from twin_api.exchange.neighbours import Exchange
from twin_api.problems import Problem, problem
from twin_api.store.twin import Twin
from twin_api.twins.rollout import Rollout
from twin_api.twins.situations import Question, sites_of, situation_of

_WHEN_BLIND = load_policy("local")
_WHEN_FAILING = load_policy("greedy")

log = logging.getLogger("roadtwin")


class Decider:
    def __init__(self, exchange: Exchange, rollout: Rollout, stale_after_s: float) -> None:
        self._exchange, self._rollout, self._stale_after_s = exchange, rollout, stale_after_s
        self._last_failure = ""

    async def situation(self, questions: Sequence[Question]) -> Situation:
        await self._exchange.settle({site for twin, _ in questions for site in sites_of(twin)})
        return situation_of(questions, self._exchange)

    def decide(self, questions: Sequence[Question], situation: Situation, shadowed: bool) -> list[Decision | Problem]:
        """Each decision carries the revision that its twin has now."""
        policy, failed = self._rollout.live, False
        try:
            decided = policy.decide(situation)
        except PolicyError as error:
            if str(error) != self._last_failure:
                log.error("policy failed", extra={"fields": {"cause": str(error)}})
            policy, failed, self._last_failure = _WHEN_FAILING, True, str(error)
            decided = policy.decide(situation)
        if shadowed and not failed:
            self._rollout.compare(situation, decided.actions)

        now = time.time()
        doubts = [self._doubt(twin, now) for twin, _ in questions]
        choices = _choices(policy, decided)
        safe = _choices(_WHEN_BLIND, _WHEN_BLIND.decide(situation)) if any(doubts) else choices
        answers: list[Decision | Problem] = []
        for (twin, task), doubt, choice, safe_choice, options in zip(
            questions, doubts, choices, safe, _options(situation), strict=True
        ):
            name, action, probabilities = safe_choice if doubt else choice
            if action == NO_ACTION:
                answers.append(problem("battery_empty", f"{twin.battery_j:g} J pays for no action", "battery_j"))
                continue
            degraded = doubt or ("policy_failed" if failed else None)
            answers.append(
                Decision(task.id, action, TARGETS[action], probabilities, options, name, twin.revision, degraded)
            )
        return answers

    def _doubt(self, twin: Twin, now: float) -> Degraded | None:
        if twin.state is None or now - twin.state.received_at > self._stale_after_s:
            return "stale_telemetry"
        for site in sites_of(twin):
            if not self._exchange.view(site).live:
                return "stale_neighbours"
        return None


def _choices(policy: Policy, decided: Decisions) -> list[tuple[PolicyName, int, list[float]]]:
    name = PolicyName(policy.name, policy.version)
    pairs = zip(decided.actions.tolist(), decided.probabilities.round(7).tolist(), strict=True)
    return [(name, action, probabilities) for action, probabilities in pairs]


def _options(situation: Situation) -> list[Options]:
    estimates = situation.estimates
    columns = np.array(
        [estimates.latency_s, estimates.energy_j, estimates.rent, estimates.cost, estimates.handover_risk]
    )
    rows = columns.transpose(1, 2, 0).round(5).tolist()
    return [
        Options(
            Estimate(*local) if local_ok else None,
            Estimate(*mec) if mec_ok else None,
            Estimate(*cloud) if cloud_ok else None,
        )
        for (local, mec, cloud), (local_ok, mec_ok, cloud_ok) in zip(rows, estimates.allowed.tolist(), strict=True)
    ]
