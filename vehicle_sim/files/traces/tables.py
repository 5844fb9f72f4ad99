"""A trace as a table: SUMO's CSV and Parquet, a fleet's GPS, or trajectories from video."""

from collections.abc import Callable, Iterator
from itertools import compress

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.table import Batch
from vehicle_sim.files.table.parquet import ParquetTable
from vehicle_sim.files.table.positions import Positions
from vehicle_sim.files.table.roles import (
    IN_DEGREES,
    ON_A_PLANE,
    POSITION,
    SPEED,
    TIME,
    TIME_ROLES,
    VEHICLE_IDS,
    Columns,
    Schema,
)
from vehicle_sim.files.table.times import RowCount, Times, times_of
from vehicle_sim.files.traces.layouts import LAYOUTS
from vehicle_sim.files.traces.persons import persons_in
from vehicle_sim.files.traces.recording import PERSONS, Recording
from vehicle_sim.files.values.numbers import MISSING
from vehicle_sim.files.values.speeds import FOOT_M, PER_MPS
from vehicle_sim.files.values.time_units import FRAMES, is_dated
from vehicle_sim.mobility.spill import Records

SCHEMA = Schema(
    "trace",
    {
        "id": VEHICLE_IDS,
        **TIME,
        **POSITION,
        **SPEED,
        "speed_ftps": (),
        "x_speed_mps": ("xvelocity", "vx"),
        "y_speed_mps": ("yvelocity", "vy"),
        "tag": ("tag", "vehicletag"),
    },
    alternatives=(
        [{role} for role in TIME_ROLES],
        [ON_A_PLANE, *IN_DEGREES],
        [*({role} for role in (*SPEED, "speed_ftps")), {"x_speed_mps", "y_speed_mps"}],
    ),
    layouts=LAYOUTS,
)
_SPEEDS_MPS = {
    "speed_mps": 1.0,
    "speed_kmh": 1 / PER_MPS["km/h"],
    "speed_mph": 1 / PER_MPS["mph"],
    "speed_ftps": FOOT_M,
    "speed": 1.0,
}


def read_table(
    columns: Columns, recording: Recording, hints: Hints, name: str, day_first: Callable[[], bool]
) -> Iterator[Records]:
    """`name` is that of the vehicle, if no column names it."""
    table, times = columns.table, times_of(columns, hints, day_first)
    positions, is_person = Positions(columns, hints.coordinates), persons_in(columns)
    _note_units(columns, times, positions, recording)
    # Each video counts its frames and its vehicles from 1.
    prefix = f"{name}-" if recording.path.is_dir() and times.unit == FRAMES else ""
    for batch in table.batches():
        time, (x, y), speed = times.seconds(batch), positions.of(batch), _speeds(columns, batch)
        kept = ~is_person(batch)
        recording.counts[PERSONS] += int((~kept).sum())
        if "id" in columns:
            names = batch.texts(columns["id"])
            if nothing := {name for name in set(names) if name.lower() in MISSING}:
                # How SUMO writes a step with an empty road.
                is_blank = kept & np.array([name in nothing for name in names]) & np.isnan(x)
                recording.counts["rows with no vehicle set aside"] += int(is_blank.sum())
                kept &= ~is_blank
                empty = kept & np.array([not name for name in names])
                batch.refuse(empty, columns["id"], "is empty, but the row has a position")
            vehicle: list[int] | int = recording.numbers([prefix + name for name in compress(names, kept.tolist())])
        else:
            vehicle = recording.number(columns.from_name.get("id", name))
        yield recording.rows(vehicle, time[kept], x[kept], y[kept], speed[kept])
    recording.counts += table.counts
    recording.facts["format"] = f"{columns.layout.name if columns.layout else 'trace'}: {table.describe()}"
    recording.facts["columns"] = columns.describe()
    if "timesteptime" in table.plain_header:
        recording.from_simulator(f"SUMO floating car data: {table.describe()}")
        recording.unrounded = isinstance(table, ParquetTable)


def _speeds(columns: Columns, batch: Batch) -> Floats:
    if role := columns.first_of(_SPEEDS_MPS):
        return batch.numbers(columns[role]) * _SPEEDS_MPS[role]
    if {"x_speed_mps", "y_speed_mps"} <= set(columns):
        return np.hypot(batch.numbers(columns["x_speed_mps"]), batch.numbers(columns["y_speed_mps"]))
    return np.full(len(batch.lines), np.nan)


def _note_units(columns: Columns, times: Times | RowCount, positions: Positions, recording: Recording) -> None:
    table, layout = columns.table, columns.layout
    stated = ("degrees", "as the columns say") if positions.in_degrees else None
    if layout and layout.coordinates and not stated:
        stated = (layout.coordinates, f"as in {layout.name}")
    if recording.names:
        kinds = [each and each[0] for each in (stated, recording.coordinates)]
        units = {times.unit, recording.time_unit}
        if kinds[0] != kinds[1] or not (len(units) == 1 or all(map(is_dated, units))):
            raise InputError(f"{table.path} has other units of time or position than the files before it")
    else:
        recording.utc_offset_s = times.utc_offset_s
    recording.coordinates, recording.time_unit = stated, times.unit
    recording.speed_in_mps = "speed" not in columns
    recording.has_ids = "id" in columns or "id" in columns.from_name
    recording.x_named_metres = "x_m" in columns.named or "xm" in table.plain_header
    recording.notes += [note for note in columns.notes if note not in recording.notes]
