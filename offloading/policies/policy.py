"""The contract between a policy and whoever runs it."""

import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience import probes
from offloading.classic.familiarity import Familiarity
from offloading.classic.observation import UNLEARNED
from offloading.classic.situation import Situation
from offloading.decide import Options
from offloading.errors import PolicyError
from offloading.model.actions import NO_ACTION, TARGETS
from offloading.policies.heuristics.best_response import BestResponse
from offloading.policies.option_rules import OptionRule

Rule = Callable[[Situation], ArrayLike]
"""Answers with actions, of shape [vehicles], or with logits, of shape [vehicles, 3], where the highest wins.

A rule with memory is an object that also has `reset(episode)`, `observe(feedback)` or both.
"""

_ONE_VEHICLE_FAULTS = ("truth value of an array", "arrays can be converted to Python scalars", "scalar arrays can be")
_BATCH_ADVICE = (
    "A rule receives a batch: each field is an array with one value a vehicle, and it returns one action for each. "
    "Use numpy.where(condition, a, b) in place of `if`"
)


class NotFinite(PolicyError):
    """A policy has no usable answer for some vehicles. It may have one for the others."""

    vehicles: Bools


class Decisions(NamedTuple):
    actions: Ints
    """[vehicles]: always an allowed action, or NO_ACTION where there is none."""
    probabilities: Floats
    """[vehicles, 3]: 0 for an action that is not allowed."""


class Advice(NamedTuple):
    """Decisions, and where they are not the rule's own."""

    actions: Ints
    probabilities: Floats
    probe: Bools
    """The action is a try of one that looks worse, to find out whether it still is."""
    unfamiliar: Bools
    """The inputs were far outside what the policy was trained on, so `best-response` decided."""


class Feedback(NamedTuple):
    """Attempts that have ended, for a rule's `observe`. One value each; NaN where a real vehicle did not say."""

    episode: Ints
    """With `vehicle`, as in the situation's `who`."""
    vehicle: Ints
    action: Ints
    finished: Bools
    latency_s: Floats
    energy_j: Floats
    rent: Floats
    cost: Floats


