"""Longitude and latitude as metres, the way SUMO lays out a network: UTM, counted from the south-west corner.

A trace in degrees then gets nearly the same grid of sites as the same trace in metres.
"""

from typing import NamedTuple

import numpy as np
import utm

from offloading.arrays import Bools, Floats

LATITUDES = (-80, 84)
"""Where UTM is defined."""
LONGITUDES = (-180, 360)


def on_the_globe(lon: Floats, lat: Floats) -> Bools:
    return (LONGITUDES[0] <= lon) & (lon <= LONGITUDES[1]) & (LATITUDES[0] <= lat) & (lat <= LATITUDES[1])


class Projection(NamedTuple):
    """Northings run on below the equator, so that a road across it has no seam."""

    zone: int
    east_m: float = 0.0
    """With `north_m`, the point of the zone that becomes 0, 0."""
    north_m: float = 0.0

    @classmethod
    def around(cls, lon: Floats, lat: Floats) -> "Projection":
        """In the zone of the median point, so that a stray position cannot choose it."""
        middle = np.argsort(lon)[len(lon) // 2]
        return cls(utm.latlon_to_zone_number(lat[middle], (lon[middle] + 180) % 360 - 180))

    def metres(self, lon: Floats, lat: Floats) -> Floats:
        """East and north, of shape [2, points]."""
        if not len(lon):
            return np.empty((2, 0))
        east_m, north_m = utm.from_latlon(lat, (lon + 180) % 360 - 180, self.zone, force_northern=True)[:2]
        return np.array([east_m - self.east_m, north_m - self.north_m])

    def degrees(self, x_m: Floats, y_m: Floats) -> Floats:
        """Longitude and latitude, of shape [2, points]."""
        lat, lon = utm.to_latlon(x_m + self.east_m, y_m + self.north_m, self.zone, northern=True, strict=False)
        return np.array([lon, lat])
