"""Clock times and dates as seconds."""

import math
import re
import warnings
from contextlib import suppress
from datetime import datetime
from functools import lru_cache

from dateutil import parser

from vehicle_sim.files.values.numbers import MISSING

DAY_S = 86_400
UNIX_FROM_S = 1e8
"""No recording counts three years of seconds from its own start, so a larger time is a date."""

_EPOCH = datetime(1970, 1, 1)
_CLOCK = re.compile(r"(?:(\d+):)?(\d+):(\d\d):(\d\d(?:[.,]\d+)?)")
_DOTTED = re.compile(r"(\d{4})\.(\d\d)\.(\d\d)[_ T](\d\d)\.(\d\d)\.(\d\d)")
_PAST_THE_HOUR = re.compile(r"(?<=\d):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_NOT_A_TIME = "is not a time: use seconds, or a date such as 2024-05-31 14:30:00"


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
