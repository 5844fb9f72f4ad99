"""Decide the tasks of twins with a slot rule, in one pass of the policy."""

import math
from collections.abc import Sequence

import numpy as np

from offloading.arrays import Ints
from offloading.classic.experience import MEMO, MEMO_VERSION, best_servers, give_up_after_s
from offloading.classic.situation import Situation
from offloading.model.actions import LOCAL, MEC, NO_ACTION, TARGETS
from offloading.model.options import Reason, Refusal
from offloading.policies.catalogue import load_policy
from offloading.policies.policy import Advice, Policy, cheapest
from twin_api import answers
from twin_api.classic.learner import Learner
from twin_api.classic.situations import Question, edge_servers
from twin_api.deciding import figures
from twin_api.deciding.questions import Answer, Answered, Asked, battery_empty, deciders
from twin_api.problems import Problem

_WHEN_BLIND = load_policy("local")
_SHORT_TASK_SLOTS = 0.25


def decide_actions(asked: Sequence[Asked], learner: Learner, policy: Policy, for_real: bool) -> Answered:
    questions, numbers = [], []
    for number, each in enumerate(asked):
        for server in (each.state.report.servers and edge_servers(each.state.report)) or (None,):
            questions.append(Question(each.twin, each.state, each.task, each.waited_s, server))
            numbers.append(number)
    consultation = learner.consult(questions)
    situation, memos = consultation.situation, consultation.memos()
    rows: Ints | slice = slice(None)
    if len(questions) > len(asked):
        rows = best_servers(situation, np.array(numbers), memos["decisions"])
        situation, memos, questions = situation.of(rows), memos[rows], [questions[row] for row in rows.tolist()]
    advice, failed, error = policy.advise_or_fail(situation)
    live_actions = advice.actions.copy()
    if for_real:
        learner.decided(consultation, rows)
    if any(each.degraded for each in asked):
        blind = np.array([each.degraded is not None for each in asked])
        for mine, safe in zip(advice, _WHEN_BLIND.advise(situation), strict=True):
            mine[blind] = safe[blind]
    _warn(asked, situation, advice)
    given = _answers(asked, questions, situation, advice, policy, failed.tolist(), memos.tobytes())
    return Answered(given, error, live_actions, situation)


def _answers(
    asked: Sequence[Asked],
    questions: list[Question],
    situation: Situation,
    advice: Advice,
    policy: Policy,
    failed: list[bool],
    memos: bytes,
) -> list[Answer | Problem]:
    estimates, stored = figures.rounded_estimates(_figures(situation), situation.estimates.allowed.ravel())
    probabilities, stored_probabilities = figures.rounded_probabilities(advice.probabilities)
    is_only = situation.estimates.allowed.sum(axis=1) == 1
    columns = (advice.actions, advice.probe, give_up_after_s(situation, advice.actions).round(5), is_only)
    rows = zip(*(each.tolist() for each in columns), cheapest(situation).tolist(), strict=True)
    given: list[Answer | Problem] = []
    for row, (action, is_probe, give_up_s, is_only_one, cheapest_action) in enumerate(rows):
        each, question, three = asked[row], questions[row], slice(3 * row, 3 * row + 3)
        if action == NO_ACTION:
            given.append(battery_empty(each.twin))
            continue
        decider, degraded = deciders(each, policy, failed[row])
        usual: Reason = "only_option" if is_only_one else "lowest_cost" if action == cheapest_action else "policy"
        decision = answers.Decision(
            task_id=str(each.task.id),
            action=action,
            target=TARGETS[action],
            probabilities=probabilities[row],
            estimates=answers.Estimates(*estimates[three]),
            policy=decider,
            revision=each.twin.revision,
            degraded=degraded,
            server=question.server_id if estimates[3 * row + MEC] else None,
            give_up_after_s=give_up_s if give_up_s < math.inf else None,
            probe=is_probe,
            warnings=each.warnings,
            link=_link(question, action),
            reason="degraded" if degraded else "probe" if is_probe else usual,
        )
        if each.explain:
            decision.options = _explained(decision, question, situation, row)
        memo = memos[row * MEMO.itemsize : (row + 1) * MEMO.itemsize]
        given.append(Answer(decision, (stored_probabilities[row], stored[three]), memo, MEMO_VERSION))
    return given


def _figures(situation: Situation) -> np.ndarray:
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
    return np.array([columns[name] for name in figures.FIELDS]).reshape(len(columns), -1).T


def _link(question: Question, action: int) -> str | None:
    if action == MEC:
        return question.via
    return None if action == LOCAL else "base_station"


def _explained(decision: answers.Decision, question: Question, situation: Situation, row: int) -> list[answers.Option]:
    history, estimates = situation.history, decision.estimates
    has_link = (True, history.rsu_mbps[row, -1] > 0, history.base_station_mbps[row, -1] > 0)
    options = []
    for action, estimate in enumerate((estimates.local, estimates.mec, estimates.cloud)):
        is_down = action == MEC and not history.capacity_ghz[row, -1]
        refusal: Refusal = "no_link" if not has_link[action] else "no_capacity" if is_down else "battery"
        option = answers.Option(
            target=TARGETS[action],
            server=question.server_id if action == MEC else None,
            link=_link(question, action) if has_link[action] else None,
            variant=None,
            quality=1.0,
            chosen=action == decision.action,
            probability=decision.probabilities[action],
            ruled_out=None if estimate else refusal,
            estimate=estimate,
            expected_cost=round(float(situation.estimates.outlook[row, action]), 5) if estimate else None,
        )
        options.append(option)
    return options


def _warn(asked: Sequence[Asked], situation: Situation, advice: Advice) -> None:
    is_short = situation.phases.run_s[:, LOCAL] < _SHORT_TASK_SLOTS * situation.profile.slot_s
    for code, holds in (("unfamiliar_input", advice.unfamiliar), ("short_task", is_short)):
        for row in np.flatnonzero(holds).tolist():
            asked[row].warnings.append(code)
    for each in asked:
        if each.task.variants or each.task.where or each.task.wait_s or each.state.report.links:
            each.warnings.append("needs_continuous_time")
