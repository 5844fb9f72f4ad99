"""The PettingZoo environment, in which every vehicle of a shared road learns. It needs `roadtwin[multi-agent]`."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from offloading.arrays import Floats
from offloading.classic.observation import TWIN
from offloading.errors import InputError
from vehicle_sim.envs import shared_real_time
from vehicle_sim.envs.episodes import NEEDS_RESET, as_experiment, as_layout, episode_road, observation_space
from vehicle_sim.envs.lanes import terms_of
from vehicle_sim.envs.road_state import METRICS, STATE_COLUMNS
from vehicle_sim.envs.shared_real_time import SharedRealTime
from vehicle_sim.envs.shared_slots import SharedSlots
from vehicle_sim.experiment import Experiment
from vehicle_sim.study.evaluation import summarise
from vehicle_sim.world.road import Road

Infos = dict[str, dict[str, Any]]

_ROAD_METRICS = (
    "score",
    "cost",
    "latency_mean_s",
    "latency_p99_s",
    "energy_j",
    "rent",
    "missed_share",
    "dropped_share",
)


class SharedRoadEnv(ParallelEnv):  # type: ignore[misc]
    """Every vehicle is an agent. In a step, those decide whose `info["deciding"]` is true.

    Observation and action: as in `OffloadingEnv`. The others see zeros, and their actions are ignored.
    In real time, a step is the next tasks of some vehicles, and each gets that decision's reward, as it does there.
    In slots, a step is one slot, and the reward is -0.005 x the vehicle's costs and penalties that fell due in it.
    Start: a new seed of the scenario.
    End: all agents together; terminated when static queues in slots are empty, and otherwise truncated.
    State: the whole road, for a central critic: `state_columns` for each vehicle in turn.
    Info: `deciding`, `action_mask`, and `metrics`, the vehicle's amounts in this step. The last step adds `road`,
    the episode's figures as `evaluate` gives them.
    """

    metadata = {"name": "roadtwin_shared_road_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None
    state_columns: tuple[str, ...] = STATE_COLUMNS

    def __init__(self, scenario: str | Experiment = "city", observation: str | None = None, **terms: Any) -> None:
        self._experiment = as_experiment(scenario)
        self._open: Callable[[Road], SharedSlots | SharedRealTime]
        if in_real_time := terms_of(self._experiment, observation, terms):
            self._open, self.state_columns = partial(SharedRealTime, in_real_time), shared_real_time.STATE_COLUMNS
            new_space, actions = in_real_time.observation_space, in_real_time.options
        else:
            layout = as_layout(observation or TWIN.version)
            self._open, new_space, actions = partial(SharedSlots, layout), partial(observation_space, layout), 3
        self.possible_agents = agents = [f"vehicle_{seat}" for seat in range(self._experiment.road(0).seats)]
        self.agents: list[str] = []
        self.observation_spaces = {agent: new_space() for agent in agents}
        self.action_spaces: dict[str, Any] = {agent: spaces.Discrete(actions) for agent in agents}
        self.state_space = spaces.Box(-np.inf, np.inf, (len(agents) * len(self.state_columns),), np.float32)
        self._shapes = (len(agents), *(new_space().shape or ())), (len(agents), actions)
        self._rng = np.random.default_rng()

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def state(self) -> Floats:
        if not hasattr(self, "_road"):
            raise InputError("call reset() before state()")
        return self._road.state().reshape(-1)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Floats], Infos]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._road, self.agents = self._open(episode_road(self._experiment, self._rng)), list(self.possible_agents)
        return self._look(dict.fromkeys(METRICS, np.zeros(len(self.agents))))

    def step(
        self, actions: dict[str, Any]
    ) -> tuple[dict[str, Floats], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            raise InputError(NEEDS_RESET)
        road, agents = self._road, self.agents
        rewards, metrics = road.step([actions.get(agents[seat]) for seat in self._deciding])
        observations, infos = self._look(metrics)
        if road.world.done:
            self.agents, result = [], summarise("", "", road.totals())
            for info in infos.values():
                info["road"] = {name: getattr(result, name) for name in _ROAD_METRICS}
        return (
            observations,
            dict(zip(agents, rewards.tolist(), strict=True)),
            dict.fromkeys(agents, road.is_emptied),
            dict.fromkeys(agents, road.world.done and not road.is_emptied),
            infos,
        )

    def _look(self, metrics: dict[str, Floats]) -> tuple[dict[str, Floats], Infos]:
        """Every vehicle has every key at every step, as libraries that stack infos need."""
        observations, masks = np.zeros(self._shapes[0], dtype=np.float32), np.ones(self._shapes[1], dtype=np.int8)
        is_deciding, self._deciding = np.zeros(len(masks), dtype=bool), list[int]()
        if seen := self._road.look():
            seats, observations[seen[0]], masks[seen[0]] = seen
            is_deciding[seats], self._deciding = True, seats.tolist()
        amounts = np.array([metrics[name] for name in METRICS], dtype=float).T.tolist()
        infos = [
            {"deciding": flag, "action_mask": mask, "metrics": dict(zip(METRICS, row, strict=True))}
            for flag, mask, row in zip(is_deciding.tolist(), masks, amounts, strict=True)
        ]
        return dict(zip(self.agents, observations, strict=True)), dict(zip(self.agents, infos, strict=True))
