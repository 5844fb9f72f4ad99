"""The settings that the paper's figures vary. Its text gives only some of the points, so most are ours."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from trainer.experience import training_seed
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.scenario import BUILT_IN, Scenario
from vehicle_sim.world.road import Road

Span = tuple[float, float]
_SLOTS_PER_S = 5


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


def paper_curriculum(rng: np.random.Generator, vehicles: int) -> list[Road]:
    """Half of the vehicles drive `paper`, and the rest points of the sweeps, so one policy serves every figure."""
    scenarios = [changed(BUILT_IN["paper"], {"road.vehicles": max(vehicles // 2, 1)})]
    for sweep in [*SWEEPS.values()] * 2:
        scenarios.append(sweep.scenario(sweep.spans[rng.integers(len(sweep.spans))], max(vehicles // 28, 1)))
    return [Road(scenario, training_seed(rng)) for scenario in scenarios]
