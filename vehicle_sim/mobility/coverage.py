"""Sites under a trace: where they stand, and which one serves a vehicle."""

import numpy as np
from scipy.spatial import KDTree

from offloading.arrays import Floats, Ints
from vehicle_sim.mobility import NONE, Sites


class Grid:
    """Collects the squares that vehicles touch, to put a site at the centre of each."""

    def __init__(self, spacing_m: float) -> None:
        self._spacing_m = spacing_m
        self._squares: set[complex] = set()

    def touch(self, x_m: Floats, y_m: Floats) -> None:
        self._squares.update((np.floor(x_m / self._spacing_m) + 1j * np.floor(y_m / self._spacing_m)).ravel().tolist())

    def sites(self, prefix: str, radius_m: float) -> Sites:
        squares = np.sort(np.array(list(self._squares)))
        ids = [f"{prefix}-{index}" for index in range(len(squares))]
        x_m, y_m = ((part + 0.5) * self._spacing_m for part in (squares.real, squares.imag))
        return Sites(ids, x_m, y_m, np.full(len(ids), radius_m))


class Coverage:
    def __init__(self, sites: Sites) -> None:
        self._sites = sites
        self._tree = KDTree(np.column_stack([sites.x_m, sites.y_m]))
        # With equal radii, the nearest site covers a point if any does.
        self._candidates = [1] if len(set(sites.radius_m)) == 1 else list(range(1, len(sites.ids) + 1))

    def nearest(self, x_m: Floats, y_m: Floats) -> Ints:
        """The nearest site that covers each point, or NONE."""
        distance_m, site = self._tree.query(np.column_stack([x_m, y_m]), self._candidates)
        covers = distance_m <= self._sites.radius_m[site]
        return np.where(covers.any(axis=1), site[np.arange(len(site)), covers.argmax(axis=1)], NONE)

    def kept_or_nearest(self, site: Ints, x_m: Floats, y_m: Floats) -> Ints:
        """A vehicle keeps its site until it leaves the radius."""
        sites = self._sites
        left = (site == NONE) | (np.hypot(x_m - sites.x_m[site], y_m - sites.y_m[site]) > sites.radius_m[site])
        site = site.copy()
        site[left] = self.nearest(x_m[left], y_m[left])
        return site
