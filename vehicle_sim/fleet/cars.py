"""A simulated vehicle as its twin meets it, and what a fleet needs of a world under either rules."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from hashlib import sha256
from typing import NamedTuple, Protocol

from offloading.model.profile import Profile
from twin_api import messages
from twin_api.answers import Decision
from twin_api.messages import Activity, BatchDecide, Location, Outcome, Telemetry
from vehicle_sim.study.tally import Totals

_OFFLINE = Activity("offline")


def twin_id(name: str) -> str:
    """A vehicle's name as it is, if it can be an id; if not, what can be kept of it and a hash."""
    if messages.is_twin_id(name):
        return name
    kept = "".join(char if char.isprintable() and char != "/" else "_" for char in name[:100])
    return f"{kept}~{sha256(name.encode()).hexdigest()[:12]}"


@dataclass
class Car:
    """One trip of one vehicle. Outcomes are kept until a report with them is acknowledged."""

    id: str
    trip: str
    profile: Profile
    outcomes: list[Outcome] = field(default_factory=list)
    last: Telemetry | None = None

    def acknowledged(self, report: Telemetry) -> None:
        del self.outcomes[: len(report.outcomes)]

    def ended(self, outcome: Outcome) -> None:
        self.outcomes = [*self.outcomes[1 - messages.MAX_OUTCOMES :], outcome]

    def farewell(self, time_s: float) -> Telemetry:
        """The last report of a trip, which takes the vehicle's load off its sites."""
        location = self.last.location if self.last else Location(0, 0)
        return Telemetry(time_s, location, self.trip, activity=_OFFLINE, outcomes=tuple(self.outcomes))


Reports = Sequence[tuple[Car, Telemetry]]
Answers = Mapping[int, Decision | None]
"""By the question's place. None where the twin says that the task can run nowhere; missing where it said nothing."""


class Acted(NamedTuple):
    decisions: int
    fallbacks: int


class Traffic(Protocol):
    """The vehicles of one road. In each step they `speak`, and then `act` on the answers."""

    @property
    def cars(self) -> Sequence[Car]: ...

    @property
    def time_s(self) -> float: ...

    @property
    def done(self) -> bool: ...

    def speak(self) -> tuple[Reports, Sequence[BatchDecide]]: ...

    def act(self, answers: Answers) -> Acted: ...

    def totals(self) -> Totals: ...
