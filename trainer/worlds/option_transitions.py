"""Step real-time worlds, and turn each decision of every vehicle into one transition."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.model.attempts import FINISHED
from offloading.model.options import PROBE
from trainer.settings import Training
from trainer.worlds.curves import Reading
from trainer.worlds.transitions import Curriculum
from vehicle_sim.world.real_time.asked import Asked, Episode
from vehicle_sim.world.real_time.world import ends_task
from vehicle_sim.world.road import Road

_MEMORY = 0.9
"""Of a road's typical cost, from one rollout to the next."""
_TINY = 1e-12


class OptionRollout(NamedTuple):
    """Decisions whose tasks have ended."""

    rows: Floats
    """The observation of each one's options in turn."""
    options: Ints
    """How many each has."""
    chosen: Ints
    """Its row."""
    costs: Floats
    """Over its least expected cost."""
    weights: Floats
    """That unit over its road's typical cost: each road's score counts alike, and each task by its part in it."""

    @property
    def decisions(self) -> int:
        return len(self.chosen)


class _Open(NamedTuple):
    """Decisions whose tasks are under way."""

    rows: Floats
    options: Ints
    places: Ints
    """Of the chosen among its options."""
    units: Floats
    tasks: Ints


class _Drive:
    """One world, and its decisions until their costs are known."""

    def __init__(self, road: Road, neighbour_weight: float) -> None:
        self.episode, self._neighbour_weight = Episode(road, counts_harm=neighbour_weight > 0), neighbour_weight
        self._open: list[_Open] = []
        self._paid = self._paying = 0.0

    def answer(self, asked: Asked, scores: Floats) -> None:
        """A probe is not the policy's doing, and a lone option leaves it no choice."""
        places = asked.answer(scores, explores=True)
        is_kept = (asked.options > 1) & (asked.table.choices["reason"] != PROBE)
        figures = (asked.options, places, asked.least_costs + _TINY, asked.arrivals["number"])
        self._open.append(_Open(asked.rows[is_kept.repeat(asked.options)], *(each[is_kept] for each in figures)))

    def settle(self) -> tuple[tuple[Floats, Ints, Ints, Floats, Floats] | None, Reading]:
        log = self.episode.world.collect()
        ended = log[ends_task(log)]
        own, finished = ended["cost"] + ended["penalty"], ended[ended["status"] == FINISHED]
        reading = Reading(len(ended), len(ended), own.sum(), finished["latency_s"].sum(), ended["energy_j"].sum())
        if not (self._open and len(ended)):
            return None, reading
        self._paid, self._paying = _MEMORY * self._paid + own.sum(), _MEMORY * self._paying + len(ended)
        rows, options, places, units, tasks = map(np.concatenate, zip(*self._open, strict=True))
        _, closed, accounts = np.intersect1d(tasks, ended["arrival"]["number"], assume_unique=True, return_indices=True)
        is_closed = np.zeros(len(tasks), dtype=bool)
        is_closed[closed] = True
        self._open = [
            _Open(rows[~is_closed.repeat(options)], *(each[~is_closed] for each in (options, places, units, tasks)))
        ]
        costs, units = (own + self._neighbour_weight * ended["harm"])[accounts], units[closed]
        weights = units / (self._paid / self._paying + _TINY)
        return (rows[is_closed.repeat(options)], options[closed], places[closed], costs / units, weights), reading


class OptionCollector:
    """One worker's worlds. One that ends gives way to the curriculum's next."""

    def __init__(self, curriculum: Curriculum, settings: Training, rng: np.random.Generator) -> None:
        self._curriculum, self._settings, self._rng = curriculum, settings, rng
        self._waiting = list[Road]()
        self._drives = [_Drive(road, settings.neighbour_weight) for road in curriculum(rng, settings.vehicles)]

    def collect(self, score: Callable[[Floats], Floats]) -> tuple[OptionRollout | None, dict[str, Reading]]:
        """Run one rollout. Returns the decisions that it closed, if any, and what each scenario scored."""
        for _ in range(self._settings.rollout_slots):
            running = [drive for drive in self._drives if not drive.episode.world.done]
            if asking := [(drive, asked) for drive in running if (asked := drive.episode.ask())]:
                scores = score(np.concatenate([asked.rows for _, asked in asking]))
                ends = np.cumsum([len(asked.rows) for _, asked in asking])
                for (drive, asked), its_scores in zip(asking, np.split(scores, ends[:-1]), strict=True):
                    drive.answer(asked, its_scores)
            for drive in running:
                drive.episode.advance()
        closed, readings = [], dict[str, Reading]()
        for number, drive in enumerate(self._drives):
            (some, reading), world = drive.settle(), drive.episode.world
            closed += [some] if some else []
            before = readings.get(name := world.road.scenario.name)
            readings[name] = Reading(*np.add(before, reading).tolist()) if before else reading
            if world.done or world.step >= self._settings.episode_slots:
                self._waiting = self._waiting or list(self._curriculum(self._rng, self._settings.vehicles))
                self._drives[number] = _Drive(self._waiting.pop(), self._settings.neighbour_weight)
        if not sum(len(each[1]) for each in closed):
            return None, readings
        rows, options, places, costs, weights = map(np.concatenate, zip(*closed, strict=True))
        chosen = options.cumsum() - options + places
        return OptionRollout(rows, options, chosen, costs.astype(np.float32), weights.astype(np.float32)), readings
