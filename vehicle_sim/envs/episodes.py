"""Many episodes in slots side by side, each with one learning vehicle and a clock of its own."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from gymnasium import spaces

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.observation import LAYOUTS, LIMIT, UNLEARNED, Layout
from offloading.errors import InputError
from offloading.policies.catalogue import as_policy, load_policy
from offloading.policies.policy import Policy, Rule, feasible
from vehicle_sim.experiment import Experiment, load_experiment
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.control import Control
from vehicle_sim.world.slots.reward import Reward
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import World

MAX_EMPTY_EPISODES = 50
NO_TASKS = f"{MAX_EMPTY_EPISODES} episodes in a row ended with no task to decide"
NEEDS_RESET = "call reset() before step(), and again once an episode has ended"

Others = str | Policy | Rule


def as_layout(observation: str) -> Layout:
    if observation not in LAYOUTS:
        raise InputError(f"unknown observation '{observation}'; use {', '.join(LAYOUTS)}")
    return LAYOUTS[observation]


def observation_space(layout: Layout) -> spaces.Space[Any]:
    return spaces.Box(-LIMIT, LIMIT, (layout.size,), np.float32)


def as_experiment(scenario: str | Experiment) -> Experiment:
    return scenario if isinstance(scenario, Experiment) else load_experiment(scenario)


def episode_road(experiment: Experiment, rng: np.random.Generator) -> Road:
    """Episodes never use the seeds that results are reported on."""
    return experiment.road(int(rng.integers(1000, 2**31)))


def checked_actions(actions: Any, count: int) -> Ints:
    values = np.asarray(actions).reshape(-1)
    if len(values) != count or not ((values == 0) | (values == 1) | (values == 2)).all():
        raise InputError(f"expected {count} action(s), each 0 (local), 1 (mec) or 2 (cloud); got {actions!r}")
    return values.astype(np.int64)


class Episodes:
    """Each episode's road stands still from its learner's question until its learner's answer."""

    def __init__(self, scenario: str | Experiment, count: int, others: Others, observation: str) -> None:
        self.layout = as_layout(observation)
        self.observation_space, self.action_space = observation_space(self.layout), spaces.Discrete(3)
        experiment = as_experiment(scenario)
        if experiment.mobility is None and not experiment.scenario.road.shared:
            experiment = replace(experiment, scenario=changed(experiment.scenario, {"road.vehicles": 1}))
        self._experiment, self._count = experiment, count
        others = load_policy(others) if isinstance(others, str) else others
        self._others = others if isinstance(others, Policy) else as_policy(others)
        self._observations = np.zeros((count, self.layout.size), dtype=np.float32)
        self._masks = np.ones((count, 3), dtype=np.int8)
        self._world: World | None = None

    def reset(self, rngs: Sequence[np.random.Generator], which: Bools | None = None) -> None:
        """Begin some episodes anew, or all, each from its own generator, and run them to their first decisions."""
        if which is None or self._world is None:
            self._world = World([episode_road(self._experiment, rng) for rng in rngs])
            self._reward = self._new_reward(self._world)
            if self._others.rng is not None:  # The seed must settle the other vehicles' draws too.
                self._others = replace(self._others, rng=np.random.default_rng(self._world.tape.roads[0].seed))
            self._control = Control(self._world, self._others)
            self._learners = np.array([self._draw_learner(index, rng) for index, rng in enumerate(rngs)])
            self._run(self._world, np.ones(self._count, dtype=bool))
            self._reward.collect(self._learners)  # What came before the first decision is not its doing.
            which = ~self._world.open
        world = self._world
        for _ in range(MAX_EMPTY_EPISODES):
            if not which.any():
                return
            for index in np.flatnonzero(which).tolist():
                world.restart(index, episode_road(self._experiment, rngs[index]))
                self._learners[index] = self._draw_learner(index, rngs[index])
            self._run(world, which)
            self._reward.collect(self._learners[which])
            which = which & ~world.open
        raise InputError(NO_TASKS)

    def step(self, actions: Any, which: Bools) -> tuple[Floats, Bools, Bools]:
        """Act in some episodes. Returns every episode's reward, and whether it terminated or was truncated."""
        if (world := self._world) is None or not world.open[which].all():
            raise InputError(NEEDS_RESET)
        self._run(world, which, checked_actions(actions, self._count)[which])
        ended = which & ~world.open
        emptied = ended & self._experiment.scenario.static & (world.queues.length[self._learners] == 0)
        return self._reward.collect(self._learners) * which, emptied, ended & ~emptied

    def look(self, which: Bools | bool = True) -> tuple[Floats, Ints]:
        """The observations and action masks, renewed for some episodes or all. One that has ended keeps its last."""
        assert self._world is not None
        if (asking := np.flatnonzero(self._world.open & which)).size:
            learned = self.layout.version not in UNLEARNED
            self._situation, self._asking = sense(self._world, self._learners[asking], learned), asking
            self._observations[asking] = self.layout(self._situation)
            self._masks[asking] = self._situation.estimates.allowed
        return self._observations.copy(), self._masks.copy()

    def _new_reward(self, world: World) -> Reward:
        return Reward(world)

    def _draw_learner(self, index: int, rng: np.random.Generator) -> int:
        assert self._world is not None
        span = self._world.tape.spans[index]
        return int(rng.integers(span.start, span.stop))

    def _run(self, world: World, running: Bools, actions: Ints | None = None) -> None:
        running, road_of = running.copy(), world.tape.road_of
        while True:
            seats = world.deciding()
            is_learner = self._learners[road_of[seats]] == seats
            if actions is None:
                running[road_of[seats[is_learner]]] = False
            if not running.any():
                return
            others = seats[~is_learner & running[road_of[seats]]]
            chosen = self._control.choose(others) if others.size else others
            if actions is not None:
                self._start_learners(world, running, actions)
            if others.size:
                world.start(others, chosen)
            self._reward.advanced(world.advance(running))
            running, actions = running & world.open, None

    def _start_learners(self, world: World, acting: Bools, actions: Ints) -> None:
        wanted = np.zeros(self._count, dtype=np.int64)
        wanted[acting] = actions
        taken = feasible(wanted[self._asking], self._situation)[acting[self._asking]]
        self._reward.decided(self._learners[acting], taken)
        world.start(self._learners[acting], taken)
