"""RSU and base-station sites from a table: the user's own, OpenCellID's, the EUA data set's or SUMO's POIs."""

import math
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import Hints, Warn, summarise
from vehicle_sim.files.table import Batch, Table
from vehicle_sim.files.table.base import plain
from vehicle_sim.files.table.layouts import DEGREES, NUMBER, WHOLE, DataSet, shaped
from vehicle_sim.files.table.positions import IF_NOT_DEGREES, Positions
from vehicle_sim.files.table.roles import IN_DEGREES, ON_A_PLANE, POSITION, ColumnMap, Schema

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
_KINDS = {"rsu": "rsu", "basestation": "base_station", "bs": "base_station"}


def _pois_have_kinds(table: Table) -> bool:
    types = [] if (column := table.find(["poitype"])) is None else table.sample(column)
    return bool(types) and set(map(plain, types)) <= set(_KINDS)


_LAYOUTS = (
    DataSet(_OPENCELLID, "id=cell", lambda table: set(_CELL_NAME[1:]) <= set(table.plain_header)),
    DataSet(
        _OPENCELLID,
        "id=5,lon=7,lat=8,radius_m=9",
        shaped("GSM|UMTS|CDMA|LTE|NR", *[WHOLE] * 4, NUMBER, DEGREES, DEGREES, *[NUMBER] * 6),
    ),
    DataSet("SUMO's POIs", "kind=poi_type", _pois_have_kinds),
)
SCHEMA = Schema("sites", _NAMES, [[ON_A_PLANE, *IN_DEGREES]], _LAYOUTS)
_MAX_ID_LENGTH = 64
_MAX_RADIUS_M = 1e6
_MOST_DEGREES = 360


class SiteFile(NamedTuple):
    path: Path
    user_map: ColumnMap


class SiteRows(NamedTuple):
    """Some sites, in their file's coordinates. An id is empty if the file gives none."""

    kind: list[str]
    id: list[str]
    x: Floats
    y: Floats
    radius_m: Floats

    def where(self, chosen: Bools) -> "SiteRows":
        rows = np.flatnonzero(chosen)
        kinds, ids = ([each[row] for row in rows] for each in (self.kind, self.id))
        return SiteRows(kinds, ids, self.x[rows], self.y[rows], self.radius_m[rows])


class SiteTable:
    """`beside_degrees`: whether the trace is in degrees. Of a table with both kinds of position, its like are used."""

    def __init__(self, file: SiteFile, hints: Hints, rsu_radius_m: float, beside_degrees: bool) -> None:
        schema = replace(SCHEMA, alternatives=[[*IN_DEGREES, ON_A_PLANE]]) if beside_degrees else SCHEMA
        self.columns = columns = file.user_map.with_schema(schema).open(file.path, hints)
        self._positions = Positions(columns, None)
        # --coordinates is about the trace, beside which sites may still be in degrees.
        if hints.coordinates and self._positions.size > _MOST_DEGREES:
            self._positions = Positions(columns, hints.coordinates)
        self.in_degrees = self._positions.in_degrees or beside_degrees
        self._rsu_radius_m = rsu_radius_m
        self._is_opencellid = columns.layout is not None and columns.layout.name == _OPENCELLID
        self.counts: Counter[str] = Counter()

    def rows(self) -> Iterator[SiteRows]:
        placed = 0
        for batch in self.columns.table.batches():
            kinds, (x, y) = self._kinds(batch), self._positions.of(batch)
            for values, column in zip((x, y), self._positions.columns, strict=True) if self.in_degrees else ():
                advice = IF_NOT_DEGREES if self._positions.in_degrees else "the trace is in degrees"
                batch.refuse(np.abs(values) > _MOST_DEGREES, column, f"is not a position in degrees; {advice}")
            rows = SiteRows(kinds, self._ids(batch), x, y, self._radii_m(batch, kinds)).where(~np.isnan(x + y))
            self.counts["rows with no position set aside"] += len(x) - len(rows.x)
            if len(rows.x):
                placed += len(rows.x)
                yield rows
        self.counts += self.columns.table.counts
        if not placed:
            raise InputError(f"{self.columns.table.path} has no whole row with a position")

    def whole(self) -> SiteRows:
        kinds, ids, *numbers = zip(*self.rows(), strict=True)
        return SiteRows(list(chain(*kinds)), list(chain(*ids)), *map(np.concatenate, numbers))

    def report(self, warn: Warn) -> None:
        """Once the rows have been read."""
        columns, name = self.columns, self.columns.table.path.name
        for note in columns.notes:
            warn(f"{name}: {note}")
        if "kind" not in columns and not columns.layout:
            warn(f"{name}: it has no column 'kind', so its sites are base stations")
        summarise(name, [self.counts], warn)

    def _ids(self, batch: Batch) -> list[str]:
        columns, table = self.columns, self.columns.table
        parts = [columns.get("id")]
        if self._is_opencellid and "id" not in columns.named:
            parts = [table.find([name]) if table.header else column for column, name in enumerate(_CELL_NAME)]
        texts = [batch.texts(column) for column in parts if column is not None]
        if not texts:
            return [""] * len(batch.lines)
        ids = list(map("-".join, zip(*texts, strict=True)))
        problem = f"is over {_MAX_ID_LENGTH} characters long; {columns.advice('id=none')} numbers the sites"
        batch.refuse(np.char.str_len(ids) > _MAX_ID_LENGTH, columns["id"], problem)
        return ids

    def _kinds(self, batch: Batch) -> list[str]:
        if (column := self.columns.get("kind")) is None:
            return ["base_station"] * len(batch.lines)
        kinds = [_KINDS.get(plain(text), "") for text in batch.texts(column)]
        advice = f"; with {self.columns.advice('kind=none')} all are base stations"
        batch.refuse(np.array(kinds) == "", column, f"is not rsu or base_station{advice}")
        return kinds

    def _radii_m(self, batch: Batch, kinds: list[str]) -> Floats:
        default_m = np.where(np.array(kinds) == "rsu", self._rsu_radius_m, math.inf)
        if (column := self.columns.get("radius_m")) is None:
            return default_m
        radius_m = batch.numbers(column)
        if self._is_opencellid:
            return np.where(radius_m > 0, np.minimum(radius_m, _MAX_RADIUS_M), _OPENCELLID_RANGE_M)
        wrong = (radius_m <= 0) | (radius_m > _MAX_RADIUS_M)
        batch.refuse(wrong, column, f"is not a radius above 0 and at most {_MAX_RADIUS_M:,.0f} m")
        return np.where(np.isnan(radius_m), default_m, radius_m)
