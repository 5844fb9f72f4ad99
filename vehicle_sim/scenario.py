"""Scenarios: every setting of the world. The defaults are `city`."""

from collections.abc import Iterator
from typing import Annotated, Any, Literal, Self, TypeVar

from pydantic import AfterValidator, BaseModel, BeforeValidator, Field, TypeAdapter, ValidationError, model_validator

from offloading.model.profile import Profile
from offloading.settings import Settings
from vehicle_sim.real_time_settings import (
    MOST_NEIGHBOURS,
    MOST_SERVERS,
    Decisions,
    Direct,
    Handover,
    Operator,
    SharedServer,
    TaskVariant,
    direct_names,
)

AnyModel = TypeVar("AnyModel", bound=BaseModel)

MAX_SLOTS = 10_000_000


def _as_pair(value: Any) -> Any:
    if isinstance(value, int | float) and not isinstance(value, bool):
        return (value, value)
    if not isinstance(value, list | tuple) or len(value) != 2:
        raise ValueError("it must be one number, or a range [low, high]")
    return value


def _within(lowest: float, highest: float) -> AfterValidator:
    def check(pair: tuple[float, float]) -> tuple[float, float]:
        if not lowest <= pair[0] <= pair[1] <= highest:
            raise ValueError(f"it must be [low, high] with {lowest:g} <= low <= high <= {highest:g}")
        return pair

    return AfterValidator(check)


Range = Annotated[tuple[float, float], BeforeValidator(_as_pair)]
_DEADLINES = TypeAdapter[tuple[float, float]](Annotated[Range, _within(0.001, 1e6)], config={"allow_inf_nan": False})


def _deadline(value: Any) -> float | tuple[float, float]:
    """One number stays one number, as in the files and checkpoints of version 1."""
    try:
        low, high = _DEADLINES.validate_python(value)
    except ValidationError as error:
        raise ValueError(error.errors()[0]["msg"].removeprefix("Value error, ")) from None
    return low if low == high else (low, high)


Deadline = Annotated[float | tuple[float, float], BeforeValidator(_deadline)]
_MANY_TIMES_SHORTER = 4


class Layout(Settings):
    """The road and its sites. A trace or a drive log replaces the ring, its vehicles and their speeds."""

    vehicles: int = Field(100, ge=1, le=100_000)
    """Vehicles on the ring."""
    shared: bool = True
    """Whether vehicles compete for links and servers. If not, each has the road to itself."""
    length_m: float = Field(2000.0, ge=1, le=1e7)
    """Length of the ring: a whole number of RSU cells."""
    speed_mps: Annotated[Range, _within(0, 150)] = (5.0, 25.0)
    """Each vehicle keeps a speed drawn uniformly from this range."""
    rsu_spacing_m: float = Field(50.0, ge=1, le=1e5)
    """One RSU stands at the centre of each cell of this length, or of each such square of a trace."""
    base_station_spacing_m: float = Field(500.0, ge=1, le=1e6)
    """The same for base stations."""
    rsu_radius_m: float = Field(36.0, ge=1, le=1e5)
    """Reach of an RSU. On the ring it reaches the ends of its cell, and beyond them only in real time."""
    rsu_coverage: float = Field(1.0, ge=0, le=1)
    """Share of the ring's cells that have an RSU."""
    base_station_coverage: float = Field(1.0, ge=0, le=1)
    """Share of the ring's base stations that are there."""
    cell_geometry_known: bool = True
    """Whether a vehicle is told where its cell ends, so that its twin can see a handover coming."""
    logs_together: bool = False
    """Real time: drive logs that overlap in time are the links of one vehicle."""


class Channel(Settings):
    """Loss in dB = loss_at_1km_db + loss_per_decade_db x log10(km) + shadowing + margin, then fading."""

    carrier_ghz: float = Field(2.0, ge=0.01, le=300)
    """Sets how fast the fading changes at a given speed."""
    loss_at_1km_db: float = Field(128.1, ge=0, le=300)
    """Path loss at one kilometre."""
    loss_per_decade_db: float = Field(37.6, ge=0, le=100)
    """Path loss added by ten times the distance."""
    shadowing_db: float = Field(8.0, ge=0, le=30)
    """Standard deviation of the shadowing."""
    shadowing_distance_m: float = Field(50.0, ge=0.1, le=1e6)
    """Distance over which the shadowing's correlation falls to 1/e."""
    rsu_margin_db: float = Field(45.0, ge=-50, le=200)
    """Further loss on the link to an RSU."""
    base_station_margin_db: float = Field(10.0, ge=-50, le=200)
    """Further loss on the link to a base station."""
    rsu_offset_m: float = Field(10.0, ge=1, le=1e4)
    """How far an RSU's antenna is from the road."""
    base_station_offset_m: float = Field(50.0, ge=1, le=1e4)
    """How far a base station's antenna is from the road."""
    shannon_gap_db: float = Field(0.0, ge=0, le=60)
    """How much more signal a real code needs than Shannon's bound does."""
    max_bits_per_hz: float = Field(100.0, gt=0, le=100)
    """The most that the modulation carries, in bit/s/Hz."""
    cloud_rtt_s: float = Field(0.0, ge=0, le=1e3)
    """Round trip to the cloud, where no drive log measures one."""
    cloud: bool = True
    """Real time: whether the cellular links lead to a cloud."""


