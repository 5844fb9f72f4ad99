"""A drive's positions and speeds as evidence: for its unit of time, its unit of speed, and for each other."""

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.drive_log.readings import RawLog, TooShortError, held
from vehicle_sim.files.hints import Warn
from vehicle_sim.files.values.speeds import FASTEST_MPS, MAX_CHORD_S, PER_MPS, speed_unit
from vehicle_sim.files.values.time_units import ASSUMED_SECONDS, Motion, TimeUnit
from vehicle_sim.mobility.drives import MAX_GAP_S

_JUMP_M, _JUMP_MPS = 300.0, 70.0
_MOVING_MPS = 1.0
_LEAST_EVIDENCE = 5
"""Moves, before the positions may overrule the stated unit of the speeds."""
SPEED_UNITS = {"speed_mps": "m/s", "speed_kmh": "km/h", "speed_mph": "mph", "speed": None}


def time_unit(
    log: RawLog, time: Floats, x_m: Floats, y_m: Floats, speeds: dict[str, Floats], warn: Warn
) -> tuple[TimeUnit, str]:
    """What turns the times as they were read into seconds, and the words for their unit."""
    step, span = float(np.median(np.diff(time))), time[-1] - time[0]
    moved_m = np.hypot(np.diff(x_m), np.diff(y_m)).sum()
    claimed_m = sum((held(each)[:-1] * np.diff(time)).sum() for each in speeds.values())
    motion = Motion(float(time[0]), step, moved_m / span, claimed_m / moved_m if moved_m else np.nan)
    if found := motion.correction(log.time_unit):
        unit, evidence = found
        warn(f"times are read as {unit.name}, going by {evidence}")
        return unit, f"{unit.name} (going by {evidence})"
    is_slow = (step > MAX_CHORD_S and motion.drives_if_finer()) or (step > MAX_GAP_S and motion.moved_mps < _MOVING_MPS)
    if log.time_unit == ASSUMED_SECONDS and (span < 1 or is_slow):
        raise (TooShortError if span < 1 else InputError)(f"{log.path}: {motion.question('--columns {}'.format)}")
    return ASSUMED_SECONDS, log.time_unit.name


def travelled(time_s: Floats, x_m: Floats, y_m: Floats) -> tuple[Floats, int]:
    """The speed from each new position to the next, since a logger may repeat one for long; and the jumps."""
    moves = np.flatnonzero(np.hypot(np.diff(x_m, prepend=np.inf), np.diff(y_m, prepend=np.inf)))
    step_m, step_s = np.hypot(np.diff(x_m[moves]), np.diff(y_m[moves])), np.diff(time_s[moves])
    jumps = step_m > _JUMP_M + _JUMP_MPS * step_s
    speed_mps = np.full(len(time_s), np.nan)
    speed_mps[moves[:-1]] = np.where(jumps, np.nan, np.minimum(step_m / step_s, _JUMP_MPS))
    return speed_mps, int(jumps.sum())


def check_positions(values: dict[str, Floats], travelled_mps: Floats, jumps: int, warn: Warn) -> None:
    moves = int((~np.isnan(travelled_mps)).sum()) + jumps
    if moves >= _LEAST_EVIDENCE and jumps + (travelled_mps == _JUMP_MPS).sum() > moves / 2:
        warn(
            f"its positions move at over {_JUMP_MPS:g} m/s; check their unit, "
            "and if it holds several vehicles, say --columns id=COLUMN"
        )
    if not moves and len(travelled_mps) > _LEAST_EVIDENCE and {"lat", "x_m"} & set(values):
        warn("its positions never vary")


def speeds_mps(values: dict[str, Floats], travelled_mps: Floats, step_s: float, warn: Warn) -> tuple[Floats, str]:
    if (role := next((role for role in SPEED_UNITS if role in values), None)) is None:
        return travelled_mps, "from the positions" if {"lat", "x_m"} & set(values) else "0, with no positions"
    speeds, stated = values[role], SPEED_UNITS[role]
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
    if shown:
        return speeds / PER_MPS[shown], f"in {shown}, going by the positions"
    if not np.isnan(travelled_mps).all() or not (speeds > 0).any():
        return travelled_mps, "from the positions"
    advice = "--columns speed_mps=COLUMN, speed_kmh or speed_mph names its unit"
    if np.median(speeds[speeds > 0]) > FASTEST_MPS:
        warn(f"its speeds have no unit, and are too high for m/s, so they are read as km/h; {advice}")
        return speeds / PER_MPS["km/h"], "in km/h, going by its size"
    warn(f"its speeds have no unit, and no positions show one, so they are left out; {advice}")
    return travelled_mps, "0, with no unit"