@dataclass(frozen=True)
class Policy:
    """A rule with a name and a version. `decide` checks its answers and keeps them to the allowed actions."""

    name: str
    version: str
    rule: Rule
    metadata: Mapping[str, Any] = field(default_factory=dict)
    """What a policy file says of itself: its observation version, training settings and scores."""
    rng: np.random.Generator | None = None
    """If given, actions are drawn from the probabilities instead of being the likeliest."""
    probing: bool = False
    """Whether a few of its decisions give way to probes. Those of a policy file do, if it reads what was learned."""
    fixed: bool = False
    """It pays no heed to the estimates, so the simulator need not learn for it."""
    guarded: bool = False
    """In real time it keeps to the best quality that is on time, and to options that no other clearly beats."""
    real_time: "Policy | None" = None
    """What decides in its place where there is a list of options, if that differs from what it does in slots."""

    @property
    def in_real_time(self) -> "Policy":
        return self.real_time or self

    @property
    def learns(self) -> bool:
        """Whether experience can change its decisions."""
        return not self.fixed and self.metadata.get("observation") not in UNLEARNED

    @property
    def explores(self) -> bool:
        return self.probing or (self.learns and "observation" in self.metadata)

    @cached_property
    def familiarity(self) -> Familiarity:
        return Familiarity(self.metadata)

    @property
    def has_memory(self) -> bool:
        return hasattr(self.rule, "reset") or hasattr(self.rule, "observe")

    def reset(self, episode: int) -> None:
        """An episode begins. Others may be under way."""
        if reset := getattr(self.rule, "reset", None):
            self._safely(reset, episode)

    def observe(self, feedback: Feedback) -> None:
        if observe := getattr(self.rule, "observe", None):
            self._safely(observe, feedback)

    def decide(self, situation: Situation) -> Decisions:
        """Raises PolicyError if the rule fails, or answers in the wrong shape or with NaN."""
        return Decisions(*self.advise(situation)[:2])

    def advise(self, situation: Situation) -> Advice:
        """`decide`, with the reasons."""
        actions, probabilities = self._own_decisions(situation)
        instead = np.full(len(situation), NO_ACTION)
        if (strange := self.familiarity.lacks(situation)).any():
            instead[strange] = _best(BestResponse()(situation.of(strange)), situation.estimates.allowed[strange])
        probe = np.zeros_like(strange)
        if self.explores:
            tries = probes(situation, np.where(strange, instead, actions))
            instead = np.where(probe := tries != NO_ACTION, tries, instead)
        if (changed := instead != NO_ACTION).any():
            actions = np.where(changed, instead, actions)
            probabilities = np.where(changed[:, None], _certain(actions), probabilities)
        return Advice(actions, probabilities, probe, strange)

    def advise_or_fail(self, situation: Situation) -> tuple[Advice, Bools, PolicyError | None]:
        """With the vehicles that it failed on, who get greedy's advice. One's odd inputs do not fail its batch."""
        try:
            return self.advise(situation), np.zeros(len(situation), dtype=bool), None
        except PolicyError as error:
            failure = error
        failed = failure.vehicles if isinstance(failure, NotFinite) else np.ones(len(situation), dtype=bool)
        advice = GREEDY.advise(situation)
        if (others := np.flatnonzero(~failed)).size:
            with suppress(PolicyError):
                for mine, theirs in zip(advice, self.advise(situation.of(others)), strict=True):
                    mine[others] = theirs
                return advice, failed, failure
        return advice, np.ones_like(failed), failure

    def score(self, options: Options) -> Floats:
        """By a rule that scores options."""
        assert isinstance(self.rule, OptionRule)
        scores: Floats = self._safely(self.rule.checked_scores, options)
        return scores

    def _own_decisions(self, situation: Situation) -> Decisions:
        answer = self.ask(situation)
        if not (answer < np.inf).all():
            raise self.not_finite(np.asarray(~(answer < np.inf).reshape(len(situation), -1).all(axis=1)))
        if answer.ndim == 1:
            actions = feasible(answer.astype(np.int64), situation)
            return Decisions(actions, _certain(actions))
        allowed = situation.estimates.allowed
        wanted = allowed & (answer > -np.inf)
        if (refused := np.asarray(~wanted.any(axis=1))).any():
            # Where the rule rules out all that is allowed, greedy's action stands in.
            wanted[refused], answer = _certain(cheapest(situation))[refused] > 0, np.where(refused[:, None], 0, answer)
        logits = np.where(wanted, answer, -np.finfo(np.float64).max / 4)
        odds = np.exp(logits - logits.max(axis=1, keepdims=True)) * wanted
        if self.rng is not None:
            logits = logits + self.rng.gumbel(size=logits.shape)
        return Decisions(_best(logits, wanted), odds / np.maximum(odds.sum(axis=1, keepdims=True), 1))

    def ask(self, situation: Situation) -> Floats:
        """The rule's own answer: actions or logits, of which some may be NaN or infinite."""
        answer: Floats = self._safely(lambda batch: np.asarray(self.rule(batch), dtype=float), situation)
        count = len(situation)
        if answer.shape not in ((count,), (count, len(TARGETS))):
            raise PolicyError(
                f"policy {self.name} answered {count} vehicles with shape {answer.shape}; "
                f"expected actions of shape ({count},) or logits of shape ({count}, 3)"
                + ("" if answer.ndim else f". {_BATCH_ADVICE}")
            )
        if (
            answer.ndim == 1
            and (wrong := answer[(answer != 0) & (answer != 1) & (answer != 2) & (answer < np.inf)]).size
        ):
            raise PolicyError(f"policy {self.name} chose {wrong[0]:g}; actions are 0 (local), 1 (mec), 2 (cloud)")
        return answer

    def not_finite(self, vehicles: Bools) -> NotFinite:
        error = NotFinite(f"policy {self.name} answered with NaN or infinity; only a logit may be -inf")
        error.vehicles = vehicles
        return error

    def _safely(self, call: Callable[[Any], Any], argument: object) -> Any:
        try:
            return call(argument)
        except Exception as error:  # A user's code or a runtime's: either may raise anything.
            advice = f" {_BATCH_ADVICE}" if any(fault in str(error) for fault in _ONE_VEHICLE_FAULTS) else ""
            cause = f"{type(error).__name__}: {error}{_users_line(error)}{advice}"
            raise PolicyError(f"policy {self.name} failed: {cause}") from error


def cheapest(situation: Situation) -> Ints:
    """The allowed action with the lowest outlook."""
    return _best(-situation.estimates.outlook, situation.estimates.allowed)


GREEDY = Policy("greedy", "1", lambda situation: np.maximum(cheapest(situation), 0), probing=True, guarded=True)


def feasible(actions: Ints, situation: Situation) -> Ints:
    """`actions`, with the cheapest allowed one in place of each that is not allowed."""
    allowed = situation.estimates.allowed[np.arange(len(actions)), actions]
    return actions if allowed.all() else np.where(allowed, actions, cheapest(situation))


def _best(preferences: Floats, allowed: Bools) -> Ints:
    return np.where(allowed.any(axis=1), np.where(allowed, preferences, -np.inf).argmax(axis=1), NO_ACTION)


def _certain(actions: Ints) -> Floats:
    return np.asarray(actions[:, None] == np.arange(len(TARGETS)), dtype=float)


def _users_line(error: Exception) -> str:
    """The last line of the traceback that is neither ours nor a library's."""
    for frame in reversed(traceback.extract_tb(error.__traceback__)):
        path = Path(frame.filename)
        if "site-packages" not in path.parts and Path(__file__).parents[1] not in path.parents:
            return f" ({path.name}, line {frame.lineno}: `{frame.line}`)."
    return ""
