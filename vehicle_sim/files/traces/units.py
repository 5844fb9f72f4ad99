"""Settle a trace's units from its own evidence, and check that the result is plausible."""

from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.projection import LATITUDES, Projection, on_the_globe
from vehicle_sim.files.speeds import FOOT_M, MAX_CHORD_S, speed_unit
from vehicle_sim.files.table.roles import ColumnMap
from vehicle_sim.files.table.times import ASSUMED_SECONDS, CLOCK_TIMES, DAY_S, FRAMES
from vehicle_sim.files.traces.recording import Recording
from vehicle_sim.mobility.spill import Records
from vehicle_sim.mobility.tracks import GAP_STEPS, JUMP_MPS, MAX_STEP_S, ROW, track_order

_SAMPLE_ROWS = 100_000
_HOUR_S = 3600
_NEARLY_ALL = 0.99
_MOST = 0.6
_FRAME_RATES = np.array([1, 2, 5, 10, 12.5, 15, 20, 24, 25, 30, 50, 60, 100])
_CLOSE = 0.04
"""Tells 25 frames a second from 24, and feet from km/h."""
_DEGREES_PER_M = 1e-4
"""A metre is 0.9e-5 degrees of latitude. Metres over milliseconds, the nearest rival, give over 2.7e-4."""
_STRAY = 20
"""A move this many times as long as most is left out of the evidence."""
_CRAWL_MPS, _RACE_MPS = 0.3, 55.0


