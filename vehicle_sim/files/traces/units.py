"""Settle a trace's units from its own evidence, and check that the result is plausible."""

from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from offloading.arrays import Bools, Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.table.positions import IF_NOT_DEGREES
from vehicle_sim.files.table.roles import ColumnMap
from vehicle_sim.files.traces.recording import Recording
from vehicle_sim.files.values.dates import DAY_S
from vehicle_sim.files.values.projection import LATITUDES, Projection, on_the_globe
from vehicle_sim.files.values.speeds import FASTEST_MPS, FOOT_M, MAX_CHORD_S, speed_unit
from vehicle_sim.files.values.time_units import ASSUMED_SECONDS, CLOCK_TIMES, FRAMES, Motion, TimeUnit
from vehicle_sim.mobility.spill import Records
from vehicle_sim.mobility.tracks import GAP_STEPS, MAX_STEP_S, ROW, track_order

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
_CRAWL_MPS = 0.3
_AROUND = 5


class UnitEvidence:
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
    time: TimeUnit
    """Of the times as they were read."""
    next_day_before_s: float
    """Clock times below this are past midnight."""

    def seconds(self, time: Floats) -> Floats:
        return self.time.seconds(time) + DAY_S * ((time >= 0) & (time < self.next_day_before_s))


class _Moves(NamedTuple):
    """From each row to its vehicle's next, without gaps and stray positions."""

    distance: Floats
    duration: Floats
    speed: Floats

    @classmethod
    def of(cls, rows: Records, x: Floats, y: Floats) -> "_Moves":
        distance, duration = np.hypot(np.diff(x), np.diff(y)), np.diff(rows["time_s"])
        speed = (rows["speed"][:-1].astype(float) + rows["speed"][1:]) / 2
        paired = (np.diff(rows["vehicle"]) == 0) & (duration > 0)
        distance, duration, speed = distance[paired], duration[paired], speed[paired]
        good = duration <= GAP_STEPS * _usual(duration, 50)
        good &= distance <= _STRAY * _usual(distance, 75)
        return cls(distance[good], duration[good], speed[good])

    def claimed_over_moved(self) -> float:
        """The distance that the speeds claim over that between the positions. NaN if there is no telling."""
        known = ~np.isnan(self.speed)
        claimed, moved = (self.speed * self.duration)[known].sum(), self.distance[known].sum()
        return float(claimed / moved) if claimed > 0 and moved > 0 else np.nan


def _usual(values: Floats, percent: float) -> Floats:
    """For each, a percentile of all above 0, or the median of those around it if that is more: vehicles differ."""
    overall = np.percentile(values[values > 0], percent, method="lower") if values.any() else 0
    return np.asarray(np.maximum(overall, median_filter(values, _AROUND, mode="constant")))


def settle(recording: Recording, evidence: UnitEvidence, hints: Hints, user_map: ColumnMap) -> Units:
    """What was found is written into the recording's facts and notes."""
    rows = evidence.sample()
    kind, why = _coordinates(recording, evidence, hints, rows)
    x_m, y_m = rows["x"] * (FOOT_M if kind == "feet" else 1), rows["y"] * (FOOT_M if kind == "feet" else 1)
    if kind == "degrees":
        rows = _fixes(recording, rows)
        x_m, y_m = Projection.around(rows["x"], rows["y"]).metres(rows["x"], rows["y"])
    moves = _Moves.of(rows, x_m, y_m)
    time_unit, time_form = _time_unit(recording, moves, float(np.median(rows["time_s"])), hints, user_map)
    moves = moves._replace(duration=moves.duration / time_unit.per_s)
    ratio = moves.claimed_over_moved()
    if kind == "metres" and not (hints.coordinates or recording.coordinates) and abs(ratio / FOOT_M - 1) < _CLOSE:
        kind, why, ratio = "feet", "going by the speeds", ratio / FOOT_M
        moves = moves._replace(distance=moves.distance * FOOT_M)
        recording.notes.append("positions are read as feet, going by the speeds; --coordinates metres says otherwise")
    recording.facts["units"] = f"{kind} ({why}); time in {time_form}{_check_speeds(recording, moves, ratio)}"
    return Units(kind, time_unit, _day_break_s(evidence.hours) if recording.time_unit == CLOCK_TIMES else 0)


