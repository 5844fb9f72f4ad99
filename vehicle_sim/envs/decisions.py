"""Real-time roads as a stream of decisions: every task of every vehicle, so many at a time."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium import spaces

from offloading.arrays import Bools, Floats, Ints
from offloading.errors import InputError
from vehicle_sim.envs.episodes import MAX_EMPTY_EPISODES, NEEDS_RESET, NO_TASKS, episode_road
from vehicle_sim.envs.offers import Offer, Terms
from vehicle_sim.experiment import Experiment
from vehicle_sim.world.real_time.asked import Asked, Episode


class Decisions:
    """What `Episodes` is in slots. Its lanes begin and end together, so `which` is always all of them or none.

    A road cannot go on until its step's tasks are answered, so it drives as many roads as it takes to fill the lanes.
    An episode ends with the first of them.
    """

    def __init__(self, experiment: Experiment, count: int, terms: Terms) -> None:
        self._experiment, self._count, self._terms = experiment, count, terms
        self.observation_space, self.action_space = terms.observation_space(), spaces.Discrete(terms.options)
        self._offers: list[Offer] = []
        self._is_open = False

    def reset(self, rngs: Sequence[np.random.Generator], which: Bools | None = None) -> None:
        if which is None or which.any():
            self._rng, self._roads = rngs[0], list[Episode]()
            self._is_open = self._fill()

    def step(self, actions: Any, which: Bools) -> tuple[Floats, Bools, Bools]:
        rewards, never = np.zeros(self._count), np.zeros(self._count, dtype=bool)
        if not which.any():
            return rewards, never, never.copy()
        if not self._is_open:
            raise InputError(NEEDS_RESET)
        actions, first = self._terms.checked(actions, self._count), 0
        for offer in self._offers:
            lanes = slice(first, first := first + len(offer))
            rewards[lanes] = offer.take(actions[lanes])
        self._is_open = self._fill()
        return rewards, never, np.full(self._count, not self._is_open)

    def look(self, which: Bools | bool = True) -> tuple[Floats, Ints]:
        """An episode that has ended keeps its last observations and masks."""
        observations, masks = zip(*((offer.observations, offer.masks) for offer in self._offers), strict=True)
        return np.concatenate(observations), np.concatenate(masks)

    def _fill(self) -> bool:
        offers, room = list[Offer](), self._count
        while room:
            number = len(offers)
            asked = _next_tasks(self._roads[number], room) if number < len(self._roads) else None
            if not asked and self._roads and not number:
                return False
            offers.append(Offer(asked or self._open_road(number, room), self._terms))
            room -= len(offers[-1])
        self._offers = offers
        return True

    def _open_road(self, number: int, room: int) -> Asked:
        for _ in range(MAX_EMPTY_EPISODES):
            road = self._terms.episode(episode_road(self._experiment, self._rng))
            if asked := _next_tasks(road, room):
                self._roads[number : number + 1] = [road]
                return asked
        raise InputError(NO_TASKS)


def _next_tasks(road: Episode, most: int) -> Asked | None:
    road.wait_for_tasks()
    road.world.forget()
    return road.ask(most)
