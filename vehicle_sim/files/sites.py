"""RSU and base-station sites from a CSV file."""

import math
from pathlib import Path

import numpy as np

from offloading.errors import InputError
from vehicle_sim.files.drive_columns import POSITION_NAMES
from vehicle_sim.files.projection import LATITUDES, Projection
from vehicle_sim.files.table import Hints, Table, plain
from vehicle_sim.files.text import TextFile
from vehicle_sim.mobility import Sites

COLUMNS = {"kind": ("kind", "type"), "id": ("id", "name", "site"), "radius": ("radiusm", "radius"), **POSITION_NAMES}
_KINDS = {"rsu": "rsu", "basestation": "base_station", "bs": "base_station"}
_MAX_BYTES = 20 * 10**6
_MAX_ID_LENGTH = 64


def read_sites(path: Path, hints: Hints, projection: Projection | None, rsu_radius_m: float) -> dict[str, Sites]:
    """The sites of each kind that the file has. `projection` is that of a trace in degrees, or None."""
    table = Table(TextFile(path, hints.encoding, _MAX_BYTES), {n for names in COLUMNS.values() for n in names}, hints)
    columns = table.find_all(COLUMNS)
    has_degrees, has_plane = {"lat", "lon"} <= set(columns), {"x_m", "y_m"} <= set(columns)
    if "kind" not in columns or not (has_degrees or has_plane):
        raise InputError(f"{path}: a sites file needs the columns kind, and x_m and y_m or lat and lon")
    if projection is None and not has_plane:
        raise InputError(f"{path} gives lat and lon, but the trace is in metres; give x_m and y_m")
    x, y = (columns[role] for role in (("lon", "lat") if projection and has_degrees else ("x_m", "y_m")))
    unit, limits = ("degrees", [(-180, 360), LATITUDES]) if projection else ("metres", [(-(10**8), 10**8)] * 2)

    found: dict[str, dict[str, tuple[float, float, float]]] = {}
    for row in table.rows():
        if (kind := _KINDS.get(plain(row[1][columns["kind"]]))) is None:
            raise table.fault(row, columns["kind"], "is not rsu or base_station")
        sites = found.setdefault(kind, {})
        name = row[1][columns["id"]] if "id" in columns else f"{kind}-{len(sites)}"
        if name in sites or not 0 < len(name) <= _MAX_ID_LENGTH:
            raise table.fault(row, columns["id"], f"is not a new id of 1 to {_MAX_ID_LENGTH} characters")
        for column, (low, high) in zip((x, y), limits, strict=True):
            if not low <= table.number(row, column) <= high:
                raise table.fault(row, column, f"is not a position in {unit}, as the trace's are")
        radius_m = table.number(row, columns["radius"]) if "radius" in columns else math.nan
        if radius_m <= 0 or radius_m > 1e6:
            raise table.fault(row, columns["radius"], "is not a radius above 0 and at most 1,000,000 m")
        default_m = rsu_radius_m if kind == "rsu" else math.inf
        sites[name] = (table.number(row, x), table.number(row, y), default_m if math.isnan(radius_m) else radius_m)
    if table.set_aside["cut-off last rows"]:
        raise InputError(f"{path}: the last row has fewer than {table.width} fields")

    def as_sites(rows: dict[str, tuple[float, float, float]]) -> Sites:
        east, north, radius_m = np.array(list(rows.values())).T
        x_m, y_m = projection.metres(east, north) if projection else (east, north)
        return Sites(list(rows), x_m, y_m, radius_m)

    return {kind: as_sites(rows) for kind, rows in found.items()}
