"""Measured drives as a road: one independent vehicle a log."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from offloading.model.names import code
from vehicle_sim.mobility import BLOCK_SLOTS, NONE, Modem, Movement, Sites

MOST_LOGS_TOGETHER = 8
MAX_GAP_S = 120.0
"""A row is held for no longer than this: after a longer silence a new trip begins."""


@dataclass(frozen=True)
class Drive:
    """A cleaned log: at least two rows, by rising time, with no value missing."""

    name: str
    time_s: Floats
    x_m: Floats
    y_m: Floats
    speed_mps: Floats
    cell: Ints
    """Numbered from 0."""
    uplink_mbps: Floats
    rtt_s: Floats
    facts: dict[str, str] = field(default_factory=dict)
    counts: Counter[str] = field(default_factory=Counter)
    snr_db: Floats | None = None
    """What the modem showed, here and in the next two. None if the log has no such column; NaN where a row has none."""
    rsrp_dbm: Floats | None = None
    rsrq_db: Floats | None = None
    upload_mb: Floats | None = None
    """The size of the upload that measured each row's rate. NaN where it is not known."""
    lat: Floats | None = None
    """With `lon`, the position on the globe, which is what lets two logs know that they passed one place."""
    lon: Floats | None = None
    cell_ids: Sequence[str] = ()
    """The log's own name for each number in `cell`. Empty if it names no cells."""
    network: str = ""
    """The operator or radio."""
    max_gap_s: float = MAX_GAP_S
    end_s: float | None = None
    """When the last row stops holding, if the log says."""
    began_s: float = 0.0
    """What the log's own clock said at `time_s` 0."""

    def durations(self) -> tuple[Floats, Ints]:
        """How long each row holds, and whether it ends a trip. One that does holds for the usual step."""
        steps_s = np.diff(self.time_s, append=np.inf)
        ends_trip = steps_s > self.max_gap_s
        lasts_s = np.where(ends_trip, min(float(np.median(steps_s[:-1])), self.max_gap_s), steps_s)
        if self.end_s is not None:
            lasts_s[-1] = self.end_s - self.time_s[-1]
        return lasts_s, ends_trip.astype(np.int64)

    def modem(self) -> Modem:
        unknown = np.full(len(self.time_s), np.nan)
        columns = [unknown if each is None else each for each in (self.snr_db, self.rsrp_dbm, self.lat, self.lon)]
        return Modem._make([*columns, np.full(len(self.time_s), code(self.network))])


class Drives:
    """A `Mobility`. Each log has cells of its own, of unknown geometry, and each row holds until the next."""

    measured = True

    def __init__(self, drives: Sequence[Drive], slot_s: float, together: bool = False) -> None:
        self.links = _measured_together(drives) if together else [[drive] for drive in drives]
        """Each vehicle's logs, one for each of its links. It moves as the first did."""
        self.drives = drives = [logs[0] for logs in self.links]
        self.seats = len(drives)
        self._slot_s = slot_s
        repeated = {name for name, count in Counter(drive.name for drive in drives).items() if count > 1}
        self._names = [f"{d.name}-{index + 1}" if d.name in repeated else d.name for index, d in enumerate(drives)]
        cells = [int(drive.cell.max()) + 1 for drive in drives]
        ids = [f"log{seat}-cell{cell}" for seat, count in enumerate(cells) for cell in range(count)]
        self.rsus = self.base_stations = Sites(ids, *np.full((3, len(ids)), np.nan))

        # All logs lie end to end on one clock, so that one search finds every seat's row.
        lasts_s, ends_trip = (np.concatenate(each) for each in zip(*map(Drive.durations, drives), strict=True))
        self._starts_s = np.cumsum(lasts_s) - lasts_s
        last_rows = np.cumsum([len(drive.time_s) for drive in drives]) - 1
        self._ends_s = (self._starts_s + lasts_s)[last_rows]
        self._begins_s = np.append(0, self._ends_s[:-1])
        self.slots = int(np.ceil((self._ends_s - self._begins_s).max() / slot_s - 1e-3))
        self._clock_s = np.concatenate([drive.began_s + drive.time_s for drive in drives])
        self._trip = np.cumsum(ends_trip) - ends_trip
        self._seat_of_trip = np.searchsorted(last_rows, np.flatnonzero(ends_trip))
        self._cell = np.concatenate([d.cell + first for d, first in zip(drives, np.cumsum([0, *cells]), strict=False)])
        names = ("x_m", "y_m", "speed_mps", "uplink_mbps", "rtt_s")
        self._rows = {name: np.concatenate([getattr(drive, name) for drive in drives]) for name in names}
        self._modem = Modem._make(map(np.concatenate, zip(*(drive.modem() for drive in drives), strict=True)))
        self._heading_deg = np.degrees(np.arctan2(*(np.diff(self._rows[axis], append=0) for axis in names[:2]))) % 360

    def network(self, seat: int) -> str:
        return self.drives[seat].network

    def vehicle_id(self, trip: int) -> str:
        return self._names[int(self._seat_of_trip[trip])]

    def clocks_s(self, first: int) -> Floats:
        """Each log's own clock, in the block that begins with this slot: shape [BLOCK_SLOTS, seats]."""
        time_s, rows = self._rows_from(first)
        return np.asarray(self._clock_s[rows] + time_s - self._starts_s[rows])[:-1]

    def _rows_from(self, first: int) -> tuple[Floats, Ints]:
        time_s = self._begins_s + (np.arange(first, first + BLOCK_SLOTS + 1)[:, None] + 1e-3) * self._slot_s
        return time_s, np.searchsorted(self._starts_s, time_s, side="right") - 1

    def blocks(self, rng: np.random.Generator) -> Iterator[Movement]:
        for first in range(0, self.slots, BLOCK_SLOTS):
            time_s, rows = self._rows_from(first)
            trip = np.where(time_s < self._ends_s, self._trip[rows], NONE)
            cell, now = np.where(trip == NONE, NONE, self._cell[rows]), rows[:-1]
            yield Movement(
                trip=trip[:-1],
                heading_deg=self._heading_deg[now],
                rsu=cell[:-1],
                base_station=cell[:-1],
                leaves_cell=(cell[:-1] != cell[1:]) & (trip[:-1] == trip[1:]),
                modem=Modem._make(each[now] for each in self._modem),
                **{name: values[now] for name, values in self._rows.items()},
            )


def _measured_together(drives: Sequence[Drive]) -> list[list[Drive]]:
    """Logs that overlap in time, by their own clocks, for over half of the shorter one."""
    groups: list[list[Drive]] = []
    for drive in drives:
        for group in groups:
            first = group[0]
            ends_s = (first.began_s + first.time_s[-1], drive.began_s + drive.time_s[-1])
            if min(ends_s) - max(first.began_s, drive.began_s) > min(first.time_s[-1], drive.time_s[-1]) / 2:
                group.append(drive)
                break
        else:
            groups.append([drive])
    if crowded := next((group for group in groups if len(group) > MOST_LOGS_TOGETHER), None):
        raise InputError(
            f"{len(crowded)} logs overlap in time with {crowded[0].name}, and a vehicle has at most "
            f"{MOST_LOGS_TOGETHER} links. If each log's clock starts at 0, choose a column of dates or Unix times "
            "with --columns time=COLUMN"
        )
    return groups
