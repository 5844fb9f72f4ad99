"""A trace as a table: SUMO's CSV and Parquet, a fleet's GPS, or trajectories from video."""

from collections.abc import Callable, Iterator
from itertools import compress

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.speeds import FOOT_M, speed_unit
from vehicle_sim.files.table import Batch, Table
from vehicle_sim.files.table.numbers import MISSING, POINT, readings
from vehicle_sim.files.table.parquet import ParquetTable
from vehicle_sim.files.table.roles import (
    DATE,
    DEGREES,
    IN_DEGREES,
    NUMBER,
    ON_A_PLANE,
    POSITION,
    SPEED,
    TIME,
    TIME_ROLES,
    UNIX_S,
    VEHICLE_IDS,
    WHOLE,
    Columns,
    Layout,
    Schema,
    shaped,
)
from vehicle_sim.files.table.times import FRAMES, Times
from vehicle_sim.files.traces.fcd import NOT_VEHICLES
from vehicle_sim.files.traces.recording import MAX_COORDINATE, MAX_TIME, Recording
from vehicle_sim.mobility.spill import Records

_ANY = r".+"
_NO_LATITUDE = r"-?(9\d|1\d\d)([.,]\d+)?"
_NGSIM_WIDTH = 18


def _has(*names: str) -> Callable[[Table], bool]:
    return lambda table: set(names) <= set(table.plain_header)


def _is_cologne(table: Table) -> bool:
    """Time, id, x, y and speed, by time. With the first two the other way round, the speeds would fit row by row."""
    if not shaped(NUMBER, _ANY, NUMBER, NUMBER, NUMBER)(table):
        return False
    columns = [[max(readings(cell).values(), default=np.nan) for cell in table.sample(each)] for each in range(5)]
    if len(set(map(len, columns))) > 1:
        return False
    first, second, x, y, speed = np.array(columns)
    alike = (np.diff(first) == 0) & (np.diff(second) > 0)
    claimed, moved = (speed[1:] * np.diff(second))[alike].sum(), np.hypot(np.diff(x), np.diff(y))[alike].sum()
    return bool((np.diff(first) >= 0).all()) and not (moved and speed_unit(claimed / moved) == "m/s")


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
    layouts=(
        Layout("NGSIM", "x_m=Global_X,y_m=Global_Y,speed_ftps=v_Vel", _has("globalx", "globaly", "vvel"), "feet"),
        Layout("NGSIM", "x_m=Local_X,y_m=Local_Y,speed_ftps=v_Vel", _has("localx", "localy", "vvel"), "feet"),
        Layout(
            "NGSIM",
            "id=1,time=4,x_m=7,y_m=8,speed_ftps=12",
            shaped(WHOLE, WHOLE, WHOLE, UNIX_S + r"\d{3}", *[NUMBER] * (_NGSIM_WIDTH - 4)),
            "feet",
        ),
        Layout("highD", "frame=frame", _has("frame", "xvelocity", "yvelocity"), "metres"),
        Layout("a fleet's GPS", "id=1,time=2,lat=3,lon=4", shaped(_ANY, DATE, DEGREES, _NO_LATITUDE)),
        Layout("T-Drive", "id=1,time=2,lon=3,lat=4", shaped(_ANY, DATE, DEGREES, DEGREES)),
        Layout("the Rome taxis", "id=1,time=2,lat_lon=3", shaped(_ANY, DATE, POINT.pattern)),
        Layout("the San Francisco cabs", "lat=1,lon=2,time=4", shaped(DEGREES, DEGREES, "[01]", UNIX_S)),
        Layout("the Cologne trace", "time=1,id=2,x_m=3,y_m=4,speed_mps=5", _is_cologne, "metres"),
    ),
)
_SPEEDS_MPS = {"speed_mps": 1.0, "speed_kmh": 1 / 3.6, "speed_ftps": FOOT_M, "speed": 1.0}


def read_table(
    columns: Columns, recording: Recording, name: str, in_folder: bool, day_first: Callable[[], bool]
) -> Iterator[Records]:
    """`name` is that of the vehicle, if no column names it."""
    table, times = columns.table, Times(columns, day_first)
    if not columns.has_positions:
        raise columns.missing("no columns of positions (x_m and y_m, or in degrees)", "lat=COLUMN", "lon=COLUMN")
    _note_units(columns, times, recording)
    # Each video counts its frames and its vehicles from 1.
    prefix = f"{name}-" if in_folder and times.form == FRAMES else ""
    for batch in table.batches():
        time, (x, y), speed = times.seconds(batch), columns.positions(batch), _speeds(columns, batch)
        batch.refuse(np.abs(time) > MAX_TIME, times.column, "is not a time in the unit of the first rows")
        for values, column in zip((x, y), columns.position_columns(), strict=True):
            batch.refuse(np.abs(values) > MAX_COORDINATE, column, "is not a position on a road")
        kept = np.ones(len(time), dtype=bool)
        if "tag" in columns:
            kept = np.array([tag.lower() not in NOT_VEHICLES for tag in batch.texts(columns["tag"])])
            recording.counts["persons and containers set aside"] += int((~kept).sum())
        if "id" in columns:
            names = batch.texts(columns["id"])
            if nothing := {name for name in set(names) if name.lower() in MISSING}:
                unnamed, unplaced = np.array([name in nothing for name in names]), np.isnan(x)
                kept &= ~(unnamed & unplaced)  # How SUMO writes a step with no vehicle.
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


def _note_units(columns: Columns, times: Times, recording: Recording) -> None:
    table, layout = columns.table, columns.layout
    stated = ("degrees", "as the columns say") if columns.in_degrees else None
    if layout and layout.coordinates and not stated:
        stated = (layout.coordinates, f"as in {layout.name}")
    if recording.names:
        kinds = [each and each[0] for each in (stated, recording.coordinates)]
        dated = [form.startswith(("Unix", "dates")) for form in (times.form, recording.time_form)]
        if kinds[0] != kinds[1] or not (all(dated) or times.form == recording.time_form):
            raise InputError(f"{table.path} has other units of time or position than the files before it")
    else:
        recording.utc_offset_s = times.utc_offset_s
    recording.coordinates, recording.time_form = stated, times.form
    recording.speed_in_mps = "speed" not in columns
    recording.has_ids = "id" in columns or "id" in columns.from_name
    recording.x_named_metres = "x_m" in columns.named or "xm" in table.plain_header
    if (guess := columns.guess()) and guess not in recording.notes:
        recording.notes.append(guess)
