"""The whole road at one instant, busy vehicles included: what a central critic sees."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.situation import History
from offloading.model.actions import CLOUD, LOCAL, MEC
from vehicle_sim.mobility import NONE
from vehicle_sim.world.arrivals import GIGACYCLES, SIZE_MB
from vehicle_sim.world.slots.simulator import IDLE, World

METRICS = ("finished", "missed", "handovers", "latency_s", "energy_j", "rent", "cost", "penalty", "dropped")
"""A vehicle's amounts in one step, under either rules."""

_SERIES = ("rsu_mbps", "base_station_mbps", "capacity_ghz")
STATE_COLUMNS = (
    *("present", "deciding", "busy_local", "busy_mec", "busy_cloud"),
    *("x_km", "y_km", "speed_mps", "queue_length", "queue_mb", "size_mb", "gigacycles"),
    *_SERIES,
)
"""In physical units. `size_mb` and `gigacycles` are those of the queue's first task."""


def road_state(world: World) -> Floats:
    """Of shape [seats, STATE_COLUMNS]; zeros where a seat holds no vehicle."""
    tape, queues, seats = world.tape, world.queues, np.arange(world.seats)
    busy, task = world.phase != IDLE, queues.peek(seats) * (queues.length > 0)
    columns = {
        "present": world.trip != NONE,
        "deciding": np.isin(seats, world.deciding()),
        "busy_local": busy & (world.action == LOCAL),
        "busy_mec": busy & (world.action == MEC),
        "busy_cloud": busy & (world.action == CLOUD),
        "x_km": tape.now(tape.x_m) / 1000,
        "y_km": tape.now(tape.y_m) / 1000,
        "speed_mps": tape.now(tape.speed_mps),
        "queue_length": queues.length,
        "queue_mb": queues.size_mb,
        "size_mb": task[SIZE_MB],
        "gigacycles": task[GIGACYCLES],
        **{name: tape.latest(History._fields.index(name), seats) for name in _SERIES},
    }
    return np.array([columns[name] * columns["present"] for name in STATE_COLUMNS], dtype=np.float32).T


def by_seat(seat: Ints, amounts: Mapping[str, Any], seats: int) -> dict[str, Floats]:
    return {name: np.bincount(seat, each, seats).astype(float) for name, each in amounts.items()}
