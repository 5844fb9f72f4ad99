"""What a twin knows when it decides, in physical units. Every array has one row per deciding vehicle.

It is only what telemetry, the exchange and the fleet's experience carry. Users' rules unpack these tuples, so a
released one never gains a field: new facts get a new part.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.model.profile import Profiles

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


class Timing(NamedTuple):
    """What counts towards a task's time besides its upload and its run."""

    continuous: Floats
    """1 where time runs freely, and 0 where it is rounded up to whole slots."""
    edge_rtt_s: Floats
    """Round trip to the edge server."""
    result_mb: Floats


class Identity(NamedTuple):
    """Who is deciding, where and when. The numbers are labels: compare them, and use them as keys."""

    episode: Ints
    """The seed in the simulator, and 0 in the service. Vehicles of different episodes never meet."""
    vehicle: Ints
    rsu: Ints
    """-1 with none in reach, as for the base station."""
    base_station: Ints
    time_s: Floats
    """On the vehicle's own clock."""


class Learned(NamedTuple):
    """What outcomes have taught, as corrections to the reported figures. Each field is [vehicles, 3], by action."""

    upload_factor: Floats
    """The median upload takes this many times what the reported figures imply."""
    upload_spread: Floats
    """Standard deviation of the logarithm of its time."""
    by_signal: Floats
    """1 where no rate was stated. The factor then corrects the present signal's rate, which needs no forecast."""
    stall_spread: Floats
    """The spread of uploads at this signal, with the rare ones that all but stop; 0 where a rate is stated."""
    run_factor: Floats
    run_spread: Floats
    loss_risk: Floats
    """Chance of losing the upload, beyond what the cell's geometry foretells."""
    failure_risk: Floats
    """Chance that the server fails, or is given up on."""
    samples: Floats
    """How many outcomes these rest on."""
    hope: Floats
    """Below 1 where a probe is due: the share of its foreseen time that the action may turn out to take."""
    work_factor: Floats
    """[vehicles]: the task's real gigacycles over the reported ones."""
    sized: Floats
    """[vehicles]: 1 where the task states its gigacycles."""


@dataclass(frozen=True)
class Facts:
    """A batch of vehicles, each with one task to decide. The last three parts may be left out."""

    task: Task
    queue: Queue
    vehicle: Vehicle
    load: Load
    history: History
    profile: Profiles
    timing: Timing = field(default=None, kw_only=True)  # type: ignore[assignment]
    who: Identity = field(default=None, kw_only=True)  # type: ignore[assignment]
    learned: Learned | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        count = len(self)
        if self.timing is None:
            object.__setattr__(self, "timing", Timing(*np.zeros((len(Timing._fields), count))))
        if self.who is None:
            each = np.arange(count)  # Strangers to each other.
            object.__setattr__(self, "who", Identity(np.zeros_like(each), each, each, each, np.zeros(count)))

    def __len__(self) -> int:
        return len(self.task.size_mb)
