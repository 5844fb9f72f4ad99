"""From readings to a `Drive`. docs/own-data.md states the rules for untidy rows; each use of one is counted."""

from collections import Counter

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from offloading.model.geometry import project_m
from offloading.model.radio import shannon_mbps
from vehicle_sim.files.drive_log.readings import Readings
from vehicle_sim.files.hints import Hints, Warn
from vehicle_sim.files.selection import Box, Window, time_text
from vehicle_sim.files.speeds import FOOT_M, MAX_CHORD_S, PER_MPS, speed_unit
from vehicle_sim.files.table.times import ASSUMED_SECONDS
from vehicle_sim.mobility.drives import MAX_GAP_S, Drive
from vehicle_sim.mobility.tracks import GAP_STEPS, MAX_STEP_S

_JUMP_M, _JUMP_MPS = 300.0, 70.0
_MOVING_MPS = 1.0
_LEAST_EVIDENCE = 5
"""Moves, before the positions may overrule the stated unit of the speeds."""
_SPEED_UNITS = {"speed_mps": "m/s", "speed_kmh": "km/h", "speed": None}


class TooShortError(InputError):
    """A vehicle with fewer than two rows to use. It is set aside if there are others."""


class Cleaner:
    """Logs that one cleaner has seen share the origin of their positions."""

    def __init__(self, hints: Hints, bandwidth_mhz: float) -> None:
        self._hints, self._bandwidth_mhz = hints, bandwidth_mhz
        self._window, self._box = Window(hints.window), Box.parse(hints.bbox) if hints.bbox else None
        self._origin: tuple[float, float] | None = None

    def clean(self, log: Readings, warn: Warn) -> Drive:
        counts, values = log.counts.copy(), self._with_fixes(log)
        rate_mbps = (
            values["uplink_mbps"] if "uplink_mbps" in values else shannon_mbps(values["snr_db"], self._bandwidth_mhz)
        )
        keep = _in_order(log, rate_mbps, counts)
        x_m, y_m = self._positions_m({role: each[keep] for role, each in values.items()}, len(keep))
        speeds = {role: values[role][keep] for role in _SPEED_UNITS if role in values}
        per_s, time_form = _time_unit(log, log.time_s[keep], x_m, y_m, speeds, warn)
        chosen = self._chosen(log, log.time_s[keep] / per_s, {role: each[keep] for role, each in values.items()})
        ends_with_log = chosen[-1] == len(keep) - 1
        counts["missing rates held from the row before"] = int(np.isnan(rate_mbps[keep][chosen]).sum())
        rate_mbps, x_m, y_m, keep = _held(rate_mbps[keep])[chosen], x_m[chosen], y_m[chosen], keep[chosen]
        time_s, values = log.time_s[keep] / per_s, {role: each[keep] for role, each in values.items()}

        usual_s = float(np.median(np.diff(time_s)))
        if usual_s > MAX_STEP_S and not self._hints.max_gap_s:
            raise InputError(
                f"{log.path}: its rows are {usual_s:g} s apart, over {MAX_STEP_S:g}; --max-gap-s can bridge that"
            )
        max_gap_s = self._hints.max_gap_s or max(MAX_GAP_S, GAP_STEPS * usual_s)
        counts["gaps that start a new trip"] = int((np.diff(time_s) > max_gap_s).sum())
        travelled_mps, counts["GPS jumps left out of the speed"] = _travelled_mps(time_s, x_m, y_m)
        _check_positions(values, travelled_mps, counts["GPS jumps left out of the speed"], warn)
        speed_mps, speed_form = _speeds(values, travelled_mps, usual_s, warn)
        cell, cell_ids = _numbered([log.cells[row] for row in keep] if log.cells else [""] * len(keep))
        counts["rows with no cell held from the row before"] = int(np.isnan(cell).sum()) if cell_ids else 0
        units = f"time in {time_form}; speed {speed_form}" + "; no cells, so no handovers" * (not cell_ids)
        fixed = "lat" in values and not np.isnan(values["lat"]).all()
        return Drive(
            name=log.name,
            time_s=time_s - time_s[0],
            x_m=x_m,
            y_m=y_m,
            speed_mps=_held(speed_mps),
            cell=_held(cell).astype(np.int64),
            uplink_mbps=rate_mbps,
            rtt_s=_held(values.get("rtt_ms", np.zeros(len(keep)))) / 1000,
            facts=log.facts | {"units": units},
            counts=+counts,
            snr_db=values.get("snr_db"),
            rsrp_dbm=values.get("rsrp_dbm"),
            rsrq_db=values.get("rsrq_db"),
            upload_mb=values.get("upload_mb"),
            lat=_held(values["lat"]) if fixed else None,
            lon=_held(values["lon"]) if fixed else None,
            cell_ids=cell_ids,
            network=log.network,
            max_gap_s=max_gap_s,
            end_s=log.end_s - time_s[0] if log.end_s is not None and ends_with_log else None,
            began_s=float(time_s[0]),
        )

    def _with_fixes(self, log: Readings) -> dict[str, Floats]:
        """A position of 0, 0 in degrees is how a receiver says that it has none."""
        values = dict(log.values)
        if self._hints.coordinates == "degrees" and "x_m" in values:
            values["lon"], values["lat"] = values.pop("x_m"), values.pop("y_m")
            if (np.abs(values["lat"]) > 90).any() or (np.abs(values["lon"]) > 360).any():
                raise InputError(f"{log.path}: its x and y are too large for --coordinates degrees")
        if "lat" in values:
            fixed = np.isfinite(values["lat"] + values["lon"]) & ((values["lat"] != 0) | (values["lon"] != 0))
            values |= {role: np.where(fixed, values[role], np.nan) for role in ("lat", "lon")}
        return values

    def _positions_m(self, values: dict[str, Floats], rows: int) -> tuple[Floats, Floats]:
        if "x_m" in values:
            unit_m = FOOT_M if self._hints.coordinates == "feet" else 1
            return _held(values["x_m"]) * unit_m, _held(values["y_m"]) * unit_m
        if "lat" not in values or np.isnan(values["lat"]).all():
            return np.zeros(rows), np.zeros(rows)
        lat, lon = _held(values["lat"]), _held(values["lon"])
        self._origin = self._origin or (float(lat[0]), float(lon[0]))
        return project_m(lat, lon, *self._origin)

    def _chosen(self, log: Readings, time_s: Floats, values: dict[str, Floats]) -> Ints:
        """The rows in the window, which each log counts from its own first row, and in the box."""
        begin_s, end_s = self._window.on_clock(time_s[0], log.utc_offset_s)
        inside = (begin_s <= time_s) & (time_s <= end_s)
        if inside.sum() < 2:
            span = ",".join(time_text(each, log.utc_offset_s) for each in time_s[[0, -1]])
            raise TooShortError(f"{log.path} has no two rows in --window {self._hints.window}; its times are {span}")
        if self._box:
            x, y = (
                _held(values.get(lon, values.get(plane, time_s * np.nan)))
                for lon, plane in (("lon", "x_m"), ("lat", "y_m"))
            )
            if (inside := inside & self._box.holds(x, y)).sum() < 2:
                extent = Box(x.min(), y.min(), x.max(), y.max())
                raise TooShortError(f"{log.path} has no two rows in --bbox {self._box}; its extent is {extent}")
        return np.flatnonzero(inside)


