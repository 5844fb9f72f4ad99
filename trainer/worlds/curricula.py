"""What a policy trains on: one scenario, or the varied mix behind the default policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from offloading.classic.situation import History
from trainer.settings import FIRST_TRAINING_SEED
from trainer.worlds.random_worlds import ARRIVALS_PER_S, log_uniform, random_misreport, random_weights, random_world
from trainer.worlds.transitions import training_seed
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.experiment import Experiment
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.mobility import Mobility, synthetic
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.mobility.trace import Trace
from vehicle_sim.scenario import Scenario
from vehicle_sim.world.road import Conditions, Road

_MAX_ROADS = 64
_TOWNS = 8
_ROBOT_STEP_S = 0.04
_TOWN_SECONDS = 120
_RANDOM_WORLDS = 60
_MOST_ARRIVALS_A_STEP = 5
"""A random world with more is kept only now and then, or a few jammed ones would be most of what is learned from."""


@dataclass(frozen=True)
class OneExperiment:
    """Many seeds of one scenario, on the ring or on the user's trace or drives."""

    experiment: Experiment

    def __call__(self, rng: np.random.Generator, vehicles: int) -> list[Road]:
        count = min(max(round(vehicles / self.experiment.road(0).seats), 1), _MAX_ROADS)
        return [self.experiment.road(training_seed(rng)) for _ in range(count)]


class _Unsized(Road):
    """Its tasks give only a kind, as `onboard`'s do."""

    sized = False


class _NoCloud(Road):
    def told(self, block: Conditions) -> History:
        return super().told(block)._replace(base_station_mbps=np.zeros_like(block.base_station_mbps))


class _UnsizedWithNoCloud(_Unsized, _NoCloud):
    pass


class Varied:
    """The built-in scenarios, and around them other scales, densities, links, tasks, profiles and misreports.

    Its towns and drives are synthetic: no recorded trace or log is in it. It holds about 4,500 vehicles.
    """

    def __init__(self) -> None:
        rng = np.random.default_rng(FIRST_TRAINING_SEED)
        self._towns = [town(rng) for _ in range(_TOWNS)]

    def __call__(self, rng: np.random.Generator, vehicles: int) -> list[Road]:
        def road(
            name: str, base: str, changes: dict[str, Any], mobility: Mobility | None = None, kind: type[Road] = Road
        ) -> Road:
            return kind(changed(BUILT_IN[base], changes | {"name": name}), training_seed(rng), mobility)

        def crowd(fewest: int, most: int) -> dict[str, Any]:
            """As dense as so many vehicles on `city`'s ring, on a quarter of it."""
            return {"road.length_m": 500, "road.vehicles": round(log_uniform(rng, fewest, most) / 4)}

        def drives(step_s: float = BUILT_IN["city"].slot_s, count: int = 40) -> Drives:
            typical_mbps, rows_s = log_uniform(rng, 5, 50), rng.choice([1, 1, 5, 10], count)
            logs = [
                synthetic.drive(rng, "drive", 200, row_s, typical_mbps * log_uniform(rng, 0.4, 2.5)) for row_s in rows_s
            ]
            return Drives([synthetic.with_signal(rng, log, 10) for log in logs], step_s)

        def paper() -> dict[str, Any]:
            # Short episodes must still meet the nearly full queues that the end of a long one brings.
            return {"road.vehicles": 60, "arrivals.initial_tasks": int(rng.integers(660, 770))}

        def frames() -> dict[str, Any]:
            return {"road.length_m": 20_000, "road.vehicles": int(log_uniform(rng, 250, 700))}

        signal = {"reports.rate": "signal"}
        return [
            *(road("city", "city", {}) for _ in range(4)),
            *(road("paper", "paper", paper()) for _ in range(2)),
            road("paper-static", "paper-static", {"road.vehicles": 60}),
            *(road("perception", "perception", frames()) for _ in range(2)),
            *(
                road("varied-density", "city", crowd(*span))
                for span in ((30, 150), *[(150, 300)] * 4, *[(300, 500)] * 3)
            ),
            *(road("varied-weights", "city", random_weights(rng) | crowd(60, 200)) for _ in range(2)),
            *(road("varied-reports", "city", _servers(rng) | random_misreport(rng) | crowd(60, 200)) for _ in range(2)),
            *(road("varied-all", "city", _light_world(rng)) for _ in range(_RANDOM_WORLDS)),
            *(road("varied-all", "city", _light_world(rng), kind=kind) for kind in (_NoCloud, _NoCloud, _Unsized)),
            *(road("varied-paper", "paper", _tasks(rng) | _paper_like(rng)) for _ in range(2)),
            road("varied-town", "city", {}, self._towns[rng.integers(_TOWNS)]),
            *(road("varied-drives", "city", changes, drives()) for changes in ({}, signal, signal)),
            *(
                road("varied-robots", "city", _robots(rng) | told, drives(_ROBOT_STEP_S, 20), kind)
                for told in ({}, signal)
                for kind in (Road, _Unsized, _UnsizedWithNoCloud)
            ),
        ]


