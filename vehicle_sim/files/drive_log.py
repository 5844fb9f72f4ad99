"""Read measured drives. docs/own-data.md states the rules for untidy rows; each use of one is counted."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from offloading.geometry import project_m
from offloading.radio import shannon_mbps
from vehicle_sim.files.drive_columns import NAMES, RATES_MBPS, SIZES_MB, MissingColumnError, assign_roles, parse_map
from vehicle_sim.files.numbers import MISSING
from vehicle_sim.files.table import Hints, Row, Table, plain
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.times import read_times
from vehicle_sim.mobility.drives import MAX_GAP_S, Drive

_SUFFIXES = {".csv", ".tsv", ".txt", ".log", ".dat"}
_MAX_BYTES = 200 * 10**6
_JUMP_M, _JUMP_MPS = 300.0, 70.0
_SIGNALS = {"snr_db": (-100, 150), "rsrp_dbm": (-160, -20), "rsrq_db": (-45, 20)}
_RANGES = {
    "rsrp_dbm": (-np.inf, np.inf),
    "rsrq_db": (-np.inf, np.inf),
    **dict.fromkeys(SIZES_MB, (0, 1e6)),
    "lat": (-90, 90),
    "lon": (-180, 360),
    "x_m": (-1e8, 1e8),
    "y_m": (-1e8, 1e8),
    "speed": (0, 1000),
    "speed_mps": (0, 1000),
    "speed_kmh": (0, 1000),
    "rtt_ms": (0, 1e7),
    "snr_db": (-100, 150),
    **{role: (0, 1e6 / mbps) for role, mbps in RATES_MBPS.items()},
}


def read_drives(
    paths: Sequence[Path], hints: Hints, bandwidth_mhz: float, warn: Callable[[str], object]
) -> list[Drive]:
    """Logs from files and folders. In a folder, a file without the needed columns is skipped with a warning."""
    reader, drives = _Reader(hints, bandwidth_mhz), []
    for path in paths:
        if not path.is_dir():
            drives.append(reader.read(path))
            continue
        before, skipped = len(drives), []
        for file in sorted(filter(_is_log, path.rglob("*"))):
            try:
                drives.append(reader.read(file))
            except MissingColumnError as error:
                skipped.append(error)
        if len(drives) == before:
            raise (skipped[0] if skipped else InputError(f"{path} holds no {', '.join(sorted(_SUFFIXES))} file"))
        if skipped:
            warn(f"skipped {len(skipped)} file(s) without the needed columns, such as {skipped[0]}")
    return drives


def _is_log(path: Path) -> bool:
    name = path.name.lower().removesuffix(".gz")
    return path.is_file() and Path(name).suffix in _SUFFIXES and not name.startswith((".", "readme", "licen"))


class _Reader:
    """Logs read by one reader share the origin of their positions."""

    def __init__(self, hints: Hints, bandwidth_mhz: float) -> None:
        self._hints, self._bandwidth_mhz = hints, bandwidth_mhz
        self._mapping = parse_map(hints.columns)
        self._origin: tuple[float, float] | None = None

    def read(self, path: Path) -> Drive:
        known = {name for names in NAMES.values() for name in names} | set(map(plain, self._mapping.values()))
        table = Table(TextFile(path, self._hints.encoding, _MAX_BYTES), known, self._hints)
        columns = assign_roles(table, self._mapping)
        rows = list(table.rows())
        time_s, time_form = read_times(table, rows, columns["time"])
        values = {
            role: _numbers(table, rows, column, role)
            for role, column in columns.items()
            if role not in ("time", "cell", "network")
        }
        link = next(role for role in (*RATES_MBPS, "snr_db") if role in columns)
        rate_mbps = (
            shannon_mbps(values[link], self._bandwidth_mhz) if link == "snr_db" else values[link] * RATES_MBPS[link]
        )
        cell, cell_ids = _cells(rows, columns.get("cell"))

        counts = table.set_aside
        keep = _in_order(table, rows, time_s, rate_mbps, counts)
        time_s, values = time_s[keep], {role: each[keep] for role, each in values.items()}
        counts["missing rates held from the row before"] = int(np.isnan(rate_mbps[keep]).sum())
        counts["gaps that start a new trip"] = int((np.diff(time_s) > MAX_GAP_S).sum())
        x_m, y_m = self._positions(values)
        travelled_mps, counts["GPS jumps left out of the speed"] = _travelled_mps(time_s, x_m, y_m)
        speed_mps, speed_form = _speeds(values, travelled_mps)

        signals = {
            role: np.where((low <= values[role]) & (values[role] <= high), values[role], np.nan)
            for role, (low, high) in _SIGNALS.items()
            if role in values
        }
        lat, lon = _fixes(values)
        roles = ", ".join(f"{role} from {table.name(column)}" for role, column in columns.items())
        facts = {"format": f"drive log: {table.describe()}", "columns": roles}
        facts["units"] = f"time in {time_form}; speed {speed_form}" + (
            "" if "cell" in columns else "; no cells, so no handovers"
        )
        return Drive(
            name=path.name.removesuffix(".gz").rpartition(".")[0] or path.name,
            time_s=time_s - time_s[0],
            x_m=x_m,
            y_m=y_m,
            speed_mps=_held(speed_mps),
            cell=_held(cell[keep]).astype(np.int64),
            uplink_mbps=_held(rate_mbps[keep]),
            rtt_s=_held(values.get("rtt_ms", np.zeros(len(keep)))) / 1000,
            facts=facts,
            counts=counts + table.file.guesses(),
            snr_db=signals.get("snr_db"),
            rsrp_dbm=signals.get("rsrp_dbm"),
            rsrq_db=signals.get("rsrq_db"),
            upload_mb=next((values[role] * mb for role, mb in SIZES_MB.items() if role in values), None),
            lat=lat,
            lon=lon,
            cell_ids=cell_ids,
            network=self._network(path, rows, columns.get("network")),
        )

    def _network(self, path: Path, rows: list[Row], column: int | None) -> str:
        if column is not None:
            return Counter(cells[column] for _, cells in rows).most_common(1)[0][0]
        if word := self._mapping.get("network"):
            return re.split(r"[_. -]+", path.name)[int(word.removeprefix("file:")) - 1]
        return ""

    def _positions(self, values: dict[str, Floats]) -> tuple[Floats, Floats]:
        nowhere = np.zeros(len(next(iter(values.values()))))
        if "lat" not in values:
            return _held(values.get("x_m", nowhere)), _held(values.get("y_m", nowhere))
        lat, lon = _fixes(values)
        if lat is None or lon is None:
            return nowhere, nowhere
        self._origin = self._origin or (float(lat[0]), float(lon[0]))
        return project_m(lat, lon, *self._origin)


def _fixes(values: dict[str, Floats]) -> tuple[Floats, Floats] | tuple[None, None]:
    if "lat" not in values:
        return None, None
    fixed = np.isfinite(values["lat"] + values["lon"]) & ((values["lat"] != 0) | (values["lon"] != 0))
    lat, lon = (_held(np.where(fixed, values[role], np.nan)) for role in ("lat", "lon"))
    return (lat, lon) if fixed.any() else (None, None)


def _numbers(table: Table, rows: list[Row], column: int, role: str) -> Floats:
    values = np.array([table.number(row, column) for row in rows])
    if role.startswith(("speed", "rtt")):
        values[values == -1] = np.nan  # How phones and ping tools say "unknown".
    low, high = _RANGES[role]
    if (wrong := np.flatnonzero((values < low) | (values > high))).size:
        raise table.fault(rows[wrong[0]], column, f"is outside the range of {role}, {low:g} to {high:g}")
    return values


def _cells(rows: list[Row], column: int | None) -> tuple[Floats, list[str]]:
    """Each row's cell, numbered in order of appearance; NaN where it is missing."""
    numbers: dict[str, int] = {}
    names = ["" if column is None else cells[column].lower() for _, cells in rows]
    cell = np.array([np.nan if name in MISSING else numbers.setdefault(name, len(numbers)) for name in names])
    return cell, list(numbers)


