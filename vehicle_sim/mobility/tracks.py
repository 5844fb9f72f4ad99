"""Each vehicle on its own clock: rows in any order become straight legs, joined into trips.

docs/own-data.md states the rules for untidy rows; each use of one is counted.
"""

import math
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from vehicle_sim.mobility.account import Fate, Fates
from vehicle_sim.mobility.spill import RUN_RECORDS, Records, in_order, regrouped

ROW = np.dtype([("vehicle", "i4"), ("speed", "f4"), ("time_s", "f8"), ("x", "f8"), ("y", "f8")])
"""One sighting. `vehicle` is an index among the trace's names."""
LEG = np.dtype(
    [
        *(("trip", "i4"), ("vehicle", "i4"), ("first_slot", "i8"), ("end_slot", "i8")),
        *((name, "f8") for name in ("time_s", "duration_s", "x_m", "y_m", "east_m", "north_m")),
    ]
)
"""From one row of a vehicle to its next, and the slots that start on the way. Times count from the trace's start."""

JUMP_MPS = 100.0
_JUMP_M = 10.0
"""Allows for a lane change within one very short step."""
GAP_S = 60.0
GAP_STEPS = 3
MAX_STEP_S = 600.0
"""A vehicle that reports more rarely than this cannot be followed along a straight line."""
_NEIGHBOURS = 2
"""On each side. Three long steps in a row are then a rate, and two are gaps."""
_SAME_PLACE_M = 50.0


@dataclass(frozen=True)
class TripRules:
    least_gap_s: float = GAP_S
    """A silence ends a trip if it is longer than both this and `gap_steps` of the vehicle's usual steps.

    Infinite for rows that are the corners of a path, of which none can be missing.
    """
    gap_steps: float = GAP_STEPS
    window_s: tuple[float, float] = (-math.inf, math.inf)
    area_m: Floats | None = None
    """The corners of a convex area, anticlockwise, of shape [2, corners]. Legs are cut where they leave it."""


class Trips(NamedTuple):
    vehicle: Ints
    first_slot: Ints
    end_slot: Ints


