"""The native vector environment behind `gymnasium.make_vec("roadtwin/Offloading-v0")`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.envs.episodes import Others
from vehicle_sim.envs.lanes import open_lanes
from vehicle_sim.experiment import Experiment


class OffloadingVectorEnv(VectorEnv[Floats, Any, Any]):
    """`OffloadingEnv` in `num_envs` lanes.

    In real time they are the next so many decisions, of whichever vehicles have a task, and all end together.
    In slots they are independent copies, stepped as one world.

    With the default autoreset mode, the step after an episode's end only resets it, and belongs in no loss.
    `reset` takes a seed for each copy, or one seed, which gives the copies that and the following ones.
    """

    metadata: dict[str, Any] = {"autoreset_mode": AutoresetMode.NEXT_STEP}  # noqa: RUF012

    def __init__(
        self,
        num_envs: int,
        scenario: str | Experiment = "city",
        others: Others = "greedy",
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: None = None,
        max_episode_steps: int | None = None,
        observation: str | None = None,
        **terms: Any,
    ) -> None:
        self.metadata = {"autoreset_mode": AutoresetMode(autoreset_mode)}
        if num_envs < 1 or self.metadata["autoreset_mode"] == AutoresetMode.DISABLED:
            raise InputError("a vector environment needs num_envs of 1 or more, and NEXT_STEP or SAME_STEP autoreset")
        if max_episode_steps is not None and max_episode_steps < 1:
            raise InputError("max_episode_steps must be 1 or more")
        self.num_envs, self._max_steps = num_envs, max_episode_steps or np.inf
        self._episodes = open_lanes(scenario, num_envs, others, observation, terms)
        self.single_observation_space = self._episodes.observation_space
        self.single_action_space = self._episodes.action_space
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._rngs = [np.random.default_rng() for _ in range(num_envs)]
        self._steps = np.zeros(num_envs, dtype=np.int64)
        self._ended = np.zeros(num_envs, dtype=bool)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats, dict[str, Any]]:
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        if seed is not None:
            if len(seed) != self.num_envs:
                raise InputError(f"expected one seed, or one for each of the {self.num_envs} copies; got {len(seed)}")
            self._rngs = [
                rng if each is None else np.random.default_rng(each) for rng, each in zip(self._rngs, seed, strict=True)
            ]
        self._episodes.reset(self._rngs)
        self._steps[:] = 0
        self._ended = np.zeros(self.num_envs, dtype=bool)
        return self._look()

    def step(self, actions: Any) -> tuple[Floats, Any, Any, Any, dict[str, Any]]:
        rewards, terminated, truncated = self._episodes.step(actions, ~self._ended)
        self._steps += ~self._ended
        truncated |= (self._steps >= self._max_steps) & ~self._ended
        ended, final = terminated | truncated, {}
        if self.metadata["autoreset_mode"] == AutoresetMode.NEXT_STEP:
            ended, self._ended = self._ended, ended
        elif ended.any():
            last = np.full(self.num_envs, None, dtype=object)
            for index, observation in zip(np.flatnonzero(ended), self._episodes.look(ended)[0][ended], strict=True):
                last[index] = observation
            final = {"final_obs": last, "_final_obs": ended, "final_info": {}, "_final_info": ended}
        self._episodes.reset(self._rngs, ended)
        self._steps[ended] = 0
        observations, info = self._look()
        return observations, rewards, terminated, truncated, info | final

    def _look(self) -> tuple[Floats, dict[str, Any]]:
        observations, masks = self._episodes.look()
        return observations, {"action_mask": masks, "_action_mask": np.ones(self.num_envs, dtype=bool)}
