"""Decide the tasks of twins in continuous time, and put the choices into words."""

import math
from collections.abc import Sequence

import numpy as np

from offloading.compiled import Records, dtype_of
from offloading.decide import Draw, Table, decide
from offloading.experience.fleet import Experience
from offloading.model import options as model
from offloading.model.actions import LOCAL, MEC, NO_ACTION, TARGETS, Target
from offloading.model.attempts import Attempt
from offloading.model.load import holds_of_choice
from offloading.model.options import NO_OPTION, PROBE, REASONS, REFUSALS
from offloading.policies.policy import Policy
from offloading.policies.scoring import Scoring
from twin_api import answers
from twin_api.deciding import figures
from twin_api.deciding.batches import UNNAMED_RSU, Batching
from twin_api.deciding.plans import plan_of
from twin_api.deciding.questions import Answer, Answered, Asked, battery_empty, deciders
from twin_api.problems import Problem, problem
from twin_api.store.history import ATTEMPTS_VERSION
from twin_api.store.under_way import UnderWay

_FIELDS = model.Estimate.__struct_fields__
_ANSWERED = [_FIELDS.index(name) for name in figures.FIELDS]
_TIMES = [_FIELDS.index(name) for name in ("upload_s", "run_s", "service_s")]
_START = _FIELDS.index("start_after_s")
_ATTEMPT_BYTES = dtype_of(Attempt).itemsize
_MOST_REMEMBERED = 12
"""Of a decision's options, in case the vehicle takes another. With more, only the best of each action are."""


def decide_options(
    asked: Sequence[Asked],
    batching: Batching,
    experience: Experience,
    policy: Policy,
    draw: Draw,
    with_situation: bool,
) -> Answered:
    scoring = Scoring(policy, len(asked), batching.backgrounds)
    table = decide(batching.batch, experience, scoring, draw)
    wording = _Wording(table, batching)
    failed, unfamiliar = scoring.failed.tolist(), scoring.unfamiliar.tolist()
    given: list[Answer | Problem] = []
    for number, each in enumerate(asked):
        if unfamiliar[number]:
            each.warnings.append("unfamiliar_input")
        given.append(wording.answer(number, each, policy.in_real_time, failed[number]))
    actions = np.array([each.decision.action if type(each) is Answer else NO_ACTION for each in given])
    return Answered(given, scoring.error, actions, scoring.situation(table) if with_situation else None)


