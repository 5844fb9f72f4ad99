"""Positions on a plane: x runs east, y north, and a heading clockwise from north."""

import math
from typing import Any

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.compiled import jitable

EARTH_RADIUS_M = 6_371_008.8
DEGREE_M = float(np.radians(EARTH_RADIUS_M))
SQUARE_M = 100.0
"""The side of the smallest place that experience tells apart."""
NO_SQUARE = -(2**31)
"""The column of a place that is not known."""


@jitable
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
    ahead_m = distance_left_in_cell_m(east_m, north_m, heading_deg, radius_m)
    return np.where(speed_mps < 1e-6, np.inf, ahead_m / np.maximum(speed_mps, 1e-6))


@jitable
def distance_left_in_cell_m(east_m: Any, north_m: Any, heading_deg: Any, radius_m: Any) -> Any:
    heading = np.radians(heading_deg)
    along_m = east_m * np.sin(heading) + north_m * np.cos(heading)
    half_chord_squared = radius_m**2 - (east_m**2 + north_m**2 - along_m**2)
    ahead_m = np.sqrt(np.maximum(half_chord_squared, 0)) - along_m
    return np.maximum(ahead_m, 0) * (half_chord_squared >= 0)


@jitable
def velocity_mps(speed_mps: float, heading_deg: float) -> tuple[float, float]:
    """East and north."""
    return speed_mps * math.sin(math.radians(heading_deg)), speed_mps * math.cos(math.radians(heading_deg))


@jitable
def metres_a_degree_east(lat: Any) -> Any:
    """At the middle of each degree of latitude, so that the squares line up."""
    return DEGREE_M * np.cos(np.radians(np.minimum(np.maximum(np.floor(lat), -90), 89) + 0.5))


@jitable
def on_the_map_m(x: float, y: float, in_degrees: bool) -> tuple[float, float]:
    """East and north, on the plane of the squares."""
    return (x * metres_a_degree_east(y), y * DEGREE_M) if in_degrees else (x, y)


def centres(column: Ints, row: Ints, in_degrees: Bools) -> tuple[Floats, Floats]:
    """The middle of each square: in metres east and north, or as its longitude and latitude."""
    east_m, north_m = (column + 0.5) * SQUARE_M, (row + 0.5) * SQUARE_M
    lat = np.clip(north_m / DEGREE_M, -90, 90)
    return np.where(in_degrees, east_m / metres_a_degree_east(lat), east_m), np.where(in_degrees, lat, north_m)
