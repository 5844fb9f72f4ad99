"""What a policy trains on: one scenario, or the varied mix behind the default policy."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from trainer.experience import training_seed
from trainer.settings import FIRST_TRAINING_SEED
from vehicle_sim.experiment import Experiment
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.mobility import Mobility, synthetic
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.mobility.trace import Trace
from vehicle_sim.scenario import BUILT_IN
from vehicle_sim.world.road import Road

_MAX_ROADS = 64
_TOWNS = 8
_TOWN_SECONDS = 120


@dataclass(frozen=True)
class OneExperiment:
    """Many seeds of one scenario, on the ring or on the user's trace or drives."""

    experiment: Experiment

    def __call__(self, rng: np.random.Generator, vehicles: int) -> list[Road]:
        count = min(max(round(vehicles / self.experiment.road(0).seats), 1), _MAX_ROADS)
        return [self.experiment.road(training_seed(rng)) for _ in range(count)]


class Varied:
    """The built-in scenarios, and around them other speeds, densities, links, coverage, tasks and profiles.

    Its towns and drives are synthetic: no recorded trace or log is in it. It holds about 1,500 vehicles.
    """

    def __init__(self) -> None:
        rng = np.random.default_rng(FIRST_TRAINING_SEED)
        self._towns = [town(rng) for _ in range(_TOWNS)]

    def __call__(self, rng: np.random.Generator, vehicles: int) -> list[Road]:
        def road(name: str, base: str, changes: dict[str, Any], mobility: Mobility | None = None) -> Road:
            return Road(changed(BUILT_IN[base], changes | {"name": name}), training_seed(rng), mobility)

        def density() -> dict[str, Any]:
            return {"road.length_m": 500, "road.vehicles": int(_log_uniform(rng, 10, 130))}

        def drives() -> Drives:
            steps_s = rng.choice([1, 1, 5, 10], 50)
            logs = [synthetic.drive(rng, "drive", 200, step_s, _log_uniform(rng, 2, 80)) for step_s in steps_s]
            return Drives(logs, BUILT_IN["city"].slot_s)

        def paper() -> dict[str, Any]:
            # Short episodes must still meet the nearly full queues that the end of a long one brings.
            return {"road.vehicles": 15, "arrivals.initial_tasks": int(rng.integers(660, 770))}

        return [
            *(road("city", "city", {}) for _ in range(2)),
            *(road("paper", "paper", paper()) for _ in range(2)),
            road("paper-static", "paper-static", {"road.vehicles": 25}),
            *(road("varied-density", "city", density()) for _ in range(4)),
            *(
                road("varied-weights", "city", _weights(rng) | {"road.length_m": 1000, "road.vehicles": 50})
                for _ in range(3)
            ),
            *(road("varied-all", "city", _anything(rng)) for _ in range(8)),
            *(road("varied-paper", "paper", _tasks(rng) | _paper_like(rng)) for _ in range(3)),
            road("varied-town", "city", {}, self._towns[rng.integers(_TOWNS)]),
            *(road("varied-drives", "city", changes, drives()) for changes in ({}, {}, _weights(rng) | _tasks(rng))),
        ]


def _log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def town(rng: np.random.Generator) -> Trace:
    steps = list(synthetic.town_steps(rng, _TOWN_SECONDS, 3, rng.uniform(120, 260), rng.uniform(0.08, 0.25)))
    names = [f"car-{index}" for index in range(max(int(step.vehicle.max()) for step in steps) + 1)]
    return Trace(lambda: steps, names, BUILT_IN["city"])


def _weights(rng: np.random.Generator) -> dict[str, Any]:
    weights = np.minimum(rng.dirichlet([0.9, 0.9, 0.7]) * rng.choice([1, 1, _log_uniform(rng, 0.5, 2.5)]), 1)
    return {"profile.weights": dict(zip(("delay", "energy", "rent"), weights.tolist(), strict=True))}


def _tasks(rng: np.random.Generator) -> dict[str, Any]:
    size_mb, gigacycles = _log_uniform(rng, 0.5, 6), _log_uniform(rng, 3, 16)
    return {
        "tasks.size_mb": [size_mb * rng.uniform(0.02, 0.8) ** 2, size_mb],
        "tasks.gigacycles": [gigacycles * rng.uniform(0.2, 0.9) ** 2, gigacycles],
        "tasks.deadline_s": _log_uniform(rng, 1.5, 8),
    }


def _servers(rng: np.random.Generator) -> dict[str, Any]:
    most_ghz = _log_uniform(rng, 15, 100)
    return {
        "edge.capacity_ghz": [most_ghz * rng.uniform(0.15, 0.8), most_ghz],
        "edge.redraw_every_s": rng.choice([0.2, 1, 5]).item(),
    }


def _paper_like(rng: np.random.Generator) -> dict[str, Any]:
    queue_mb = _log_uniform(rng, 30, 400)
    return _servers(rng) | {
        "road.vehicles": 12,
        "road.speed_mps": [3, 35],
        "profile.queue_mb": queue_mb,
        "arrivals.scale": _log_uniform(rng, 0.5, 2.4),
        "arrivals.initial_tasks": int(queue_mb * rng.uniform(0, 0.7)),
    }


def _anything(rng: np.random.Generator) -> dict[str, Any]:
    """Each group of settings is changed half of the time, so that plain combinations stay common."""
    fastest_mps, cell_m = _log_uniform(rng, 3, 40), rng.choice([50, 50, 100, 250]).item()
    groups: list[dict[str, Any]] = [
        _weights(rng),
        _tasks(rng),
        _servers(rng),
        {"road.speed_mps": [fastest_mps * rng.uniform(0, 0.7), fastest_mps]},
        {"channel.rsu_margin_db": rng.uniform(10, 65), "channel.base_station_margin_db": rng.uniform(0, 30)},
        {"road.rsu_coverage": rng.uniform(0.1, 1), "road.base_station_coverage": rng.choice([0.5, 1, 1]).item()},
        {"road.cell_geometry_known": bool(rng.random() < 0.4)},
        {"arrivals.scale": _log_uniform(rng, 0.1, 0.7), "profile.queue_mb": _log_uniform(rng, 8, 100)},
        {
            "profile.cpu_ghz": _log_uniform(rng, 5, 40),
            "profile.compute_power_w": _log_uniform(rng, 2, 30),
            "profile.transmit_power_w": _log_uniform(rng, 0.2, 3),
            "profile.cloud.price_per_gigacycle": _log_uniform(rng, 0.5, 8),
        },
        {"profile.penalties": {"handover": _log_uniform(rng, 5, 60), "late_per_slot": _log_uniform(rng, 1, 15)}},
    ]
    changes = {"road.length_m": 1000, "road.rsu_spacing_m": cell_m, "road.vehicles": int(_log_uniform(rng, 10, 90))}
    return changes | {key: value for group in groups if rng.random() < 0.5 for key, value in group.items()}
