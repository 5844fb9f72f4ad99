"""A policy in charge of one batch's options."""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.adapter import situation_of
from offloading.classic.situation import Situation
from offloading.compiled import Records
from offloading.decide import Options, Scores, Table
from offloading.errors import PolicyError
from offloading.model.options import NO_OPTION
from offloading.policies.option_rules import OptionRule
from offloading.policies.policy import Policy


class Scoring:
    """The `Scorer` of one batch. A question that the policy fails on gets its cheapest option, and is marked.

    `backgrounds` and `series` are what a policy of three actions needs besides the options.
    """

    def __init__(self, policy: Policy, backgrounds: Records, series: Records) -> None:
        self._policy, self._backgrounds, self._series = policy, backgrounds, series
        self._situation: Situation | None = None
        self.takes_turns = isinstance(policy.rule, OptionRule)
        is_drawn = policy.rng is not None  # Such a policy explores by itself.
        self.guarded, self.explores = policy.guarded and not is_drawn, policy.explores and not is_drawn
        self.failed, self.unfamiliar = np.zeros((2, len(series)), dtype=bool)
        self.error: PolicyError | None = None

    def __call__(self, table: Table, questions: Ints) -> Scores:
        policy, asked_by = self._policy, table.candidates["option"]["question"]
        scores = self._of_options(table, questions) if self.takes_turns else self._of_actions(table)
        if self.error:
            scores[self.failed[asked_by]] = 0
        if policy.rng is None:
            return Scores(scores)
        return Scores(scores + policy.rng.gumbel(size=len(scores)), _softmax(scores, asked_by))

    def situation(self, table: Table) -> Situation:
        """The batch as a policy of three actions sees it."""
        self._situation = self._situation or situation_of(table, self._backgrounds, self._series)
        return self._situation

    def _of_options(self, table: Table, questions: Ints) -> Floats:
        candidates, scores = table.candidates, np.full(len(table.candidates), -np.inf)
        is_asked = np.isin(candidates["option"]["question"], questions) & (candidates["estimate"]["ruled_out"] == 0)
        options = Options(table.batch, candidates[is_asked])
        try:
            scores[is_asked] = given = self._policy.score(options)
        except PolicyError as error:
            self.error, self.failed[questions] = error, True
        else:
            if (unusable := ~(given < np.inf)).any():
                self.error = PolicyError(f"policy {self._policy.name} scored an option as NaN or infinity")
                self.failed[options.question[unusable]] = True
        return scores

    def _of_actions(self, table: Table) -> Floats:
        """Every option of the chosen action wins, so that its load can still tell them apart."""
        advice, self.failed, self.error = self._policy.advise_or_fail(self.situation(table))
        self.unfamiliar, option = advice.unfamiliar, table.candidates["option"]
        if self._policy.rng is None:
            return np.asarray(option["action"] == advice.actions[option["question"]], dtype=float)
        scores, best = np.full(len(option), -np.inf), table.choices["best"]
        possible = (best != NO_OPTION) & (advice.probabilities > 0)
        scores[best[possible]] = np.log(advice.probabilities[possible])
        return scores


def _softmax(scores: Floats, question: Ints) -> Floats:
    top = np.full(question.max(initial=0) + 1, np.finfo(float).min)
    np.maximum.at(top, question, scores)
    odds = np.exp(scores - top[question])
    return np.asarray(odds / np.maximum(np.bincount(question, odds)[question], 1))
