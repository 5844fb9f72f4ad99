"""The contract between a policy and whoever runs it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from offloading.actions import NO_ACTION, TARGETS
from offloading.arrays import Bools, Floats, Ints
from offloading.errors import PolicyError
from offloading.situation import Situation

Rule = Callable[[Situation], ArrayLike]
"""Answers with actions, of shape [vehicles], or with logits, of shape [vehicles, 3], where the highest wins."""


class Decisions(NamedTuple):
    actions: Ints
    """[vehicles]: always an allowed action, or NO_ACTION where there is none."""
    probabilities: Floats
    """[vehicles, 3]: 0 for an action that is not allowed."""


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

    def decide(self, situation: Situation) -> Decisions:
        """Raises PolicyError if the rule fails, or answers in the wrong shape or with non-finite numbers."""
        answer = self._checked_answer(situation)
        if answer.ndim == 1:
            actions = feasible(answer.astype(np.int64), situation)
            return Decisions(actions, (actions[:, None] == np.arange(len(TARGETS))).astype(float))
        allowed = situation.estimates.allowed
        logits = np.where(allowed, answer, -np.finfo(np.float32).max)
        odds = np.exp(logits - logits.max(axis=1, keepdims=True)) * allowed
        if self.rng is not None:
            logits = logits + self.rng.gumbel(size=logits.shape)
        return Decisions(_best(logits, allowed), odds / np.maximum(odds.sum(axis=1, keepdims=True), 1))

    def _checked_answer(self, situation: Situation) -> Floats:
        try:
            answer = np.asarray(self.rule(situation), dtype=float)
        except Exception as error:  # A user's code or a runtime's: either may raise anything.
            raise PolicyError(f"policy {self.name} failed: {type(error).__name__}: {error}") from error
        count = len(situation)
        if answer.shape not in ((count,), (count, len(TARGETS))):
            raise PolicyError(
                f"policy {self.name} answered {count} vehicles with shape {answer.shape}; "
                f"expected actions of shape ({count},) or logits of shape ({count}, 3)"
            )
        if not np.isfinite(answer).all():
            raise PolicyError(f"policy {self.name} answered with NaN or infinity")
        if answer.ndim == 1 and (wrong := answer[(answer != 0) & (answer != 1) & (answer != 2)]).size:
            raise PolicyError(f"policy {self.name} chose {wrong[0]:g}; actions are 0 (local), 1 (mec), 2 (cloud)")
        return answer


def cheapest(situation: Situation) -> Ints:
    """The allowed action with the lowest outlook."""
    return _best(-situation.estimates.outlook, situation.estimates.allowed)


def feasible(actions: Ints, situation: Situation) -> Ints:
    """`actions`, with the cheapest allowed one in place of each that is not allowed."""
    allowed = situation.estimates.allowed[np.arange(len(actions)), actions]
    return actions if allowed.all() else np.where(allowed, actions, cheapest(situation))


def _best(preferences: Floats, allowed: Bools) -> Ints:
    return np.where(allowed.any(axis=1), np.where(allowed, preferences, -np.inf).argmax(axis=1), NO_ACTION)
