"""A table's times as seconds: plain numbers, frames, clock times, dates, or a count of its rows."""

import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import Hints, Warn
from vehicle_sim.files.table.base import Batch, NoTableError
from vehicle_sim.files.table.roles import TIME_ROLES, Columns
from vehicle_sim.files.values.dates import clock_s, date_s, moment
from vehicle_sim.files.values.numbers import MISSING, readings
from vehicle_sim.files.values.time_units import CLOCK_TIMES, DATES, TimeUnit, by_first_rows

MAX_TIME = 1e12

_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d+")
_TYPICAL_ROWS = 25


class Times:
    """The time column of one table, whose first rows settle its unit. `day_first` is asked only if it matters."""

    def __init__(self, columns: Columns, day_first: Callable[[], bool] = lambda: True) -> None:
        if (role := columns.first_of(TIME_ROLES)) is None:
            error = columns.missing("no time column", "time=COLUMN")
            raise NoTableError(f"{error}, or --row-s 1 if it has none and its rows are a second apart")
        table, self.column = columns.table, columns[role]
        sample = table.sample(self.column) or ["0"]
        self._day_first, self._date_column, self._advice = day_first, None, columns.advice
        self._is_numeric = bool(readings(sample[0]))
        self.utc_offset_s = 0.0
        """Of the first row, if it names a zone."""
        self.year_last = False
        if self._is_numeric:
            typical = np.median([max(found.values()) for found in map(readings, sample[:_TYPICAL_ROWS]) if found])
            self.unit = by_first_rows(role, table.with_units[self.column] if table.header else "", float(typical))
        elif clock_s(sample[0]) is not None and "date" not in columns:
            self.unit = CLOCK_TIMES
        else:
            self.unit, first = DATES, sample[0]
            if "date" in columns and not re.match(r"\d+[-/.]\d+[-/.]\d", first):
                self._date_column = columns["date"]
                first = f"{next(iter(table.sample(self._date_column)), '')} {first}"
            self.year_last = bool(_YEAR_LAST.match(first))
            with suppress(ValueError):  # Reading the column will say on which line.
                offset = moment(first).utcoffset()
                self.utc_offset_s = offset.total_seconds() if offset else 0.0

    def seconds(self, batch: Batch) -> Floats:
        """On the file's own clock, NaN where missing. Frames stay frames."""
        if not self._is_numeric:
            day_first = not self.year_last or self._day_first()
            return self.with_dates(batch).parsed(self.column, lambda text: date_s(text, day_first))
        time = self.unit.seconds(batch.numbers(self.column))
        advice = f"if they are all nanoseconds, say {self._advice('time_ns=COLUMN')}"
        batch.refuse(np.abs(time) > MAX_TIME, self.column, f"is not a time in the unit of the first rows; {advice}")
        return time

    def with_dates(self, batch: Batch) -> Batch:
        """The batch, with the day in its time column if the table has it in another."""
        if self._date_column is None:
            return batch
        pairs = zip(batch.texts(self._date_column), batch.texts(self.column), strict=True)
        joined = ["" if {day.lower(), time.lower()} & MISSING else f"{day} {time}" for day, time in pairs]
        return Batch(batch.table, batch.lines, lambda _: joined)


class RowCount:
    """In place of `Times`: each vehicle's rows are `row_s` apart, from 0."""

    utc_offset_s = 0.0

    def __init__(self, columns: Columns, row_s: float) -> None:
        self.unit = TimeUnit(f"rows, {row_s:g} s apart (as --row-s says)")
        self._row_s, self._id_column, self._rows = row_s, columns.get("id"), Counter[str]()

    def seconds(self, batch: Batch) -> Floats:
        earlier = []
        for name in [""] * len(batch.lines) if self._id_column is None else batch.texts(self._id_column):
            earlier.append(self._rows[name])
            self._rows[name] += 1
        return np.multiply(earlier, self._row_s, dtype=float)


def times_of(columns: Columns, hints: Hints, day_first: Callable[[], bool]) -> Times | RowCount:
    return RowCount(columns, hints.row_s) if hints.row_s else Times(columns, day_first)


def date_order(tables: Callable[[], Iterable[Columns]], hints: Hints, warn: Warn) -> Callable[[], bool]:
    """Whether a date such as 01/02/2024 has its day first: the order that fits every row, or else the shorter span."""

    @cache
    def is_day_first() -> bool:
        days = _days_in(tables())
        fields = np.array([re.findall(r"\d+", day)[:2] for day in days], dtype=int).reshape(-1, 2)
        first_is_day, second_is_day = (bool((field > 12).any()) for field in fields.T)
        if first_is_day != second_is_day:
            if hints.dates and (hints.dates == "day-first") != first_is_day:
                raise InputError(f"--dates is {hints.dates}, but {days[fields.max(axis=1).argmax()]} cannot be")
            return first_is_day
        if hints.dates or (fields[:, 0] == fields[:, 1]).all():
            return hints.dates != "month-first"
        with suppress(ValueError):  # Reading the column will say on which line.
            spans_s = [np.ptp([date_s(f"{day} 00:00:00", each) for day in days]) for each in (True, False)]
            day_first, example = bool(spans_s[0] <= spans_s[1]), days[np.argmax(fields[:, 0] != fields[:, 1])]
            problem = "has dates of both orders" if first_is_day else "does not show which is the day and the month"
            warn(
                f"it {problem}; {example} is read as {moment(f'{example} 00:00:00', day_first):%-d %B}, "
                f"and --dates {'month' if day_first else 'day'}-first says otherwise"
            )
            return day_first
        return True

    return is_day_first


def _days_in(tables: Iterable[Columns]) -> list[str]:
    days: set[str] = set()
    for columns in tables:
        if columns.first_of(TIME_ROLES) and (times := Times(columns)).year_last:
            for batch in columns.table.batches():
                cells = times.with_dates(batch).texts(times.column)
                days.update(match[0] for match in map(_YEAR_LAST.match, cells) if match)
    return sorted(days)
