"""The built-in road: a ring, laid out along the x axis, on which each vehicle keeps its speed."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from offloading.arrays import Floats, Ints
from vehicle_sim.mobility import BLOCK_SLOTS, NONE, Movement, Sites
from vehicle_sim.scenario import Scenario

_EAST_DEG = 90.0


class Ring:
    """A `Mobility` with a site at the centre of each cell."""

    slots = None
    measured = False

    def __init__(self, scenario: Scenario) -> None:
        self._road = scenario.road
        self._slot_s = scenario.slot_s
        self.seats = scenario.road.vehicles
        self.rsus = self._sites("rsu", scenario.road.rsu_spacing_m)
        self.base_stations = self._sites("bs", scenario.road.base_station_spacing_m)

    def vehicle_id(self, trip: int) -> str:
        return f"car-{trip}"

    def draw(self, rng: np.random.Generator) -> tuple[Floats, Floats, Ints, Ints]:
        """The vehicles' first positions and their speeds; and each cell's RSU and base station, or NONE."""
        road = self._road
        start_m = rng.uniform(0, road.length_m, self.seats)
        speed_mps = rng.uniform(*road.speed_mps, self.seats)
        rsus = _built(len(self.rsus.ids), road.rsu_coverage, rng)
        return start_m, speed_mps, rsus, _built(len(self.base_stations.ids), road.base_station_coverage, rng)

    def blocks(self, rng: np.random.Generator) -> Iterator[Movement]:
        road, shape = self._road, (BLOCK_SLOTS, self.seats)
        start_m, speed_mps, rsus, stations = self.draw(rng)
        for first in count(0, BLOCK_SLOTS):
            driven_m = start_m + np.arange(first, first + BLOCK_SLOTS + 1)[:, None] * self._slot_s * speed_mps
            x_m = driven_m - np.floor(driven_m / road.length_m) * road.length_m
            rsu = _site_at(x_m, road.rsu_spacing_m, rsus)
            yield Movement(
                trip=np.broadcast_to(np.arange(self.seats), shape),
                x_m=x_m[:-1],
                y_m=np.broadcast_to(0.0, shape),
                speed_mps=np.broadcast_to(speed_mps, shape),
                heading_deg=np.broadcast_to(_EAST_DEG, shape),
                rsu=rsu[:-1],
                base_station=_site_at(x_m[:-1], road.base_station_spacing_m, stations),
                leaves_cell=(rsu[:-1] != rsu[1:]) & (rsu[:-1] != NONE),
            )

    def _sites(self, prefix: str, spacing_m: float) -> Sites:
        cells = np.arange(np.ceil(self._road.length_m / spacing_m - 1e-6), dtype=int)
        ids = [f"{prefix}-{cell}" for cell in cells]
        return Sites(ids, (cells + 0.5) * spacing_m, np.zeros(len(ids)), np.full(len(ids), spacing_m / 2))


def _built(cells: int, coverage: float, rng: np.random.Generator) -> Ints:
    """Each cell's site, or NONE in the cells that were left without."""
    return np.where(rng.permutation(cells) < round(coverage * cells), np.arange(cells), NONE).astype(np.int32)


def _site_at(x_m: Floats, spacing_m: float, sites: Ints) -> Ints:
    return sites.take((x_m / spacing_m).astype(np.intp), mode="clip")
