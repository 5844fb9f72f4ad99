"""What the real-time `a3c` trains on: the built-in scenarios, and around them worlds drawn at random."""

from dataclasses import replace
from typing import Any

import numpy as np

from trainer.settings import FIRST_TRAINING_SEED
from trainer.worlds.curricula import town
from trainer.worlds.random_worlds import ARRIVALS_PER_S, log_uniform, random_misreport, random_weights
from trainer.worlds.transitions import training_seed
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.mobility import Mobility, synthetic
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.world.road import Road

_TOWNS = 4
_TASKS_A_STEP, _STEPS = 30, 400
_LINK_MBPS = 35.0
"""About what `downtown`'s links give."""
_CELLS = 6
_ONLY_DELAY = {"profile.weights": {"delay": 1, "energy": 0, "rent": 0}}


class VariedRealTime:
    """Its towns and drives are synthetic: no recorded trace or log is in it."""

    def __init__(self) -> None:
        rng = np.random.default_rng(FIRST_TRAINING_SEED)
        self._towns = [town(rng, BUILT_IN["downtown"]) for _ in range(_TOWNS)]

    def __call__(self, rng: np.random.Generator, vehicles: int) -> list[Road]:
        def road(name: str, base: str, changes: dict[str, Any], mobility: Mobility | None = None) -> Road:
            return Road(changed(BUILT_IN[base], changes | {"name": name}), training_seed(rng), mobility)

        def around(base: str) -> dict[str, Any]:
            crowd = {"road.vehicles": round(BUILT_IN[base].road.vehicles * log_uniform(rng, 0.6, 2))}
            return _reports(rng) | crowd | {"slots": int(rng.integers(100, 400))}

        robots = _onboard(rng)
        roads = [
            *(road(name, name, {"slots": int(rng.integers(200, 600))}) for name in ("downtown", "highway")),
            *(road(f"varied-{name}", name, around(name)) for name in ("downtown", "highway")),
            road("varied-town", "downtown", _reports(rng), self._towns[rng.integers(_TOWNS)]),
            road("varied-onboard", "downtown", robots, _drives(rng, robots["profile.step_s"])),
            *(road("varied-all", "downtown", random_real_time_world(rng)) for _ in range(8)),
        ]
        return [roads[number] for number in rng.permutation(len(roads))]


def random_real_time_world(rng: np.random.Generator, width: float = 1.0) -> dict[str, Any]:
    """Changes to `downtown`. All is drawn relative to a task's time in the vehicle, which is from 20 ms to 5 s.

    `width` stretches every range about its middle, in logarithms.
    """

    def draw(low: float, high: float) -> float:
        middle = np.sqrt(low * high)
        return float(middle * (log_uniform(rng, low, high) / middle) ** width)

    local_s, cpu_ghz, vehicles = draw(0.02, 5), draw(2, 100), round(_CELLS * draw(4, 25))
    size_mb, tasks_per_s = draw(0.05, 1) * local_s * _LINK_MBPS / 8, draw(0.1, 0.7) / local_s
    step_s = float(np.clip(_TASKS_A_STEP / (vehicles * tasks_per_s), 0.001, 1))
    cell_m, local_cost = round(draw(120, 400)), 0.9 * local_s / max(step_s, 0.2)
    kinds = [_kind(rng, number, draw(0.4, 2.5), draw(0.4, 2.5), draw(1.2, 10)) for number in range(rng.integers(1, 4))]
    kinds = [_scaled(kind, size_mb, local_s, cpu_ghz) for kind in kinds]
    strong = {"name": "strong", "share": draw(0.1, 1), "tasks": kinds, "profile": {"cpu_ghz": cpu_ghz * draw(2, 16)}}
    most_ghz = min(cpu_ghz * draw(2, 40), 1e5)
    operator = {"bandwidth_mhz": draw(5, 20), "margin_db": rng.uniform(-2, 10)}
    operator |= {"price_per_mb": min(local_cost * draw(0.3, 6) / size_mb, 1e4) * (rng.random() < 0.5)}
    changes = {
        "slots": max(round(_STEPS * step_s / max(step_s, 0.2)), 1),
        "classes": [{"name": "car", "tasks": kinds}],
        "operators": [operator | {"name": name, "cloud_rtt_s": draw(0.01, 0.1)} for name in "ab"[: rng.integers(3)]],
        "profile": {"slot_s": max(step_s, 0.2), "step_s": step_s, "cpu_ghz": cpu_ghz, "battery_j": 1e12},
        "profile.queue_mb": size_mb * 2.5 * draw(10, 60),
        "profile.cloud.cpu_ghz": cpu_ghz * draw(3, 40),
        "profile.cloud.price_per_mb": min(local_cost * draw(0.3, 5) / size_mb, 1e4),
        "profile.cloud.price_per_gigacycle": min(local_cost * draw(1, 20) / (local_s * cpu_ghz), 1e4),
        "profile.penalties": {
            "handover": local_cost * draw(0.3, 4) * (rng.random() < 0.4),
            "drop_per_mb": min(local_cost * draw(10, 40) / size_mb, 1e4),
            "late_per_slot": draw(1, 15),
            "quality": local_cost * draw(2, 15),
        },
        "tasks.result_mb": size_mb * draw(0.003, 0.3),
        "arrivals.scale": tasks_per_s / ARRIVALS_PER_S,
        "arrivals.switch_every_s": local_s * draw(5, 40),
        "edge": {"capacity_ghz": [most_ghz * rng.uniform(0.1, 0.9), most_ghz], "neighbours": int(rng.integers(3))},
        "edge.redraw_every_s": local_s * draw(20, 3000),
        "road": {"vehicles": vehicles, "length_m": _CELLS * cell_m, "rsu_spacing_m": cell_m},
        "road.rsu_radius_m": cell_m * rng.uniform(0.5, 0.9),
        "road.base_station_spacing_m": cell_m * rng.choice([2, 3]).item(),
        "road.speed_mps": [(top_mps := min(draw(8, 35), cell_m / local_s / 8)) * rng.uniform(0.2, 0.7), top_mps],
        "channel.rsu_margin_db": rng.uniform(0, 14),
        "channel.base_station_margin_db": rng.uniform(-8, 6),
        "channel.cloud_rtt_s": draw(0.01, 0.1),
    }
    helpers = {"classes": [*changes["classes"], strong | {"helps": True}], "direct.links": int(rng.integers(1, 3))}
    shared = [
        {"name": name, "capacity_ghz": min(most_ghz * draw(0.5, 4), 1e5), "rtt_s": draw(0.005, 0.04)} for name in "xy"
    ]
    sometimes: list[tuple[float, dict[str, Any]]] = [
        (0.5, {"classes": [*changes["classes"], strong]}),
        (0.3, helpers),
        (0.2, {"servers": shared}),
        (0.5, random_weights(rng)),
        (0.5, {"profile.compute_power_w": draw(2, 30), "profile.transmit_power_w": draw(0.1, 1)}),
        (0.3, {"road.rsu_coverage": rng.uniform(0.15, 1)}),
        (0.2, {"road.cell_geometry_known": False}),
        (0.15, {"channel.cloud": False}),
        (0.15, {"learning.give_up": False}),
        (0.15, random_misreport(rng, 4**width)),
        (
            0.3,
            {"reports.omit": [each for each in ("gigacycles", "capacity", "cells", "position") if rng.random() < 0.6]},
        ),
    ]
    chosen = {key: value for chance, group in sometimes if rng.random() < chance for key, value in group.items()}
    return changes | _reports(rng) | chosen


