"""The default policy's reward: the score's terms, charged to the decision that causes them."""

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.situation import Situation
from offloading.classic.tolls import priced_outlook
from offloading.model.actions import CLOUD, MEC
from vehicle_sim.world.slots.reward import Reward
from vehicle_sim.world.slots.simulator import UPLOADING, Outcomes, World
from vehicle_sim.world.slots.tape import NOWHERE

_MOST_WAITING = 8
_KNOCK_ON = 0.15
"""A delay to a queue also reaches the tasks that arrive before it drains: this share more for each one in it."""
_LATE_FROM, _LATE_BY = 0.4, 1.0
"""Between these shares of its deadline, a task's age takes it from safe to certain to be late."""


class ShapedReward(Reward):
    """Adds to the paper's reward what a decision does to the tasks behind it and to other vehicles."""

    def __init__(self, world: World, neighbour_weight: float) -> None:
        super().__init__(world)
        self._neighbour_weight = neighbour_weight
        self._overflow_price = np.zeros(world.seats)
        self._decided_slot = np.zeros(world.seats)
        self._deterred = np.zeros(world.tape.pools)
        self._cell_m = world.tape.by_seat(
            lambda road: np.inf if road.mobility.measured else road.scenario.road.rsu_spacing_m
        )

    def asked(self, seats: Ints, situation: Situation, actions: Ints) -> None:
        # A large queue overflows thousands of decisions after the slow ones that filled it.
        self._overflow_price[seats] = situation.estimates.overflow_price / 2
        self._decided_slot[seats] = self._world.tape.slot[seats]
        self._note_deterred(seats, situation, actions)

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

    def _note_deterred(self, seats: Ints, situation: Situation, actions: Ints) -> None:
        """What vehicles that stayed away from a site would have gained there with one user fewer."""
        tape, load, estimates = self._world.tape, situation.load, situation.estimates
        outlook = priced_outlook(situation)
        chosen, rent = outlook[np.arange(len(seats)), actions], situation.profile.rent_weight[:, None] * estimates.rent
        sites = (
            (MEC, tape.rsu_pool, load.rsu_jobs + load.rsu_uploads),
            (CLOUD, tape.base_station_pool, load.base_station_uploads),
        )
        for action, pools, users in sites:
            lighter = outlook[:, action] - (outlook[:, action] - rent[:, action]) / (users + 1 + (action == MEC))
            gain = np.maximum(np.minimum(chosen, outlook[:, action]) - lighter, 0)
            gain *= (actions != action) & estimates.allowed[:, action] & (users > 0)
            self._deterred += np.bincount(tape.now(pools, seats), gain, tape.pools)
        self._deterred[NOWHERE] = 0

    def _caused(self, behind: Ints) -> Floats:
        """Each user of a link or a server holds up the others, and keeps some more away."""
        world, caused = self._world, np.zeros(self._world.seats)
        for seats, pools, users, needed in world.usage if self._neighbour_weight else ():
            profile, (*_, deadline_s, arrival_slot) = world.profiles(seats), world.queues.peek(seats)
            waiting = profile.waiting_is_delay * np.minimum(behind[seats], _MOST_WAITING)
            age = (world.tape.slot[seats] - arrival_slot) * profile.slot_s / np.maximum(deadline_s, 1e-3)
            late = profile.waiting_is_delay * np.clip((age - _LATE_FROM) / (_LATE_BY - _LATE_FROM), 0, 1)
            price = (profile.delay_weight + profile.late_penalty * late) * (1 + waiting) * (1 + _KNOCK_ON * waiting)
            hazard = world.tape.now(world.tape.speed_mps, seats) * profile.slot_s / self._cell_m[seats]
            on_air = profile.energy_weight * profile.transmit_power_w + profile.handover_penalty * hazard
            price += (world.phase[seats] == UPLOADING) * on_air
            price *= _held_up_slots(users, needed, in_whole_slots=world.action[seats] == MEC)
            caused[seats] += np.bincount(pools, price)[pools] - price + self._deterred[pools]
        self._deterred[:] = 0
        return self._neighbour_weight * caused


def _held_up_slots(users: Ints, needed: Floats, in_whole_slots: Bools) -> Floats:
    """What each of n users loses to any one other: 1/n of the time that it uses.

    Work in whole slots loses nothing if it ends in this slot all the same, and a slot if it would have ended.
    """
    rounded = np.where(needed * (users - 1) > users, 1 / users, needed > 1)
    return np.where(in_whole_slots, rounded, np.minimum(needed, 1) / users)
