"""A column of times as seconds: plain numbers, Unix time in any unit, frames, clock times or dates."""

import math
import re
import warnings
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

import numpy as np
from dateutil import parser

from offloading.arrays import Floats
from vehicle_sim.files.table.base import Batch
from vehicle_sim.files.table.numbers import MISSING, readings
from vehicle_sim.files.table.roles import TIME_ROLES, Columns

DAY_S = 86_400
UNIX_FROM_S = 1e8
"""No recording counts three years of seconds from its own start, so a larger time is a date."""

_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_DOTTED = re.compile(r"(\d{4})\.(\d\d)\.(\d\d)[_ T](\d\d)\.(\d\d)\.(\d\d)")
_PAST_THE_HOUR = re.compile(r"(?<=\d):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_YEAR_LAST = re.compile(r"\d\d?[-/.]\d\d?[-/.]\d+")
_UNIX_UNITS = (
    (1e17, 1e9, "nanoseconds"),
    (1e14, 1e6, "microseconds"),
    (1e11, 1e3, "milliseconds"),
    (1e9, 1, "seconds"),
)
_TYPICAL_ROWS = 25
_NOT_A_TIME = "is not a time: use seconds, or a date such as 2024-05-31 14:30:00"

ASSUMED_SECONDS = "seconds"
"""The form of plain numbers, which only the positions can confirm."""
FRAMES, CLOCK_TIMES = "frames", "clock times"


def clock_s(text: str) -> float | None:
    """`[days:]hours:minutes:seconds` as seconds, or None if the text is something else."""
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = (float((part or "0").replace(",", ".")) for part in match.groups())
        return days * DAY_S + hours * 3600 + minutes * 60 + seconds
    return None


def moment(text: str, day_first: bool = True) -> datetime:
    """A date with a time of day, and with a zone if the text has one. A ValueError says what is wrong."""
    try:
        with suppress(ValueError):
            return datetime.fromisoformat(text)
        if dotted := _DOTTED.fullmatch(text):
            return datetime.fromisoformat("{}-{}-{}T{}:{}:{}".format(*dotted.groups()))
        if not re.search(r"\d:\d\d:\d\d|\d \d?\d:\d\d", text):
            raise ValueError
        with warnings.catch_warnings(action="ignore"):  # An unknown zone name shifts every row alike.
            year_first = bool(re.match(r"\d{4}", text))
            return parser.parse(text, default=_EPOCH, dayfirst=day_first and not year_first)
    except (ValueError, OverflowError):
        raise ValueError(_NOT_A_TIME) from None


def date_s(text: str, day_first: bool = True) -> float:
    """A clock time as seconds, or a date as Unix seconds, in UTC if it names no zone. NaN if it is missing."""
    try:
        return _unix_s(datetime.fromisoformat(text))
    except ValueError:
        pass
    if text.lower() in MISSING:
        return math.nan
    if (seconds := clock_s(text)) is not None:
        return seconds
    # The general parser is slow, so it sees each hour once.
    if match := _PAST_THE_HOUR.search(text):
        hour = f"{text[: match.start()]}:00:00{text[match.end() :]}"
        return _parsed_s(hour, day_first) + 60 * int(match[1]) + float(match[2].replace(",", "."))
    return _parsed_s(text, day_first)


@lru_cache(4096)
def _parsed_s(text: str, day_first: bool) -> float:
    return _unix_s(moment(text, day_first))


def _unix_s(when: datetime) -> float:
    return when.timestamp() if when.tzinfo else (when - _EPOCH).total_seconds()


class Times:
    """The time column of one table, whose first rows settle its form. `day_first` is asked only if it matters."""

    def __init__(self, columns: Columns, day_first: Callable[[], bool]) -> None:
        if (role := columns.first_of(TIME_ROLES)) is None:
            raise columns.missing("no time column", "time=COLUMN")
        table, self.column = columns.table, columns[role]
        sample = table.sample(self.column) or ["0"]
        self._day_first, self._date_column = day_first, None
        self._per_s: float | None = None
        self.utc_offset_s = 0.0
        """Of the first row, if it names a zone."""
        self.year_last = False
        if readings(sample[0]):
            typical = float(
                np.median([max(found.values()) for found in map(readings, sample[:_TYPICAL_ROWS]) if found])
            )
            header = table.plain_header[self.column] if table.header else ""
            self._per_s, self.form = _numeric_form(role, header, typical)
        elif clock_s(sample[0]) is not None and "date" not in columns:
            self.form = CLOCK_TIMES
        else:
            self.form, first = "dates", sample[0]
            if "date" in columns and not re.match(r"\d+[-/.]\d+[-/.]\d", first):
                self._date_column = columns["date"]
                first = f"{next(iter(table.sample(self._date_column)), '')} {first}"
            self.year_last = bool(_YEAR_LAST.match(first))
            with suppress(ValueError):  # Reading the column will say on which line.
                offset = moment(first).utcoffset()
                self.utc_offset_s = offset.total_seconds() if offset else 0.0

    def seconds(self, batch: Batch) -> Floats:
        """On the file's own clock, NaN where missing. Frames stay frames."""
        if self._per_s:
            return batch.numbers(self.column) / self._per_s
        day_first = not self.year_last or self._day_first()
        return self.with_dates(batch).parsed(self.column, lambda text: date_s(text, day_first))

    def with_dates(self, batch: Batch) -> Batch:
        """The batch, with the day in its time column if the table has it in another."""
        if self._date_column is None:
            return batch
        pairs = zip(batch.texts(self._date_column), batch.texts(self.column), strict=True)
        joined = ["" if {day.lower(), time.lower()} & MISSING else f"{day} {time}" for day, time in pairs]
        return Batch(batch.table, batch.lines, lambda _: joined)


def _numeric_form(role: str, header: str, typical: float) -> tuple[float, str]:
    """How many of the column's units make a second, and their name."""
    if role in ("frame", "time_s", "time_ms"):
        return {"frame": (1, FRAMES), "time_s": (1, "seconds, as given"), "time_ms": (1e3, "milliseconds")}[role]
    for least, per_s, unit in _UNIX_UNITS:
        if typical >= least:
            return per_s, f"Unix {unit}"
    if header.endswith(("ms", "millis", "milliseconds")):
        return 1e3, "milliseconds"
    return 1, ASSUMED_SECONDS


def is_day_first(tables: Iterable[Columns]) -> bool:
    """For dates such as 01/02/2024: the only reading that fits every row, or else the one with the shorter span."""
    days: set[str] = set()
    for columns in tables:
        if (times := Times(columns, lambda: True)).year_last:
            for batch in columns.table.batches():
                cells = times.with_dates(batch).texts(times.column)
                days.update(match[0] for match in map(_YEAR_LAST.match, cells) if match)
    fields = np.array([re.findall(r"\d+", day)[:2] for day in days], dtype=int).reshape(-1, 2)
    first_is_day, second_is_day = ((field > 12).any() for field in fields.T)
    if first_is_day != second_is_day:
        return bool(first_is_day)
    with suppress(ValueError):  # Reading the column will say on which line.
        spans_s = [np.ptp([date_s(f"{day} 00:00:00", day_first) for day in days]) for day_first in (True, False)]
        return bool(spans_s[0] <= spans_s[1])
    return True
