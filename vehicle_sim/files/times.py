"""A column of times as seconds: plain numbers, Unix time in any unit, clock times or dates."""

import math
import re
import warnings
from collections.abc import Sequence
from datetime import UTC, datetime

import numpy as np
from dateutil import parser

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.numbers import MISSING, readings
from vehicle_sim.files.table import Row, Table, plain

_DAY_S = 86_400
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_DOTTED = re.compile(r"(\d{4})\.(\d\d)\.(\d\d)[_ T](\d\d)\.(\d\d)\.(\d\d)")
_UNIX_UNITS = (
    (1e17, 1e-9, "nanoseconds"),
    (1e14, 1e-6, "microseconds"),
    (1e11, 1e-3, "milliseconds"),
    (1e9, 1, "seconds"),
)


def clock_s(text: str) -> float | None:
    """`[days:]hours:minutes:seconds` as seconds, or None if the text is something else."""
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
        return days * _DAY_S + hours * 3600 + minutes * 60 + seconds
    return None


def read_times(table: Table, rows: Sequence[Row], column: int) -> tuple[Floats, str]:
    """Seconds on the file's own clock, NaN where missing, and the name of the form they were in."""
    first = next((row[1][column] for row in rows if row[1][column].lower() not in MISSING), "0")
    if not readings(first):
        return _dates(table, rows, column)
    values = np.array([table.number(row, column) for row in rows])
    for least, unit_s, unit in _UNIX_UNITS:
        if not np.isnan(values).all() and np.nanmedian(values) >= least:
            return values * unit_s, f"Unix {unit}"
    if table.header and plain(table.header[column]).endswith(("ms", "millis", "milliseconds")):
        return values / 1000, "milliseconds"
    return values, "seconds"


def _dates(table: Table, rows: Sequence[Row], column: int) -> tuple[Floats, str]:
    """Only differences matter, so of day-first and month-first the reading with the shorter span is right."""
    candidates = [np.array([_date_s(table, row, column, day_first) for row in rows]) for day_first in (True, False)]
    times = min(candidates, key=lambda each: float(np.nanmax(each) - np.nanmin(each)))
    known = ~np.isnan(times)
    if (times[known] % 60 == 0).all() and len(np.unique(times[known])) < known.sum():
        problem = "has whole minutes only; a spreadsheet may have dropped the seconds"
        raise InputError(f"{table.file.path}, line {rows[0][0]}: {table.name(column)} {problem}")
    if np.nanmax(times) < _DAY_S:
        times[known] = np.unwrap(times[known], period=_DAY_S)  # A clock that passes midnight.
        return times, "clock times"
    return times, "dates"


def _date_s(table: Table, row: Row, column: int, day_first: bool) -> float:
    text = _DOTTED.sub(r"\1-\2-\3T\4:\5:\6", row[1][column])
    if text.lower() in MISSING:
        return math.nan
    if (seconds := clock_s(text)) is not None:
        return seconds
    try:
        try:
            moment = datetime.fromisoformat(text)
        except ValueError:
            if not re.search(r"\d:\d\d:\d\d|\d \d?\d:\d\d", text):
                raise
            with warnings.catch_warnings(action="ignore"):  # An unknown zone name shifts every row alike.
                year_first = bool(re.match(r"\d{4}", text))
                moment = parser.parse(text, default=datetime(1970, 1, 1), dayfirst=day_first and not year_first)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        raise table.fault(row, column, "is not a time: use seconds, or a date such as 2024-05-31 14:30:00") from None
