"""The input of every policy: the facts, and the estimates that follow from them.

The simulator and the twin service both fill in a `Situation`, and everything after that is shared code.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.estimates import Estimates, Phases, estimates_of, phases_of
from offloading.classic.facts import (
    HISTORY_SLOTS,
    Facts,
    History,
    Identity,
    Learned,
    Load,
    Queue,
    Task,
    Timing,
    Vehicle,
)
from offloading.classic.pricing import cases_of, price
from offloading.compiled import Records

__all__ = ["HISTORY_SLOTS", "History", "Identity", "Learned", "Load", "Queue", "Situation", "Task", "Timing", "Vehicle"]


@dataclass(frozen=True)
class Situation(Facts):
    """A batch of vehicles, each with one task to decide."""

    allows_for_peers = False
    """Its load already counts what the other vehicles of the batch are expected to choose."""

    @cached_property
    def estimates(self) -> Estimates:
        """Each action's expected latency, energy, rent and cost, worked out on first use."""
        return estimates_of(*self.tables)

    @cached_property
    def phases(self) -> Phases:
        """Each action's upload and run times, its 90th percentile and its risk of failing."""
        return phases_of(self.tables[1])

    @cached_property
    def tables(self) -> tuple[Records, Records]:
        """The facts and the estimates as compiled code reads them: a `Case` and its `Prices` for each vehicle."""
        return (cases := cases_of(self)), price(cases, self.history)

    @cached_property
    def observations(self) -> dict[str, Floats]:
        """Those that were made from it, by version."""
        return {}

    def as_reported(self) -> "Situation":
        """The same vehicles in whole slots, with nothing learned: what the observation `twin-1` is made from."""
        if self.learned is None and not any(part.any() for part in self.timing):
            return self
        return replace(self, timing=None, learned=None)  # type: ignore[arg-type]

    def of(self, rows: Ints | Bools) -> "Situation":
        """Some of the vehicles."""
        parts: dict[str, Any] = {each.name: getattr(self, each.name) for each in fields(self)}
        return Situation(**{name: part and part._make(each[rows] for each in part) for name, part in parts.items()})
