"""The default policy's reward: the score's terms, charged to the decision that causes them."""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.situation import Situation
from vehicle_sim.world.reward import Reward
from vehicle_sim.world.simulator import UPLOADING, Outcomes, World

_TYPICAL_CELL_M = 50.0


class ShapedReward(Reward):
    """Adds to the paper's reward what a decision does to the tasks behind it and to other vehicles."""

    def __init__(self, world: World, neighbour_weight: float) -> None:
        super().__init__(world)
        self._neighbour_weight = neighbour_weight
        self._overflow_price = np.zeros(world.seats)
        self._decided_slot = np.zeros(world.seats)

    def asked(self, seats: Ints, situation: Situation) -> None:
        # A large queue overflows thousands of decisions after the slow ones that filled it.
        self._overflow_price[seats] = situation.estimates.overflow_price / 2
        self._decided_slot[seats] = self._world.tape.slot[seats]

    def advanced(self, outcomes: Outcomes) -> None:
        super().advanced(outcomes)
        world, profile, seats = self._world, self._world.profile, outcomes.seat
        waiting_price = profile.waiting_is_delay * profile.delay_weight
        # These wait through the coming slot whatever is decided in it, so the decision before pays.
        behind = np.maximum(world.queues.length - 1, 0)
        self._owed += waiting_price * behind + self._caused(behind)
        busy_slots = world.tape.slot[seats] - self._decided_slot[seats]
        # A task's wait was charged as it happened, to the decisions before it. Not so its lost attempts.
        self._owed[seats] += waiting_price[seats] * (busy_slots * ~outcomes.finished - outcomes.waited_slots)
        self._owed[seats] += self._overflow_price[seats] * busy_slots

    def _caused(self, behind: Ints) -> Floats:
        """Among n users of a link or server, each costs every other one 1/n of a slot."""
        world, profile = self._world, self._world.profile
        caused = np.zeros(world.seats)
        for seats, pools, users in world.usage if self._neighbour_weight else ():
            waiting = profile.waiting_is_delay[seats] * np.minimum(behind[seats], 8)
            price = profile.delay_weight[seats] * (1 + waiting) * (1 + 0.3 * waiting)
            hazard = world.tape.now(world.tape.speed_mps, seats) * profile.slot_s[seats] / _TYPICAL_CELL_M
            on_air = profile.energy_weight[seats] * profile.transmit_power_w[seats]
            price += (world.phase[seats] == UPLOADING) * (on_air + profile.handover_penalty[seats] * hazard)
            caused[seats] += (np.bincount(pools, price)[pools] - price) / users
        return self._neighbour_weight * caused