class _Wording:
    def __init__(self, table: Table, batching: Batching) -> None:
        self._table, self._names, self._offsets = table, batching, table.offsets.tolist()
        self._choices = table.choices[["option", "reason", "give_up_after_s", "backup", "backup_after_s"]].tolist()
        self._options = table.candidates["option"].tolist()
        self._attempts = table.candidates["attempt"].tobytes()
        self._figures = _as_matrix(table.candidates["estimate"])
        self._refusals = table.candidates["estimate"]["ruled_out"].tolist()
        best = table.choices["best"].ravel()
        self._best = best.tolist()
        self._estimates, self._stored = figures.rounded_estimates(self._figures[best][:, _ANSWERED], best != NO_OPTION)
        self._chances = table.candidates["probability"].tolist()
        self._probabilities, self._stored_probabilities = figures.rounded_probabilities(table.choices["probabilities"])

    def answer(self, number: int, asked: Asked, policy: Policy, has_failed: bool) -> Answer | Problem:
        chosen, reason, give_up_s, backup, backup_after_s = self._choices[number]
        span, three = range(self._offsets[number], self._offsets[number + 1]), slice(3 * number, 3 * number + 3)
        refusals = self._refusals[span.start : span.stop]
        if chosen == NO_OPTION:
            if model.BATTERY in refusals:
                return battery_empty(asked.twin)
            return problem("no_option", "The task cannot run in the car, and no link leads anywhere else", "task")
        if model.OUT_OF_REACH in refusals:
            asked.warnings.append("left_cell")
        _, variant, link, _, action, is_later = self._options[chosen]
        edge, (decider, degraded) = self._best[3 * number + MEC], deciders(asked, policy, has_failed)
        decision = answers.Decision(
            task_id=str(asked.task.id),
            action=action,
            target=TARGETS[action],
            probabilities=self._probabilities[number],
            estimates=answers.Estimates(*self._estimates[three]),
            policy=decider,
            revision=asked.twin.revision,
            degraded=degraded,
            server=None if edge == NO_OPTION else self._server(edge),
            give_up_after_s=round(give_up_s, 5) if give_up_s < math.inf else None,
            probe=reason == PROBE,
            warnings=asked.warnings,
            link=self._names.links[link].name,
            variant=self._names.variants[variant],
            probability=round(self._chances[chosen], 7),
            reason="degraded" if degraded else REASONS[reason],
            start_after_s=self._start_after_s(chosen),
        )
        if backup != NO_OPTION:
            decision.backup = answers.Backup(*self._names_of(backup), round(backup_after_s, 5))
        if asked.explain:
            decision.options = self._explained(span, chosen)
        if len(span) <= _MOST_REMEMBERED:
            memo = self._attempts[span.start * _ATTEMPT_BYTES : span.stop * _ATTEMPT_BYTES]
        else:
            kept = sorted({*self._best[three], backup} - {NO_OPTION})
            memo = b"".join(self._attempts[at * _ATTEMPT_BYTES : (at + 1) * _ATTEMPT_BYTES] for at in kept)
        stored = (self._stored_probabilities[number], self._stored[three])
        if is_later:  # It is no load yet, and will be made in another place.
            return Answer(decision, stored, b"", ATTEMPTS_VERSION)
        if asked.is_plan:
            decision.plan = plan_of(self._table, number, self._names_of, is_firm=not policy.guarded)
            return Answer(decision, stored, memo, ATTEMPTS_VERSION)
        return Answer(decision, stored, memo, ATTEMPTS_VERSION, self._under_way(asked, chosen), asked.now)

    def _under_way(self, asked: Asked, index: int) -> UnderWay:
        _, _, link, server, *_ = self._options[index]
        upload_s, run_s, service_s = self._figures[index, _TIMES].tolist()
        upload, job = holds_of_choice(asked.now, upload_s, run_s, service_s, asked.task.deadline_s)
        ends_s = asked.state.report.time_s + asked.age_s + (job.until - asked.now)
        over, on = self._names.links[link], self._names.servers[server]
        return UnderWay(b"", ends_s, over.name, over.site, upload, on.name, on.site, job, asked.task.arrived_s)

    def _explained(self, span: range, chosen: int) -> list[answers.Option]:
        some, refusals = self._figures[span.start : span.stop], self._refusals[span.start : span.stop]
        estimates, _ = figures.rounded_estimates(some[:, _ANSWERED], np.array(refusals) == model.ALLOWED)
        costs, qualities = some[:, _FIELDS.index("expected_cost")].tolist(), self._table.batch.variants["quality"]
        return [
            answers.Option(
                *self._names_of(index),
                quality=float(qualities[self._options[index][1]]),
                chosen=index == chosen,
                probability=round(self._chances[index], 7),
                ruled_out=REFUSALS[refusal],
                estimate=estimate,
                expected_cost=round(cost, 5) if estimate else None,
                start_after_s=None if refusal and self._options[index][-1] else self._start_after_s(index),
            )
            for index, refusal, estimate, cost in zip(span, refusals, estimates, costs, strict=True)
        ]

    def _start_after_s(self, index: int) -> float:
        return float(self._figures[index, _START])

    def _names_of(self, index: int) -> tuple[Target, str | None, str | None, str | None]:
        """Its target, server, link and variant."""
        _, variant, link, _, action, _ = self._options[index]
        server = None if action == LOCAL else self._server(index)
        return TARGETS[action], server, self._names.links[link].name, self._names.variants[variant]

    def _server(self, index: int) -> str | None:
        name = self._names.servers[self._options[index][3]].name
        return None if name == UNNAMED_RSU else name


def _as_matrix(estimates: Records) -> Records:
    """A column for each field. That of `ruled_out` is no float, and is not to be read."""
    return np.frombuffer(estimates.tobytes()).reshape(len(estimates), len(_FIELDS))
