"""The PettingZoo environment, in which every vehicle of a shared road learns. It needs `roadtwin[multi-agent]`."""

from typing import Any

import numpy as np
from gymnasium import spaces
from pettingzoo import ParallelEnv

from offloading.arrays import Floats
from offloading.classic.observation import TWIN, UNLEARNED
from offloading.errors import InputError
from offloading.policies.policy import feasible
from vehicle_sim.envs.episodes import as_experiment, as_layout, checked_actions, episode_road, observation_space
from vehicle_sim.envs.road_state import STATE_COLUMNS, road_state
from vehicle_sim.experiment import Experiment
from vehicle_sim.study.evaluation import summarise
from vehicle_sim.study.tally import Tally
from vehicle_sim.world.slots.reward import Reward
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import Outcomes, World

Infos = dict[str, dict[str, Any]]

_OUTCOME_METRICS = ("finished", "missed", "handovers", "latency_s", "energy_j", "rent", "cost", "penalty")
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
    """Every vehicle is an agent, and a step is one slot, because vehicles do not decide in turn.

    Observation: `offloading.observe` for a vehicle whose `info["deciding"]` is true, and zeros for the rest.
    Action: 0 local, 1 MEC, 2 cloud; ignored unless the vehicle is deciding.
    Reward: -0.005 x the vehicle's costs and penalties that fell due in this slot.
    Start: a new seed of the scenario.
    End: all agents together; terminated when static queues are empty, and otherwise truncated.
    State: the whole road, for a central critic: `state_columns` for each vehicle in turn.
    Info: `deciding`, `action_mask`, and `metrics`, the vehicle's amounts in this step. The last step adds `road`,
    the episode's figures as `evaluate` gives them.
    """

    metadata = {"name": "roadtwin_shared_road_v0", "render_modes": []}  # noqa: RUF012
    render_mode = None
    state_columns = STATE_COLUMNS

    def __init__(self, scenario: str | Experiment = "city", observation: str = TWIN.version) -> None:
        self._experiment, self._layout = as_experiment(scenario), as_layout(observation)
        self.possible_agents = [f"vehicle_{seat}" for seat in range(self._experiment.road(0).seats)]
        self.agents: list[str] = []
        self.observation_spaces = {agent: observation_space(self._layout) for agent in self.possible_agents}
        self.action_spaces: dict[str, Any] = {agent: spaces.Discrete(3) for agent in self.possible_agents}
        self.state_space = spaces.Box(-np.inf, np.inf, (len(self.possible_agents) * len(STATE_COLUMNS),), np.float32)
        self._rng = np.random.default_rng()

    def observation_space(self, agent: str) -> spaces.Space[Any]:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        return self.action_spaces[agent]

    def state(self) -> Floats:
        if not hasattr(self, "_world"):
            raise InputError("call reset() before state()")
        return road_state(self._world).reshape(-1)

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[dict[str, Floats], Infos]:
        if seed is not None:
            self._rng = np.random.default_rng(seed)
        self._world = World([episode_road(self._experiment, self._rng)])
        self._reward, self._tally = Reward(self._world), Tally(self._world)
        self._dropped = np.zeros(self._world.seats)
        self.agents = list(self.possible_agents)
        return self._look(None)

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
        self._reward.advanced(outcomes := world.advance())
        self._tally.add(outcomes)
        rewards = dict(zip(agents, self._reward.collect(np.arange(world.seats)).tolist(), strict=True))
        emptied = world.done and self._experiment.scenario.static and not world.queues.length.any()
        observations, infos = self._look(outcomes)
        if world.done:
            result = summarise("", "", self._tally.totals())
            for info in infos.values():
                info["road"] = {name: getattr(result, name) for name in _ROAD_METRICS}
        self.agents = [] if world.done else agents
        return (
            observations,
            rewards,
            dict.fromkeys(agents, emptied),
            dict.fromkeys(agents, world.done and not emptied),
            infos,
        )

    def _look(self, outcomes: Outcomes | None) -> tuple[dict[str, Floats], Infos]:
        count, self._deciding = self._world.seats, self._world.deciding()
        observations = np.zeros((count, self._layout.size), dtype=np.float32)
        masks = np.ones((count, 3), dtype=np.int8)
        if self._deciding.size:
            self._situation = sense(self._world, self._deciding, self._layout.version not in UNLEARNED)
            observations[self._deciding] = self._layout(self._situation)
            masks[self._deciding] = self._situation.estimates.allowed
        deciding = np.isin(np.arange(count), self._deciding).tolist()
        infos = [
            {"deciding": flag, "action_mask": mask, "metrics": metrics}
            for flag, mask, metrics in zip(deciding, masks, self._metrics(outcomes), strict=True)
        ]
        return dict(zip(self.agents, observations, strict=True)), dict(zip(self.agents, infos, strict=True))

    def _metrics(self, outcomes: Outcomes | None) -> list[dict[str, float]]:
        """Every vehicle has every key at every step, as libraries that stack infos need."""
        world = self._world
        columns = {name: np.zeros(world.seats) for name in _OUTCOME_METRICS}
        if outcomes is not None:
            ended = outcomes._asdict() | {"missed": outcomes.late_slots > 0, "handovers": ~outcomes.finished}
            for name, column in columns.items():
                column[outcomes.seat] = ended[name]
        columns["dropped"], self._dropped = world.dropped - self._dropped, world.dropped.astype(float)
        return [dict(zip(columns, row, strict=True)) for row in np.array(list(columns.values())).T.tolist()]
