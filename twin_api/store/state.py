"""What a twin's reports have told so far, and its stored parts, which are split by how often they change."""

from operator import attrgetter
from typing import Any

import msgspec
from msgspec.structs import astuple

from twin_api.messages import Activity, Attempt, BaseStation, Link, Location, Queue, Route, Rsu, Server, Task, Telemetry

_SIGNAL = ("uplink_mbps", "snr_db", "gain_db", "rsrp_dbm", "rsrq_db")
_RSU_READINGS, _STATION_READINGS = (*_SIGNAL, "capacity_ghz"), _SIGNAL
_RSU_SETUP = ("id", "network", "rtt_s", "x_m", "y_m", "lat", "lon", "radius_m")
_STATION_SETUP = ("id", "network", "rtt_s")
_rsu_readings, _station_readings = attrgetter(*_RSU_READINGS), attrgetter(*_STATION_READINGS)
_rsu_setup, _station_setup = attrgetter(*_RSU_SETUP), attrgetter(*_STATION_SETUP)
steady_values = attrgetter(
    "trip",
    "cloud",
    "helps",
    "servers",
    *(f"rsu.{name}" for name in _RSU_SETUP),
    *(f"base_station.{name}" for name in _STATION_SETUP),
)
"""Of a report with both links: all that `setup` and `trips` are made from, in one call."""

_decode_modems = msgspec.msgpack.Decoder(tuple[tuple[Link, ...], tuple[Attempt, ...] | None]).decode

Part = tuple[Any, ...]
"""Plain values for MessagePack. They go by position, as field names would be most of a report's bytes."""


class State(msgspec.Struct, gc=False):
    report: Telemetry
    """The last one, without its outcomes, `route` and `extra`."""
    extra: bytes
    """As JSON, which holds any number exactly."""
    received_at: float
    trips: tuple[str, ...]
    """The current trip last. Earlier ones are remembered so that their late reports are known as such."""
    battery_j: float | None
    series: bytes
    known_slots: int


class KeptRoute(msgspec.Struct, array_like=True, gc=False):
    given_s: float
    """On the vehicle's clock."""
    points: Route


decode_route = msgspec.msgpack.Decoder(KeptRoute).decode


def readings(report: Telemetry) -> Part:
    """What is new in every report."""
    location, rsu, station = report.location, report.rsu, report.base_station
    return (
        report.time_s,
        location and astuple(location),
        rsu and _rsu_readings(rsu),
        station and _station_readings(station),
        report.arrivals,
        report.dropped,
    )


def setup(state: State) -> Part:
    """What lasts for a cell or a trip."""
    report = state.report
    rsu, station, servers = report.rsu, report.base_station, report.servers
    return (
        rsu and _rsu_setup(rsu),
        station and _station_setup(station),
        servers and tuple(astuple(each)[: None if each.vehicle else -1] for each in servers),
        report.cloud,
        *[True] * report.helps,
    )


def trips(state: State) -> Part:
    return state.report.trip, state.trips


def work(state: State) -> Part:
    """What changes when a task starts or ends."""
    report = state.report
    return report.activity and astuple(report.activity), state.battery_j, report.battery_j is not None


def queue(reported: Queue | None) -> Part | None:
    return (reported.length, reported.size_mb, list(map(task_part, reported.tasks))) if reported else None


def task_part(task: Task) -> Part | Task:
    """By position, unless it has fields that came after the second format."""
    if task.variants or task.upload_only or task.where or task.wait_s:
        return task
    if task.kind is None and not task.result_mb:
        return task.id, task.size_mb, task.gigacycles, task.deadline_s, task.arrived_s
    return task.id, task.size_mb, task.gigacycles, task.deadline_s, task.arrived_s, task.kind, task.result_mb


def task_from(part: Any) -> Task:
    return msgspec.convert(part, Task) if isinstance(part, dict) else Task(*part)


def modems(report: Telemetry) -> bytes:
    """Its links and attempts, by name, so that they can gain fields. Empty if it has neither."""
    return (
        msgspec.msgpack.encode((report.links, report.attempts)) if report.links or report.attempts is not None else b""
    )


def report_from(
    of_readings: Any, of_setup: Any, of_trips: Any, of_work: Any, of_queue: Any, of_modems: bytes
) -> Telemetry:
    """The report that these parts were made from."""
    time_s, location, rsu_readings, station_readings, arrivals, dropped = of_readings
    rsu_setup, station_setup, servers, cloud, *helps = of_setup
    activity, battery_j, is_battery_reported = of_work
    links, attempts = _decode_modems(of_modems) if of_modems else ((), None)
    report = Telemetry(
        time_s=time_s,
        location=location and Location(*location),
        trip=of_trips[0],
        battery_j=battery_j if is_battery_reported else None,
        arrivals=arrivals,
        dropped=dropped,
        activity=activity and Activity(*activity),
        servers=tuple(Server(name, via if isinstance(via, str) else tuple(via), *rest) for name, via, *rest in servers),
        cloud=cloud,
        links=links,
        attempts=attempts,
        helps=any(helps),
    )
    if rsu_setup:
        report.rsu = Rsu(**dict(zip(_RSU_READINGS + _RSU_SETUP, rsu_readings + rsu_setup, strict=True)))
    if station_setup:
        values = zip(_STATION_READINGS + _STATION_SETUP, station_readings + station_setup, strict=True)
        report.base_station = BaseStation(**dict(values))
    if of_queue:
        length, size_mb, tasks = of_queue
        report.queue = Queue(length, size_mb, tuple(map(task_from, tasks)))
    return report
