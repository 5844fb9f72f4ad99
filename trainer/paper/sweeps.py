"""The settings that the paper's figures vary. Its text gives only some of the points, so most are ours."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from trainer.worlds.transitions import training_seed
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.scenario import Scenario
from vehicle_sim.world.road import Road

Span = tuple[float, float]
_SLOTS_PER_S = 5
STARTING_FILL = 0.91
"""That of `paper`: 700 tasks of 1.3 MB in 1,000 MB."""
_PAPER_SHARE = 0.85
_QUEUE_FILLS = (0.88, 0.95, 0.99)


class Sweep(NamedTuple):
    name: str
    base: str
    axis: str
    spans: tuple[Span, ...]
    """Each point's range, in the paper's units."""
    changes: Callable[[Span], dict[str, Any]]

    def scenario(self, span: Span, vehicles: int) -> Scenario:
        return changed(BUILT_IN[self.base], {"name": self.name, "road.vehicles": vehicles, **self.changes(span)})


def label(span: Span) -> str:
    return f"{span[0]:g}" if span[0] == span[1] else f"[{span[0]:g}, {span[1]:g}]"


def _capacity(span: Span) -> dict[str, Any]:
    return {"edge.capacity_ghz": [end * _SLOTS_PER_S for end in span]}


def _rate(span: Span) -> dict[str, Any]:
    """The chain's four states, moved from [0.1, 0.9] a slot to this range."""
    per_slot = np.array(BUILT_IN["paper"].arrivals.rates_per_s) / _SLOTS_PER_S
    return {"arrivals.rates_per_s": (np.interp(per_slot, (0.1, 0.9), span) * _SLOTS_PER_S).tolist()}


def _setting(key: str) -> Callable[[Span], dict[str, Any]]:
    return lambda span: {key: list(span)}


_CAPACITIES = ((2, 4), (4, 6), (6, 8), (7, 9), (8, 10))
_CYCLES = ("gigacycles a task", ((1, 3), (3, 5), (5, 7), (7, 9), (9, 11)), _setting("tasks.gigacycles"))
_SIZES = ("MB a task", ((0.1, 1), (1, 2), (2, 3), (3, 4), (4, 5)), _setting("tasks.size_mb"))
_RATES = ((0.1, 0.3), (0.3, 0.5), (0.5, 0.7), (0.7, 0.9), (0.9, 1.1))
_SPEEDS = tuple((speed, speed) for speed in range(5, 35, 5))

SWEEPS = {
    sweep.name: sweep
    for sweep in (
        Sweep("static-capacity", "paper-static", "MEC capacity, gigacycles a slot", _CAPACITIES, _capacity),
        Sweep("static-cycles", "paper-static", *_CYCLES),
        Sweep("static-size", "paper-static", *_SIZES),
        Sweep("dynamic-cycles", "paper", *_CYCLES),
        Sweep("dynamic-size", "paper", *_SIZES),
        Sweep("dynamic-rate", "paper", "arrivals a slot", _RATES, _rate),
        Sweep("dynamic-speed", "paper", "speed, m/s", _SPEEDS, _setting("road.speed_mps")),
    )
}

WEAK_STATION_DB = 40
"""Further loss that brings the base-station link from 80 Mbit/s to about 15, which is usual for an LTE uplink."""


def _rates_with(name: str, changes: dict[str, Any]) -> Sweep:
    return SWEEPS["dynamic-rate"]._replace(name=name, changes=lambda span: _rate(span) | changes)


OTHER_CHOICES = {
    sweep.name: sweep
    for sweep in (
        _rates_with("weak-station", {"channel.base_station_margin_db": WEAK_STATION_DB}),
        _rates_with("empty-queue", {"arrivals.initial_tasks": 0}),
    )
}
"""The sweep of arrival rates, with a point that the paper leaves open settled another way."""


def paper_curriculum(rng: np.random.Generator, vehicles: int) -> list[Road]:
    """Most of the vehicles drive `paper`, and the rest points of the sweeps, so one policy serves every figure.

    Training episodes are short, so their queues start as full as those of a whole episode come to be.
    """
    on_paper = max(round(vehicles * _PAPER_SHARE / len(_QUEUE_FILLS)), 1)
    scenarios = [filled(changed(BUILT_IN["paper"], {"road.vehicles": on_paper}), fill) for fill in _QUEUE_FILLS]
    on_point = max(round(vehicles * (1 - _PAPER_SHARE) / (2 * len(SWEEPS))), 1)
    for sweep in SWEEPS.values():
        for point in rng.choice(len(sweep.spans), 2, replace=False):
            scenarios.append(filled(sweep.scenario(sweep.spans[point], on_point), STARTING_FILL))
    return [Road(scenario, training_seed(rng)) for scenario in scenarios]


def filled(scenario: Scenario, share: float) -> Scenario:
    """A dynamic queue starts with as many tasks as fill this share of it, whatever their size."""
    tasks = round(share * scenario.profile.queue_mb / float(np.mean(scenario.tasks.size_mb)))
    return scenario if scenario.static else changed(scenario, {"arrivals.initial_tasks": tasks})