def _in_order(log: Readings, rate_mbps: Floats, counts: Counter[str]) -> Ints:
    """The rows to use, by time: the last of each instant, from the first that has a rate."""
    time_s, timed = log.time_s, np.flatnonzero(~np.isnan(log.time_s))
    counts["rows with no time set aside"] = len(time_s) - len(timed)
    counts["steps back in time sorted"] = int((np.diff(time_s[timed]) < 0).sum())
    by_time = timed[np.argsort(time_s[timed], kind="stable")]
    last_of_instant = by_time[np.diff(time_s[by_time], append=np.inf) > 0]
    counts["rows with a repeated time set aside"] = len(by_time) - len(last_of_instant)
    keep = last_of_instant[np.maximum.accumulate(~np.isnan(rate_mbps[last_of_instant]))]
    counts["rows before the first rate set aside"] = len(last_of_instant) - len(keep)
    if len(keep) < 2:
        raise TooShortError(f"{log.path} needs at least two rows with a time and a rate or SNR; it has {len(keep)}")
    return keep


def _time_unit(
    log: Readings, time: Floats, x_m: Floats, y_m: Floats, speeds: dict[str, Floats], warn: Warn
) -> tuple[float, str]:
    """How many of the log's units make a second, and their name. Only plain numbers leave it open."""
    if log.time_form != ASSUMED_SECONDS:
        return 1, log.time_form
    step, span = float(np.median(np.diff(time))), time[-1] - time[0]
    moved_m = np.hypot(np.diff(x_m), np.diff(y_m)).sum()
    claimed_m = sum((_held(each)[:-1] * np.diff(time)).sum() for each in speeds.values())
    if moved_m and speed_unit(claimed_m / moved_m / 1000):
        warn("times are read as milliseconds, going by the speeds and positions")
        return 1000, "milliseconds (going by the speeds)"
    drives_if_ms = step > MAX_CHORD_S and _MOVING_MPS < 1000 * moved_m / span < _JUMP_MPS
    if span < 1 or drives_if_ms or (step > MAX_GAP_S and moved_m / span < _MOVING_MPS):
        raise (TooShortError if span < 1 else InputError)(
            f"{log.path}: rows are {step:.3g} s apart if the times are seconds. Say --columns time_ms=COLUMN "
            "if they are milliseconds, or --columns time_s=COLUMN if they are seconds, and convert any other unit"
        )
    return 1, ASSUMED_SECONDS