def town(rng: np.random.Generator, scenario: Scenario = BUILT_IN["city"]) -> Trace:
    steps = list(synthetic.town_steps(rng, _TOWN_SECONDS, 3, rng.uniform(120, 260), rng.uniform(0.08, 0.25)))
    names = [f"car-{index}" for index in range(max(int(step.vehicle.max()) for step in steps) + 1)]
    return Trace(lambda: steps, names, scenario)


def _light_world(rng: np.random.Generator) -> dict[str, Any]:
    while True:
        world = random_world(rng)
        arrivals = world["road.vehicles"] * world["arrivals.scale"] * ARRIVALS_PER_S * world["profile.step_s"]
        if rng.random() * arrivals < _MOST_ARRIVALS_A_STEP:
            return world


def _tasks(rng: np.random.Generator) -> dict[str, Any]:
    size_mb, gigacycles = log_uniform(rng, 0.5, 6), log_uniform(rng, 3, 16)
    return {
        "tasks.size_mb": [size_mb * rng.uniform(0.02, 0.8) ** 2, size_mb],
        "tasks.gigacycles": [gigacycles * rng.uniform(0.2, 0.9) ** 2, gigacycles],
        "tasks.deadline_s": log_uniform(rng, 1.5, 8),
    }


def _robots(rng: np.random.Generator) -> dict[str, Any]:
    """Real vehicles as `onboard` runs them: continuous time, frames to process, and mostly delay that counts."""
    local_s, size_mb = log_uniform(rng, 0.12, 0.6), log_uniform(rng, 0.05, 0.7)
    return (
        random_weights(rng) if rng.random() < 0.3 else {"profile.weights": {"delay": 1, "energy": 0, "rent": 0}}
    ) | {
        "profile.step_s": _ROBOT_STEP_S,
        "profile.continuous": True,
        "profile.penalties.handover": log_uniform(rng, 1, 20),
        "tasks.size_mb": [0.7 * size_mb, 1.3 * size_mb],
        "tasks.gigacycles": [8 * local_s, 12 * local_s],
        "tasks.deadline_s": local_s * log_uniform(rng, 1.5, 10),
        "arrivals.scale": log_uniform(rng, 0.05, 0.25) / local_s,
    }


def _servers(rng: np.random.Generator) -> dict[str, Any]:
    most_ghz = log_uniform(rng, 15, 100)
    return {
        "edge.capacity_ghz": [most_ghz * rng.uniform(0.15, 0.8), most_ghz],
        "edge.redraw_every_s": rng.choice([0.2, 1, 5]).item(),
    }


def _paper_like(rng: np.random.Generator) -> dict[str, Any]:
    queue_mb = log_uniform(rng, 30, 400)
    return _servers(rng) | {
        "road.vehicles": 12,
        "road.speed_mps": [3, 35],
        "profile.queue_mb": queue_mb,
        "arrivals.scale": log_uniform(rng, 0.5, 2.4),
        "arrivals.initial_tasks": int(queue_mb * rng.uniform(0, 0.7)),
    }
