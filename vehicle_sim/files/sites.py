"""RSU and base-station sites from a table: the user's own, OpenCellID's, the EUA data set's or SUMO's POIs."""

import math
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import chain
from pathlib import Path
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.errors import InputError
from vehicle_sim.files.hints import UNPLACED, Hints, Warn, summarise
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

    def rows(self, wanted: Callable[[Floats, Floats, Floats], Bools] | None = None) -> Iterator[SiteRows]:
        """`wanted` chooses among the sites by their x, y and radius. Only those that it takes need a usable id."""
        is_empty = True
        for batch in self.columns.table.batches():
            kinds, (x, y) = self._kinds(batch), self._positions.of(batch)
            if self.in_degrees:
                advice = IF_NOT_DEGREES if self._positions.in_degrees else "the trace is in degrees"
                for values, column in zip((x, y), self._positions.columns, strict=True):
                    batch.refuse(np.abs(values) > _MOST_DEGREES, column, f"is not a position in degrees; {advice}")
            radius_m, rows = self._radii_m(batch, kinds), np.flatnonzero(~np.isnan(x + y))
            self.counts[UNPLACED] += len(x) - len(rows)
            is_empty &= not len(rows)
            if wanted and len(rows):
                rows = rows[wanted(x[rows], y[rows], radius_m[rows])]
            if len(rows):
                yield SiteRows([kinds[row] for row in rows], self._ids(batch, rows), x[rows], y[rows], radius_m[rows])
        self.counts += self.columns.table.counts
        if is_empty:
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

    def _ids(self, batch: Batch, rows: Ints) -> list[str]:
        columns, table = self.columns, self.columns.table
        parts = [columns.get("id")]
        if self._is_opencellid and "id" not in columns.named:
            parts = [table.find([name]) if table.header else column for column, name in enumerate(_CELL_NAME)]
        texts = [batch.texts(column) for column in parts if column is not None]
        if not texts:
            return [""] * len(rows)
        ids = ["-".join(each[row] for each in texts) for row in rows]
        for row, name in zip(rows.tolist(), ids, strict=True):
            if len(name) > _MAX_ID_LENGTH:
                problem = f"is over {_MAX_ID_LENGTH} characters long; {columns.advice('id=none')} numbers the sites"
                raise batch.fault(row, columns["id"], problem)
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
