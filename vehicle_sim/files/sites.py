"""RSU and base-station sites from a table: the user's own, OpenCellID's or the EUA data set's."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from offloading.arrays import Floats
from offloading.errors import InputError
from offloading.model.geometry import EARTH_RADIUS_M
from vehicle_sim.files.hints import Hints, Warn, summarise
from vehicle_sim.files.projection import Projection
from vehicle_sim.files.table import Batch
from vehicle_sim.files.table.base import plain
from vehicle_sim.files.table.roles import (
    DEGREES,
    IN_DEGREES,
    NUMBER,
    ON_A_PLANE,
    POSITION,
    WHOLE,
    ColumnMap,
    Columns,
    Layout,
    Schema,
    shaped,
)
from vehicle_sim.mobility import Sites

_OPENCELLID = "OpenCellID"
_CELL_NAME = ("radio", "mcc", "net", "area", "cell")
"""OpenCellID's first columns, in order, which name a cell only together."""
_OPENCELLID_RANGE_M = 1000.0
"""What it gives a cell whose range it has not measured; older rows have 0."""
_NAMES = {
    "kind": ("kind", "type"),
    "id": ("id", "siteid", "name", "site", "cellid", "cell"),
    "radius_m": ("radiusm", "radius", "rangem", "range"),
    **POSITION,
}
_LAYOUTS = (
    Layout(_OPENCELLID, "id=cell", lambda table: set(_CELL_NAME[1:]) <= set(table.plain_header)),
    Layout(
        _OPENCELLID,
        "id=5,lon=7,lat=8,radius_m=9",
        shaped("GSM|UMTS|CDMA|LTE|NR", *[WHOLE] * 4, NUMBER, DEGREES, DEGREES, *[NUMBER] * 6),
    ),
)
SCHEMA = Schema("sites", _NAMES, [[ON_A_PLANE, *IN_DEGREES]], _LAYOUTS)
_KINDS = {"rsu": "rsu", "basestation": "base_station", "bs": "base_station"}
_MAX_ID_LENGTH = 64
_MAX_RADIUS_M = 1e6
_NEAR_M = 20_000.0
"""A site that is further than this from every vehicle, beyond its own radius, is set aside."""


class SiteFile(NamedTuple):
    path: Path
    user_map: ColumnMap


class Place(NamedTuple):
    """Where a trace is, and how to get there from the coordinates of a site."""

    unit_m: float | None
    """Of x and y. None if they are degrees."""
    projection: Projection | None
    landmarks_deg: Floats | None
    """Longitudes and latitudes, of shape [2, points]: one point in each km² or so that vehicles pass."""
    landmarks_m: Floats | None


class _Site(NamedTuple):
    x_m: float
    y_m: float
    radius_m: float


def read_sites(file: SiteFile, hints: Hints, place: Place, rsu_radius_m: float, warn: Warn) -> dict[str, Sites]:
    """The sites near the trace, of each kind that the file has. A whole country's fit in memory, as few are kept."""
    path, columns = file.path, _open(file, hints, place)
    reader = _Reader(columns, place, rsu_radius_m)
    found: dict[str, dict[str, _Site]] = {}
    for batch in columns.table.batches():
        for row, kind, name, site in reader.near(batch):
            sites = found.setdefault(kind, {})
            name = f"{kind}-{len(sites)}" if name is None else name
            if name in sites or not 0 < len(name) <= _MAX_ID_LENGTH:
                advice = f"; {columns.advice('id=none')} numbers the sites"
                raise batch.fault(row, columns["id"], f"is not a new id of 1 to {_MAX_ID_LENGTH} characters{advice}")
            sites[name] = site
    if columns.table.counts["cut-off last rows"]:
        raise InputError(f"{path}: the last row has fewer than {columns.table.width} fields")
    if not found:
        swapped = f"; they fit if {reader.axes} are swapped" if reader.swapped_m < _NEAR_M else ""
        raise InputError(f"{path}: the nearest site is {reader.nearest_m / 1000:,.0f} km from the trace{swapped}")
    if guess := columns.guess():
        warn(f"{path.name}: {guess}")
    if "kind" not in columns and not columns.layout:
        warn(f"{path.name}: it has no column 'kind', so its sites are base stations")
    summarise(path.name, [reader.counts + columns.table.counts], warn)
    return {kind: Sites(list(sites), *np.array(list(sites.values())).T) for kind, sites in found.items()}


