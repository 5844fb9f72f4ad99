"""The state of a real-time world: flat tables, whose rows point to each other by index or hold NONE."""

from typing import Annotated, NamedTuple

from offloading.arrays import Ints
from offloading.compiled import Record, Rows
from offloading.model.attempts import Attempt, Single
from offloading.model.profile import ProfileRow
from vehicle_sim.real_time_settings import MOST_NEIGHBOURS

Index = Annotated[int, "<i4"]

RSU, CELLULAR, DIRECT = range(3)
"""Kinds of link."""
CHOSEN, BACKUP, RERUN = range(ATTEMPTS := 3)
"""A task's attempts. The last is the run in the car after the others have failed."""
IDLE, PLANNED, UPLOADING, RUNNING, RETURNING, DOWNLOADING = range(6)
"""An attempt's stages."""
STATUSES = ("finished", "handover", "failed", "abandoned", "dropped", "left_behind", "queued")
"""The first four are an outcome's. The others end a task that has no result."""
DROPPED, LEFT_BEHIND, QUEUED = range(4, 7)
MOST_OUTCOMES = 64
"""That a vehicle keeps for its next report."""


class Modem(Record):
    """One link of one vehicle. Vehicle v's link l is row v x links + l, here and among the receptions."""

    kind: int
    name: int
    network: int
    price_per_mb: float
    to_cloud: bool


class Cell(Record):
    """Also a helper, as the far end of direct links."""

    name: int
    x_m: float
    y_m: float
    radius_m: float
    servers: Annotated[Ints, ("<i8", 1 + MOST_NEIGHBOURS)]
    """Those that it leads to, its own first, and then NONE."""


class Machine(Record):
    """A server: at a cell, shared by all, or a vehicle's own processor."""

    name: int
    ghz: float
    rtt_s: float


class Kind(Record):
    """Of task."""

    first_way: int
    end_way: int
    result_mb: float
    drop_late: bool
    upload_only: bool
    wait_s: float


class Way(Record):
    """A kind of task as it is given, or one of its variants."""

    name: int
    kind: int
    quality: float
    size_factor: float
    work_factor: float
    in_car: bool
    on_server: bool


class Place(Record):
    """Where a vehicle is in one step."""

    trip: int
    x_m: float
    y_m: float
    speed_mps: float
    heading_deg: float
    lat: float
    lon: float


class Reception(Record):
    """One link in one step."""

    cell: Index
    rate_mbps: Single
    snr_db: Single
    rsrp_dbm: Single
    rtt_s: Single
    """To the cloud."""
    distance_m: Single


class Car(Record):
    trip: int
    name: int
    helps: bool
    battery_j: float
    queue_length: int
    queue_mb: float
    arrivals: int
    """With the next, since its last report."""
    outcomes: int
    closed_until_s: float
    """When it would have finished the tasks that the world could not follow."""


class Arrival(Record):
    """A task whose start is put off arrives again, with what is left of its deadline and its wait."""

    number: int
    seat: int
    trip: int
    kind: int
    time_s: float
    size_mb: float
    gigacycles: float
    deadline_s: float
    wait_s: float
    waited_s: float


class Route(Record):
    """An option, in the world's own numbers."""

    action: int
    """NONE if there is no such option."""
    link: int
    server: int
    way: int
    """NONE leaves it to the vehicle."""


class Plan(Record):
    """What a vehicle is told to do with a task."""

    chosen: Route
    backup: Route
    backup_after_s: float
    give_up_after_s: float
    start_after_s: float
    foreseen: Attempt
    """What its twin needs to learn from the outcome."""


class Account(Record):
    """What a task has cost so far. A copy is logged for each attempt that fails, and when the task ends."""

    arrival: Arrival
    status: int
    attempt: int
    route: Route
    helper: int
    """The trip of the vehicle that ran that attempt, or NONE."""
    began_s: float
    x_m: float
    """With the next two, where the task arrived."""
    y_m: float
    rsu: int
    latency_s: float
    energy_j: float
    rent: float
    quality: float
    cost: float
    penalty: float
    handovers: int
    harm: float
    """The price of the delay that it has caused to other tasks, if the world keeps count of that."""


class LiveTask(Record):
    is_live: bool
    is_queued: bool
    account: Account
    give_up_after_s: float
    foreseen: Attempt


class LiveAttempt(Record):
    """Task t's attempt a is row t x ATTEMPTS + a."""

    stage: int
    route: Route
    cell: int
    began_s: float
    stage_began_s: float
    upload_s: float
    run_s: float
    left: float
    """Megabits or gigacycles."""
    speed: float
    """Of that in a second, with nobody else."""
    power_w: float
    rent_per_unit: float
    due_s: float
    """When its stage or its pause will end, as things stand."""
    limit_s: float
    """When it will be called off."""
    line: Index
    next_in_line: Index
    pool: Index
    next_in_pool: Index


class Queue(Record):
    """A line, in which only the first attempt works; or a pool, whose attempts share equally."""

    first: int
    last: int
    length: int
    served_s: float


class Event(Record):
    time_s: float
    attempt: int


class Ending(Record):
    """An attempt's outcome, as its vehicle will report it. A time that it cannot know is NaN."""

    task: int
    attempt: int
    status: int
    action: int
    latency_s: float
    upload_s: float
    run_s: float
    energy_j: float
    rent: float
    cost: float
    missed: bool
    foreseen: Attempt


class Rules(Record):
    """Where each part of the tables begins, and the few settings that compiled code needs."""

    links: int
    first_shared: int
    first_car: int
    """With the last, of the servers. Those of the cells come first."""
    neighbour_rtt_s: float
    pause_s: float
    gives_up: bool
    races: bool
    counts_harm: bool


class Counts(Record):
    free: int
    used: int
    """No task beyond this row has ever been live."""
    logged: int


class State(NamedTuple):
    rules: Rows[Rules]
    profiles: Rows[ProfileRow]
    modems: Rows[Modem]
    cells: Rows[Cell]
    servers: Rows[Machine]
    kinds: Rows[Kind]
    ways: Rows[Way]
    places: Rows[Place]
    receptions: Rows[Reception]
    cars: Rows[Car]
    tasks: Rows[LiveTask]
    attempts: Rows[LiveAttempt]
    queues: Rows[Queue]
    """The lines of the links and of the cars; then the pools of the uplinks, of the downlinks and of the servers."""
    agenda: Rows[Event]
    """A tournament tree over the attempts: row 1 is the next event."""
    free: Rows[int]
    """A stack of the rows of tasks that are not live."""
    log: Rows[Account]
    endings: Rows[Ending]
    """MOST_OUTCOMES for each vehicle."""
    counts: Rows[Counts]