def _kind(rng: np.random.Generator, number: int, size: float, work: float, deadline: float) -> dict[str, Any]:
    lighter = {
        "name": "lighter",
        "where": "car",
        "quality": rng.uniform(0.6, 0.95),
        "work_factor": rng.uniform(0.1, 0.6),
    }
    smaller = {
        "name": "smaller",
        "where": "server",
        "quality": rng.uniform(0.7, 0.98),
        "size_factor": rng.uniform(0.2, 0.7),
    }
    variants = [each for each in (lighter, smaller) if rng.random() < 0.3]
    spread = np.array([-1, 1]) * rng.uniform(0, 0.8) + 1
    figures = {"size_mb": size * spread, "gigacycles": work * spread, "deadline_s": work * deadline}
    return {"name": f"kind-{number}", "share": 1 / work, "variants": variants, **figures}


def _scaled(kind: dict[str, Any], size_mb: float, local_s: float, cpu_ghz: float) -> dict[str, Any]:
    sizes, work = (kind["size_mb"] * size_mb).tolist(), (kind["gigacycles"] * local_s * cpu_ghz).tolist()
    return kind | {"size_mb": sizes, "gigacycles": work, "deadline_s": max(kind["deadline_s"] * local_s, 0.03)}


def _reports(rng: np.random.Generator) -> dict[str, Any]:
    return {
        "reports.rate": "signal" if rng.random() < 0.6 else "exact",
        "reports.period_s": log_uniform(rng, 0.1, 1.5),
        "reports.delay_s": log_uniform(rng, 0.03, 1.5),
        "reports.loss": rng.uniform(0, 0.15),
        "decisions.by": "twin-alone" if rng.random() < 0.3 else "twins",
    }


def _onboard(rng: np.random.Generator) -> dict[str, Any]:
    """What `onboard.Vehicle` sends: kinds with no gigacycles, cells with no name, and servers of unknown speed."""
    local_s, size_mb = log_uniform(rng, 0.1, 0.6), log_uniform(rng, 0.05, 0.7)
    kind = {"size_mb": [0.7 * size_mb, 1.3 * size_mb], "gigacycles": [8 * local_s, 12 * local_s]}
    workers = [{"name": name, "capacity_ghz": log_uniform(rng, 20, 300), "rtt_s": 0.02} for name in "xy"]
    return (
        (random_weights(rng) if rng.random() < 0.3 else _ONLY_DELAY)
        | _reports(rng)
        | {
            "slots": int(rng.integers(50, 300)),
            "classes": [{"name": "car", "tasks": [kind | {"deadline_s": local_s * log_uniform(rng, 1.5, 10)}]}],
            "servers": workers[: rng.integers(1, 3)],
            "profile.step_s": 0.2,
            "arrivals.scale": log_uniform(rng, 0.05, 0.3) / local_s,
            "channel.cloud": rng.random() < 0.5,
            "reports.omit": ["gigacycles", "capacity", "cells", *["position"] * (rng.random() < 0.5)],
        }
    )


def _drives(rng: np.random.Generator, step_s: float) -> Drives:
    """Thirty vehicles, with as many modems each."""
    typical_mbps, modems = log_uniform(rng, 5, 50), int(rng.integers(1, 4))
    logs = []
    for number in range(30 * modems):
        log = synthetic.drive(
            rng, f"network-{number % modems}", 60, rng.choice([1, 5]), typical_mbps * log_uniform(rng, 0.4, 2.5)
        )
        logs.append(replace(synthetic.with_signal(rng, log, 10), began_s=1000.0 * (number // modems)))
    return Drives(logs, step_s, together=True)
