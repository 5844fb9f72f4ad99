"""What a twin knows when it decides: the input of every policy, in physical units.

The simulator and the twin service both fill in a `Situation`, and everything after that is shared code.
It holds only what telemetry and the exchange carry. Every array has one row per deciding vehicle.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from offloading.arrays import Floats
from offloading.profile import Profiles

if TYPE_CHECKING:
    from offloading.estimates import Estimates

HISTORY_SLOTS = 50


class Task(NamedTuple):
    """The task to decide."""

    size_mb: Floats
    gigacycles: Floats
    deadline_s: Floats
    waited_s: Floats
    """Time since the task joined the queue."""


class Queue(NamedTuple):
    """The vehicle's queue, the task to decide included."""

    length: Floats
    size_mb: Floats
    next_size_mb: Floats
    """The task behind the one to decide; 0 if there is none, or it was not reported."""
    next_gigacycles: Floats


class Vehicle(NamedTuple):
    """The vehicle as of its last report."""

    battery_j: Floats
    speed_mps: Floats
    time_left_in_cell_s: Floats
    """Until it leaves its RSU's cell. NaN if the geometry is unknown; infinite at rest or with no RSU."""
    rtt_s: Floats
    """Measured round trip to the cloud; 0 if none was reported."""
    known_slots: Floats
    """How many slots of the history are from this trip: 1 to HISTORY_SLOTS."""


class Load(NamedTuple):
    """Counts of the *other* vehicles at this vehicle's sites, before this slot's decisions."""

    rsu_vehicles: Floats
    rsu_waiting: Floats
    """Idle with a task in the queue, so about to decide too."""
    rsu_uploads: Floats
    rsu_jobs: Floats
    """Jobs on the RSU's server, including those of vehicles that have driven on."""
    base_station_vehicles: Floats
    base_station_uploads: Floats


class History(NamedTuple):
    """The last HISTORY_SLOTS slots, oldest first: each field is float32 of shape [vehicles, HISTORY_SLOTS].

    The last column is the current slot. Rates and capacity are what one vehicle alone would get, and 0
    without coverage. Slots before the trip began repeat its first values and hold no arrivals.
    """

    rsu_mbps: Floats
    base_station_mbps: Floats
    capacity_ghz: Floats
    arrivals: Floats


@dataclass(frozen=True)
class Situation:
    """A batch of vehicles, each with one task to decide."""

    task: Task
    queue: Queue
    vehicle: Vehicle
    load: Load
    history: History
    profile: Profiles

    def __len__(self) -> int:
        return len(self.task.size_mb)

    @cached_property
    def estimates(self) -> "Estimates":
        """Each action's expected latency, energy, rent and cost, worked out on first use."""
        from offloading.estimates import estimate  # That module builds on this one.

        return estimate(self)