class Tracks:
    """The attributes are complete once `legs` has been read to its end."""

    def __init__(self, rules: TripRules, slot_s: float, account: Fates) -> None:
        self._rules, self._slot_s, self.account = rules, slot_s, account
        self.counts: Counter[str] = Counter()
        self.start_s = math.inf
        self.rows = self.conflicts = 0
        """Rows, and those among them that put a vehicle in two places at once."""
        self.used_s = self.lost_s = self.driven_m = 0.0
        """Vehicle-seconds in the window and area that lie on a trip, and that lie in a gap or a jump."""
        self.filled_s = 0.0
        """Of those on a trip, the ones where rows are missing: a leg of over three usual steps, less one step."""
        self._span_s = (math.inf, -math.inf)
        self._steps_s: list[float] = []
        self._trip_count = 0

    @property
    def step_s(self) -> float:
        """The usual time between two rows of a vehicle."""
        return float(np.median(self._steps_s or [0]))

    @property
    def duration_s(self) -> float:
        """From the first trip's start to the last one's end."""
        return self._span_s[1] - self._span_s[0]

    def legs(self, batches: Iterable[Records]) -> Iterator[Records]:
        """By trip and time. Only legs in which a slot starts are given."""
        by_vehicle = in_order(map(self._noted, batches), track_order)
        self.start_s = max(self.start_s, self._rules.window_s[0])
        last = np.empty(0, ROW)
        goes_on = False
        for rows in _whole_vehicles(by_vehicle):
            # The row before is repeated, for a vehicle that is too long for one batch.
            rows = self._without_spikes(np.concatenate([last, self._distinct(rows)]))
            legs, goes_on = self._legs(rows, goes_on)
            last = rows[-1:]
            yield legs

    def _noted(self, rows: Records) -> Records:
        self.rows += len(rows)
        self.start_s = min(self.start_s, rows["time_s"].min(initial=math.inf))
        return rows

    def _distinct(self, rows: Records) -> Records:
        """Of a vehicle's rows at one time, the last counts."""
        repeated = np.diff(track_order(rows)) == 0
        self.counts["rows with a repeated time set aside"] += int(repeated.sum())
        self.conflicts += int((repeated & (np.hypot(np.diff(rows["x"]), np.diff(rows["y"])) > _SAME_PLACE_M)).sum())
        return np.asarray(rows[np.append(~repeated, True)])

    def _without_spikes(self, rows: Records) -> Records:
        """A single position far off the way, as GPS gives between buildings, does not end a trip."""
        jumps, spike = _jumps(rows[:-1], rows[1:]), np.zeros(len(rows), dtype=bool)
        spike[1:-1] = jumps[:-1] & jumps[1:] & ~_jumps(rows[:-2], rows[2:])
        spike[1:-1] &= ~(spike[:-2] | spike[2:])  # Two vehicles under one id alternate; neither is the stray one.
        self.counts["stray positions set aside"] += int(spike.sum())
        return rows[~spike]

    def _legs(self, rows: Records, goes_on: bool) -> tuple[Records, bool]:
        """`goes_on`: whether a trip reaches the first row. The same is returned for the last."""
        paired = np.flatnonzero(np.diff(rows["vehicle"]) == 0)
        before, after = rows[paired], rows[paired + 1]
        legs = np.zeros(len(paired), LEG)
        legs["vehicle"], legs["x_m"], legs["y_m"] = before["vehicle"], before["x"], before["y"]
        legs["east_m"], legs["north_m"] = after["x"] - before["x"], after["y"] - before["y"]
        # Unix seconds are exact to a quarter of a microsecond, which could put a row in the wrong slot.
        legs["time_s"], until_s = (np.round(each["time_s"] - self.start_s, 6) for each in (before, after))
        legs["duration_s"] = duration_s = np.maximum(until_s - legs["time_s"], 1e-6)

        enters, leaves = self._part_inside(legs)
        inside_s = np.maximum(leaves - enters, 0) * duration_s
        usual_s = self._usual_step_s(legs)
        steps_s = np.where(usual_s <= MAX_STEP_S, self._rules.gap_steps * usual_s, 0)
        gap = duration_s > np.maximum(self._rules.least_gap_s, steps_s) + 1e-6
        jump = _jumps(before, after) & ~gap
        used = ~gap & ~jump & (inside_s > 0)
        self.counts["gaps that start a new trip"] += int((gap & (inside_s > 0)).sum())
        self.counts["jumps that start a new trip"] += int((jump & (inside_s > 0)).sum())
        self.used_s += float(inside_s[used].sum())
        self.lost_s += float(inside_s[~used].sum())
        if math.isfinite(self._rules.least_gap_s):
            bridged = used & (duration_s > GAP_STEPS * usual_s + 1e-6)
            self.filled_s += float((inside_s * (1 - usual_s / duration_s))[bridged].sum())
        self.driven_m += float((np.hypot(legs["east_m"], legs["north_m"]) * (leaves - enters))[used].sum())

        reached = np.zeros(len(rows), dtype=bool)
        reached[0], reached[paired + 1] = goes_on, used & (leaves == 1)
        starts = used & ~(reached[paired] & (enters == 0))
        legs["trip"] = self._trip_count - 1 + np.cumsum(starts)
        self._trip_count += int(starts.sum())
        from_s, until_s = legs["time_s"] + enters * duration_s, legs["time_s"] + leaves * duration_s
        legs["first_slot"], legs["end_slot"] = np.ceil(np.array([from_s, until_s]) / self._slot_s - 1e-6)
        self._span_s = (
            float(from_s[used].min(initial=self._span_s[0])),
            float(until_s[used].max(initial=self._span_s[1])),
        )
        simulated = used & (legs["first_slot"] < legs["end_slot"])
        fates = np.select(
            [simulated, used, inside_s == 0, gap & (usual_s > MAX_STEP_S)],
            [Fate.SIMULATED, Fate.BETWEEN_SLOTS, Fate.OUTSIDE, Fate.TOO_RARE],
            Fate.BETWEEN_BREAKS,
        )
        in_window = (self._rules.window_s[0] <= rows["time_s"]) & (rows["time_s"] <= self._rules.window_s[1])
        self.account.add(rows["vehicle"], np.where(in_window, Fate.ALONE, Fate.OUTSIDE), paired, fates)
        return legs[simulated], bool(reached[-1])

    def _usual_step_s(self, legs: Records) -> Floats:
        """For each leg, the median step of its vehicle, or of the legs around it: a logger may change its rate."""
        _, firsts, counts = np.unique(legs["vehicle"], return_index=True, return_counts=True)
        by_length = np.sort(legs["vehicle"] + 1j * legs["duration_s"]).imag
        usual_s = np.repeat(by_length[firsts + (counts - 1) // 2], counts)
        around = np.arange(len(legs)) + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)[:, None]
        own = (around >= np.repeat(firsts, counts)) & (around < np.repeat(firsts + counts, counts))
        if len(legs):
            nearby_s = np.sort(legs["duration_s"].take(around, mode="clip") * own, axis=0)[_NEIGHBOURS]
            usual_s = np.where(nearby_s <= MAX_STEP_S, np.maximum(usual_s, nearby_s), usual_s)
            self._steps_s.append(float(np.median(legs["duration_s"])))
        return usual_s

    def _part_inside(self, legs: Records) -> tuple[Floats, Floats]:
        """The shares of each leg at which it enters and leaves the window and the area (Cyrus and Beck)."""
        enters, leaves = (
            np.clip((np.round(end_s - self.start_s, 6) - legs["time_s"]) / legs["duration_s"], 0, 1)
            for end_s in self._rules.window_s
        )
        if (corners := self._rules.area_m) is None:
            return enters, leaves
        for (x_m, y_m), (along_x, along_y) in zip(corners.T, (np.roll(corners, -1, axis=1) - corners).T, strict=True):
            depth = along_x * (legs["y_m"] - y_m) - along_y * (legs["x_m"] - x_m)
            inward = along_x * legs["north_m"] - along_y * legs["east_m"]
            crossing = np.clip(-depth / np.where(inward == 0, 1, inward), 0, 1)
            enters = np.where(inward > 0, np.maximum(enters, crossing), enters)
            leaves = np.where(inward < 0, np.minimum(leaves, crossing), leaves * ((inward > 0) | (depth >= 0)))
        return enters, leaves


def track_order(rows: Records) -> Records:
    """A sort key, by vehicle and then by time: that is how NumPy orders complex numbers."""
    return np.asarray(rows["vehicle"] + 1j * rows["time_s"])


def positions_m(legs: Records, slot: Ints, slot_s: float) -> tuple[Floats, Floats]:
    """Where the vehicle of each leg is at the start of a slot."""
    share = (slot * slot_s - legs["time_s"]) / legs["duration_s"]
    return legs["x_m"] + share * legs["east_m"], legs["y_m"] + share * legs["north_m"]


def counted(counts: Ints) -> tuple[Ints, Ints]:
    """Each index as often as its count says, and beside it 0, 1, 2 and so on for each."""
    index = np.repeat(np.arange(len(counts)), counts)
    return index, np.arange(len(index)) - (np.cumsum(counts) - counts)[index]


def _jumps(before: Records, after: Records) -> Bools:
    reach_m = _JUMP_M + JUMP_MPS * (after["time_s"] - before["time_s"])
    far = np.hypot(after["x"] - before["x"], after["y"] - before["y"]) > reach_m
    return np.asarray(far & (before["vehicle"] == after["vehicle"]))


def _whole_vehicles(batches: Iterable[Records]) -> Iterator[Records]:
    """Batches that end where a vehicle does, unless it has more rows than memory should hold."""
    held = np.empty(0, ROW)
    for rows in regrouped(batches, RUN_RECORDS // 4):
        rows = np.concatenate([held, rows])
        cut = int(np.searchsorted(rows["vehicle"], rows["vehicle"][-1]))
        if len(rows) - cut > RUN_RECORDS:
            cut = len(rows)
        if cut:
            yield rows[:cut]
        held = rows[cut:]
    if len(held):
        yield held
