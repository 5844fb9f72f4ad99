"""Where a header leaves it open, the rows show which column is the time, and whether an id names vehicles."""

import re
from copy import copy
from itertools import islice
from pathlib import Path

import numpy as np

from offloading.errors import InputError
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.table.roles import TIME, TIME_ROLES, ColumnMap, Columns
from vehicle_sim.files.table.times import Times
from vehicle_sim.files.values.time_units import is_dated

_BATCHES = 5
"""The evidence is the first 100,000 rows."""
_LIKE_A_TIME = re.compile("time|date|epoch")
_MOST_DISORDER = 0.1
_LEAST_NUMBERED_ROWS = 3


def open_timed(user_map: ColumnMap, path: Path, hints: Hints, max_bytes: int | None = None) -> Columns:
    """A table of traces or drives."""
    columns = user_map.open(path, hints, max_bytes)
    if hints.row_s:
        if named := columns.named & set(TIME_ROLES):
            raise InputError(f"--row-s stands for a column of times; give it or --columns {min(named)}, not both")
        for role in (*TIME_ROLES, "date"):
            columns.pop(role, None)
    elif not columns.named & set(TIME_ROLES) and not columns.layout and columns.first_of(TIME_ROLES) in ("time", None):
        _choose_time(columns)
    if "id" in columns and "id" not in columns.named and _numbers_the_rows(columns):
        columns.notes.append(f"{columns.table.name(columns.pop('id'))} differs in every row, so it names no vehicle")
    return columns


def _choose_time(columns: Columns) -> None:
    """The column that best orders the rows. A name that is only like a time's needs dates, or to have no rival."""
    table, first = columns.table, columns.get("time")
    header, taken = table.plain_header[: table.width], set(columns.values())
    has_usual_name = first is not None and header[first] in TIME["time"]
    rivals = [
        column
        for column, name in enumerate(header)
        if column not in taken and table.sample(column) and (name in TIME["time"] or _LIKE_A_TIME.search(name))
    ]
    if not rivals:
        return
    best, least = columns, _disorder(columns) if first is not None else (_MOST_DISORDER, 0.0)
    if least is None:
        return  # Reading the column will say what is wrong.
    for column in rivals:
        rival = copy(columns)
        rival.update({"time": column} | ({} if has_usual_name or first is None else {"date": first}))
        if has_usual_name and header[column] not in TIME["time"] and not is_dated(Times(rival).unit):
            continue
        if (disorder := _disorder(rival)) is None:
            if first is None and len(rivals) == 1 and table.sample(column)[-1][0].isdigit():
                best = rival  # So that reading it names its bad cell.
        elif disorder < least:
            best, least = rival, disorder
    if best is not columns:
        columns.update(best)
        than = "" if first is None else f" better than {table.name(first)}"
        columns.notes.append(
            f"the time is read from {table.name(best['time'])}, which orders the rows{than}; "
            f"{columns.advice('time=COLUMN')} names another"
        )


def _disorder(columns: Columns) -> tuple[float, float] | None:
    """The share of rows that lack a time, repeat one or step against the rest: in their vehicle, and in the file."""
    try:
        times = Times(columns)
        batches = islice(columns.table.batches(), _BATCHES)
        parts = [(times.seconds(batch), batch.texts(columns.get("id", times.column))) for batch in batches]
    except InputError:
        return None
    if not parts:
        return None
    time, names = (np.concatenate(each) for each in zip(*parts, strict=True))
    vehicle = np.unique(names, return_inverse=True)[1] if "id" in columns else np.zeros(len(time))
    rows, time, vehicle = len(time), time[~np.isnan(time)], vehicle[~np.isnan(time)]
    order = np.argsort(vehicle, kind="stable")
    own_steps = np.diff(time[order])[np.diff(vehicle[order]) == 0]
    own, whole = (min((steps < 0).sum(), (steps > 0).sum()) for steps in (own_steps, np.diff(time)))
    return (rows - len(np.unique(vehicle + 1j * time)) + own) / rows, whole / rows


def _numbers_the_rows(columns: Columns) -> bool:
    """No id comes twice, and no time: a file may also hold one instant of many vehicles."""
    table, time_role = columns.table, columns.first_of(TIME_ROLES)
    for column in [columns["id"], *([columns[time_role]] if time_role else [])]:
        if len(sample := table.sample(column)) < _LEAST_NUMBERED_ROWS or len(set(sample)) < len(sample):
            return False
    names = [name for batch in islice(table.batches(), _BATCHES) for name in batch.texts(columns["id"])]
    return len(set(names)) == len(names)
