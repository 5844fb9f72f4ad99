"""One road in slots, as the PettingZoo environment steps it."""

from typing import Any

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.observation import UNLEARNED, Layout
from offloading.policies.policy import feasible
from vehicle_sim.envs.episodes import checked_actions
from vehicle_sim.envs.road_state import METRICS, by_seat, road_state
from vehicle_sim.study.tally import Tally, Totals
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.reward import Reward
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import World


class SharedSlots:
    def __init__(self, layout: Layout, road: Road) -> None:
        self._layout, self.world, self._is_static = layout, World([road]), road.scenario.static
        self._reward, self._tally = Reward(self.world), Tally(self.world)
        self._dropped = np.zeros(road.seats)

    @property
    def is_emptied(self) -> bool:
        return self.world.done and self._is_static and not self.world.queues.length.any()

    def look(self) -> tuple[Ints, Floats, Ints] | None:
        """The seats that decide, if any, with their observations and masks."""
        self._deciding = seats = self.world.deciding()
        if not seats.size:
            return None
        self._situation = sense(self.world, seats, self._layout.version not in UNLEARNED)
        return seats, self._layout(self._situation), self._situation.estimates.allowed.astype(np.int8)

    def step(self, actions: list[Any]) -> tuple[Floats, dict[str, Floats]]:
        """Each seat's reward and metrics."""
        world, seats = self.world, self._deciding
        if seats.size:
            taken = feasible(checked_actions(actions, len(seats)), self._situation)
            self._reward.decided(seats, taken)
            world.start(seats, taken)
        self._reward.advanced(outcomes := world.advance())
        self._tally.add(outcomes)
        ended = outcomes._asdict() | {"missed": outcomes.late_slots > 0, "handovers": ~outcomes.finished}
        metrics = by_seat(outcomes.seat, {name: ended[name] for name in METRICS if name in ended}, world.seats)
        metrics["dropped"], self._dropped = world.dropped - self._dropped, world.dropped.astype(float)
        return self._reward.collect(np.arange(world.seats)), metrics

    def totals(self) -> list[Totals]:
        return self._tally.totals()

    def state(self) -> Floats:
        return road_state(self.world)
