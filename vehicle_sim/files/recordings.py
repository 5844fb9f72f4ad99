"""All the files of one experiment, and which of the user's hints go to which."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from offloading.model.geometry import project_m
from vehicle_sim.files import drive_log, sites
from vehicle_sim.files.formats import format_of
from vehicle_sim.files.hints import Hints, Warn, summarise
from vehicle_sim.files.streets import read_network
from vehicle_sim.files.table.roles import ColumnMap, entries_of
from vehicle_sim.files.traces import LoadedTrace, read_trace, tables
from vehicle_sim.mobility.drives import Drive
from vehicle_sim.scenario import Scenario


def load_trace(
    path: Path, scenario: Scenario, hints: Hints, site_file: Path | None, net: Path | None, has_logs: bool, warn: Warn
) -> LoadedTrace:
    """A role with no prefix is for the first of these that is a table: the drive logs, the trace, the sites."""
    is_table = path.is_dir() or format_of(path, hints) in ("table", "parquet")
    takers = [kind for kind, given in (("drive", has_logs), ("trace", is_table), ("sites", site_file)) if given]
    check_columns(hints, takers)
    maps = [ColumnMap(each.SCHEMA, hints.columns, takers[:1] == [each.SCHEMA.kind]) for each in (tables, sites)]
    given_sites = sites.SiteFile(site_file, maps[1]) if site_file else None
    loaded = read_trace(path, scenario, hints, maps[0], sites=given_sites, net=net, warn=warn)
    summarise(path.name, [loaded.trace.counts], warn)
    return loaded


def load_drives(paths: Sequence[Path], what: str, scenario: Scenario, hints: Hints, warn: Warn) -> list[Drive]:
    logs = drive_log.read_drives(paths, hints, scenario.profile.radio.rsu_bandwidth_mhz, warn)
    summarise(f"{len(logs)} {what}", [log.counts for log in logs], warn)
    return logs


def for_earlier_drives(hints: Hints, beside_a_trace: bool) -> Hints:
    """The window and the box choose what is scored, not what was learned before."""
    return replace(hints, window=None, bbox=None, coordinates=None if beside_a_trace else hints.coordinates)


def check_columns(hints: Hints, tables_given: Sequence[str]) -> None:
    for kind, role, _ in entries_of(hints.columns):
        if kind not in tables_given if kind else not tables_given:
            what = f"{kind}.{role} is for a {kind} table" if kind else "it is for a table of a trace, a drive or sites"
            raise InputError(f"--columns: {what}, and none is given")


def streets_under(drives: Sequence[Drive], net: Path, hints: Hints) -> list[Floats]:
    network = read_network(net, hints.encoding)
    drive = next((drive for drive in drives if drive.lat is not None), None)
    if drive is None or drive.lat is None or drive.lon is None:
        return network.streets
    origin, origin_m = (drive.lat[0], drive.lon[0]), np.array([[drive.x_m[0]], [drive.y_m[0]]])
    return network.placed(lambda lon, lat: np.array(project_m(lat, lon, *origin)) + origin_m)
