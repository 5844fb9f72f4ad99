"""An upper-confidence bandit, after ALTO (Sun, Guo, Song, Zhou, Jiang, Liu and Niu, IEEE TVT 2019)."""

from dataclasses import dataclass, field

import numpy as np

from offloading.arrays import Floats
from offloading.classic.situation import Situation
from offloading.policies.policy import Feedback

_MOST_VEHICLES = 100_000
_WORST_RATIO = 10.0


class _Arms:
    """One vehicle's three arms. Each starts as if one try had borne its estimate out."""

    def __init__(self, gigacycles: float) -> None:
        self.tries, self.ratios = np.ones(3), np.ones(3)
        self.foreseen, self.lost = np.ones(3), 0.0
        self.least = self.most = gigacycles


@dataclass
class Ucb:
    """Takes the lowest outlook x (mean ratio - sqrt(beta (1 - load) ln t / tries)), each vehicle for itself.

    ALTO learns each server's delay a bit, and explores with light tasks: `load` is the task's work, from 0 for the
    vehicle's lightest so far to 1 for its heaviest. Here an arm learns its real cost over the estimated one, so that
    the bandit starts from all that the other policies know.
    """

    beta: float = 0.08
    window: float = 50.0
    """About how many of its last tries an arm remembers, since the road changes."""
    _vehicles: dict[tuple[int, int], _Arms] = field(default_factory=dict, repr=False)

    def reset(self, episode: int) -> None:
        self._vehicles = {key: arms for key, arms in self._vehicles.items() if key[0] != episode}

    def __call__(self, situation: Situation) -> Floats:
        estimates, who, penalty = situation.estimates, situation.who, situation.profile.handover_penalty
        risk = estimates.handover_risk
        foreseen, gigacycles = estimates.cost * (1 - risk) + penalty[:, None] * risk, situation.task.gigacycles
        rows, keys = [], zip(who.episode.tolist(), who.vehicle.tolist(), strict=True)
        for key, work, expected, lost in zip(keys, gigacycles.tolist(), foreseen, penalty.tolist(), strict=True):
            self._vehicles[key] = arms = self._vehicles.pop(key, None) or _Arms(work)
            arms.foreseen, arms.lost, arms.least, arms.most = (
                expected,
                lost,
                min(arms.least, work),
                max(arms.most, work),
            )
            rows.append(arms)
        while len(self._vehicles) > _MOST_VEHICLES:
            del self._vehicles[next(iter(self._vehicles))]
        tries, ratios = np.array([arms.tries for arms in rows]), np.array([arms.ratios for arms in rows])
        least, most = np.array([(arms.least, arms.most) for arms in rows]).T
        lightness = 1 - (gigacycles - least) / np.maximum(most - least, 1e-9)
        bonus = np.sqrt((self.beta * lightness * np.log(tries.sum(axis=1)))[:, None] / tries)
        return np.asarray(-estimates.outlook * np.maximum(ratios / tries - bonus, 1e-3))

    def observe(self, feedback: Feedback) -> None:
        kept = self.window / (self.window + 1)
        columns = (feedback.episode, feedback.vehicle, feedback.action, feedback.finished, feedback.cost)
        for episode, vehicle, action, finished, cost in zip(*(column.tolist() for column in columns), strict=True):
            if (arms := self._vehicles.get((episode, vehicle))) and (paid := cost if finished else arms.lost) >= 0:
                arms.tries[action] = arms.tries[action] * kept + 1
                ratio = min(paid / max(arms.foreseen[action], 1e-12), _WORST_RATIO)
                arms.ratios[action] = arms.ratios[action] * kept + ratio
