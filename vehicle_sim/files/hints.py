"""What the user says of their files, and what the readers say back."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

from offloading.errors import InputError

Warn = Callable[[str], object]

LOW_SHARE = 0.9
"""If less of a file's vehicle-seconds is used, scores may no longer stand for it, and a note says so."""

_CHOICES = {"coordinates": ("metres", "feet", "degrees"), "decimal": ("point", "comma")}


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

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) not in (None, *choices):
                raise InputError(f"--{name} is '{getattr(self, name)}'; it must be one of {', '.join(choices)}")
        for flag, value in (("--max-gap-s", self.max_gap_s), ("--fps", self.fps)):
            if value is not None and not 0 < value <= 1e6:
                raise InputError(f"{flag} is {value:g}; it must be above 0 and at most 1,000,000")


def summarise(what: str, counts: Sequence[Mapping[str, int]], warn: Warn) -> None:
    """One note on how often each rule for untidy rows was used, if any was."""
    totals = Counter[str]()
    for each in counts:
        totals.update(each)
    if totals := +totals:
        warn(f"{what}: {counts_text(totals)}")


def counts_text(counts: Mapping[str, int]) -> str:
    return "; ".join(f"{rule}: {count:,}" for rule, count in counts.items())
