"""Worlds of any scale, drawn at random: for the training mix, and with wider ranges to test a policy beyond it."""

from typing import Any

import numpy as np

from vehicle_sim.built_in import BUILT_IN

_CITY = BUILT_IN["city"]
ARRIVALS_PER_S = 2.08
"""The mean of the chain's rates at a scale of 1."""
_RSU_MBPS = 100.0
"""About what `city`'s link gives."""
_CELLS = 10
_ONLY_DELAY_SHARE = 0.25
_LOCAL_COST_PER_SLOT = 3.6


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def random_weights(rng: np.random.Generator) -> dict[str, Any]:
    weights = np.minimum(rng.dirichlet([0.9, 0.9, 0.7]) * rng.choice([1, 1, log_uniform(rng, 0.5, 2.5)]), 1)
    if rng.random() < _ONLY_DELAY_SHARE:
        weights = np.array([1.0, 0, 0])
    return {"profile.weights": dict(zip(("delay", "energy", "rent"), weights.tolist(), strict=True))}


def random_misreport(rng: np.random.Generator, most: float = 6.0) -> dict[str, Any]:
    return {f"reports.{rng.choice(['capacity', 'rsu_rate', 'gigacycles'])}_factor": log_uniform(rng, 1 / most, most)}


def random_world(rng: np.random.Generator, width: float = 1.0) -> dict[str, Any]:
    """Changes to `city`. All is drawn relative to a task's time in the vehicle, which is from 10 ms to a minute.

    `width` stretches every range about its middle, in logarithms.
    """

    def draw(low: float, high: float) -> float:
        middle = np.sqrt(low * high)
        return float(middle * (log_uniform(rng, low, high) / middle) ** width)

    def around(mean: float) -> list[float]:
        return [mean * (1 - (half := rng.uniform(0.1, 0.9))), mean * (1 + half)]

    local_s, cpu_ghz = draw(0.01, 60), draw(2, 100)
    step_s = float(np.clip(local_s / draw(0.7, 12), 0.001, 60))
    slot_s = max(step_s, _CITY.slot_s)
    gigacycles, size_mb = min(local_s * cpu_ghz, 5e4), min(draw(0.03, 1.5) * local_s * _RSU_MBPS / 8, 5e3)
    in_cell_s = local_s * draw(4, 100)
    cell_m = float(np.clip(round(15 * in_cell_s), 20, 800))
    loss_db = _CITY.channel.loss_per_decade_db * np.log10(cell_m / _CITY.road.rsu_spacing_m)
    changes = {
        "profile.slot_s": slot_s,
        "profile.step_s": step_s,
        "profile.continuous": bool(local_s > 5 * step_s and rng.random() < 0.7),
        "profile.cpu_ghz": cpu_ghz,
        "profile.battery_j": 1e12,
        "profile.queue_mb": size_mb * draw(8, 60),
        "profile.cloud.cpu_ghz": cpu_ghz * draw(3, 40),
        "tasks.size_mb": around(size_mb),
        "tasks.gigacycles": around(gigacycles),
        "tasks.deadline_s": max(local_s * draw(1.2, 15), 0.05, 2 * step_s),
        "edge.capacity_ghz": around(min(cpu_ghz * draw(1, 20), 5e4)),
        "edge.redraw_every_s": local_s * draw(0.5, 30),
        "arrivals.scale": min(draw(0.08, 0.7) / max(local_s, 1.5 * step_s) / ARRIVALS_PER_S, 100),
        "arrivals.switch_every_s": 7 * local_s,
        "road.vehicles": max(round(_CELLS * draw(1, 9)), 2),
        "road.length_m": _CELLS * cell_m,
        "road.rsu_spacing_m": cell_m,
        "road.base_station_spacing_m": _CELLS * cell_m / rng.choice([1, 1, 2, 5]),
        "road.speed_mps": around(min(cell_m / in_cell_s, 20)),
        "channel.rsu_offset_m": cell_m / 5,
        "channel.base_station_offset_m": cell_m,
        "channel.shadowing_distance_m": cell_m,
        "channel.rsu_margin_db": rng.uniform(30, 55) - loss_db,
        "channel.base_station_margin_db": rng.uniform(0, 25) - loss_db,
    }
    local_cost = local_s / slot_s * _LOCAL_COST_PER_SLOT
    tariff = {
        "profile.cloud.price_per_mb": min(local_cost * draw(0.03, 0.5) / size_mb, 1e4),
        "profile.cloud.price_per_gigacycle": min(local_cost * draw(0.2, 4) / gigacycles, 1e4),
        "profile.penalties.handover": min(local_cost * draw(0.5, 6), 1e4),
        "profile.penalties.drop_per_mb": min(local_cost * draw(0.5, 3) / size_mb, 1e4),
        "profile.penalties.late_per_slot": draw(1, 15),
    }
    sometimes = [
        (0.75, tariff),
        (0.5, random_weights(rng)),
        (0.5, {"profile.compute_power_w": draw(2, 30), "profile.transmit_power_w": draw(0.2, 3)}),
        (0.25, {"road.rsu_coverage": rng.uniform(0.2, 1)}),
        (0.25, {"road.cell_geometry_known": False}),
        (0.25, random_misreport(rng, 6**width)),
    ]
    return changes | {
        key: value for chance, group in sometimes if rng.random() < chance for key, value in group.items()
    }