class Evidence:
    """What is noted while the rows pass by: some counts, and all rows of the first vehicles."""

    def __init__(self) -> None:
        self.rows = self.within_degrees = 0
        self.hours: set[int] = set()
        self._kept = [np.empty(0, ROW)]
        self._last_vehicle = np.inf

    def add(self, rows: Records) -> None:
        self.rows += len(rows)
        self.within_degrees += int(((np.abs(rows["x"]) <= 180) & (np.abs(rows["y"]) <= 90)).sum())
        self.hours.update(np.unique(rows["time_s"] % DAY_S // _HOUR_S).tolist())
        self._kept.append(rows[rows["vehicle"] <= self._last_vehicle])
        if sum(map(len, self._kept)) > 2 * _SAMPLE_ROWS:
            self._last_vehicle = self.sample()["vehicle"][-1]

    def sample(self) -> Records:
        """By vehicle and time."""
        rows = np.concatenate(self._kept)
        self._kept = [rows[np.argsort(track_order(rows), kind="stable")[:_SAMPLE_ROWS]]]
        return self._kept[0]


class Units(NamedTuple):
    coordinates: str
    per_s: float
    """How many of the file's units of time make a second."""
    next_day_before_s: float
    """Clock times below this are past midnight."""

    def seconds(self, time: Floats) -> Floats:
        return time / self.per_s + DAY_S * ((time >= 0) & (time < self.next_day_before_s))


class _Moves(NamedTuple):
    """From each row to its vehicle's next, without gaps and stray positions."""

    distance: Floats
    duration: Floats
    speed: Floats

    @classmethod
    def of(cls, rows: Records, x: Floats, y: Floats) -> "_Moves":
        distance, duration = np.hypot(np.diff(x), np.diff(y)), np.diff(rows["time_s"])
        good = (np.diff(rows["vehicle"]) == 0) & (duration > 0)
        if good.any():
            good &= duration <= GAP_STEPS * np.median(duration[good])
        if (moving := good & (distance > 0)).any():
            good &= distance <= _STRAY * np.percentile(distance[moving], 75, method="lower")
        speed = rows["speed"].astype(float)
        return cls(distance[good], duration[good], ((speed[:-1] + speed[1:]) / 2)[good])

    def claimed_over_moved(self) -> float:
        """The distance that the speeds claim over that between the positions. NaN if there is no telling."""
        known = ~np.isnan(self.speed)
        claimed, moved = (self.speed * self.duration)[known].sum(), self.distance[known].sum()
        return float(claimed / moved) if claimed > 0 and moved > 0 else np.nan


def settle(recording: Recording, evidence: Evidence, hints: Hints, user_map: ColumnMap) -> Units:
    """What was found is written into the recording's facts and notes."""
    rows = evidence.sample()
    kind, why = _coordinates(recording, evidence, hints, rows)
    x_m, y_m = rows["x"] * (FOOT_M if kind == "feet" else 1), rows["y"] * (FOOT_M if kind == "feet" else 1)
    if kind == "degrees":
        rows = _fixes(recording, rows)
        x_m, y_m = Projection.around(rows["x"], rows["y"]).metres(rows["x"], rows["y"])
    moves = _Moves.of(rows, x_m, y_m)
    per_s, time_form = _time_unit(recording, moves, hints, user_map)
    moves = moves._replace(duration=moves.duration / per_s)
    ratio = moves.claimed_over_moved()
    if kind == "metres" and not (hints.coordinates or recording.coordinates) and abs(ratio / FOOT_M - 1) < _CLOSE:
        kind, why, ratio = "feet", "going by the speeds", ratio / FOOT_M
        moves = moves._replace(distance=moves.distance * FOOT_M)
        recording.notes.append("positions are read as feet, going by the speeds; --coordinates metres says otherwise")
    recording.facts["units"] = f"{kind} ({why}); time in {time_form}{_check_speeds(recording, moves, ratio)}"
    return Units(kind, per_s, _day_break_s(evidence.hours) if recording.time_form == CLOCK_TIMES else 0)


def is_fix(rows: Records) -> Bools:
    """In degrees, 0, 0 is how a receiver says that it has no position."""
    return np.asarray(on_the_globe(rows["x"], rows["y"]) & ((rows["x"] != 0) | (rows["y"] != 0)))


def _coordinates(recording: Recording, evidence: Evidence, hints: Hints, rows: Records) -> tuple[str, str]:
    """`metres`, `feet` or `degrees`, and how that is known."""
    if hints.coordinates:
        return hints.coordinates, "as --coordinates says"
    may_be_degrees = evidence.within_degrees >= _NEARLY_ALL * evidence.rows
    # SUMO's header says degrees even where the network had no place on the globe to convert to.
    if recording.coordinates and (may_be_degrees or "header" not in recording.coordinates[1]):
        return recording.coordinates
    ratio = _Moves.of(rows, rows["x"], rows["y"]).claimed_over_moved()
    if not may_be_degrees:
        return "metres", "too large for degrees"
    if not np.isnan(ratio):
        return "degrees" if 1 / ratio < _DEGREES_PER_M else "metres", "going by the speeds"
    if recording.x_named_metres:
        return "metres", "as the columns say"
    raise InputError(
        f"{recording.path}: x and y could be metres or longitude and latitude; say which with "
        "--coordinates metres or --coordinates degrees"
    )


def _fixes(recording: Recording, rows: Records) -> Records:
    path, (lon, lat) = recording.path, (np.median(rows[axis]) for axis in "xy")
    if on_the_globe(rows["x"], rows["y"]).mean() < _MOST:
        if max(abs(lon), abs(lat)) > 180:
            raise InputError(f"{path}: x is about {lon:g} and y about {lat:g}, which are not degrees")
        where = "near a pole" if abs(lat) <= 90 else f"not within {LATITUDES[0]} to {LATITUDES[1]}"
        raise InputError(f"{path}: latitudes are about {lat:g}, {where}; are x and y swapped, or lat and lon?")
    if not len(rows := rows[is_fix(rows)]):
        raise InputError(f"{path}: every position is 0, 0")
    if all(np.allclose(rows[axis], rows[axis].round(3), rtol=0, atol=1e-9) for axis in "xy"):
        raise InputError(
            f"{path}: degrees with three decimals or fewer are over 100 m apart; export more (in SUMO, precision.geo)"
        )
    return rows


def _time_unit(recording: Recording, moves: _Moves, hints: Hints, user_map: ColumnMap) -> tuple[float, str]:
    path, ratio = recording.path, moves.claimed_over_moved()
    if recording.time_form == FRAMES:
        if hints.fps:
            return hints.fps, f"frames, {hints.fps:g} a second (as --fps says)"
        fps = float(_FRAME_RATES[np.abs(_FRAME_RATES - ratio).argmin()])
        if not abs(ratio / fps - 1) < _CLOSE:
            raise InputError(f"{path} counts time in frames, and its speeds do not tell their rate; give --fps")
        return fps, f"frames, {fps:g} a second (going by the speeds)"
    if hints.fps:
        raise InputError(f"{path} does not count time in frames; with --fps, say {user_map.advice('frame=COLUMN')}")
    if recording.time_form != ASSUMED_SECONDS or not len(moves.duration):
        return 1, recording.time_form
    if speed_unit(ratio / 1000):
        recording.notes.append("times are read as milliseconds, going by the speeds and positions")
        return 1000, "milliseconds (going by the speeds)"
    step, brisk_mps = float(np.median(moves.duration)), _brisk_mps(moves)
    if 1 < brisk_mps / DAY_S < JUMP_MPS:
        raise InputError(
            f"{path}: its times look like a spreadsheet's numbers of days; save them as dates with seconds"
        )
    if (step > MAX_STEP_S or (step > 1 and 1 < 1000 * brisk_mps < JUMP_MPS)) and not speed_unit(ratio):
        raise InputError(
            f"{path}: if the times are seconds, rows are {step:g} s apart and vehicles move at {brisk_mps:.2g} m/s; "
            f"say which they are with {user_map.advice('time_ms=COLUMN')} or {user_map.advice('time_s=COLUMN')}"
        )
    return 1, ASSUMED_SECONDS


def _brisk_mps(moves: _Moves) -> float:
    """The speed that a tenth of the moves exceed."""
    moving = moves.distance > 0
    return float(np.percentile((moves.distance / moves.duration)[moving], 90)) if moving.any() else 0


def _check_speeds(recording: Recording, moves: _Moves, ratio: float) -> str:
    """Movement comes from the positions alone, so speeds that disagree with them mean a wrong unit somewhere."""
    if not len(moves.duration):
        return ""
    check = "check the units of time and position (see --coordinates and --columns)"
    brisk_mps, usual_mps = _brisk_mps(moves), np.median(moves.distance / moves.duration)
    if not brisk_mps:
        recording.notes.append("the positions never vary: no vehicle moves")
    elif brisk_mps < _CRAWL_MPS or usual_mps > _RACE_MPS:
        speed_mps = brisk_mps if brisk_mps < _CRAWL_MPS else usual_mps
        recording.notes.append(f"vehicles move at about {speed_mps:.3g} m/s, unlike road traffic; {check}")
    if np.isnan(ratio) or np.median(moves.duration) > MAX_CHORD_S:
        return ""
    unit = speed_unit(ratio)
    if unit == "m/s" or (unit and not recording.speed_in_mps):
        return "; the speeds agree with the positions" + f", in {unit}" * (not recording.speed_in_mps)
    recording.notes.append(f"its speeds are {ratio:.3g} times those from its positions, which are used; {check}")
    return "; the speeds do not agree with the positions"


def _day_break_s(hours: set[int]) -> float:
    """Clock times on both sides of midnight: the recording begins after the longest stretch without any."""
    if not {0, 23} <= hours or len(hours) == 24:
        return 0
    ordered = sorted(hours)
    return float(ordered[np.diff(ordered).argmax() + 1] * _HOUR_S)
