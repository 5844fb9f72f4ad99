"""Recorded movement, interpolated to slots. Memory follows the vehicles on the road, not the length."""

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from vehicle_sim.mobility import BLOCK_SLOTS, NONE, Movement, Sites
from vehicle_sim.mobility.account import Fates
from vehicle_sim.mobility.coverage import Grid, SiteCoverage
from vehicle_sim.mobility.spill import Records, Spill, in_order
from vehicle_sim.mobility.tracks import JUMP_MPS, LEG, ROW, Tracks, TripRules, Trips, counted, positions_m
from vehicle_sim.scenario import Scenario

_STORED_SEAT_SLOTS = 2_000_000
_PAGE_LEGS = 8192


class Step(NamedTuple):
    """The vehicles on the road at one instant, each by its index among the trace's names."""

    time_s: float
    vehicle: Ints
    x: Floats
    y: Floats
    speed_mps: Floats

    def rows(self) -> Records:
        rows = np.empty(len(self.vehicle), ROW)
        rows["time_s"], rows["vehicle"], rows["x"], rows["y"], rows["speed"] = self
        return rows


class NoTripError(InputError):
    def __init__(self, tracks: Tracks) -> None:
        super().__init__("no vehicle stays on the road from one row to its next, at a believable speed")
        self.tracks = tracks


