"""A table's positions: on a plane or in degrees, in one column or two, and as whole numbers of millionths or less."""

import numpy as np

from offloading.arrays import Floats
from vehicle_sim.files.table.base import Batch
from vehicle_sim.files.table.roles import ON_A_PLANE, Columns
from vehicle_sim.files.values.numbers import readings

MAX_COORDINATE = 1e8
IF_NOT_DEGREES = (
    "if they are metres, say --coordinates metres, and if degrees times 10^7 or 10^6, name them as lat_e7 and lon_e7, "
    "or lat_e6 and lon_e6, in --columns"
)

_EAST = ("x_m", "lon", "lon_e7", "lon_e6", "lon_lat", "lat_lon")
_NORTH = ("y_m", "lat", "lat_e7", "lat_e6", "lon_lat", "lat_lon")
_PER_DEGREE = {"lon_e7": 1e7, "lon_e6": 1e6}
_MOST_DEGREES = np.array([180, 90])
_UNAVAILABLE_E7 = (1_800_000_001, 900_000_001)
"""SAE J2735's longitude and latitude for no fix."""


class Positions:
    """`coordinates` is what the user says of them, which holds against the columns' names."""

    def __init__(self, columns: Columns, coordinates: str | None) -> None:
        east, north = columns.first_of(_EAST), columns.first_of(_NORTH)
        if east is None or north is None:
            raise columns.missing("no columns of positions (x_m and y_m, or in degrees)", "lat=COLUMN", "lon=COLUMN")
        self._role, self.columns = east, (columns[east], columns[north])
        self._per_degree = _PER_DEGREE.get(east, 1.0)
        typical = np.abs([_median(columns.table.sample(column)) for column in self.columns])
        self.in_degrees = east not in ON_A_PLANE and (east in _PER_DEGREE or coordinates not in ("metres", "feet"))
        if self.in_degrees and east == "lon" and 1e6 < (typical / _MOST_DEGREES).max() <= 1e7 + 1:
            self._per_degree = 1e7
            columns.notes.append("going by their size, positions are read as degrees times 10^7, as in SAE J2735")
        self.size = float(typical.max()) / self._per_degree
        """Of the larger coordinate, in the first rows."""

    def of(self, batch: Batch) -> Floats:
        """Longitude and latitude, or x and y, of shape [2, rows]. NaN where missing."""
        if self._role in ("lon_lat", "lat_lon"):
            points = batch.points(self.columns[0])[:: 1 if self._role == "lon_lat" else -1]
        else:
            points = np.array([batch.numbers(column) for column in self.columns])
        if self._per_degree == 1e7:
            points[points == np.array(_UNAVAILABLE_E7)[:, None]] = np.nan
        points = points / self._per_degree
        problem = f"is not in degrees; {IF_NOT_DEGREES}" if self.in_degrees else "is not a position on a road"
        for values, column in zip(points, self.columns, strict=True):
            batch.refuse(np.abs(values) > MAX_COORDINATE, column, problem)
        return points


def _median(cells: list[str]) -> float:
    """Of those that are not 0, which stands for no fix."""
    return float(np.median([value for found in map(readings, cells) if (value := min(found.values(), default=0))] or 0))
