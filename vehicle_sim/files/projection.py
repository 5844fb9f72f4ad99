"""Longitude and latitude as metres, the way SUMO lays out a network: UTM, counted from the south-west corner.

A trace in degrees then gets nearly the same grid of sites as the same trace in metres.
"""

from collections.abc import Iterable

import numpy as np
import utm

from offloading.arrays import Floats
from vehicle_sim.mobility.trace import Step

LATITUDES = (-80, 84)
"""Where UTM is defined."""


class Projection:
    """The zone is that of the first step's median vehicle, so one stray position cannot choose it."""

    def __init__(self, steps: Iterable[Step]) -> None:
        self._zone, self._corner_m = 0, np.full((2, 1), np.inf)
        for step in steps:
            if not len(step.x):
                continue
            if not self._zone:
                middle = np.argsort(step.x)[len(step.x) // 2]
                self._zone = utm.latlon_to_zone_number(step.y[middle], step.x[middle])
            self._corner_m = np.minimum(self._corner_m, self._utm_m(step.x, step.y).min(axis=1, keepdims=True))

    def metres(self, lon: Floats, lat: Floats) -> Floats:
        """East and north, of shape [2, points]."""
        return self._utm_m(lon, lat) - self._corner_m if len(lon) else np.empty((2, 0))

    def _utm_m(self, lon: Floats, lat: Floats) -> Floats:
        # As if all were north of the equator, so that a road across it has no seam.
        return np.array(utm.from_latlon(lat, (lon + 180) % 360 - 180, self._zone, force_northern=True)[:2])
