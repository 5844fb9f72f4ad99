"""A policy in charge of a world's vehicles."""

import numpy as np

from offloading.arrays import Ints
from offloading.policies.policy import Feedback, Policy
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import Outcomes, World


class Control:
    """A policy with memory is reset for each episode, and told the outcomes of the attempts that it chose."""

    def __init__(self, world: World, policy: Policy) -> None:
        self._world, self._policy = world, policy
        self._chosen = np.zeros(world.seats, dtype=bool)
        self._roads = list[object]([None] * len(world.tape.roads))
        if policy.has_memory:
            world.observers.append(self._observe)

    def choose(self, seats: Ints) -> Ints:
        """The actions of some of `world.deciding()`."""
        for index, road in enumerate(self._world.tape.roads if self._policy.has_memory else ()):
            if road is not self._roads[index]:
                self._roads[index] = road
                self._policy.reset(road.seed)
        self._chosen[seats] = True
        return self._policy.decide(sense(self._world, seats, learned=self._policy.learns)).actions

    def _observe(self, ended: Outcomes) -> None:
        if (ours := self._chosen[ended.seat]).any():
            seats, figures = ended.seat[ours], (ended.action, ended.finished, ended.latency_s, ended.energy_j)
            self._chosen[seats] = False
            who = (self._world.tape.seed[seats], self._world.trip[seats].astype(np.int64))
            self._policy.observe(Feedback._make([*who, *(each[ours] for each in (*figures, ended.rent, ended.cost))]))
