"""What the readers of every trace format fill in as they go."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import UNPLACED
from vehicle_sim.files.table.positions import MAX_COORDINATE
from vehicle_sim.files.table.times import MAX_TIME
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.values.time_units import ASSUMED_SECONDS, DATES, TimeUnit
from vehicle_sim.mobility.spill import Records
from vehicle_sim.mobility.tracks import GAP_S, JUMP_MPS, ROW

NOT_VEHICLES = ("person", "container")
PERSONS = "persons and containers set aside"
OFF_TRACK = "points outside a track set aside"
_MAX_SPEED = 1000 * JUMP_MPS

Sighting = tuple[int, float, float, float, float]
"""The fields of `ROW`, in order."""


@dataclass
class Recording:
    """Complete once the rows have been read. Rows keep the file's own units."""

    path: Path
    names: dict[str, int] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)
    coordinates: tuple[str, str] | None = None
    """`metres`, `feet` or `degrees`, and how that is known, if the file says."""
    x_named_metres: bool = False
    time_unit: TimeUnit = ASSUMED_SECONDS
    utc_offset_s: float = 0.0
    speed_in_mps: bool = True
    """False if the speeds have no stated unit."""
    has_ids: bool = True
    least_gap_s: float = GAP_S
    unrounded: bool = False
    """SUMO's positions at full precision. Rounded to centimetres as in its XML, they give the same sites and scores."""
    net: Path | None = None
    """The SUMO network that the file names."""

    def number(self, name: str) -> int:
        return self.names.setdefault(name, len(self.names))

    def numbers(self, names: Sequence[str]) -> list[int]:
        known = {name: self.number(name) for name in dict.fromkeys(names)}
        return list(map(known.__getitem__, names))

    def rows(self, vehicle: Iterable[int] | int, time: Floats, x: Floats, y: Floats, speed: Floats | float) -> Records:
        """Rows that lack a time or a position are set aside."""
        rows = np.empty(len(time), ROW)
        rows["vehicle"], rows["time_s"], rows["x"], rows["y"] = vehicle, time, x, y
        rows["speed"] = np.where(np.abs(speed) < _MAX_SPEED, np.abs(speed), np.nan)
        if (np.abs(time) > MAX_TIME).any() or (np.abs([x, y]) > MAX_COORDINATE).any():
            raise InputError(f"{self.path} has a time over {MAX_TIME:g} or a coordinate over {MAX_COORDINATE:g}")
        untimed, unplaced = np.isnan(time), np.isnan(x + y)
        self.counts["rows with no time set aside"] += int(untimed.sum())
        self.counts[UNPLACED] += int((unplaced & ~untimed).sum())
        return rows[~untimed & ~unplaced]

    def drained(self, sightings: list[Sighting]) -> Records:
        """The list's rows. It is left empty."""
        if not sightings:
            return np.empty(0, ROW)
        vehicle, speed, time, x, y = np.array(sightings, dtype=float).T
        sightings.clear()
        return self.rows(vehicle, time, x, y, speed)

    def from_simulator(self, what: str) -> None:
        """A simulator misses no row, so a vehicle that is silent for a few steps has left the road."""
        self.facts["format"], self.time_unit, self.least_gap_s = what, TimeUnit("simulated seconds"), 0

    def from_receiver(self, name: str, file: TextFile, time_unit: TimeUnit = DATES) -> None:
        self.facts["format"], self.time_unit = f"{name}, {file.describe()}", time_unit
        self.coordinates = ("degrees", f"as in all {name}")
        self.counts += file.guesses()
