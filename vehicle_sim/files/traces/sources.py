"""A trace's file or folder as a stream of rows, whatever its format."""

from collections import Counter
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from offloading.errors import InputError
from vehicle_sim.files.formats import TABLE_SUFFIXES, data_files, format_of, stem
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.selection import Window
from vehicle_sim.files.table.base import NoTableError
from vehicle_sim.files.table.choosing import open_timed
from vehicle_sim.files.table.roles import ColumnMap, Columns
from vehicle_sim.files.table.times import date_order
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.fcd import FcdReader
from vehicle_sim.files.traces.gpx import GpxReader
from vehicle_sim.files.traces.kml import KmlReader
from vehicle_sim.files.traces.nmea import read_nmea
from vehicle_sim.files.traces.ns2 import read_ns2
from vehicle_sim.files.traces.recording import Recording
from vehicle_sim.files.traces.simulation import run_sumo
from vehicle_sim.files.traces.tables import read_table
from vehicle_sim.mobility.spill import Records

SUFFIXES = TABLE_SUFFIXES | {".gpx", ".kml", ".nmea", ".nma", ".plt", ".tr"}


def read_rows(recording: Recording, hints: Hints, user_map: ColumnMap) -> Iterator[Records]:
    """In a folder, a file without rows or without the needed columns is skipped with a note."""
    folder = recording.path if recording.path.is_dir() else None
    paths = data_files(folder, SUFFIXES, recording.counts) if folder else [recording.path]
    stems, skipped = Counter(map(stem, paths)), list[NoTableError]()
    day_first = date_order(lambda: _tables(paths, hints, user_map), hints, recording.notes.append)
    for path in paths:
        name = f"{path.parent.name}-" * (stems[stem(path)] > 1) + stem(path)
        try:
            match format_of(path, hints):
                case "table" | "parquet":
                    yield from read_table(open_timed(user_map, path, hints), recording, hints, name, day_first)
                case "gpx":
                    yield from GpxReader(TextFile(path, hints.encoding), recording, name).rows()
                case "kml":
                    yield from KmlReader(TextFile(path, hints.encoding), recording, name).rows()
                case "nmea":
                    yield from read_nmea(TextFile(path, hints.encoding), recording, name)
                case "poi":
                    raise NoTableError(f"{path} is a SUMO additional file, not a trace; its POIs go with --sites")
                case "fcd":
                    yield from FcdReader(TextFile(path, hints.encoding), recording).rows()
                case "ns2":
                    yield from read_ns2(TextFile(path, hints.encoding), recording)
                case "sumocfg":
                    yield from run_sumo(TextFile(path, hints.encoding), recording, Window(hints.window))
                case "net":
                    raise NoTableError(f"{path} is a SUMO network, which goes with --net; the trace is its .sumocfg")
                case _:
                    raise NoTableError(f"{path} has no positions; it looks like a log of rates, not a trace")
        except NoTableError as error:
            skipped.append(error)
    if len(skipped) == len(paths):
        raise InputError(str(skipped[0]))
    if skipped:
        recording.notes.append(f"skipped {len(skipped):,} file(s) without the needed columns, such as {skipped[0]}")
    if folder:
        recording.facts["format"] += f"; {len(paths) - len(skipped):,} file(s)"


def _tables(paths: list[Path], hints: Hints, user_map: ColumnMap) -> Iterator[Columns]:
    for path in paths:
        with suppress(NoTableError):
            if format_of(path, hints) in ("table", "parquet"):
                yield open_timed(user_map, path, hints)