def is_fix(rows: Records) -> Bools:
    """In degrees, 0, 0 is how a receiver says that it has no position."""
    return np.asarray(on_the_globe(rows["x"], rows["y"]) & ((rows["x"] != 0) | (rows["y"] != 0)))


def _coordinates(recording: Recording, evidence: UnitEvidence, hints: Hints, rows: Records) -> tuple[str, str]:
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
            raise InputError(f"{path}: x is about {lon:g} and y about {lat:g}, which are not degrees; {IF_NOT_DEGREES}")
        where = "near a pole" if abs(lat) <= 90 else f"not within {LATITUDES[0]} to {LATITUDES[1]}"
        raise InputError(
            f"{path}: latitudes are about {lat:g}, {where}; are x and y swapped, or lat and lon? "
            "If they are metres, say --coordinates metres"
        )
    if not len(rows := rows[is_fix(rows)]):
        raise InputError(f"{path}: every position is 0, 0")
    if all(np.allclose(rows[axis], rows[axis].round(3), rtol=0, atol=1e-9) for axis in "xy"):
        raise InputError(
            f"{path}: degrees with three decimals or fewer are over 100 m apart; export more (in SUMO, precision.geo)"
        )
    return rows


def _time_unit(
    recording: Recording, moves: _Moves, typical_s: float, hints: Hints, user_map: ColumnMap
) -> tuple[TimeUnit, str]:
    """What turns the times as they were read into seconds, and the words for their unit."""
    path, ratio, read_as = recording.path, moves.claimed_over_moved(), recording.time_unit
    if read_as == FRAMES:
        if hints.fps:
            return FRAMES._replace(per_s=hints.fps), f"frames, {hints.fps:g} a second (as --fps says)"
        fps = float(_FRAME_RATES[np.abs(_FRAME_RATES - ratio).argmin()])
        if not abs(ratio / fps - 1) < _CLOSE:
            raise InputError(f"{path} counts time in frames, and its speeds do not tell their rate; give --fps")
        return FRAMES._replace(per_s=fps), f"frames, {fps:g} a second (going by the speeds)"
    if hints.fps:
        raise InputError(f"{path} does not count time in frames; with --fps, say {user_map.advice('frame=COLUMN')}")
    if not len(moves.duration):
        return ASSUMED_SECONDS, read_as.name
    motion = Motion(typical_s, float(np.median(moves.duration)), _brisk_mps(moves), ratio)
    if found := motion.correction(read_as):
        unit, evidence = found
        recording.notes.append(f"times are read as {unit.name}, going by {evidence}")
        return unit, f"{unit.name} (going by {evidence})"
    is_in_doubt = motion.step_s > MAX_STEP_S or (motion.step_s > 1 and motion.drives_if_finer())
    if read_as == ASSUMED_SECONDS and is_in_doubt and not speed_unit(ratio):
        raise InputError(f"{path}: {motion.question(user_map.advice)}")
    return ASSUMED_SECONDS, read_as.name


def _brisk_mps(moves: _Moves) -> float:
    """Half of the distance is covered at this speed or more, so a parked vehicle's jitter weighs little."""
    if not moves.distance.any():
        return 0
    return float(np.percentile(moves.distance / moves.duration, 50, weights=moves.distance, method="inverted_cdf"))


def _check_speeds(recording: Recording, moves: _Moves, ratio: float) -> str:
    """Movement comes from the positions alone, so speeds that disagree with them mean a wrong unit somewhere."""
    if not len(moves.duration):
        return ""
    check = "check the units of time and position (see --coordinates and --columns)"
    brisk_mps, usual_mps = _brisk_mps(moves), np.median(moves.distance / moves.duration)
    if not brisk_mps:
        recording.notes.append("the positions never vary: no vehicle moves")
    elif brisk_mps < _CRAWL_MPS or usual_mps > FASTEST_MPS:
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
