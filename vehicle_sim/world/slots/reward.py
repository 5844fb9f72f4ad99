"""The paper's reward, for the Gymnasium environments and the paper's learners."""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.model.actions import NO_ACTION
from vehicle_sim.world.slots.simulator import Outcomes, World

REWARD_PER_COST = -0.005


class Reward:
    """-0.005 x whatever a vehicle adds to the score's numerator, gathered until it is collected."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._owed = np.zeros(world.seats)
        self._dropped_mb = world.dropped_mb.copy()

    def decided(self, seats: Ints, actions: Ints) -> None:
        """A slot in which the battery pays for nothing costs as much as a lost upload, so it is no escape."""
        self._owed[seats] += self._world.profile.handover_penalty[seats] * (actions == NO_ACTION)

    def advanced(self, outcomes: Outcomes) -> None:
        self._owed[outcomes.seat] += outcomes.cost + outcomes.penalty

    def collect(self, seats: Ints) -> Floats:
        """The reward since each seat's last collection."""
        dropped_mb = self._world.dropped_mb[seats]
        owed = self._owed[seats] + self._world.profile.drop_penalty[seats] * (dropped_mb - self._dropped_mb[seats])
        self._owed[seats], self._dropped_mb[seats] = 0, dropped_mb
        return np.asarray(REWARD_PER_COST * owed)
