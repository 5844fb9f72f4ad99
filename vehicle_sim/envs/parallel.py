"""The PettingZoo environment, in which every vehicle of a shared road learns. It needs `roadtwin[multi-agent]`."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from offloading.arrays import Floats
from offloading.errors import InputError
from offloading.observation import TWIN
from offloading.policy import feasible
from vehicle_sim.envs.episodes import as_experiment, checked_actions, episode_road, observation_space
from vehicle_sim.experiment import Experiment
from vehicle_sim.world.reward import Reward
from vehicle_sim.world.sensing import sense
from vehicle_sim.world.simulator import World

Infos = dict[str, dict[str, Any]]


class SharedRoadEnv(ParallelEnv):  # type: ignore[misc]
    """Every vehicle is an agent, and a step is one slot, because vehicles do not decide in turn.

    Observation: `offloading.observe` for a vehicle whose `info["deciding"]` is true, and zeros for the rest.
    Action: 0 local, 1 MEC, 2 cloud; ignored unless the vehicle is deciding.
    Reward: -0.005 x the vehicle's costs and penalties that fell due in this slot.
    Start: a new seed of the scenario.
    End: all agents together; terminated when static queues are empty, and otherwise truncated.
    """

    metadata = {"name": "roadtwin_shared_road_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None

    def __init__(self, scenario: str | Experiment = "city") -> None:
        self._experiment = as_experiment(scenario)
        self.possible_agents = [f"vehicle_{seat}" for seat in range(self._experiment.road(0).seats)]
        self.agents: list[str] = []
        self.observation_spaces = {agent: observation_space() for agent in self.possible_agents}
        self.action_spaces: dict[str, Any] = {agent: spaces.Discrete(3) for agent in self.possible_agents}
        self._rng = np.random.default_rng()

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Floats], Infos]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._world = World([episode_road(self._experiment, self._rng)])
        self._reward = Reward(self._world)
        self.agents = list(self.possible_agents)
        return self._look()

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            raise InputError("call reset() before step(), and again once an episode has ended")
        world, agents = self._world, self.agents
        if (seats := self._deciding).size:
            taken = feasible(
                checked_actions([actions.get(agents[seat]) for seat in seats], len(seats)), self._situation
            )
            self._reward.decided(seats, taken)
            world.start(seats, taken)
        self._reward.advanced(world.advance())
        rewards = dict(zip(agents, self._reward.collect(np.arange(world.seats)).tolist(), strict=True))
        emptied = world.done and self._experiment.scenario.static and not world.queues.length.any()
        observations, infos = self._look()
        self.agents = [] if world.done else agents
        return (
            observations,
            rewards,
            dict.fromkeys(agents, emptied),
            dict.fromkeys(agents, world.done and not emptied),
            infos,
        )

    def _look(self) -> tuple[dict[str, Floats], Infos]:
        count, self._deciding = self._world.seats, self._world.deciding()
        observations = np.zeros((count, TWIN.size), dtype=np.float32)
        masks = np.ones((count, 3), dtype=np.int8)
        if self._deciding.size:
            self._situation = sense(self._world, self._deciding)
            observations[self._deciding] = TWIN(self._situation)
            masks[self._deciding] = self._situation.estimates.allowed
        deciding = np.isin(np.arange(count), self._deciding).tolist()
        infos = [{"deciding": flag, "action_mask": mask} for flag, mask in zip(deciding, masks, strict=True)]
        return dict(zip(self.agents, observations, strict=True)), dict(zip(self.agents, infos, strict=True))