class Edge(Settings):
    """The MEC server at each RSU."""

    capacity_ghz: Annotated[Range, _within(0.01, 1e5)] = (10.0, 50.0)
    """Free capacity, drawn uniformly from this range."""
    redraw_every_s: float = Field(5.0, gt=0, le=1e6)
    """How long a draw lasts."""
    rtt_s: float = Field(0.0, ge=0, le=1e3)
    """Real time: round trip to the server of the vehicle's own RSU."""
    neighbours: int = Field(0, ge=0, le=MOST_NEIGHBOURS)
    """Real time: an RSU also leads to the servers of this many of the nearest others."""
    neighbour_rtt_s: float = Field(0.01, ge=0, le=1e3)
    """Real time: what that adds to the round trip."""


class Arrivals(Settings):
    """Poisson arrivals, at a rate that switches between a hub and the other states of a Markov chain."""

    rates_per_s: tuple[Annotated[float, Field(ge=0, le=1000)], ...] = Field((1.5, 0.5, 3.0, 4.5), min_length=1)
    """The first is the hub. It moves to one of the others with equal chance, and they move back."""
    scale: float = Field(0.4, ge=0, le=100)
    """Multiplies every rate. 0 gives a static queue."""
    switch_every_s: float = Field(4.0, gt=0, le=1e6)
    """How long the chain stays in a state."""
    initial_tasks: int = Field(0, ge=0, le=10_000)
    """Tasks in the queue when a trip starts."""


class Tasks(Settings):
    """Sizes and cycles are drawn uniformly and independently."""

    size_mb: Annotated[Range, _within(1e-6, 1e4)] = (0.1, 2.5)
    """Data to upload if the task is offloaded."""
    gigacycles: Annotated[Range, _within(1e-6, 1e5)] = (1.0, 10.0)
    """Work to do."""
    deadline_s: Deadline = 4.0
    """A task that takes longer is late. One number, or a range."""
    result_mb: float = Field(0.0, ge=0, le=1e4)
    """Real time: what has to come back."""
    drop_late: bool = False
    """Real time: a task is dropped at its deadline."""
    upload_only: bool = False
    """Real time: it is only sent to the cloud, as a log is, and gives way to its vehicle's other tasks."""
    wait_s: float = Field(0.0, ge=0, le=1e5)
    """Real time: its start may be put off for this long, at no cost but within its deadline."""
    variants: tuple[TaskVariant, ...] = Field((), max_length=8)
    """Real time: other ways to do it, each with a name, quality, where, size_factor and work_factor."""

    @model_validator(mode="after")
    def _variants_differ(self) -> Self:
        if len({variant.name for variant in self.variants}) < len(self.variants):
            raise ValueError("two variants have one name")
        return self

    @property
    def deadlines_s(self) -> tuple[float, float]:
        return _as_pair(self.deadline_s)  # type: ignore[no-any-return]


class Reports(Settings):
    """What the twins are told, where that is not the truth: told = true x factor."""

    rate: Literal["exact", "signal"] = "exact"
    """What a twin is told of a drive, or in real time of any link: the rate, or only what the modem shows."""
    capacity_factor: float = Field(1.0, ge=0.001, le=1000)
    """For the edge servers' capacity."""
    rsu_rate_factor: float = Field(1.0, ge=0.001, le=1000)
    """For the rate to an RSU."""
    gigacycles_factor: float = Field(1.0, ge=0.001, le=1000)
    """For a task's work."""
    period_s: float = Field(0.0, ge=0, le=1e3)
    """Real time: between a vehicle's reports, in whole steps. At 0 it reports in every step."""
    delay_s: float = Field(0.0, ge=0, le=1e3)
    """Real time: from a report to its twin, rounded up to whole steps."""
    loss: float = Field(0.0, ge=0, le=1)
    """Real time: the share of reports that never arrive."""
    position_error_m: float = Field(0.0, ge=0, le=1e4)
    """Real time: standard deviation of a reported position, east and north."""
    route_s: float = Field(0.0, ge=0, le=2000)
    """Real time: how far ahead a report gives its vehicle's route, for tasks that may wait."""
    route_timing_error: float = Field(0.0, ge=0, le=0.9)
    """Real time: the share by which a route's times are too long or too short, on each trip one or the other."""
    omit: tuple[Literal["gigacycles", "capacity", "cells", "position"], ...] = ()
    """Real time: what vehicles do not tell, of gigacycles, capacity, cells and position."""


