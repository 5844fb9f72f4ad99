"""A policy in charge of one batch's options."""

from collections.abc import Callable

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.adapter import situation_of
from offloading.classic.situation import Situation
from offloading.compiled import Records
from offloading.decide import Scores, Table
from offloading.errors import PolicyError
from offloading.policies.option_rules import OptionRule
from offloading.policies.policy import Policy


class Scoring:
    """The `Scorer` of one batch.

    A question that the policy fails on, or has met nothing like, gets its cheapest option.
    `backgrounds` gives what a policy of three actions needs besides the options: tables of `Background` and `Slots`.
    """

    def __init__(self, policy: Policy, questions: int, backgrounds: Callable[[], tuple[Records, Records]]) -> None:
        self._policy = policy = policy.in_real_time
        self._backgrounds = backgrounds
        self._situation: Situation | None = None
        self.takes_turns = isinstance(policy.rule, OptionRule) and policy.rule.takes_turns
        is_drawn = policy.rng is not None  # Such a policy explores by itself.
        self.guarded, self.explores = policy.guarded and not is_drawn, policy.explores and not is_drawn
        self.failed, self.unfamiliar = np.zeros((2, questions), dtype=bool)
        self.error: PolicyError | None = None

    def __call__(self, table: Table, questions: Ints) -> Scores:
        policy, asked_by = self._policy, table.candidates["option"]["question"]
        try:
            scores = (
                self._of_options(table, questions) if isinstance(policy.rule, OptionRule) else self._of_actions(table)
            )
        except PolicyError as error:
            self.error, self.failed[questions], scores = error, True, np.zeros(len(asked_by))
        if not scores.max(initial=0) < np.inf:
            self.failed[asked_by[~(scores < np.inf)]] = True
            self.error = policy.not_finite(self.failed)
        if self.error or self.unfamiliar.any():
            scores[(self.failed | self.unfamiliar)[asked_by]] = 0
        if policy.rng is None:
            return Scores(scores)
        return Scores(scores + policy.rng.gumbel(size=len(scores)), _softmax(scores, asked_by))

    def situation(self, table: Table) -> Situation:
        """The batch as a policy of three actions sees it."""
        if self._situation is None:
            self._situation = situation_of(table, *self._backgrounds())
        return self._situation

    def _of_options(self, table: Table, questions: Ints) -> Floats:
        (options, places), scores = table.allowed(questions), np.full(len(table.candidates), -np.inf)
        scores[places] = self._policy.score(options)
        return scores

    def _of_actions(self, table: Table) -> Floats:
        """All options of an action get its score, so that their load can still tell them apart."""
        policy, situation, option = self._policy, self.situation(table), table.candidates["option"]
        question, action, answer = option["question"], option["action"], policy.ask(situation)
        self.unfamiliar = policy.familiarity.lacks(situation)
        if answer.ndim == 1:
            return np.where(answer[question] < np.inf, action == answer[question], np.nan)
        if policy.rng is None:
            return np.asarray(answer[question, action])
        is_best = table.choices["best"][question, action] == np.arange(len(option))
        return np.where(is_best, answer[question, action], -np.inf)  # An action is no likelier for having more options.


def _softmax(scores: Floats, question: Ints) -> Floats:
    top = np.full(question.max(initial=0) + 1, np.finfo(float).min)
    np.maximum.at(top, question, scores)
    odds = np.exp(scores - top[question])
    return np.asarray(odds / np.maximum(np.bincount(question, odds)[question], 1))
