"""The native vector environment in the form that Stable-Baselines3 takes. It needs that package."""

from typing import Any

import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv

from offloading.arrays import Bools, Floats
from vehicle_sim.envs.episodes import Others
from vehicle_sim.envs.vector import OffloadingVectorEnv
from vehicle_sim.experiment import Experiment


class Sb3VecEnv(VecEnv):
    def __init__(
        self,
        num_envs: int,
        scenario: str | Experiment = "city",
        others: Others = "greedy",
        max_episode_steps: int | None = None,
        observation: str | None = None,
        **terms: Any,
    ) -> None:
        self._env = OffloadingVectorEnv(
            num_envs,
            scenario,
            others,
            AutoresetMode.SAME_STEP,
            max_episode_steps=max_episode_steps,
            observation=observation,
            **terms,
        )
        super().__init__(num_envs, self._env.single_observation_space, self._env.single_action_space)

    def reset(self) -> Floats:
        observations, info = self._env.reset(seed=self._seeds)
        self._masks = info["action_mask"]
        self._reset_seeds()
        return observations

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Floats, Any, Any, list[dict[str, Any]]]:
        observations, rewards, terminated, truncated, info = self._env.step(self._actions)
        ended, self._masks = terminated | truncated, info["action_mask"]
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        for index in ended.nonzero()[0]:
            infos[index] = {
                "terminal_observation": info["final_obs"][index],
                "TimeLimit.truncated": bool(truncated[index] and not terminated[index]),
            }
        return observations, rewards.astype("float32"), ended, infos

    def action_masks(self) -> Bools:
        """Of shape [num_envs, actions]. sb3-contrib's MaskablePPO asks for them."""
        return np.asarray(self._masks, dtype=bool)

    def has_attr(self, attr_name: str) -> bool:
        return attr_name == "action_masks" or hasattr(self._env, attr_name)

    def close(self) -> None:
        self._env.close()

    def get_attr(self, attr_name: str, indices: Any = None) -> list[Any]:
        return [getattr(self._env, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: Any = None) -> None:
        setattr(self._env, attr_name, value)

    def env_method(self, method_name: str, *method_args: Any, indices: Any = None, **method_kwargs: Any) -> list[Any]:
        if method_name == "action_masks":
            return list(self.action_masks()[list(self._get_indices(indices))])
        result = getattr(self._env, method_name)(*method_args, **method_kwargs)
        return [result for _ in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: Any, indices: Any = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
