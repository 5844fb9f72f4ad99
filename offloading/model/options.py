"""What a decision in real time is made from: flat tables, whose rows point to each other by index.

A name is a `code`. A figure that is not known is NaN.
"""

from typing import Annotated, Final, Literal, get_args

from offloading.arrays import Floats, Ints
from offloading.compiled import Record

MAX_LINKS = 10
"""Of one vehicle: an RSU, a base station and eight modems."""
NO_LINK: Final = 0
"""The index of a row of zeros in the table of links, which options in the car point to."""
NO_SITE: Final = 0
"""Of a link or server whose load is not counted."""
NO_OPTION: Final = -1
ASSUMED_GHZ = 30.0
"""Of an edge server whose capacity nobody reports."""
ASSUMED_GIGACYCLES = 1.0
"""Of a task that gives only its kind. Outcomes teach each kind's real times."""

Refusal = Literal["no_link", "out_of_reach", "no_capacity", "battery", "deadline", "no_gain"]
REFUSALS: tuple[Refusal | None, ...] = (None, *get_args(Refusal))
ALLOWED, UNLINKED, OUT_OF_REACH, NO_CAPACITY, BATTERY, DEADLINE, NO_GAIN = range(len(REFUSALS))

Reason = Literal["only_option", "lowest_cost", "policy", "best_quality", "policy_overruled", "probe", "degraded"]
REASONS: tuple[Reason, ...] = get_args(Reason)
ONLY_OPTION, LOWEST_COST, POLICY, BEST_QUALITY, POLICY_OVERRULED, PROBE, DEGRADED = range(len(REASONS))


class Question(Record):
    """One task of one vehicle. Its links, servers and variants are ranges of those tables."""

    vehicle: int
    time_s: float
    """Now, on the vehicle's clock."""
    age_s: float
    """Of the last report, which the position and the links' readings are from."""
    x: float
    """Metres east, or the longitude."""
    y: float
    in_degrees: bool
    speed_mps: float
    heading_deg: float
    battery_j: float
    deadline_s: float
    waited_s: float
    """What the profile counts as delay of the time before the decision."""
    upload_only: bool
    degraded: bool
    """The twin knows too little, so the task stays in the car if it can."""
    may_probe: bool
    """A probe teaches nothing unless the vehicle reports its outcomes."""
    first_link: int
    end_link: int
    first_server: int
    end_server: int
    first_variant: int
    end_variant: int
    first_memory: int
    """Of the vehicle's own experience, in the table of memories."""
    asked_s: float = 0.0
    """On the batch's clock. Those of a simulation's step differ; a service's are all asked at once."""
    wait_s: float = 0.0
    """How much longer its start may be put off. A task that may wait has no cost for doing so."""
    first_point: int = 0
    """With the next, the vehicle's route among the waypoints."""
    end_point: int = 0
    route_age_s: float = 0.0


class Waypoint(Record):
    """A point of a route, in the form of its question's position."""

    in_s: float
    """When the route was given, the vehicle was to be there after this long."""
    x: float
    y: float


class Link(Record):
    """One of a vehicle's radio links."""

    name: int
    cell: int
    network: int
    to_rsu: bool
    to_cloud: bool
    rate_mbps: float
    """With no other uploader."""
    rated: bool
    """The vehicle stated that rate. Otherwise it is worked out from the signal, or assumed."""
    snr_db: float
    rsrp_dbm: float
    rtt_s: float
    price_per_mb: float
    east_m: float
    """With the next two, the vehicle's place in a round cell."""
    north_m: float
    radius_m: float
    load: float
    """Uploads under way."""
    neighbours: float
    """Other vehicles in its cell."""
    site: int
    """Links of one batch that have the same site share its load."""
    is_direct: bool = False
    """It leads to another vehicle, which is then the centre of its cell."""
    drift_east_mps: float = 0.0
    """With the next, the velocity of that centre."""
    drift_north_mps: float = 0.0


class Server(Record):
    """Somewhere to run: the car, an edge server, another vehicle or the cloud."""

    name: int
    action: int
    ghz: float
    stated: bool
    """Otherwise that speed is assumed."""
    rtt_s: float
    """NaN for that of the link."""
    via: Annotated[bytes, ("u1", MAX_LINKS)]
    """1 for each of the question's links that leads to it."""
    load: float
    """Jobs under way, and on their way."""
    neighbours: float
    """Other vehicles that can reach it."""
    site: int


class Variant(Record):
    """One way to do a task. The task as it was given is its first."""

    name: int
    quality: float
    size_mb: float
    result_mb: float
    gigacycles: float
    sized: bool
    """Otherwise the gigacycles are a guess, the same for every task of its kind."""
    kind: int
    in_car: bool
    on_server: bool


class Option(Record):
    question: int
    variant: int
    link: int
    server: int
    action: int
    is_later: bool
    """It starts at the best place ahead. The same way at once is the option before it."""


class Estimate(Record):
    """What an option is expected to take. Times are medians."""

    ruled_out: int
    """An index of REFUSALS: 0 if the option is allowed. Otherwise the other fields mean nothing."""
    upload_s: float
    run_s: float
    service_s: float
    """From its start to the result: both of those, the round trip and the download."""
    spread: float
    """The standard deviation of its logarithm."""
    latency_s: float
    """From the task's arrival, as is the next."""
    latency_p90_s: float
    cost: float
    """The profile's weighted sum of the latency, the energy and the rent. A start that is put off adds nothing."""
    energy_j: float
    rent: float
    handover_risk: float
    """Of losing the upload."""
    failure_risk: float
    """Of no result: a lost upload, or a failed server."""
    late_s: float
    """The expected time past the deadline."""
    expected_cost: float
    """What is still at stake: the cost from now on, with the expected penalties and the rerun after a failure."""
    uploads: float
    """The others that it shares its link with, and its server with."""
    jobs: float
    delay_to_others_s: float
    """The time that it adds to theirs, in sum."""
    samples: float
    """The outcomes that it rests on."""
    start_after_s: float


class Choice(Record):
    """The answer to one question."""

    option: int
    """NO_OPTION if all are ruled out."""
    reason: int
    """An index of REASONS."""
    best: Annotated[Ints, ("<i8", 3)]
    """By action: the option that stands for it, or NO_OPTION."""
    probabilities: Annotated[Floats, ("<f8", 3)]
    """By action."""
    give_up_after_s: float
    """Infinite if the car is no way out."""
    backup: int
    backup_after_s: float