class Trace:
    """A `Mobility`. Sites that are not given stand at the centres of the grid squares that vehicles touch.

    `rows` gives steps, or arrays of `ROW` in any order, in metres. Time with nobody on the road is skipped.
    """

    measured = False

    def __init__(
        self,
        rows: Callable[[], Iterable[Step | Records]],
        names: Sequence[str],
        scenario: Scenario,
        rsus: Sites | None = None,
        base_stations: Sites | None = None,
        rules: TripRules | None = None,
    ) -> None:
        road, self._slot_s = scenario.road, scenario.slot_s
        self.names = names
        self.facts: dict[str, str] = {}
        self.tracks = Tracks(rules or TripRules(), self._slot_s, Fates(len(names)))
        rsu_grid, station_grid = Grid(road.rsu_spacing_m), Grid(road.base_station_spacing_m)
        grids = [grid for grid, given in ((rsu_grid, rsus), (station_grid, base_stations)) if not given]
        ends: list[Records] = []

        def noted(legs: Records) -> Records:
            for grid in grids:
                grid.touch(legs, self._slot_s)
            trip = legs["trip"]
            ends.append(legs[(np.diff(trip, prepend=NONE) != 0) | (np.diff(trip, append=NONE) != 0)])
            return legs

        all_legs = self.tracks.legs(each.rows() if isinstance(each, Step) else each for each in rows())
        by_time = in_order(map(noted, all_legs), lambda legs: legs["first_slot"])
        self.counts: Counter[str] = self.tracks.counts
        if not sum(map(len, ends)):
            raise NoTripError(self.tracks)
        self._schedule(np.concatenate(ends), by_time)
        self.rsus = rsus or rsu_grid.sites("rsu", road.rsu_radius_m)
        self.base_stations = base_stations or station_grid.sites("bs", math.inf)

        self._stored: Spill[Movement] | None = None
        if not self.is_reached_by(self.rsus):
            raise InputError("no vehicle ever comes within reach of an RSU; are the sites in the trace's coordinates?")

    @property
    def trips(self) -> int:
        return len(self._trips.vehicle)

    @property
    def vehicles(self) -> int:
        """Those that make a trip."""
        return len(np.unique(self._trips.vehicle))

    def vehicle_id(self, trip: int) -> str:
        return self.names[int(self._trips.vehicle[trip])]

    def is_reached_by(self, sites: Sites) -> bool:
        coverage = SiteCoverage(sites)
        return any(coverage.reaches(legs, self._slot_s) for legs in self.legs())

    def store_blocks(self) -> None:
        """Make the blocks once for all seeds, unless they would take over 80 MB or so on disk."""
        if self.seats * self.slots <= _STORED_SEAT_SLOTS:
            self._stored = Spill()
            for block in self._made_blocks():
                self._stored.append(block)

    def blocks(self, rng: np.random.Generator) -> Iterator[Movement]:
        return iter(self._stored or self._made_blocks())

    def legs(self) -> Iterator[Records]:
        """Arrays of `LEG`, by time."""
        return iter(self._legs)

    def _schedule(self, ends: Records, by_time: Iterable[Records]) -> None:
        """Number the trips as they begin, seat them, and store their legs without the time between them."""
        found, firsts, counts = np.unique(ends["trip"], return_index=True, return_counts=True)
        trips = Trips(ends["vehicle"][firsts], ends["first_slot"][firsts], ends["end_slot"][firsts + counts - 1])
        order = np.lexsort((trips.vehicle, trips.first_slot))
        number = np.argsort(order)
        self._trips = trips = Trips(*(each[order] for each in trips))
        busy_until = np.maximum.accumulate(trips.end_slot)
        skipped = np.cumsum(np.maximum(trips.first_slot - np.append(0, busy_until[:-1]), 0))
        self.slots = int(busy_until[-1] - skipped[-1])
        self._seat = _seats(trips)
        self.seats = int(self._seat.max()) + 1
        self._legs = Spill[Records]()
        for legs in by_time:
            legs["trip"] = number[np.searchsorted(found, legs["trip"])]
            earlier = skipped[legs["trip"]]
            legs["first_slot"] -= earlier
            legs["end_slot"] -= earlier
            legs["time_s"] -= earlier * self._slot_s
            for first in range(0, len(legs), _PAGE_LEGS):
                self._legs.append(legs[first : first + _PAGE_LEGS])

    def _made_blocks(self) -> Iterator[Movement]:
        rsus, stations = SiteCoverage(self.rsus), SiteCoverage(self.base_stations)
        pages, legs = self.legs(), np.empty(0, LEG)
        last_trip, last_rsu = np.full((2, self.seats), NONE)
        for first in range(0, self.slots, BLOCK_SLOTS):
            # One slot more than the block, to see who is about to leave a cell.
            end = first + BLOCK_SLOTS + 1
            held = [legs[legs["end_slot"] > first]]
            while (not len(held[-1]) or held[-1]["first_slot"][-1] < end) and (page := next(pages, None)) is not None:
                held.append(page)
            legs = np.concatenate(held)
            trip, x_m, y_m, speed_mps, heading_deg = self._moved(legs[legs["first_slot"] < end], first, end)
            rsu, station = np.full((2, *trip.shape), NONE, dtype=np.int32)
            present = trip != NONE
            station[present] = stations.nearest(x_m[present], y_m[present])
            for slot, here in enumerate(present):
                kept = np.where(last_trip == trip[slot], last_rsu, NONE)[here]
                rsu[slot, here] = rsus.kept_or_nearest(kept, x_m[slot, here], y_m[slot, here])
                last_trip, last_rsu = trip[slot], rsu[slot]
            last_trip, last_rsu = trip[-2], rsu[-2]
            leaves_cell = (rsu[:-1] != NONE) & (trip[:-1] == trip[1:]) & (rsu[:-1] != rsu[1:])
            yield Movement(
                trip[:-1], x_m[:-1], y_m[:-1], speed_mps[:-1], heading_deg[:-1], rsu[:-1], station[:-1], leaves_cell
            )

    def _moved(self, legs: Records, first: int, end: int) -> tuple[Ints, Floats, Floats, Floats, Floats]:
        """Trip, position, speed and heading, each of shape [slots, seats]."""
        begins = np.maximum(legs["first_slot"], first)
        leg, later = counted(np.minimum(legs["end_slot"], end) - begins)
        slot, shape = begins[leg] + later, (end - first, self.seats)
        at = (slot - first, self._seat[legs["trip"]][leg])
        trip = np.full(shape, NONE, dtype=np.int32)
        (x_m, y_m), (speed_mps, heading_deg) = np.zeros((2, *shape)), np.zeros((2, *shape), dtype=np.float32)
        trip[at] = legs["trip"][leg]
        x_m[at], y_m[at] = positions_m(legs[leg], slot, self._slot_s)
        speed_mps[at] = np.minimum(np.hypot(legs["east_m"], legs["north_m"]) / legs["duration_s"], JUMP_MPS)[leg]
        heading_deg[at] = (np.degrees(np.arctan2(legs["east_m"], legs["north_m"])) % 360)[leg]
        return trip, x_m, y_m, speed_mps, heading_deg


def _seats(trips: Trips) -> Ints:
    """Each trip takes the seat that was freed last, or a new one."""
    seats, free = np.empty(len(trips.vehicle), dtype=np.int32), list[int]()
    riding: list[tuple[int, int, int]] = []
    for trip, (vehicle, first_slot, end_slot) in enumerate(zip(*(each.tolist() for each in trips), strict=True)):
        while riding and riding[0][0] <= first_slot:
            *_, freed = heapq.heappop(riding)
            free.append(freed)
        seats[trip] = seat = free.pop() if free else len(riding)
        heapq.heappush(riding, (end_slot, vehicle, seat))
    return seats
