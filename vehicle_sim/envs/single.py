"""The Gymnasium environment, `roadtwin/Offloading-v0`."""

from typing import Any

import gymnasium
import numpy as np

from offloading.arrays import Floats
from offloading.policy import Policy
from vehicle_sim.envs.episodes import Episodes, observation_space
from vehicle_sim.experiment import Experiment

_ONE = np.ones(1, dtype=bool)


class OffloadingEnv(gymnasium.Env[Floats, np.int64]):
    """One vehicle, and one decision a step, however many slots its task takes.

    Observation: `offloading.observe`, the vector that a twin gives to a served policy.
    Action: 0 local, 1 MEC, 2 cloud. One that `info["action_mask"]` rules out becomes the cheapest allowed.
    Reward: -0.005 x the vehicle's costs and penalties until its next decision.
    Start: a new seed of the scenario, run to the vehicle's first task. Other vehicles follow `others`.
    End: terminated when a static queue is empty; truncated when the scenario's slots run out.
    """

    def __init__(self, scenario: str | Experiment = "city", others: str | Policy = "greedy", render_mode: None = None):
        self._episodes = Episodes(scenario, 1, others)
        self.observation_space = observation_space()
        self.action_space = gymnasium.spaces.Discrete(3)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._episodes.reset(self.np_random)
        return self._look()

    def step(self, action: np.int64) -> tuple[Floats, float, bool, bool, dict[str, Any]]:
        rewards, terminated, truncated = self._episodes.step(action, _ONE)
        observation, info = self._look()
        return observation, float(rewards[0]), bool(terminated[0]), bool(truncated[0]), info

    def _look(self) -> tuple[Floats, dict[str, Any]]:
        observations, masks = self._episodes.look()
        return observations[0], {"action_mask": masks[0]}
