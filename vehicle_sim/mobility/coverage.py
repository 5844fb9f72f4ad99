"""Sites under a trace: where they stand, and which one serves a vehicle."""

import numpy as np
from scipy.spatial import KDTree

from offloading.arrays import Floats, Ints
from vehicle_sim.mobility import NONE, Sites
from vehicle_sim.mobility.spill import Records
from vehicle_sim.mobility.tracks import counted, positions_m

_POINTS_AT_ONCE = 200_000
_MORE_CANDIDATES = 4


class Grid:
    """Collects the squares that vehicles are in at the start of a slot, to put a site at the centre of each."""

    def __init__(self, spacing_m: float) -> None:
        self._spacing_m = spacing_m
        self._squares: set[complex] = set()

    def touch(self, legs: Records, slot_s: float) -> None:
        """Only a leg's first slot and those beside a grid line can be in a new square, however long the leg is."""
        self._add(*positions_m(legs, legs["first_slot"], slot_s))
        for start, change in (("x_m", "east_m"), ("y_m", "north_m")):
            low, high = np.sort(np.floor(np.array([legs[start], legs[start] + legs[change]]) / self._spacing_m), axis=0)
            lines = (high - low).astype(np.int64)
            for part in _parts(lines):
                index, further = counted(lines[part])
                crossing = legs[part[index]]
                share = ((low[part[index]] + further + 1) * self._spacing_m - crossing[start]) / crossing[change]
                nearest = np.round((crossing["time_s"] + share * crossing["duration_s"]) / slot_s)
                for slot in (nearest, nearest + 1):
                    slot = np.clip(slot, crossing["first_slot"], crossing["end_slot"] - 1)
                    self._add(*positions_m(crossing, slot, slot_s))

    def sites(self, prefix: str, radius_m: float) -> Sites:
        squares = np.sort(np.array(list(self._squares)))
        ids = [f"{prefix}-{index}" for index in range(len(squares))]
        x_m, y_m = ((part + 0.5) * self._spacing_m for part in (squares.real, squares.imag))
        return Sites(ids, x_m, y_m, np.full(len(ids), radius_m))

    def _add(self, x_m: Floats, y_m: Floats) -> None:
        squares = np.floor(x_m / self._spacing_m) + 1j * np.floor(y_m / self._spacing_m)
        self._squares.update(squares[np.diff(squares, prepend=np.nan) != 0].tolist())


class SiteCoverage:
    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._tree = KDTree(np.column_stack([sites.x_m, sites.y_m]))
        self._longest_m = float(sites.radius_m.max())
        # With equal radii, the nearest site covers a point if any does.
        self._candidates = 1 if sites.radius_m.min() == self._longest_m else len(sites.ids)

    def nearest(self, x_m: Floats, y_m: Floats) -> Ints:
        """The nearest site that covers each point, or NONE."""
        points, found = np.column_stack([x_m, y_m]), np.full(len(x_m), NONE)
        uncovered, tried = np.arange(len(points)), 0
        while len(uncovered) and tried < self._candidates:
            ranks = range(tried + 1, min(_MORE_CANDIDATES * tried + 1, self._candidates) + 1)
            distance_m, site = self._tree.query(points[uncovered], list(ranks))
            covers = distance_m <= self._sites.radius_m[site]
            covered = covers.any(axis=1)
            found[uncovered[covered]] = site[covered, covers[covered].argmax(axis=1)]
            uncovered, tried = uncovered[~covered & (distance_m[:, -1] <= self._longest_m)], ranks[-1]
        return found

    def reaches(self, legs: Records, slot_s: float) -> bool:
        """Whether any leg is covered, by a point every metre, or every slot if those are further apart."""
        slots = legs["end_slot"] - legs["first_slot"]
        points = np.minimum(slots, np.hypot(legs["east_m"], legs["north_m"]).astype(np.int64) + 1)
        for part in _parts(points):
            index, nth = counted(points[part])
            leg = part[index]
            slot = legs["first_slot"][leg] + nth * slots[leg] // points[leg]
            if (self.nearest(*positions_m(legs[leg], slot, slot_s)) != NONE).any():
                return True
        return False

    def kept_or_nearest(self, site: Ints, x_m: Floats, y_m: Floats) -> Ints:
        """A vehicle keeps its site until it leaves the radius."""
        sites = self._sites
        left = (site == NONE) | (np.hypot(x_m - sites.x_m[site], y_m - sites.y_m[site]) > sites.radius_m[site])
        site = site.copy()
        site[left] = self.nearest(x_m[left], y_m[left])
        return site


def _parts(points: Ints) -> list[Ints]:
    """The indices of legs with so many points each, in groups that fit in memory."""
    return np.split(np.arange(len(points)), np.flatnonzero(np.diff(np.cumsum(points) // _POINTS_AT_ONCE)) + 1)
