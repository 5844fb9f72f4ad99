"""What a plain number of time counts: by its role, its header, its size, or how fast the vehicles would move."""

from collections.abc import Callable
from typing import NamedTuple

from offloading.arrays import Floats
from vehicle_sim.files.values.dates import DAY_S
from vehicle_sim.files.values.speeds import speed_unit
from vehicle_sim.mobility.tracks import JUMP_MPS, MAX_STEP_S

_SPREADSHEET_DAYS = (25_569, 73_051)
"""Its numbers for the first days of 1970 and 2100."""
_STEPS_S = (1e-3, 3600.0)
"""The shortest and the longest that a logger may usually take."""
_SLOWEST_MPS = 1.0


class TimeUnit(NamedTuple):
    name: str
    per_s: float = 1.0
    origin_s: float = 0.0
    """The Unix time of 0."""

    def seconds(self, time: Floats) -> Floats:
        seconds = time / self.per_s + self.origin_s
        # A spreadsheet's 15 digits hold a date to 10 microseconds.
        return seconds.round(3) if self.per_s < 1 else seconds


ASSUMED_SECONDS = TimeUnit("seconds")
"""Plain numbers, which only the positions can confirm."""
FRAMES, CLOCK_TIMES, DATES = TimeUnit("frames"), TimeUnit("clock times"), TimeUnit("dates")
BY_ROLE = {
    "time_s": TimeUnit("seconds, as given"),
    "time_ms": TimeUnit("milliseconds", 1e3),
    "time_us": TimeUnit("microseconds", 1e6),
    "time_ns": TimeUnit("nanoseconds", 1e9),
    "time_days": TimeUnit("a spreadsheet's days", 1 / DAY_S),
    "frame": FRAMES,
}
_UNIX = {
    TimeUnit("Unix nanoseconds", 1e9): 1e17,
    TimeUnit("Unix microseconds", 1e6): 1e14,
    TimeUnit("Unix milliseconds", 1e3): 1e11,
    TimeUnit("Unix seconds"): 1e9,
}
"""With the least value of each."""
_HEADER_ENDINGS = {
    "time_ms": ("ms", "millis", "milliseconds"),
    "time_us": ("us", "\u03bcs", "usec", "micros", "microseconds"),
    "time_ns": ("ns", "nsec", "nanos", "nanoseconds"),
}
_RIVALS = (*_HEADER_ENDINGS, "time_days")


def by_first_rows(role: str, header: str, typical: float) -> TimeUnit:
    if role in BY_ROLE:
        return _for_values(BY_ROLE[role], typical)
    named = next((BY_ROLE[role] for role, ends in _HEADER_ENDINGS.items() if header.endswith(ends)), ASSUMED_SECONDS)
    # Some loggers write Unix seconds under a header that says milliseconds.
    return next((unit for unit, least in _UNIX.items() if typical >= least and named.per_s <= 1e3 * unit.per_s), named)


def is_dated(unit: TimeUnit) -> bool:
    return unit == DATES or unit in _UNIX or bool(unit.origin_s)


class Motion(NamedTuple):
    """The evidence on times that were read as seconds."""

    typical_s: float
    step_s: float
    moved_mps: float
    """By the positions; 0 if they do not move."""
    claimed_over_moved: float
    """The speeds over those by the positions; NaN if there is no telling."""

    def correction(self, read_as: TimeUnit) -> tuple[TimeUnit, str] | None:
        """What turns such times into true seconds, and the evidence for it. None if nothing speaks against them."""
        if read_as != ASSUMED_SECONDS and read_as not in _UNIX:
            return None
        for role in _RIVALS:
            unit = BY_ROLE[role]._replace(per_s=BY_ROLE[role].per_s / read_as.per_s)
            if unit.per_s != 1 and self._fits_step(unit) and speed_unit(self.claimed_over_moved / unit.per_s):
                return _for_values(unit, self.typical_s), "the speeds"
        days = _for_values(BY_ROLE["time_days"], self.typical_s)
        if read_as == ASSUMED_SECONDS and "time_days" in self._plausible():
            return days, "the positions"
        if days.origin_s and not self.moved_mps and self.step_s < _STEPS_S[0]:
            return days, "their size and step"
        return None

    def drives_if_finer(self) -> bool:
        return bool(set(self._plausible()) & set(_HEADER_ENDINGS))

    def question(self, advice: Callable[[str], str]) -> str:
        moving = f" and vehicles move at {self.moved_mps:.2g} m/s" * bool(self.moved_mps)
        roles = self._plausible() or [role for role in _RIVALS if self._fits_step(BY_ROLE[role])]
        choices = "".join(f"{advice(f'{role}=COLUMN')} for {BY_ROLE[role].name}, or " for role in roles)
        return (
            f"if the times are seconds, rows are {self.step_s:g} s apart{moving}. Say {choices}"
            f"{advice('time_s=COLUMN')} if they are seconds{', with --max-gap-s' * (self.step_s > MAX_STEP_S)}"
        )

    def _plausible(self) -> list[str]:
        roles = [role for role in _RIVALS if self._fits_step(BY_ROLE[role])]
        return [role for role in roles if _SLOWEST_MPS < self.moved_mps * BY_ROLE[role].per_s < JUMP_MPS]

    def _fits_step(self, unit: TimeUnit) -> bool:
        return _STEPS_S[0] <= self.step_s / unit.per_s <= _STEPS_S[1]


def _for_values(unit: TimeUnit, typical: float) -> TimeUnit:
    """A spreadsheet's days are dates if they are that large, and otherwise a time of day or a duration."""
    is_date = unit.per_s == 1 / DAY_S and _SPREADSHEET_DAYS[0] <= typical < _SPREADSHEET_DAYS[1]
    return unit._replace(origin_s=-_SPREADSHEET_DAYS[0] * DAY_S) if is_date else unit
