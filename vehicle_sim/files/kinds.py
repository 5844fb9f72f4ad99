"""Whether a file is a trace, a drive log or a list of sites, going by its content and the user's --columns."""

from collections import Counter
from pathlib import Path
from typing import Literal

from offloading.errors import InputError
from vehicle_sim.files import drive_log, sites
from vehicle_sim.files.drive_log.links import LINK_ROLES
from vehicle_sim.files.formats import data_files, format_of
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.table.choosing import open_timed
from vehicle_sim.files.table.roles import TIME_ROLES, ColumnMap, Columns, Schema, entries_of
from vehicle_sim.files.traces import sources, tables

Kind = Literal["trace", "drive", "sites"]

_FILES_TO_TRY = 20
_BY_FORMAT: dict[str, Kind] = {"mahimahi": "drive", "iperf3": "drive", "poi": "sites"}


def kind_of(path: Path, hints: Hints) -> Kind:
    """A drive log says something of a link. Whatever else has positions is a trace, or with no times sites."""
    roles = {role for kind, role, _ in entries_of(hints.columns) if kind in ("", "drive")}
    if roles & set(drive_log.SCHEMA.names) - set(tables.SCHEMA.names):
        return "drive"
    if path.is_dir():
        files = data_files(path, sources.SUFFIXES | drive_log.SUFFIXES, Counter())[:_FILES_TO_TRY]
        kinds = {_kind_of_file(file, hints) for file in files} - {"sites"}
    else:
        kinds = {_kind_of_file(path, hints)}
    in_order: tuple[Kind, ...] = ("drive", "trace", "sites")
    return next((kind for kind in in_order if kind in kinds), "trace" if roles else "drive")


def _kind_of_file(path: Path, hints: Hints) -> Kind | None:
    """None if there is no telling. Its reader will then say what is wrong."""
    if (found := format_of(path, hints)) not in ("table", "parquet"):
        return _BY_FORMAT.get(found, "trace")
    as_drive, as_trace, as_sites = (_opened(each.SCHEMA, path, hints) for each in (drive_log, tables, sites))
    if as_drive and as_drive.first_of(LINK_ROLES):
        return "drive"
    is_timed = hints.row_s or any(each and each.first_of(TIME_ROLES) for each in (as_drive, as_trace))
    if as_sites and as_sites.has_positions and not is_timed:
        return "sites"
    if as_drive and as_drive.first_of(("rsrp_dbm", "rsrq_db", "cell", "rtt_ms")):
        return "drive"
    return "trace" if as_trace and as_trace.has_positions else None


def _opened(schema: Schema, path: Path, hints: Hints) -> Columns | None:
    try:
        user_map = ColumnMap(schema, hints.columns)
        return open_timed(user_map, path, hints) if "time" in schema.names else user_map.open(path, hints)
    except InputError:
        return None