def _open(file: SiteFile, hints: Hints, place: Place) -> Columns:
    """Of a table with both kinds of position, those like the trace's are used."""
    user_map = file.user_map
    if place.unit_m is None:
        user_map = user_map.with_schema(Schema("sites", _NAMES, [[*IN_DEGREES, ON_A_PLANE]], _LAYOUTS))
    columns = user_map.open(file.path, hints)
    if not columns.has_positions:
        raise columns.missing("no columns of positions (x_m and y_m, or in degrees)", "lat=COLUMN", "lon=COLUMN")
    if columns.in_degrees and place.projection is None:
        raise InputError(
            f"{file.path} gives lat and lon, but the trace is in metres; give x_m and y_m, "
            "or with --net a SUMO network that has a place on the globe"
        )
    return columns


class _Reader:
    def __init__(self, columns: Columns, place: Place, rsu_radius_m: float) -> None:
        self._columns, self._place, self._rsu_radius_m = columns, place, rsu_radius_m
        self._in_degrees = columns.in_degrees or place.unit_m is None
        landmarks = place.landmarks_deg if self._in_degrees else place.landmarks_m
        assert landmarks is not None
        self._tree = KDTree(self._in_space(*landmarks) if self._in_degrees else landmarks.T)
        self._is_opencellid = columns.layout is not None and columns.layout.name == _OPENCELLID
        self.axes = "lat and lon" if self._in_degrees else "x and y"
        self.nearest_m = self.swapped_m = math.inf
        self.counts: Counter[str] = Counter()

    def near(self, batch: Batch) -> Iterator[tuple[int, str, str | None, _Site]]:
        """The row, kind and id of each site that is near the trace."""
        columns, place = self._columns, self._place
        kinds, (x, y) = self._kinds(batch), columns.positions(batch)
        unit, limit = ("degrees", 360) if self._in_degrees else ("metres", 1e8)
        for values, column in zip((x, y), columns.position_columns(), strict=True):
            batch.refuse(~(np.abs(values) <= limit), column, f"is not a position in {unit}")
        radius_m = self._radii_m(batch, kinds)
        away_m = self._distances_m(x, y)
        near = np.flatnonzero(away_m <= _NEAR_M + np.where(np.isinf(radius_m), 0, radius_m))
        self.counts[f"sites over {_NEAR_M / 1000:g} km from every vehicle set aside"] += len(x) - len(near)
        self.nearest_m = min(self.nearest_m, away_m.min())
        if self.nearest_m > _NEAR_M:
            self.swapped_m = min(self.swapped_m, self._distances_m(y, x).min())
        if self._in_degrees and place.projection:
            x_m, y_m = place.projection.metres(x[near], np.clip(y[near], -80, 84))
        else:
            x_m, y_m = np.array([x[near], y[near]]) * (place.unit_m or 1)
        parts = [columns.get("id")]
        if self._is_opencellid and "id" not in columns.named:
            table = columns.table
            parts = [table.find([name]) if table.header else column for column, name in enumerate(_CELL_NAME)]
        names = [batch.texts(column) for column in parts if column is not None and len(near)]
        for row, *site in zip(near.tolist(), x_m, y_m, radius_m[near], strict=True):
            yield row, kinds[row], "-".join(each[row] for each in names) if names else None, _Site(*site)

    def _kinds(self, batch: Batch) -> list[str]:
        if (column := self._columns.get("kind")) is None:
            return ["base_station"] * len(batch.lines)
        kinds = [_KINDS.get(plain(text), "") for text in batch.texts(column)]
        advice = f"; with {self._columns.advice('kind=none')} all are base stations"
        batch.refuse(np.array(kinds) == "", column, f"is not rsu or base_station{advice}")
        return kinds

    def _radii_m(self, batch: Batch, kinds: list[str]) -> Floats:
        default_m = np.where(np.array(kinds) == "rsu", self._rsu_radius_m, math.inf)
        if (column := self._columns.get("radius_m")) is None:
            return default_m
        radius_m = batch.numbers(column)
        if self._is_opencellid:
            return np.where(radius_m > 0, np.minimum(radius_m, _MAX_RADIUS_M), _OPENCELLID_RANGE_M)
        wrong = (radius_m <= 0) | (radius_m > _MAX_RADIUS_M)
        batch.refuse(wrong, column, f"is not a radius above 0 and at most {_MAX_RADIUS_M:,.0f} m")
        return np.where(np.isnan(radius_m), default_m, radius_m)

    def _distances_m(self, x: Floats, y: Floats) -> Floats:
        """From each site to the nearest landmark."""
        if not self._in_degrees:
            return np.asarray(self._tree.query(np.column_stack([x, y]) * (self._place.unit_m or 1))[0])
        chord = self._tree.query(self._in_space(x, y))[0]
        return np.asarray(2 * EARTH_RADIUS_M * np.arcsin(np.minimum(chord / 2, 1)))

    @staticmethod
    def _in_space(lon: Floats, lat: Floats) -> Floats:
        """On the unit sphere, of shape [points, 3]."""
        lon, lat = np.radians(lon), np.radians(lat)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
