"""Read measured drives from files and folders: tables, Mahimahi's traces and iperf3's JSON."""

from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

import numpy as np

from vehicle_sim.files.drive_log.cleaning import Cleaner
from vehicle_sim.files.drive_log.measurements import read_iperf3, read_mahimahi
from vehicle_sim.files.drive_log.readings import MAX_BYTES, RawLog, TooShortError
from vehicle_sim.files.drive_log.tables import SCHEMA, read_table
from vehicle_sim.files.formats import OTHER_FILES, TABLE_SUFFIXES, data_files, format_of
from vehicle_sim.files.hints import FILLED_IN, LOW_SHARE, Hints, Warn, if_mostly_filled
from vehicle_sim.files.table.base import NoTableError
from vehicle_sim.files.table.choosing import open_timed
from vehicle_sim.files.table.roles import ColumnMap
from vehicle_sim.files.text import TextFile
from vehicle_sim.mobility.drives import Drive

__all__ = ["SCHEMA", "SUFFIXES", "filled_and_simulated_s", "read_drives", "share_used"]

SUFFIXES = TABLE_SUFFIXES | {".up", ".json"}


def read_drives(paths: Sequence[Path], hints: Hints, bandwidth_mhz: float, warn: Warn) -> list[Drive]:
    """One drive for each vehicle. In a folder, a file without the needed columns is skipped with a warning."""
    reader = _Reader(hints, bandwidth_mhz)
    for path in paths:
        before, skipped = len(reader.drives) + len(reader.too_short), list[NoTableError]()
        for file in _logs_in(path, hints, reader.unowned) if path.is_dir() else [path]:
            try:
                reader.read(file)
            except NoTableError as error:
                skipped.append(error)
        if len(reader.drives) + len(reader.too_short) == before:
            raise skipped[0]
        if skipped:
            warn(f"skipped {len(skipped)} file(s) without the needed columns, such as {skipped[0]}")
    if not reader.drives:
        raise reader.too_short[0]
    reader.drives[0].counts.update(+reader.unowned)
    if reader.too_short:
        warn(f"set aside {len(reader.too_short)} vehicle(s) with too few rows, such as {reader.too_short[0]}")
    for note, files in reader.notes.items():
        warn(f"{next(iter(files)).name}{f' and {len(files) - 1} more' * (len(files) > 1)}: {note}")
    if (share := share_used(reader.drives)) < LOW_SHARE:
        warn(
            f"only {int(100 * share)}% of the logs' vehicle-seconds are used. "
            "The rest lie in gaps, which --max-gap-s can bridge"
        )
    for note in if_mostly_filled(*filled_and_simulated_s(reader.drives), "hold the rate from before"):
        warn(note)
    return reader.drives


def filled_and_simulated_s(drives: Sequence[Drive]) -> tuple[float, float]:
    return sum(drive.counts[FILLED_IN] for drive in drives), sum(float(drive.durations()[0].sum()) for drive in drives)


def share_used(drives: Iterable[Drive]) -> float:
    """Of the time between each drive's first row and its last."""
    used_s = all_s = 0.0
    for drive in drives:
        steps_s = np.diff(drive.time_s)
        used_s, all_s = used_s + steps_s[steps_s <= drive.max_gap_s].sum(), all_s + steps_s.sum()
    return float(used_s / all_s)


def _logs_in(folder: Path, hints: Hints, counts: Counter[str]) -> list[Path]:
    """A single column of numbers beside other logs is no Mahimahi trace, unless its name says so."""
    files = data_files(folder, SUFFIXES, counts)
    logs = [file for file in files if ".up" in file.suffixes or format_of(file, hints) != "mahimahi"] or files
    counts[OTHER_FILES] += len(files) - len(logs)
    return logs


class _Reader:
    def __init__(self, hints: Hints, bandwidth_mhz: float) -> None:
        self._hints, self._map, self._cleaner = hints, ColumnMap(SCHEMA, hints.columns), Cleaner(hints, bandwidth_mhz)
        self.drives: list[Drive] = []
        self.too_short: list[TooShortError] = []
        self.unowned = Counter[str]()
        """The counts that belong to no drive. They go with the first."""
        self.notes: dict[str, dict[Path, None]] = {}
        """Each note once, with its files."""

    def read(self, path: Path) -> None:
        def note(text: str) -> None:
            self.notes.setdefault(text, {})[path] = None

        for log in self._logs(path, note):
            try:
                self.drives.append(self._cleaner.clean(log, note))
            except TooShortError as error:
                self.too_short.append(error)
                self.unowned += log.counts + Counter({"rows of vehicles with too few set aside": len(log.time_s)})

    def _logs(self, path: Path, note: Warn) -> Iterable[RawLog]:
        match format_of(path, self._hints):
            case "table" | "parquet":
                return read_table(open_timed(self._map, path, self._hints, MAX_BYTES), self._hints, note)
            case "mahimahi":
                return [read_mahimahi(TextFile(path, self._hints.encoding, MAX_BYTES), note)]
            case "iperf3":
                return [read_iperf3(TextFile(path, self._hints.encoding, MAX_BYTES), note)]
            case _:
                raise NoTableError(f"{path} has no rates or signals; it looks like a trace, not a drive log")
