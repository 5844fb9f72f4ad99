"""What the user says of their files, and what the readers say back."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from offloading.errors import InputError

Warn = Callable[[str], object]

LOW_SHARE = 0.9
"""If less of a file's vehicle-seconds is used, or measured, scores may no longer stand for it, and a note says so."""

UNPLACED = "rows with no position set aside"
FILLED_IN = "vehicle-seconds filled in"

_CHOICES = {
    "coordinates": ("metres", "feet", "degrees"),
    "decimal": ("point", "comma"),
    "dates": ("day-first", "month-first"),
}


@dataclass(frozen=True)
class Hints:
    """What the user says of their files, where the files leave it open. Each field is the flag of its name."""

    columns: str | None = None
    """`role=column,...`, each column by name or 1-based number."""
    coordinates: Literal["metres", "feet", "degrees"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    window: str | None = None
    """`FROM,TO`: the stretch of time to use."""
    bbox: str | None = None
    """`WEST,SOUTH,EAST,NORTH`: the area to use, in the file's coordinates."""
    max_gap_s: float | None = None
    """A vehicle that is silent for longer starts a new trip."""
    fps: float | None = None
    """Frames a second, for a table that counts time in frames."""
    row_s: float | None = None
    """The time from each of a vehicle's rows to its next, for a table with no column of times."""
    dates: Literal["day-first", "month-first"] | None = None

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"--{name} is '{getattr(self, name)}'; it must be one of {', '.join(choices)}")
        for flag, value in (("--max-gap-s", self.max_gap_s), ("--fps", self.fps), ("--row-s", self.row_s)):
            if value is not None and not 0 < value <= 1e6:
                raise InputError(f"{flag} is {value:g}; it must be above 0 and at most 1,000,000")


def summarise(what: str, counts: Sequence[Mapping[str, int]], warn: Warn) -> None:
    """One note on how often each rule for untidy rows was used, if any was."""
    totals = Counter[str]()
    for each in counts:
        totals.update(each)
    if totals := +totals:
        warn(f"{what}: {counts_text(totals)}")


def if_mostly_filled(filled_s: float, simulated_s: float, how: str) -> list[str]:
    """A note, if much of what is simulated was not measured."""
    if simulated_s - filled_s >= LOW_SHARE * simulated_s:
        return []
    return [
        f"only {simulated_s - filled_s:,.0f} of the {simulated_s:,.0f} simulated vehicle-seconds were measured. "
        f"The rest {how}; --window can leave out a stretch, and a lower --max-gap-s the gaps"
    ]


def counts_text(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{rule}: {count:,}" for rule, count in counts.items())
