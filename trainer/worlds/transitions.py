"""Step many vehicles and turn their decisions into transitions, for every learner.

As in the paper, a step of the decision process is one decision, however many slots its task takes.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.observation import TWIN_2, UNLEARNED, Layout
from offloading.classic.observation.twin_2 import unit_cost
from offloading.classic.situation import Situation
from offloading.model.actions import NO_ACTION
from trainer.settings import FIRST_TRAINING_SEED, Training
from trainer.worlds.blindfolds import blindfolded
from trainer.worlds.curves import Meter, Reading
from trainer.worlds.rewards import ShapedReward
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.reward import Reward
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import World

OPEN = -1
"""A decision whose consequences are not all in yet. It has no reward, but its value can be bootstrapped."""
TERMINAL = -2
"""The last decision of a static queue."""

_ASKING_ALONE_EVERY = 5

Curriculum = Callable[[np.random.Generator, int], Sequence[Road]]
"""Draws roads that hold about so many vehicles."""

Actor = Callable[[Floats, Bools], tuple[Floats, Ints]]
"""From observations and allowed actions to the network's states and the chosen actions."""


class Rollout(NamedTuple):
    """Decisions in time order."""

    states: Floats
    allowed: Bools
    actions: Ints
    rewards: Floats
    successors: Ints
    """The row of the same vehicle's next decision, or OPEN or TERMINAL."""
    groups: list[slice]
    """Rows by slot. A successor is always in a later group."""

    @property
    def decisions(self) -> int:
        """Those whose consequences are in."""
        return int((self.successors != OPEN).sum())


def training_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(FIRST_TRAINING_SEED, 2**31))


class Collector:
    """One worker's world. A decision that is still open at the end of a rollout begins the next."""

    def __init__(self, curriculum: Curriculum, layout: Layout, settings: Training, rng: np.random.Generator) -> None:
        self._curriculum, self._layout, self._settings, self._rng = curriculum, layout, settings, rng
        self._new_world()

    def collect(self, act: Actor) -> tuple[Rollout | None, dict[str, Reading]]:
        """Run one rollout. Returns its decisions, if there were any, and what each scenario scored."""
        if self._age >= self._settings.episode_slots:
            self._new_world()
        self._links: list[tuple[Ints, Floats, Ints]] = []
        for _ in range(self._settings.rollout_slots):
            self._slot(act)
        self._age += self._settings.rollout_slots
        return self._rollout() if self._rows else None, self._meter.read()

    def _new_world(self) -> None:
        settings = self._settings
        self._world = world = World(self._curriculum(self._rng, settings.vehicles))
        self._reward = ShapedReward(world, settings.neighbour_weight) if settings.reward == "shaped" else Reward(world)
        self._meter = Meter(world)
        self._log_units, self._counted = np.zeros((2, len(world.tape.roads)))
        self._open_row = np.full(world.seats, OPEN)
        self._chunks: list[tuple[Floats, Bools, Ints]] = []
        self._rows = self._age = 0

    def _slot(self, act: Actor) -> None:
        world = self._world
        if (seats := world.deciding()).size:
            situation = blindfolded(sense(world, seats, self._layout.version not in UNLEARNED), self._settings.without)
            # On some roads each vehicle asks by itself, as one does that calls its twin's own route.
            alone = np.flatnonzero(situation.who.episode % _ASKING_ALONE_EVERY == 0)
            situation.who.episode[alone] = -1 - alone
            allowed = situation.estimates.allowed
            stalled = np.count_nonzero(allowed, axis=1) == 0
            allowed = allowed | stalled[:, None]  # Any choice will do: a stalled vehicle waits whatever it is.
            states, actions = act(self._layout(situation), allowed)
            if self._layout.version == TWIN_2.version:
                states = np.column_stack([states, *self._hints(seats, situation)])
            rows = self._rows + np.arange(len(seats))
            self._close(seats, rows)
            self._chunks.append((states, allowed, actions))
            self._open_row[seats], self._rows = rows, self._rows + len(seats)
            taken = np.where(stalled, NO_ACTION, actions)
            if isinstance(self._reward, ShapedReward):
                self._reward.asked(seats, situation, taken)
            self._reward.decided(seats, taken)
            world.start(seats, taken)

        trips = world.trip.copy()
        outcomes = world.advance()
        self._reward.advanced(outcomes)
        self._meter.add(outcomes)
        # Leaving the road truncates: the last decision stays OPEN, and the one before bootstraps from it.
        self._open_row[world.trip != trips] = OPEN
        for index in np.flatnonzero(~world.open):
            self._restart(int(index))

    def _hints(self, seats: Ints, situation: Situation) -> Floats:
        """See `networks.HINTS`."""
        road, log_unit = self._world.tape.road_of[seats], np.log(unit_cost(situation))
        self._log_units += np.bincount(road, log_unit, len(self._counted))
        self._counted += np.bincount(road, minlength=len(self._counted))
        typical = self._log_units[road] / self._counted[road]
        return np.array([typical, log_unit - typical], dtype=np.float32)

    def _close(self, seats: Ints, successors: Ints) -> None:
        rewards, rows = self._reward.collect(seats), self._open_row[seats]
        self._links.append((rows[rows != OPEN], rewards[rows != OPEN], successors[rows != OPEN]))

    def _restart(self, index: int) -> None:
        world, road = self._world, self._world.tape.roads[index]
        seats = np.flatnonzero(world.tape.road_of == index)
        if road.scenario.static:
            emptied = seats[world.queues.length[seats] == 0]
            self._close(emptied, np.full(len(emptied), TERMINAL))
        self._open_row[seats] = OPEN
        world.restart(index, road.reseeded(training_seed(self._rng)))

    def _rollout(self) -> Rollout:
        states, allowed, actions = map(np.concatenate, zip(*self._chunks, strict=True))
        rewards, successors = np.zeros(self._rows, dtype=np.float32), np.full(self._rows, OPEN)
        for rows, closed_rewards, closed_successors in self._links:
            rewards[rows], successors[rows] = closed_rewards, closed_successors
        ends = np.cumsum([len(chunk[2]) for chunk in self._chunks]).tolist()
        groups = [slice(*pair) for pair in zip([0, *ends], ends, strict=False)]

        waiting = self._open_row != OPEN
        carried = self._open_row[waiting]
        self._chunks, self._rows = [(states[carried], allowed[carried], actions[carried])], len(carried)
        self._open_row[waiting] = np.arange(len(carried))
        return Rollout(states, allowed, actions, rewards, successors, groups)