def _travelled_mps(time_s: Floats, x_m: Floats, y_m: Floats) -> tuple[Floats, int]:
    """The speed from each new position to the next, since a logger may repeat one for long; and the jumps."""
    moves = np.flatnonzero(np.hypot(np.diff(x_m, prepend=np.inf), np.diff(y_m, prepend=np.inf)))
    step_m, step_s = np.hypot(np.diff(x_m[moves]), np.diff(y_m[moves])), np.diff(time_s[moves])
    jumps = step_m > _JUMP_M + _JUMP_MPS * step_s
    speed_mps = np.full(len(time_s), np.nan)
    speed_mps[moves[:-1]] = np.where(jumps, np.nan, np.minimum(step_m / step_s, _JUMP_MPS))
    return speed_mps, int(jumps.sum())


def _check_positions(values: dict[str, Floats], travelled_mps: Floats, jumps: int, warn: Warn) -> None:
    moves = int((~np.isnan(travelled_mps)).sum()) + jumps
    if moves >= _LEAST_EVIDENCE and jumps + (travelled_mps == _JUMP_MPS).sum() > moves / 2:
        warn(
            f"its positions move at over {_JUMP_MPS:g} m/s; check their unit, "
            "and if it holds several vehicles, say --columns id=COLUMN"
        )
    if not moves and len(travelled_mps) > _LEAST_EVIDENCE and {"lat", "x_m"} & set(values):
        warn("its positions never vary")


def _speeds(values: dict[str, Floats], travelled_mps: Floats, step_s: float, warn: Warn) -> tuple[Floats, str]:
    if (role := next((role for role in _SPEED_UNITS if role in values), None)) is None:
        return travelled_mps, "from the positions" if {"lat", "x_m"} & set(values) else "0, with no positions"
    speeds, stated = values[role], _SPEED_UNITS[role]
    moving = (travelled_mps > _MOVING_MPS) & (speeds > 0)
    ratio = float(np.median(speeds[moving] / travelled_mps[moving])) if moving.any() else np.nan
    shown = speed_unit(ratio)
    if stated and (shown == stated or moving.sum() < _LEAST_EVIDENCE or step_s > MAX_CHORD_S):
        return speeds / PER_MPS[stated], f"in {stated}"
    if stated and not shown:
        warn(f"its speeds are {ratio / PER_MPS[stated]:.2g} times those from its positions; check the units of both")
        return speeds / PER_MPS[stated], f"in {stated}"
    if stated:
        warn(f"its speeds are said to be in {stated}, but are read as {shown}, going by the positions")
    return (
        (speeds / PER_MPS[shown], f"in {shown}, going by the positions")
        if shown
        else (travelled_mps, "from the positions")
    )


def _numbered(cells: list[str]) -> tuple[Floats, list[str]]:
    """Each row's cell, numbered in order of appearance and NaN where it is missing, and the names."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) if name else np.nan for name in cells]), list(numbers)


def _held(values: Floats) -> Floats:
    """Each NaN takes the value before it; leading ones take the first value, or 0 if there is none."""
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return np.zeros(len(values))
    return np.asarray(values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]])
