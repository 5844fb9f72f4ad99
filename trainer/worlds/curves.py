"""Training curves: what the exploring policy scores on each scenario, in the score's own terms."""

import csv
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, TypedDict

import numpy as np

from vehicle_sim.world.slots.reward import REWARD_PER_COST
from vehicle_sim.world.slots.simulator import Outcomes, World


class Reading(NamedTuple):
    """Sums over a stretch of training."""

    attempts: float
    finished: float
    total: float
    """Costs and penalties."""
    latency_s: float
    energy_j: float


class Point(TypedDict):
    scenario: str
    decisions: int
    seconds: float
    reward: float
    """The paper's, per decision."""
    score: float
    latency_s: float
    energy_j: float


class Meter:
    """Sums a world's outcomes by scenario name."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._names, by_road = np.unique([road.scenario.name for road in world.tape.roads], return_inverse=True)
        self._name_of = by_road[world.tape.road_of]
        self._outcomes: list[Outcomes] = []
        self._dropped_mb = world.dropped_mb.copy()

    def add(self, outcomes: Outcomes) -> None:
        self._outcomes.append(outcomes)

    def read(self) -> dict[str, Reading]:
        """The sums since the last reading."""
        ended, world = Outcomes(*map(np.concatenate, zip(*self._outcomes, strict=True))), self._world
        columns = (None, ended.finished, ended.cost + ended.penalty, ended.latency_s, ended.energy_j)
        sums = np.array([np.bincount(self._name_of[ended.seat], column, len(self._names)) for column in columns], float)
        sums[2] += np.bincount(self._name_of, (world.dropped_mb - self._dropped_mb) * world.profile.drop_penalty)
        self._outcomes, self._dropped_mb = [], world.dropped_mb.copy()
        return {str(name): Reading(*column) for name, column in zip(self._names, sums.T.tolist(), strict=True)}


def points(readings: Iterable[Mapping[str, Reading]], decisions: int, seconds: float) -> list[Point]:
    """One point for each scenario that finished a task in these readings."""
    by_name: dict[str, list[Reading]] = {}
    for each in readings:
        for name, reading in each.items():
            by_name.setdefault(name, []).append(reading)
    sums = {name: Reading(*np.sum(some, axis=0).tolist()) for name, some in by_name.items()}
    return [
        Point(
            scenario=name,
            decisions=decisions,
            seconds=round(seconds, 1),
            reward=round(REWARD_PER_COST * each.total / each.attempts, 6),
            score=round(each.total / each.finished, 4),
            latency_s=round(each.latency_s / each.finished, 4),
            energy_j=round(each.energy_j / each.finished, 4),
        )
        for name, each in sums.items()
        if each.finished
    ]


def read_curve(path: Path, scenario: str) -> list[dict[str, float]]:
    with path.open(encoding="utf-8", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row.pop("scenario") == scenario]
    return [{name: float(value) for name, value in row.items()} for row in rows]
