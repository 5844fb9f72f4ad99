"""What a vehicle sends to its twin. These are msgspec structs, because a batch holds thousands of them."""

from functools import cache
from itertools import pairwise
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from offloading.model.actions import Target

MAX_ID_LENGTH = 128
MAX_BATCH_ITEMS = 2000
"""Of reports, and again of decisions."""
MAX_LISTED_TASKS = 16
MAX_OUTCOMES = 64
MAX_SERVERS = MAX_LINKS = MAX_VARIANTS = 8
MAX_ATTEMPTS = 16
MAX_ROUTE_POINTS = 500
MAX_EXTRA_BYTES = 2048
MAX_EXTRA_DEPTH = 8

Name = Annotated[str, Meta(min_length=1, max_length=MAX_ID_LENGTH)]
Label = Name | Annotated[int, Meta(ge=0, le=2**62)]
"""A name or a number. The number 7 and the text "7" are the same label."""
Count = Annotated[int, Meta(ge=0, le=10**6)]
Seconds = Annotated[float, Meta(ge=0, le=1e6)]
Capacity = Annotated[float, Meta(ge=0, le=1e6)]
Amount = Annotated[float, Meta(ge=0, le=1e12)]
Size = Annotated[float, Meta(gt=0, le=1e6)]
Clock = Annotated[float, Meta(ge=0, le=1e11, description="Seconds on the vehicle's own clock.")]
Metres = Annotated[float, Meta(ge=-1e9, le=1e9)]
Latitude = Annotated[float, Meta(ge=-90, le=90)]
Longitude = Annotated[float, Meta(ge=-180, le=180)]

_ONE_PLACE = "Give x_m and y_m, or lat and lon"
_MISSING = -1.0
"""The default of a required field that comes after an optional one, which Python would not allow."""
_USUAL_DEADLINE_S, _LONGEST_S = 4.0, 1e6
_UNKNOWN_BYTE, _UNKNOWN_SHORT = 255, 32767
SIGNALS = ("snr_db", "gain_db", "rsrp_dbm", "rsrq_db")


def is_placeholder(signal: object) -> bool:
    """Modems say "unknown" with the end of a number's type: 255, -32768, 2147483647 or the lowest double."""
    return isinstance(signal, int | float) and (signal == _UNKNOWN_BYTE or abs(signal) >= _UNKNOWN_SHORT)


