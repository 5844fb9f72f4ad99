"""The native vector environment behind `gymnasium.make_vec("roadtwin/Offloading-v0")`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from offloading.arrays import Floats
from offloading.errors import InputError
from offloading.policy import Policy
from vehicle_sim.envs.episodes import Episodes, observation_space
from vehicle_sim.experiment import Experiment


class OffloadingVectorEnv(VectorEnv[Floats, Any, Any]):
    """`num_envs` independent copies of `OffloadingEnv`, stepped as one world.

    With the default autoreset mode, the step after an episode's end only resets it, and belongs in no loss.
    """

    metadata: dict[str, Any] = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        scenario: str | Experiment = "city",
        others: str | Policy = "greedy",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
    ) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode(autoreset_mode)}
        if num_envs < 1 or self.metadata["autoreset_mode"] == AutoresetMode.DISABLED:
            raise InputError("a vector environment needs num_envs of 1 or more, and NEXT_STEP or SAME_STEP autoreset")
        self.num_envs = num_envs
        self.single_observation_space, self.single_action_space = observation_space(), Discrete(3)
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._episodes = Episodes(scenario, num_envs, others)
        self._ended = np.zeros(num_envs, dtype=bool)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Floats, dict[str, Any]]:
        super().reset(seed=seed)
        self._episodes.reset(self.np_random)
        self._ended = np.zeros(self.num_envs, dtype=bool)
        return self._look()

    def step(self, actions: Any) -> tuple[Floats, Any, Any, Any, dict[str, Any]]:
        rewards, terminated, truncated = self._episodes.step(actions, ~self._ended)
        ended, final = terminated | truncated, {}
        if self.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP:
            ended, self._ended = self._ended, ended
        elif ended.any():
            last = np.full(self.num_envs, None, dtype=object)
            for index, observation in zip(np.flatnonzero(ended), self._episodes.look()[0][ended], strict=True):
                last[index] = observation
            final = {"final_obs": last, "_final_obs": ended, "final_info": {}, "_final_info": ended}
        self._episodes.reset(self.np_random, ended)
        observations, info = self._look()
        return observations, rewards, terminated, truncated, info | final

    def _look(self) -> tuple[Floats, dict[str, Any]]:
        observations, masks = self._episodes.look()
        return observations, {"action_mask": masks, "_action_mask": np.ones(self.num_envs, dtype=bool)}
