"""Recorded movement, interpolated to slots. Memory follows the vehicles on the road, not the length."""

import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain, islice, pairwise
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from vehicle_sim.mobility import BLOCK_SLOTS, NONE, Movement, Sites
from vehicle_sim.mobility.coverage import Coverage, Grid
from vehicle_sim.mobility.spill import Spill
from vehicle_sim.scenario import Scenario

_JUMP_MPS = 100.0
_JUMP_M = 10.0
"""Allows for a lane change within one very short step."""
_GAP_S = 60.0
_MAX_STEP_S = 600.0


class Step(NamedTuple):
    """The vehicles on the road at one instant, each by its index among the trace's names."""

    time_s: float
    vehicle: Ints
    x: Floats
    y: Floats
    speed_mps: Floats


class _Leg(NamedTuple):
    """The slots between two steps, for the vehicles that are in both."""

    seat: Ints
    trip: Ints
    x_m: Floats
    """[slots, vehicles], as is `y_m`."""
    y_m: Floats
    speed_mps: Floats
    heading_deg: Floats


class Trace:
    """A `Mobility`. Sites that are not given stand at the centres of the grid squares that vehicles touch."""

    measured = False

    def __init__(
        self,
        steps: Callable[[], Iterable[Step]],
        names: Sequence[str],
        scenario: Scenario,
        rsus: Sites | None = None,
        base_stations: Sites | None = None,
    ) -> None:
        self.facts: dict[str, str] = {}
        self.counts: Counter[str] = Counter()
        self.names = names
        self.seats = self.slots = 0
        self._vehicle_of_trip: list[int] = []
        gaps_s = [after.time_s - before.time_s for before, after in islice(pairwise(steps()), 1000)]
        self.step_s = float(np.median(gaps_s or [0]))
        if self.step_s > _MAX_STEP_S:
            raise InputError(f"its steps are {self.step_s:g} s long, over {_MAX_STEP_S:g}; times must be in seconds")

        road, legs = scenario.road, Spill[_Leg]()
        grids = Grid(road.rsu_spacing_m), Grid(road.base_station_spacing_m)
        for leg in self._legs(steps(), scenario.slot_s):
            legs.append(leg)
            self.slots += len(leg.x_m)
            for grid in grids:
                grid.touch(leg.x_m, leg.y_m)
        if not self.slots:
            raise InputError("no vehicle stays on the road from one step to the next, at a believable speed")
        self.rsus = rsus or grids[0].sites("rsu", road.rsu_radius_m)
        self.base_stations = base_stations or grids[1].sites("bs", math.inf)

        self._blocks = Spill[Movement]()
        slots, covered = self._with_handovers(legs), False
        for _ in range(0, self.slots, BLOCK_SLOTS):
            block = Movement(*map(np.array, zip(*(slot[:8] for slot in islice(slots, BLOCK_SLOTS)), strict=True)))
            covered = covered or bool((block.rsu != NONE).any())
            self._blocks.append(block)
        if not covered:
            raise InputError("no vehicle ever comes within reach of an RSU; are the sites in the trace's coordinates?")

    def vehicle_id(self, trip: int) -> str:
        return self.names[self._vehicle_of_trip[trip]]

    def blocks(self, rng: np.random.Generator) -> Iterator[Movement]:
        return iter(self._blocks)

    def _legs(self, steps: Iterable[Step], slot_s: float) -> Iterator[_Leg]:
        """Time in which nobody is on the road gives no leg, so it is skipped."""
        riding: dict[int, tuple[int, int]] = {}
        free_seats: list[int] = []
        start_s = None
        for before, after in pairwise(steps):
            start_s = before.time_s if start_s is None else start_s
            duration_s = after.time_s - before.time_s
            vehicle, old, new = np.intersect1d(before.vehicle, after.vehicle, assume_unique=True, return_indices=True)
            east_m, north_m = after.x[new] - before.x[old], after.y[new] - before.y[old]
            distance_m = np.hypot(east_m, north_m)
            stays = distance_m <= _JUMP_M + _JUMP_MPS * duration_s
            self.counts["jumps that start a new trip"] += int((~stays).sum())
            if duration_s > max(_GAP_S, 3 * self.step_s) and len(vehicle):
                self.counts["gaps that start a new trip"] += 1
                stays[:] = False
            staying = vehicle[stays].tolist()
            free_seats += [riding.pop(gone)[0] for gone in sorted(riding.keys() - staying)]
            first, end = (math.ceil((step.time_s - start_s) / slot_s - 1e-6) for step in (before, after))
            if not staying or first == end:
                continue
            for entering in sorted(staying - riding.keys()):
                riding[entering] = (free_seats.pop() if free_seats else len(riding), len(self._vehicle_of_trip))
                self._vehicle_of_trip.append(entering)
            self.seats = max(self.seats, len(riding))
            share = ((np.arange(first, end) * slot_s + start_s - before.time_s) / duration_s)[:, None]
            seat, trip = np.array([riding[each] for each in staying]).T
            yield _Leg(
                seat=seat,
                trip=trip,
                x_m=(before.x[old] + share * east_m)[:, stays],
                y_m=(before.y[old] + share * north_m)[:, stays],
                speed_mps=np.minimum(distance_m[stays] / duration_s, _JUMP_MPS),
                heading_deg=np.degrees(np.arctan2(east_m, north_m))[stays] % 360,
            )

    def _empty_slot(self) -> Movement:
        trip, rsu, station = np.full((3, self.seats), NONE, dtype=np.int32)
        x_m, y_m = np.zeros((2, self.seats))
        speed_mps, heading_deg = np.zeros((2, self.seats), dtype=np.float32)
        return Movement(trip, x_m, y_m, speed_mps, heading_deg, rsu, station, np.zeros(self.seats, dtype=bool))

    def _slots(self, legs: Iterable[_Leg]) -> Iterator[Movement]:
        """One row at a time, with its sites."""
        rsus, stations, last = Coverage(self.rsus), Coverage(self.base_stations), self._empty_slot()
        for leg in legs:
            for x_m, y_m in zip(leg.x_m, leg.y_m, strict=True):
                slot, seat = self._empty_slot(), leg.seat
                slot.trip[seat], slot.x_m[seat], slot.y_m[seat] = leg.trip, x_m, y_m
                slot.speed_mps[seat], slot.heading_deg[seat] = leg.speed_mps, leg.heading_deg
                slot.rsu[seat] = rsus.kept_or_nearest(
                    np.where(last.trip[seat] == leg.trip, last.rsu[seat], NONE), x_m, y_m
                )
                slot.base_station[seat] = stations.nearest(x_m, y_m)
                yield (last := slot)

    def _with_handovers(self, legs: Iterable[_Leg]) -> Iterator[Movement]:
        for slot, following in pairwise(chain(self._slots(legs), [self._empty_slot()] * BLOCK_SLOTS)):
            yield slot._replace(
                leaves_cell=(slot.rsu != NONE) & (slot.trip == following.trip) & (slot.rsu != following.rsu)
            )
