"""Positions on a plane: x runs east, y north, and a heading clockwise from north."""

import numpy as np

from offloading.arrays import Floats

EARTH_RADIUS_M = 6_371_008.8


def project_m(
    lat: Floats, lon: Floats, origin_lat: Floats | float, origin_lon: Floats | float
) -> tuple[Floats, Floats]:
    """Metres east and north of an origin (equirectangular: within 0.3% over a city)."""
    east_deg = (lon - origin_lon + 180) % 360 - 180
    east_m = np.radians(east_deg) * np.cos(np.radians(origin_lat)) * EARTH_RADIUS_M
    return east_m, np.radians(lat - origin_lat) * EARTH_RADIUS_M


def time_left_in_cell_s(
    east_m: Floats, north_m: Floats, speed_mps: Floats, heading_deg: Floats, radius_m: Floats
) -> Floats:
    """Time until a vehicle that holds its course leaves a round cell, from its offset to the centre.

    Infinite for a vehicle at rest, and NaN where any input is unknown (NaN). Zero for a moving vehicle
    whose course no longer meets the cell.
    """
    heading = np.radians(heading_deg)
    along_m = east_m * np.sin(heading) + north_m * np.cos(heading)
    half_chord_squared = radius_m**2 - (east_m**2 + north_m**2 - along_m**2)
    ahead_m = np.sqrt(np.maximum(half_chord_squared, 0)) - along_m
    ahead_m = np.where(half_chord_squared < 0, 0, np.maximum(ahead_m, 0))
    return np.where(speed_mps < 1e-6, np.inf, ahead_m / np.maximum(speed_mps, 1e-6))
