"""From readings to a `Drive`. docs/own-data.md states the rules for untidy rows; each use of one is counted."""

from collections import Counter

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.errors import InputError
from offloading.model.geometry import project_m
from offloading.model.radio import shannon_mbps
from vehicle_sim.files.drive_log.motion import SPEED_UNITS, check_positions, speeds_mps, time_unit, travelled
from vehicle_sim.files.drive_log.readings import RawLog, TooShortError, held
from vehicle_sim.files.hints import FILLED_IN, Hints, Warn
from vehicle_sim.files.selection import Box, Window, time_text
from vehicle_sim.files.values.speeds import FOOT_M
from vehicle_sim.mobility.account import OUTSIDE_ROWS
from vehicle_sim.mobility.drives import MAX_GAP_S, Drive
from vehicle_sim.mobility.tracks import GAP_STEPS, MAX_STEP_S

_HELD = {"lat": "positions", "x_m": "positions", "rtt_ms": "round trips", **dict.fromkeys(SPEED_UNITS, "speeds")}


class Cleaner:
    """Logs that one cleaner has seen share the origin of their positions."""

    def __init__(self, hints: Hints, bandwidth_mhz: float) -> None:
        self._hints, self._bandwidth_mhz = hints, bandwidth_mhz
        self._window, self._box = Window(hints.window), Box.parse(hints.bbox) if hints.bbox else None
        self._origin: tuple[float, float] | None = None

    def clean(self, log: RawLog, warn: Warn) -> Drive:
        counts, values = log.counts.copy(), self._with_fixes(log)
        rate_mbps = (
            values["uplink_mbps"] if "uplink_mbps" in values else shannon_mbps(values["snr_db"], self._bandwidth_mhz)
        )
        keep = _in_order(log, rate_mbps, counts)
        x_m, y_m = self._positions_m({role: each[keep] for role, each in values.items()}, len(keep))
        speeds = {role: values[role][keep] for role in SPEED_UNITS if role in values}
        unit, time_form = time_unit(log, log.time_s[keep], x_m, y_m, speeds, warn)
        chosen = self._chosen(log, unit.seconds(log.time_s[keep]), {role: each[keep] for role, each in values.items()})
        ends_with_log = chosen[-1] == len(keep) - 1
        counts[OUTSIDE_ROWS], has_no_rate = len(keep) - len(chosen), np.isnan(rate_mbps[keep][chosen])
        counts["missing rates held from the row before"] = int(has_no_rate.sum())
        rate_mbps, x_m, y_m, keep = held(rate_mbps[keep])[chosen], x_m[chosen], y_m[chosen], keep[chosen]
        time_s, values = unit.seconds(log.time_s[keep]), {role: each[keep] for role, each in values.items()}
        for role in filter(values.__contains__, _HELD):
            counts[f"missing {_HELD[role]} held from the row before"] = int(np.isnan(values[role]).sum())

        usual_s = float(np.median(np.diff(time_s)))
        if usual_s > MAX_STEP_S and not self._hints.max_gap_s:
            raise InputError(
                f"{log.path}: its rows are {usual_s:g} s apart, over {MAX_STEP_S:g}; --max-gap-s can bridge that"
            )
        max_gap_s = self._hints.max_gap_s or max(MAX_GAP_S, GAP_STEPS * usual_s)
        counts["gaps that start a new trip"] = int((np.diff(time_s) > max_gap_s).sum())
        travelled_mps, counts["GPS jumps left out of the speed"] = travelled(time_s, x_m, y_m)
        check_positions(values, travelled_mps, counts["GPS jumps left out of the speed"], warn)
        speed_mps, speed_form = speeds_mps(values, travelled_mps, usual_s, warn)
        cell, cell_ids = _numbered([log.cells[row] for row in keep] if log.cells else [""] * len(keep))
        counts["rows with no cell held from the row before"] = int(np.isnan(cell).sum()) if cell_ids else 0
        units = f"time in {time_form}; speed {speed_form}" + "; no cells, so no handovers" * (not cell_ids)
        fixed = "lat" in values and not np.isnan(values["lat"]).all()
        drive = Drive(
            name=log.name,
            time_s=time_s - time_s[0],
            x_m=x_m,
            y_m=y_m,
            speed_mps=held(speed_mps),
            cell=held(cell).astype(np.int64),
            uplink_mbps=rate_mbps,
            rtt_s=held(values.get("rtt_ms", np.zeros(len(keep)))) / 1000,
            facts=log.facts | {"units": units},
            counts=+counts,
            snr_db=values.get("snr_db"),
            rsrp_dbm=values.get("rsrp_dbm"),
            rsrq_db=values.get("rsrq_db"),
            upload_mb=values.get("upload_mb"),
            lat=held(values["lat"]) if fixed else None,
            lon=held(values["lon"]) if fixed else None,
            cell_ids=cell_ids,
            network=log.network,
            max_gap_s=max_gap_s,
            end_s=log.end_s - time_s[0] if log.end_s is not None and ends_with_log else None,
            began_s=float(time_s[0]),
        )
        drive.counts.update(+Counter({FILLED_IN: round(_filled_s(drive, usual_s, has_no_rate))}))
        return drive

    def _with_fixes(self, log: RawLog) -> dict[str, Floats]:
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
            return held(values["x_m"]) * unit_m, held(values["y_m"]) * unit_m
        if "lat" not in values or np.isnan(values["lat"]).all():
            return np.zeros(rows), np.zeros(rows)
        lat, lon = held(values["lat"]), held(values["lon"])
        self._origin = self._origin or (float(lat[0]), float(lon[0]))
        return project_m(lat, lon, *self._origin)

    def _chosen(self, log: RawLog, time_s: Floats, values: dict[str, Floats]) -> Ints:
        """The rows in the window, which each log counts from its own first row, and in the box."""
        begin_s, end_s = self._window.on_clock(time_s[0], log.utc_offset_s)
        inside = (begin_s <= time_s) & (time_s <= end_s)
        if inside.sum() < 2:
            span = ",".join(time_text(each, log.utc_offset_s) for each in time_s[[0, -1]])
            raise TooShortError(f"{log.path} has no two rows in --window {self._hints.window}; its times are {span}")
        if self._box:
            x, y = (
                held(values.get(lon, values.get(plane, time_s * np.nan)))
                for lon, plane in (("lon", "x_m"), ("lat", "y_m"))
            )
            if (inside := inside & self._box.holds(x, y)).sum() < 2:
                extent = Box(x.min(), y.min(), x.max(), y.max())
                raise TooShortError(f"{log.path} has no two rows in --bbox {self._box}; its extent is {extent}")
        return np.flatnonzero(inside)


def _in_order(log: RawLog, rate_mbps: Floats, counts: Counter[str]) -> Ints:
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


def _filled_s(drive: Drive, usual_s: float, has_no_rate: Bools) -> float:
    """The time in which a rate is only held: through a row that has none, or a silence of over three usual steps."""
    lasts_s, _ = drive.durations()
    return float(np.where(has_no_rate, lasts_s, (lasts_s - usual_s) * (lasts_s > GAP_STEPS * usual_s)).sum())


def _numbered(cells: list[str]) -> tuple[Floats, list[str]]:
    """Each row's cell, numbered in order of appearance and NaN where it is missing, and the names."""
    numbers: dict[str, int] = {}
    return np.array([numbers.setdefault(name, len(numbers)) if name else np.nan for name in cells]), list(numbers)
