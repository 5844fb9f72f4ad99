"""The part of a recording to use: --window and --bbox."""

import math
import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.errors import InputError
from vehicle_sim.files.values.dates import DAY_S, UNIX_FROM_S, clock_s, moment

_WINDOW_FORMS = "such as 300,600 or 08:00,09:00 or 2024-05-31T08:00,+600; either end may be left empty"


class Window:
    """Each end is a time on the file's clock, a time of day, a date, or `+SECONDS` after what comes before."""

    def __init__(self, text: str | None) -> None:
        self._text = text or ","
        self._ends = [part.strip() for part in re.split(r",|\.\.", self._text)]
        if len(self._ends) != 2:
            raise InputError(f"--window is '{text}'; it must be FROM,TO, {_WINDOW_FORMS}")
        for end in self._ends:
            self._seconds(end, UNIX_FROM_S, UNIX_FROM_S, 0)

    def on_clock(self, first_s: float, utc_offset_s: float = 0) -> tuple[float, float]:
        """The two ends, for a recording that starts at `first_s` and whose dates are in the given zone."""
        begin_s = self._seconds(self._ends[0], first_s, first_s, utc_offset_s)
        end_s = self._seconds(self._ends[1], first_s, first_s if begin_s is None else begin_s, utc_offset_s)
        if begin_s is not None and end_s is not None and end_s <= begin_s:
            raise InputError(f"--window {self._text} does not end after it begins; write +SECONDS for a length")
        return -math.inf if begin_s is None else begin_s, math.inf if end_s is None else end_s

    def _seconds(self, text: str, first_s: float, before_s: float, utc_offset_s: float) -> float | None:
        dated = first_s >= UNIX_FROM_S
        if not text:
            return None
        if re.fullmatch(r"[+-]?\d+(\.\d*)?", text, re.ASCII):
            if text.startswith("+"):
                return before_s + float(text)
            return float(text) + (first_s if dated and float(text) < UNIX_FROM_S else 0)
        if (of_day_s := clock_s(text if text.count(":") > 1 else f"{text}:00")) is not None:
            midnight_s = before_s - (before_s + utc_offset_s) % DAY_S if dated else 0
            return midnight_s + of_day_s
        try:
            when = moment(text)
        except ValueError:
            raise InputError(f"--window: '{text}' is not a time; give FROM,TO, {_WINDOW_FORMS}") from None
        if not dated:
            raise InputError(f"--window: '{text}' is a date, but the file counts seconds, from {first_s:g}")
        return when.timestamp() if when.tzinfo else when.replace(tzinfo=UTC).timestamp() - utc_offset_s


def time_text(time_s: float, utc_offset_s: float = 0) -> str:
    """A time as --window takes it."""
    if not UNIX_FROM_S <= time_s < 1e11:
        return f"{time_s:.10g}"
    return datetime.fromtimestamp(time_s + utc_offset_s, UTC).strftime("%Y-%m-%dT%H:%M:%S")


class Box(NamedTuple):
    west: float
    south: float
    east: float
    north: float

    @classmethod
    def parse(cls, text: str) -> "Box":
        try:
            box = cls(*map(float, text.split(",")))
            if np.isfinite(box).all() and box.west < box.east and box.south < box.north:
                return box
        except (TypeError, ValueError):
            pass
        raise InputError(f"--bbox is '{text}'; it must be WEST,SOUTH,EAST,NORTH, such as 12.45,41.88,12.51,41.92")

    def corners(self) -> Floats:
        """x and y, of shape [2, 4], anticlockwise."""
        return np.array(
            [[self.west, self.east, self.east, self.west], [self.south, self.south, self.north, self.north]]
        )

    def holds(self, x: Floats, y: Floats) -> Bools:
        return (self.west <= x) & (x <= self.east) & (self.south <= y) & (y <= self.north)

    def __str__(self) -> str:
        """As --bbox takes it."""
        return ",".join(f"{side:.8g}" for side in self)
