"""Rules that score each option, and so take any number of them."""

from collections.abc import Callable
from functools import update_wrapper

import numpy as np
from numpy.typing import ArrayLike

from offloading.arrays import Floats
from offloading.classic.adapter import options_of
from offloading.classic.situation import Situation
from offloading.decide import Options
from offloading.errors import PolicyError


class OptionRule:
    """Give it `score`, and `reset` or `observe` if it has a memory. In slots its options are the three actions."""

    takes_turns = True
    """It is called again for tasks that share a site. If not, each sees those before it as taking their cheapest."""

    def score(self, options: Options) -> ArrayLike:
        """One number for each option. The highest of each question wins, and among equals the cheapest."""
        raise NotImplementedError

    def checked_scores(self, options: Options) -> Floats:
        scores = np.asarray(self.score(options), dtype=float) if len(options) else np.zeros(0)
        if scores.shape not in ((len(options),), (len(options), 1)):
            raise PolicyError(f"it scored {len(options)} options with shape {scores.shape}; expected ({len(options)},)")
        return scores.ravel()

    def __call__(self, situation: Situation) -> Floats:
        options, places = options_of(situation)
        logits = np.full((len(situation), 3), -np.inf)
        logits.flat[places] = self.checked_scores(options)
        cheapest_first = np.where(logits == logits.max(axis=1, keepdims=True), situation.estimates.outlook, np.inf)
        is_outbid = np.isfinite(cheapest_first) & (cheapest_first > cheapest_first.min(axis=1, keepdims=True))
        return np.where(is_outbid, np.nextafter(logits, -np.inf), logits)


def scores_options(function: Callable[[Options], ArrayLike]) -> OptionRule:
    """A decorator that makes an `OptionRule` of a function."""
    rule = OptionRule()
    rule.score = function  # type: ignore[method-assign, assignment]
    update_wrapper(rule, function)
    return rule