class Learning(Settings):
    """What is done with outcomes. docs/slots.md has the method."""

    source: Literal["fleet", "own", "none"] = "fleet"
    """Whose outcomes a simulated twin learns from. A live fleet's twins always learn from all."""
    give_up: bool = False
    """Whether a vehicle obeys `give_up_after_s`, and then runs the task itself."""


class TaskKind(Tasks):
    """One part of a task mix. What it leaves out comes from the scenario's tasks."""

    share: float = Field(1.0, gt=0, le=1e6)
    """Its weight among the class's kinds."""
    name: str | None = Field(None, min_length=1, max_length=64)
    """Real time: what twins know it by. Classes learn together of kinds with one name."""


class VehicleClass(Settings):
    """Vehicles with their own profile and task mix. What a class leaves out comes from the scenario."""

    name: str = Field(min_length=1, max_length=64)
    share: float = Field(1.0, gt=0, le=1e6)
    """Its weight among the classes."""
    arrival_scale: float = Field(1.0, ge=0, le=100)
    """Multiplies the scenario's arrival rates."""
    profile: Profile = Profile()
    tasks: tuple[TaskKind, ...] = ()
    helps: bool = False
    """Real time: its vehicles run others' tasks, over `direct` links."""


class Scenario(Settings):
    """A whole world. docs/model.md has the rules that these settings enter."""

    format: Literal[1] = 1
    """Version of the scenario file format."""
    name: str = Field("city", min_length=1, max_length=200)
    """Recorded in every result."""
    rules: Literal["slots", "real-time"] = "slots"
    """The paper's whole slots and three actions, or lists of options in real time."""
    slots: int = Field(3000, ge=1, le=MAX_SLOTS)
    """Length of an episode on the ring. A static queue ends sooner, once it is empty."""
    road: Layout = Layout()
    channel: Channel = Channel()
    edge: Edge = Edge()
    arrivals: Arrivals = Arrivals()
    tasks: Tasks = Tasks()
    reports: Reports = Reports()
    learning: Learning = Learning()
    handover: Handover = Handover()
    direct: Direct = Direct()
    decisions: Decisions = Decisions()
    operators: tuple[Operator, ...] = Field((), max_length=4)
    """Real time: more cellular links, each with a name, bandwidth_mhz, margin_db, price_per_mb and cloud_rtt_s."""
    servers: tuple[SharedServer, ...] = Field((), max_length=7)
    """Real time: servers that every cellular link leads to, each with a name, capacity_ghz and rtt_s."""
    profile: Profile = Profile()
    classes: tuple[VehicleClass, ...] = ()

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        cells = self.road.length_m / self.road.rsu_spacing_m
        if abs(cells - round(cells)) > 1e-6 or not 1 <= round(cells) <= 100_000:
            raise ValueError(
                f"road.length_m ({self.road.length_m:g}) must be a whole number, from 1 to 100,000, "
                f"of road.rsu_spacing_m ({self.road.rsu_spacing_m:g})"
            )
        if self.road.length_m / self.road.base_station_spacing_m > 100_000:
            raise ValueError("road.length_m must be at most 100,000 times road.base_station_spacing_m")
        busiest = max((each.arrival_scale for each in self.classes), default=1) * self.arrivals.scale
        if busiest * max(self.arrivals.rates_per_s) * self.slot_s > 50:
            raise ValueError("arrivals.rates_per_s x arrivals.scale must give at most 50 tasks a slot")
        for each in self.classes:
            for key in each.profile.model_fields_set & {"slot_s", "step_s"}:
                if getattr(each.profile, key) != getattr(self.profile, key):
                    raise ValueError(f"class '{each.name}' sets profile.{key}, which all vehicles must share")
        return self

    @model_validator(mode="after")
    def _fits_its_rules(self) -> Self:
        if not self.real_time and (keys := sorted(set(_real_time_keys(self)))):
            raise ValueError(f'{", ".join(keys)} can be set only with rules = "real-time"')
        if (servers := 1 + self.edge.neighbours + self.direct.links + len(self.servers)) > MOST_SERVERS:
            raise ValueError(
                f"a vehicle's own RSU, edge.neighbours, direct.links and servers make {servers} servers, "
                f"and a report lists at most {MOST_SERVERS}"
            )
        if self.direct.links and not self.road.shared:
            raise ValueError("direct.links needs road.shared, since vehicles that are alone meet no helper")
        if not self.channel.cloud and any(kind.upload_only for kind in self.task_kinds()):
            raise ValueError("a task that is upload_only needs channel.cloud")
        links = ["rsu", "base_station", *(each.name for each in self.operators), *direct_names(self.direct)]
        for kind, names in (("links", links), ("servers", [each.name for each in self.servers])):
            if repeated := [name for name in names if names.count(name) > 1]:
                raise ValueError(f"two {kind} are named '{repeated[0]}'")
        return self

    @property
    def real_time(self) -> bool:
        return self.rules == "real-time"

    @property
    def slot_s(self) -> float:
        """One step of the simulator: the slot, unless the profile has a finer step."""
        return self.profile.tick_s

    @property
    def static(self) -> bool:
        """No task arrives after the start."""
        return self.arrivals.scale * max(self.arrivals.rates_per_s) == 0

    def in_steps(self, slots: int) -> int:
        """The simulator's steps in so many of the profile's slots."""
        return round(slots * self.profile.slot_s / self.slot_s)

    def cautions(self) -> list[str]:
        """What is allowed, but will hardly give what its author meant."""
        if self.direct.links and not any(each.helps for each in self.classes):
            return ["direct.links leads nowhere, since no class has helps = true"]
        if any(kind.wait_s > kind.deadlines_s[1] for kind in self.task_kinds()):
            return ["a task's wait_s is longer than its deadline_s, which it never waits beyond"]
        for each in () if self.real_time else self.resolved_classes():
            gigacycles = sum(sum(kind.gigacycles) / 2 * kind.share for kind in each.tasks)
            local_s = gigacycles / sum(kind.share for kind in each.tasks) / each.profile.cpu_ghz
            if local_s * _MANY_TIMES_SHORTER < self.slot_s:
                return [
                    f"a task takes about {local_s * 1000:.3g} ms in a {each.name}, but a vehicle starts at most one "
                    f"in each step of {self.slot_s * 1000:g} ms; a finer step, such as profile.step_s="
                    f"{max(local_s / 2, 0.001):.1g}, leaves the price of a second and a joule as it is"
                ]
        return []

    def in_slots(self, duration_s: float) -> int:
        return max(round(duration_s / self.slot_s), 1)

    def resolved_classes(self) -> list[VehicleClass]:
        """The classes with everything they inherit filled in; one class if the scenario has none."""
        return [
            each.model_copy(
                update={
                    "profile": _inherit(self.profile, each.profile),
                    "tasks": tuple(_inherit(self.tasks, kind) for kind in each.tasks or [TaskKind()]),
                }
            )
            for each in self.classes or [VehicleClass(name="car")]
        ]

    def task_kinds(self) -> list[TaskKind]:
        return [kind for each in self.resolved_classes() for kind in each.tasks]

    def settings(self) -> dict[str, Any]:
        """Plain values that rebuild this scenario. Classes keep only what they set, so they still inherit."""
        classes = [each.model_dump(mode="json", exclude_unset=True) for each in self.classes]
        return self.model_dump(mode="json") | {"classes": classes}


def _real_time_keys(settings: BaseModel, path: str = "", is_within: bool = False) -> Iterator[str]:
    """The settings that are described as "Real time:", and are not at their defaults."""
    for name, value in settings:
        field = type(settings).model_fields[name]
        description = (type(value).__doc__ if isinstance(value, BaseModel) else field.description) or ""
        is_real_time = is_within or description.startswith("Real time:")
        if isinstance(value, BaseModel):
            yield from _real_time_keys(value, f"{path}{name}.", is_real_time)
        elif is_real_time and value != field.default:
            yield path + name
        elif isinstance(value, tuple):
            for each in (each for each in value if isinstance(each, BaseModel)):
                yield from _real_time_keys(each, f"{path}{name}.")


def merged(base: dict[str, Any], changes: dict[str, Any]) -> dict[str, Any]:
    """`base` with `changes` laid over it, table by table."""
    result = dict(base)
    for key, value in changes.items():
        both_tables = isinstance(value, dict) and isinstance(result.get(key), dict)
        result[key] = merged(result[key], value) if both_tables else value
    return result


def _inherit(parent: BaseModel, child: AnyModel) -> AnyModel:
    return child.model_validate(merged(parent.model_dump(), child.model_dump(exclude_unset=True)))
