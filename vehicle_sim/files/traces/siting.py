"""A file's sites on a trace's plane. A whole country's fit in memory, since only those near the trace are kept."""

import math
from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from offloading.arrays import Bools, Floats
from offloading.errors import InputError
from offloading.model.geometry import EARTH_RADIUS_M
from vehicle_sim.files.hints import Hints, Warn
from vehicle_sim.files.sites import SiteFile, SiteRows, SiteTable
from vehicle_sim.files.values.projection import LATITUDES, Projection
from vehicle_sim.mobility import Sites

_NEAR_M = 20_000.0
"""A site that is further than this from every vehicle, beyond its own radius, is set aside."""


class TracePlane(NamedTuple):
    """Where a trace is, and how to get there from the coordinates of a site."""

    unit_m: float | None
    """Of x and y. None if they are degrees."""
    projection: Projection | None
    landmarks_deg: Floats | None
    """Longitudes and latitudes, of shape [2, points]: one point in each km² or so that vehicles pass."""
    landmarks_m: Floats | None


def sites_near(file: SiteFile, hints: Hints, place: TracePlane, rsu_radius_m: float, warn: Warn) -> dict[str, Sites]:
    """Of each kind that the file has."""
    table = SiteTable(file, hints, rsu_radius_m, beside_degrees=place.unit_m is None)
    if table.in_degrees and place.projection is None:
        raise InputError(
            f"{file.path} gives lat and lon, but the trace is in metres; give x_m and y_m, "
            "or with --net a SUMO network that has a place on the globe"
        )
    landmarks, kept = _Landmarks(place, table.in_degrees), list[SiteRows]()
    nearest_m = swapped_m = math.inf

    def is_near(x: Floats, y: Floats, radius_m: Floats) -> Bools:
        nonlocal nearest_m, swapped_m
        away_m = landmarks.distances_m(x, y)
        near = away_m <= _NEAR_M + np.where(np.isinf(radius_m), 0, radius_m)
        table.counts[f"sites over {_NEAR_M / 1000:g} km from every vehicle set aside"] += int((~near).sum())
        nearest_m = min(nearest_m, away_m.min())
        if nearest_m > _NEAR_M:
            swapped_m = min(swapped_m, landmarks.distances_m(y, x).min())
        return near

    for near in table.rows(is_near):
        if table.in_degrees and place.projection:
            x_m, y_m = place.projection.metres(near.x, np.clip(near.y, *LATITUDES))
        else:
            x_m, y_m = np.array([near.x, near.y]) * (place.unit_m or 1)
        kept.append(near._replace(x=x_m, y=y_m))
    found, renamed = _by_kind(kept)
    if not found:
        axes = "lat and lon" if table.in_degrees else "x and y"
        swapped = f"; they fit if {axes} are swapped" if swapped_m < _NEAR_M else ""
        raise InputError(f"{file.path}: the nearest site is {nearest_m / 1000:,.0f} km from the trace{swapped}")
    table.counts["sites with a repeated or empty id numbered"] += renamed if "id" in table.columns else 0
    table.report(warn)
    return found


def _by_kind(batches: list[SiteRows]) -> tuple[dict[str, Sites], int]:
    """With the number of sites that needed an id of their own."""
    found: dict[str, dict[str, list[float]]] = {}
    given, numbers = {name for rows in batches for name in rows.id}, Counter[str]()
    renamed = 0
    for rows in batches:
        for kind, name, *site in zip(*rows, strict=True):
            sites, unique = found.setdefault(kind, {}), name
            while not unique or unique in sites or (unique != name and unique in given):
                numbers[name or kind] += 1
                unique = f"{name}-{numbers[name] + 1}" if name else f"{kind}-{numbers[kind] - 1}"
            sites[unique], renamed = site, renamed + (unique != name)
    return {kind: Sites(list(sites), *np.array(list(sites.values())).T) for kind, sites in found.items()}, renamed


class _Landmarks:
    def __init__(self, place: TracePlane, in_degrees: bool) -> None:
        self._in_degrees, self._unit_m = in_degrees, place.unit_m or 1
        landmarks = place.landmarks_deg if in_degrees else place.landmarks_m
        assert landmarks is not None
        self._tree = KDTree(self._in_space(*landmarks) if in_degrees else landmarks.T)

    def distances_m(self, x: Floats, y: Floats) -> Floats:
        """From each site to the nearest landmark."""
        if not self._in_degrees:
            return np.asarray(self._tree.query(np.column_stack([x, y]) * self._unit_m)[0])
        chord = self._tree.query(self._in_space(x, y))[0]
        return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chord / 2, 1)))

    @staticmethod
    def _in_space(lon: Floats, lat: Floats) -> Floats:
        """On the unit sphere, of shape [points, 3]."""
        lon, lat = np.radians(lon), np.radians(lat)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