class Request(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    """A misspelled field is an error, not a silent default."""


class Location(Request):
    """Either x_m and y_m (east and north) or lat and lon. The heading is clockwise from north."""

    x_m: Metres | None = None
    y_m: Metres | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    speed_mps: Annotated[float, Meta(ge=0, le=1000)] | None = None
    heading_deg: Annotated[float, Meta(ge=-360, le=360)] | None = None

    def __post_init__(self) -> None:
        on_plane = self.x_m is not None
        if (self.y_m is None) is on_plane or (self.lat is None) is not on_plane or (self.lon is None) is not on_plane:
            raise ValueError(_ONE_PLACE)


class RoutePoint(Location, kw_only=True):
    """A place that the vehicle expects to reach in `in_s` seconds."""

    in_s: Seconds


Route = Annotated[tuple[RoutePoint, ...], Meta(max_length=MAX_ROUTE_POINTS)]


def check_route(route: Route, location: Location | None = None) -> None:
    if len({point.lat is None for point in (*route, location) if point}) > 1:
        raise ValueError("Field `route` must give all its points in one form, which is that of the location")
    for place, (before, after) in enumerate(pairwise(route), start=1):
        if after.in_s < before.in_s:
            raise ValueError(f"Field `route[{place}].in_s` must be no less than that of the point before")


class _Radio(Request, kw_only=True):
    """What a modem shows. `network` is the operator or the kind of radio.

    A modem's placeholder for a signal that it does not know, or an RSRP of 0, is taken as null.
    """

    rsrp_dbm: Annotated[float, Meta(ge=-200, le=0)] | None = None
    rsrq_db: Annotated[float, Meta(ge=-100, le=50)] | None = None
    network: Name | None = None


class Uplink(_Radio):
    """Give at most one of uplink_mbps (the rate with no other uploader), snr_db and gain_db.

    A null `id` is a cell that the vehicle cannot name, whose load is then unknown.
    """

    id: Name | None
    uplink_mbps: Annotated[float, Meta(ge=0, le=1e7)] | None = None
    snr_db: Annotated[float, Meta(ge=-100, le=300)] | None = None
    gain_db: Annotated[float, Meta(ge=-300, le=50)] | None = None

    def __post_init__(self) -> None:
        if self.rsrp_dbm == 0:
            self.rsrp_dbm = None
        if self.snr_db == _UNKNOWN_BYTE:
            self.snr_db = None
        if self.snr_db is self.gain_db is None:
            return
        if (self.uplink_mbps, self.snr_db, self.gain_db).count(None) < 2:
            raise ValueError("Give at most one of uplink_mbps, snr_db and gain_db")


class Rsu(Uplink):
    """The roadside unit. With its position and radius, the twin can see a handover coming."""

    x_m: Metres | None = None
    y_m: Metres | None = None
    lat: Latitude | None = None
    lon: Longitude | None = None
    radius_m: Size | None = None
    capacity_ghz: Capacity | None = None
    rtt_s: Seconds = 0.0

    def __post_init__(self) -> None:
        Uplink.__post_init__(self)
        off_plane, off_globe = self.x_m is None, self.lat is None
        if (self.y_m is None) is not off_plane or (self.lon is None) is not off_globe or not (off_plane or off_globe):
            raise ValueError(_ONE_PLACE)


class BaseStation(Uplink):
    """The way to the cloud."""

    rtt_s: Seconds = 0.0


class Link(BaseStation):
    """One of the vehicle's modems. `id` is the vehicle's name for it, and `cell` the cell that it is in.

    One that leads to a server which is a `vehicle` is direct: it leads to no cloud, has that vehicle as its cell, and
    lasts while the two are within `range_m`.
    """

    id: Name
    cell: Name | None = None
    price_per_mb: Annotated[float, Meta(ge=0, le=1e4)] = 0.0
    cloud: bool = True
    range_m: Size | None = None

    def __post_init__(self) -> None:
        Uplink.__post_init__(self)
        if self.id in ("rsu", "base_station"):
            raise ValueError("Field `id` must not be rsu or base_station, which name the report's other two links")


class Server(Request):
    """An edge server, and the links that lead to it: `rsu`, `base_station` or ids of `links`.

    With no `rtt_s`, it has each link's. If it is a `vehicle`, `id` is its twin's, and `via` is one of `links`.
    """

    id: Name
    via: Name | Annotated[tuple[Name, ...], Meta(min_length=1, max_length=MAX_LINKS + 2)]
    capacity_ghz: Capacity | None = None
    rtt_s: Seconds | None = None
    vehicle: bool = False


class Variant(Request):
    """Another way to do a task, which itself has a quality of 1. What it leaves out is as in the task."""

    name: Name
    quality: Annotated[float, Meta(ge=0, le=1)] = 1.0
    where: Literal["car", "server"] | None = None
    size_mb: Size | None = None
    gigacycles: Size | None = None
    kind: Name | None = None
    result_mb: Annotated[float, Meta(ge=0, le=1e6)] | None = None


class Task(Request):
    """Give size_mb, and gigacycles or a kind unless it is `upload_only`.

    A task with no id is given one, and is decided anew each time. Its start may be put off until `wait_s` after
    its arrival; it then has no deadline unless one is given. `via` names the links that an upload may take.
    """

    id: Label | None = None
    size_mb: Size = _MISSING
    gigacycles: Size | None = None
    deadline_s: Annotated[float, Meta(ge=0.001, le=1e6)] = _USUAL_DEADLINE_S
    arrived_s: Clock | None = None
    kind: Name | None = None
    result_mb: Annotated[float, Meta(ge=0, le=1e6)] = 0.0
    variants: Annotated[tuple[Variant, ...], Meta(max_length=MAX_VARIANTS)] = ()
    upload_only: bool = False
    where: Literal["car", "server"] | None = None
    """As a variant's, for the task as it is given."""
    wait_s: Seconds = 0.0
    via: Annotated[tuple[Name, ...], Meta(max_length=MAX_LINKS + 2)] = ()

    def __post_init__(self) -> None:
        if self.wait_s and self.deadline_s is _USUAL_DEADLINE_S:
            self.deadline_s = _LONGEST_S
        if self.via and not self.upload_only:
            raise ValueError("Field `via` is only for a task that is `upload_only`")
        if self.variants and len({variant.name for variant in self.variants}) < len(self.variants):
            raise ValueError("Field `variants` names a variant twice")
        if self.size_mb is _MISSING:
            raise ValueError("Object missing required field `size_mb`")
        if self.gigacycles is None and self.kind is None and not self.upload_only:
            raise ValueError("Object missing required field `gigacycles`, which only a task with a kind may leave out")

    @property
    def work(self) -> tuple[object, ...]:
        """What makes it this task and not another. Its deadline and arrival may differ from one request to the next."""
        return self.size_mb, self.gigacycles, self.kind, self.result_mb, self.variants, self.upload_only, self.where


class Queue(Request):
    """The whole queue, the running task included, and its first tasks in order. Two are enough."""

    length: Annotated[int, Meta(ge=0, le=10**9)] = 0
    size_mb: Amount = 0.0
    tasks: Annotated[tuple[Task, ...], Meta(max_length=MAX_LISTED_TASKS)] = ()


class Activity(Request):
    """What the vehicle is doing. `site` is the server that has its job, or the RSU if it has driven on since."""

    state: Literal["idle", "uploading", "computing", "offline"]
    target: Target | None = None
    site: Name | None = None

    def __post_init__(self) -> None:
        if self.state == "uploading" and self.target not in ("mec", "cloud"):
            raise ValueError("An upload needs a target, mec or cloud")


class Attempt(Request):
    """An attempt that is under way. `server` and `link` may be left out where the report has only one that fits.

    From `elapsed_s`, its time in this state, twins judge how long it will still be a load.
    """

    state: Literal["uploading", "computing"]
    target: Target
    server: Name | None = None
    link: Name | None = None
    elapsed_s: Seconds | None = None

    def __post_init__(self) -> None:
        if self.state == "uploading" and self.target == "local":
            raise ValueError("An upload needs a target, mec or cloud")


class Outcome(Request):
    """What became of one attempt at a task. It counts once for each trip, task id and attempt.

    `handover`: the upload was lost. `failed`: the server refused the task or broke off. `abandoned`: the vehicle
    stopped waiting after `latency_s`. `target`, `server`, `link` and `variant` are what the vehicle really used; left
    out, they are the decision's. For a task that the twin never decided, give `target` and the `task` itself.
    """

    task_id: Label
    attempt: Count = 0
    status: Literal["finished", "handover", "failed", "abandoned"] = "finished"
    target: Target | None = None
    latency_s: Amount | None = None
    energy_j: Amount | None = None
    rent: Annotated[float, Meta(ge=0, le=1e30)] | None = None
    cost: Annotated[float, Meta(ge=0, le=1e30)] | None = None
    missed_deadline: bool = False
    upload_s: Amount | None = None
    run_s: Amount | None = None
    server: Name | None = None
    task: Task | None = None
    link: Name | None = None
    variant: Name | None = None

    def __post_init__(self) -> None:
        if self.task and self.target is None:
            raise ValueError("Object missing required field `target`, which an outcome with a task must give")


class Telemetry(Request):
    """One report. A missing link means no coverage. `arrivals` and `dropped` count since the last report.

    With no `servers`, the edge server is the RSU's own. With them, the RSU has one only if it gives `capacity_ghz`.
    `cloud` is false if the base station leads only to `servers`. `attempts` are all that are under way.
    A vehicle that `helps` is a server to others, under its twin's id, and its twin tells theirs its course and load.
    A `route` holds until the next one, or the trip's end; an empty one withdraws it.
    """

    time_s: Clock
    location: Location | None = None
    trip: Label | None = None
    rsu: Rsu | None = None
    base_station: BaseStation | None = None
    battery_j: Amount | None = None
    queue: Queue | None = None
    arrivals: Count = 0
    dropped: Count = 0
    activity: Activity | None = None
    outcomes: Annotated[tuple[Outcome, ...], Meta(max_length=MAX_OUTCOMES)] = ()
    extra: dict[str, Any] | None = None
    servers: Annotated[tuple[Server, ...], Meta(max_length=MAX_SERVERS)] = ()
    cloud: bool = True
    links: Annotated[tuple[Link, ...], Meta(max_length=MAX_LINKS)] = ()
    attempts: Annotated[tuple[Attempt, ...], Meta(max_length=MAX_ATTEMPTS)] | None = None
    helps: bool = False
    route: Route | None = None

    def __post_init__(self) -> None:
        rsu, location = self.rsu, self.location
        if self.route:
            check_route(self.route, location)
        if rsu and location and (rsu.x_m if location.x_m is None else rsu.lat) is not None:
            raise ValueError("Field `rsu` must give its position in the same form as the location")
        if self.servers and len({server.id for server in self.servers}) < len(self.servers):
            raise ValueError("Field `servers` names a server twice")
        for place, server in enumerate(() if self.links else self.servers):
            if server.via not in ("rsu", "base_station") and not {"rsu", "base_station"}.issuperset(server.via):
                raise ValueError(f"Field `servers[{place}].via` must be rsu or base_station in a report with no links")
        if self.links and len({link.id for link in self.links}) < len(self.links):
            raise ValueError("Field `links` names a link twice")
        for place, server in enumerate(self.servers):
            if server.vehicle:
                self._link_to_vehicle(place, server)
        if self.extra and _deeper_than(self.extra, MAX_EXTRA_DEPTH):
            raise ValueError(f"Field `extra` may nest {MAX_EXTRA_DEPTH} levels deep")
        if self.extra and len(msgspec.json.encode(self.extra)) > MAX_EXTRA_BYTES:
            raise ValueError(f"Field `extra` may take {MAX_EXTRA_BYTES} bytes as JSON")

    def _link_to_vehicle(self, place: int, server: Server) -> None:
        link = next((each for each in self.links if server.via in (each.id, (each.id,))), None)
        if link is None or link.cell not in (None, server.id):
            raise ValueError(f"Field `servers[{place}].via` must be one of `links`, which leads only to this vehicle")
        direct = msgspec.structs.replace(link, cell=server.id, cloud=False)
        self.links = tuple(direct if each is link else each for each in self.links)


class DecideRequest(Request):
    """With no task, the head of the reported queue is decided. Raise `attempt` to decide a task again.

    A task whose start was put off is decided anew whenever it is asked.

    With `plan`, the task stands for many to come. The answer has a plan for them, and the choice is no load.
    """

    task: Task | None = None
    attempt: Count = 0
    telemetry: Telemetry | None = None
    plan: bool = False


class BatchReport(Request):
    id: str
    telemetry: Telemetry


class BatchDecide(DecideRequest, kw_only=True):
    id: str


class Simulation(Request):
    """One step of a simulator whose clock is not the wall's. It is the clock of its vehicles' reports and tasks too.

    Twins count ages and loads by that clock, learn from the batch's reports before they decide, and draw by `seed`.
    """

    time_s: Clock
    seed: Annotated[int, Meta(ge=0, le=2**62)] = 0


class Batch(Request):
    """All the reports are applied before any of the decisions is made."""

    reports: Annotated[list[BatchReport], Meta(max_length=MAX_BATCH_ITEMS)] = []
    decisions: Annotated[list[BatchDecide], Meta(max_length=MAX_BATCH_ITEMS)] = []
    simulation: Simulation | None = None


class WhatIf(Request):
    """A task to decide without a trace, and optionally other weights for delay, energy and rent."""

    task: Task
    weights: dict[Literal["delay", "energy", "rent"], Annotated[float, Meta(ge=0, le=1)]] = {}


class ForecastRequest(Request):
    """With no `route`, it is along the reported one, or else the heading. It leaves no trace.

    With `step_s`, the answer's points are that far apart, and otherwise they are the route's own.
    """

    route: Route = ()
    step_s: Annotated[float, Meta(ge=0.1, le=1e6)] | None = None
    size_mb: Size = 5.0

    def __post_init__(self) -> None:
        check_route(self.route)


def is_twin_id(text: str) -> bool:
    """Ids are free text, short of what a URL's path cannot hold."""
    return 0 < len(text) <= MAX_ID_LENGTH and text.isprintable() and "/" not in text and text not in (".", "..")


def with_defaults(message: Any) -> Any:
    """A copy whose values that equal their defaults are those very objects: only then does msgspec leave them out."""
    if isinstance(message, tuple):
        return tuple(map(with_defaults, message))
    if not isinstance(message, Struct):
        return message
    values, defaults = msgspec.structs.asdict(message), _defaults(type(message))
    if isinstance(message, Task) and message.wait_s:
        defaults = defaults | {"deadline_s": message.deadline_s}
    return msgspec.structs.replace(
        message,
        **{name: defaults[name] if value == defaults[name] else with_defaults(value) for name, value in values.items()},
    )


@cache
def _defaults(kind: type) -> dict[str, Any]:
    return {field.name: field.default for field in msgspec.structs.fields(kind)}


def _deeper_than(value: Any, levels: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return levels == 0 or any(_deeper_than(child, levels - 1) for child in children)
