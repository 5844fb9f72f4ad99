"""Real-time decisions as arrays of one size: each task's cheapest options, and the reward for taking one."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from offloading.policies import options_2
from vehicle_sim.world.real_time.asked import Asked, Episode
from vehicle_sim.world.road import Road

_REGRET = options_2.COLUMNS.index("regret")
_MOST_OPTIONS = 256


@dataclass(frozen=True)
class Terms:
    """What the environments take besides, under the real-time rules."""

    observation: str = options_2.VERSION
    options: int = 8
    """How many of a task's options are shown."""
    neighbour_weight: float = 1.0
    """On the price of the delay that a task causes to others."""

    def __post_init__(self) -> None:
        if self.observation != options_2.VERSION:
            raise InputError(f"in real time the observation is {options_2.VERSION}, not '{self.observation}'")
        if self.options not in range(2, _MOST_OPTIONS + 1):
            raise InputError(f"options must be from 2 to {_MOST_OPTIONS}; got {self.options!r}")
        if not 0 <= self.neighbour_weight < math.inf:
            raise InputError(f"neighbour_weight must be 0 or more; got {self.neighbour_weight!r}")

    def observation_space(self) -> spaces.Space[Any]:
        return spaces.Box(0, options_2.MOST_REGRET, (self.options, len(options_2.COLUMNS)), np.float32)

    def episode(self, road: Road) -> Episode:
        return Episode(road, counts_harm=self.neighbour_weight > 0)

    def checked(self, actions: Any, count: int) -> Ints:
        values = np.asarray(actions).reshape(-1)
        if len(values) != count or not (values[:, None] == np.arange(self.options)).any(axis=1).all():
            raise InputError(
                f"expected {count} action(s), each an option from 0 to {self.options - 1}; got {actions!r}"
            )
        return values.astype(np.int64)


class Offer:
    """Some tasks of one road, each with its options from the cheapest on, and then rows of zeros."""

    def __init__(self, asked: Asked, terms: Terms) -> None:
        self._asked, self._terms, self.seats = asked, terms, asked.arrivals["seat"]
        counts, places = asked.options, np.arange(terms.options)
        by_cost = np.lexsort((asked.rows[:, _REGRET], np.repeat(np.arange(len(counts)), counts)))
        self._is_option = places < counts[:, None]
        self._rows = np.zeros(self._is_option.shape, dtype=np.intp)
        self._rows[self._is_option] = by_cost[((counts.cumsum() - counts)[:, None] + places)[self._is_option]]
        self.observations = np.zeros((*self._rows.shape, asked.rows.shape[1]), dtype=np.float32)
        self.observations[self._is_option] = asked.rows[self._rows[self._is_option]]
        self.masks = (self._is_option | (places == 0)).astype(np.int8)  # A task with no option is dropped.

    def __len__(self) -> int:
        return len(self.seats)

    def take(self, actions: Ints) -> Floats:
        """Start the tasks, and return their rewards. An action that is masked takes the cheapest option."""
        tasks, scores = np.arange(len(self)), np.zeros(len(self._asked.rows))
        taken = (tasks, actions * self._is_option[tasks, actions])
        scores[self._rows[taken][self._is_option[taken]]] = 1
        self._asked.answer(scores, explores=False)
        ended = self._asked.accounts()
        return np.asarray(-(ended["cost"] + ended["penalty"] + self._terms.neighbour_weight * ended["harm"]))
