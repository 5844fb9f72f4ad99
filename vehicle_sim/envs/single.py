"""The Gymnasium environment, `roadtwin/Offloading-v0`."""

from copy import deepcopy
from typing import Any

import gymnasium
import numpy as np

from offloading.arrays import Floats
from vehicle_sim.envs.episodes import Others
from vehicle_sim.envs.lanes import open_lanes
from vehicle_sim.experiment import Experiment

_ONE = np.ones(1, dtype=bool)


class OffloadingEnv(gymnasium.Env[Floats, np.int64]):
    """One decision a step.

    In real time it is the next task of any vehicle on the road.
    Observation: `options-2` for its 8 cheapest options (or `options`), the cheapest first, and then rows of zeros.
    Action: one of those rows. One that `info["action_mask"]` rules out becomes the first.
    Reward: minus that task's cost and penalties, and `neighbour_weight` x the price of the delay that it causes to
    others, in a copy of the road to which no more tasks come. No later reward depends much on it, so do not discount.
    End: truncated when the scenario's time runs out.

    In slots it is one vehicle's, however many slots its task takes.
    Observation: `offloading.observe`, the vector that a twin gives to a served policy; or the version named.
    Action: 0 local, 1 MEC, 2 cloud. One that `info["action_mask"]` rules out becomes the cheapest allowed.
    Reward: -0.005 x the vehicle's costs and penalties until its next decision.
    Start: a new seed of the scenario, run to the vehicle's first task. Other vehicles follow `others`.
    End: terminated when a static queue is empty; truncated when the scenario's slots run out.

    It can be pickled or copied at any step. The copy replays the episode so far, so that takes as long as the episode.
    """

    def __init__(
        self,
        scenario: str | Experiment = "city",
        others: Others = "greedy",
        render_mode: None = None,
        observation: str | None = None,
        **terms: Any,
    ) -> None:
        self._arguments = (scenario, 1, others, observation, terms)
        self._episodes = open_lanes(*self._arguments)
        self._rng_at_reset: np.random.Generator | None = None
        self._actions: list[np.int64] = []
        self.observation_space, self.action_space = self._episodes.observation_space, self._episodes.action_space

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._rng_at_reset, self._actions = deepcopy(self.np_random), []
        self._episodes.reset([self.np_random])
        return self._look()

    def step(self, action: np.int64) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        rewards, terminated, truncated = self._episodes.step(action, _ONE)
        self._actions.append(deepcopy(action))
        observation, info = self._look()
        return observation, float(rewards[0]), bool(terminated[0]), bool(truncated[0]), info

    def __getstate__(self) -> dict[str, Any]:
        """A world holds generators, which cannot be pickled."""
        return {name: value for name, value in vars(self).items() if name != "_episodes"}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._episodes = open_lanes(*self._arguments)
        if self._rng_at_reset is not None:
            self._episodes.reset([deepcopy(self._rng_at_reset)])
            self._look()
        for action in self._actions:
            self._episodes.step(action, _ONE)
            self._look()

    def _look(self) -> tuple[Floats, dict[str, Any]]:
        observations, masks = self._episodes.look()
        return observations[0], {"action_mask": masks[0]}