def _in_order(table: Table, rows: list[Row], time_s: Floats, rate_mbps: Floats, counts: Counter[str]) -> list[int]:
    """The rows to use, by time: the last of each instant, from the first that has a rate."""
    path, timed = table.file.path, np.flatnonzero(~np.isnan(time_s))
    steps_s = np.diff(time_s[timed])
    counts["rows with no time set aside"] = len(rows) - len(timed)
    counts["steps back in time sorted"] = int((steps_s < 0).sum())
    by_time = timed[np.argsort(time_s[timed], kind="stable")]
    last_of_instant = by_time[np.diff(time_s[by_time], append=np.inf) > 0]
    counts["rows with a repeated time set aside"] = len(by_time) - len(last_of_instant)
    keep = last_of_instant[np.maximum.accumulate(~np.isnan(rate_mbps[last_of_instant]))]
    counts["rows before the first rate set aside"] = len(last_of_instant) - len(keep)
    if len(keep) < 2:
        raise InputError(f"{path} needs at least two rows with a time and a rate or SNR; it has {len(keep)}")
    usual_s = float(np.median(np.diff(time_s[keep])))
    if usual_s > MAX_GAP_S or time_s[keep[-1]] - time_s[keep[0]] < 1:
        raise InputError(
            f"{path}, line {rows[keep[1]][0]}: rows are {usual_s:.3g} s apart if the times are seconds; "
            "if they are milliseconds, head the column time_ms, and convert any other unit"
        )
    return list(keep)


def _travelled_mps(time_s: Floats, x_m: Floats, y_m: Floats) -> tuple[Floats, int]:
    """The speed from each new position to the next, since a logger may repeat one for long; and the jumps."""
    moves = np.flatnonzero(np.hypot(np.diff(x_m, prepend=np.inf), np.diff(y_m, prepend=np.inf)))
    step_m, step_s = np.hypot(np.diff(x_m[moves]), np.diff(y_m[moves])), np.diff(time_s[moves])
    jumps = step_m > _JUMP_M + _JUMP_MPS * step_s
    speed_mps = np.full(len(time_s), np.nan)
    speed_mps[moves[:-1]] = np.where(jumps, np.nan, np.minimum(step_m / step_s, _JUMP_MPS))
    return speed_mps, int(jumps.sum())


def _speeds(values: dict[str, Floats], travelled_mps: Floats) -> tuple[Floats, str]:
    if "speed_mps" in values:
        return values["speed_mps"], "in m/s"
    if "speed_kmh" in values:
        return values["speed_kmh"] / 3.6, "in km/h"
    if "speed" in values and (moving := (travelled_mps > 1) & (values["speed"] > 0)).any():
        ratio = np.median(values["speed"][moving] / travelled_mps[moving])
        for unit, per_mps in (("m/s", 1.0), ("km/h", 3.6), ("mph", 2.237)):
            if 0.8 < ratio / per_mps < 1.25:
                return values["speed"] / per_mps, f"in {unit}, going by the positions"
    return travelled_mps, "from the positions"


def _held(values: Floats) -> Floats:
    """Each NaN takes the value before it; leading ones take the first value, or 0 if there is none."""
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return np.zeros(len(values))
    return np.asarray(values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]])
