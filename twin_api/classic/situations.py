"""From twins to the `Situation` that a policy reads: the counterpart of the simulator's `sense`."""

import struct
from collections.abc import Iterator, Sequence
from itertools import islice
from math import inf, nan
from typing import Any, NamedTuple, TypeVar

import msgspec
import numpy as np

from offloading.arrays import Floats
from offloading.classic.experience import OWN, Context, Uplink
from offloading.classic.situation import HISTORY_SLOTS, History, Identity, Load, Queue, Situation, Timing, Vehicle
from offloading.classic.situation import Task as Tasks
from offloading.model.geometry import project_m, time_left_in_cell_s
from offloading.model.names import code
from offloading.model.options import ASSUMED_GHZ
from offloading.model.profile import Profiles
from twin_api.deciding.questions import queue_behind, work_of
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.ways import has_rsu_server, is_rated, via_of
from twin_api.messages import BaseStation, Rsu, Server, Task, Telemetry
from twin_api.store.state import State
from twin_api.store.twin import Twin

_NOBODY = (0, 0, 0, 0)
_NO_LINK = (0, 0, False, False, nan, nan)

Part = TypeVar("Part", bound=tuple[Any, ...])


class Question(msgspec.Struct, gc=False):
    """One task of one twin, with one of its edge servers."""

    twin: Twin
    state: State
    task: Task
    waited_s: float
    server: Server | None = None
    """None for the RSU's own."""

    @property
    def via(self) -> str | None:
        return _via(self.server, self.state.report) if self.server else "rsu"

    @property
    def server_id(self) -> str | None:
        rsu = self.state.report.rsu
        return self.server.id if self.server else rsu.id if rsu else None


class _Facts(NamedTuple):
    """What the other parts of a row leave out."""

    battery_j: Floats
    cloud_rtt_s: Floats
    known_slots: Floats
    time_s: Floats
    vehicle: Floats
    rsu: Floats
    server: Floats
    server_ghz: Floats
    """NaN for the RSU's own, whose capacity is in the series."""
    has_cloud: Floats
    kind: Floats
    sized: Floats
    decisions: Floats


class _Place(NamedTuple):
    x: Floats
    y: Floats
    in_degrees: Floats
    speed_mps: Floats


class _Course(NamedTuple):
    """Relative to the RSU. With none, the radius is infinite."""

    east_m: Floats
    north_m: Floats
    heading_deg: Floats
    radius_m: Floats


_PARTS = (Tasks, Queue, Load, Timing, _Facts, _Place, _Course, Uplink, Uplink)
"""A row has the fields of these in turn, and then those of Profiles."""
_pack = struct.Struct(f"{sum(len(part._fields) for part in _PARTS)}d").pack


def edge_servers(report: Telemetry) -> list[Server | None]:
    """Those that the vehicle reaches over its RSU or its base station. None stands for the RSU's own."""
    reached: list[Server | None] = [each for each in report.servers if _via(each, report)]
    return [None, *reached] if has_rsu_server(report) else reached


def _via(server: Server, report: Telemetry) -> str | None:
    return next((name for name in via_of(server) if name in ("rsu", "base_station") and getattr(report, name)), None)


def history_of(states: Sequence[State]) -> History:
    series = np.frombuffer(b"".join([state.series for state in states]), dtype="<f4")
    return History(*series.reshape(len(states), HISTORY_SLOTS, -1).transpose(2, 0, 1).copy())


def situation_of(questions: Sequence[Question], exchange: Exchange, own: bytes) -> tuple[Situation, Context]:
    """`own` has an OWN for each question."""
    rows = np.frombuffer(b"".join([_row(question, exchange) for question in questions]))
    columns = iter(rows.reshape(len(questions), -1).T.copy())
    task, queue = _next(Tasks, columns), _next(Queue, columns)
    load, timing = _next(Load, columns), _next(Timing, columns)
    facts, place, course = _next(_Facts, columns), _next(_Place, columns), _next(_Course, columns)
    edge_link, cloud_link = _link(columns), _link(columns)

    history = history_of([question.state for question in questions])
    if (listed := ~np.isnan(facts.server_ghz)).any():
        history.rsu_mbps[edge_link.base_station] = history.base_station_mbps[edge_link.base_station]
        history.capacity_ghz[listed] = facts.server_ghz[listed, None]
    history.base_station_mbps[facts.has_cloud == 0] = 0
    time_left_s = time_left_in_cell_s(
        course.east_m, course.north_m, place.speed_mps, course.heading_deg, course.radius_m
    )
    time_left_s[course.radius_m == inf] = inf
    vehicle = Vehicle(facts.battery_j, np.fmax(place.speed_mps, 0), time_left_s, facts.cloud_rtt_s, facts.known_slots)
    names = np.array([facts.vehicle, facts.rsu, facts.server, facts.kind, facts.decisions], dtype=np.int64)
    vehicle_name, rsu, server, kind, decisions = names
    station = np.where(cloud_link.base_station, cloud_link.cell, -1)
    who = Identity(np.zeros_like(rsu), vehicle_name, rsu, station, facts.time_s)
    situation = Situation(task, queue, vehicle, load, history, _next(Profiles, columns), timing=timing, who=who)
    where = (place.x, place.y, place.in_degrees > 0)
    return situation, Context(
        edge_link, cloud_link, server, kind, facts.sized > 0, *where, decisions, np.frombuffer(own, dtype=OWN)
    )


def _next(part: type[Part], columns: Iterator[Floats]) -> Part:
    return part(*islice(columns, len(part._fields)))  # type: ignore[attr-defined]


def _link(columns: Iterator[Floats]) -> Uplink:
    link = _next(Uplink, columns)
    codes = link.cell.astype(np.int64), link.network.astype(np.int64)
    return Uplink(*codes, link.base_station > 0, link.rated > 0, link.snr_db, link.rsrp_dbm)


def _row(question: Question, exchange: Exchange) -> bytes:
    twin, state, task, server = question.twin, question.state, question.task, question.server
    report, name = state.report, twin.id
    size_mb, gigacycles = work_of(task.size_mb, task.gigacycles)
    rsu, station = report.rsu, report.base_station
    at_rsu = exchange.view(("rsu", rsu.id)).others(name) if rsu and rsu.id else _NOBODY
    at_station = exchange.view(("base_station", station.id)).others(name) if station and station.id else _NOBODY
    edge_link = rsu_link = _link_row(rsu, False) if rsu else _NO_LINK
    cloud_link = _link_row(station, True) if station else _NO_LINK
    vehicles, waiting, uploads, jobs = at_rsu
    server_code, server_ghz, edge_rtt_s = rsu_link[0], nan, rsu.rtt_s if rsu else 0
    if server:
        if station and question.via == "base_station":
            (vehicles, waiting, uploads, _), edge_link, edge_rtt_s = at_station, cloud_link, station.rtt_s
        *_, jobs = exchange.view(("server", server.id)).others(name)
        server_code, server_ghz = code(server.id), ASSUMED_GHZ if server.capacity_ghz is None else server.capacity_ghz
        edge_rtt_s = edge_rtt_s if server.rtt_s is None else server.rtt_s
    elif report.servers and None not in edge_servers(report):
        server_ghz = 0
    length, queue_mb, next_mb, next_gigacycles = queue_behind(report, task)
    station_vehicles, _, station_uploads, _ = at_station
    # fmt: off
    return _pack(
        size_mb, gigacycles, task.deadline_s, question.waited_s,
        length, queue_mb if queue_mb > size_mb else size_mb, next_mb, next_gigacycles,
        vehicles, waiting, uploads, jobs, station_vehicles, station_uploads,
        False, edge_rtt_s, task.result_mb,
        twin.battery_j, station.rtt_s if station else 0, state.known_slots, report.time_s,
        code(name), rsu_link[0] if rsu else -1, server_code, server_ghz, report.cloud,
        code(task.kind) if task.kind else 0, task.gigacycles is not None, twin.history.decisions,
        *_whereabouts(report.location, rsu), *edge_link, *cloud_link,
    ) + twin.terms.row
    # fmt: on


def _link_row(link: Rsu | BaseStation, is_station: bool) -> tuple[Any, ...]:
    return (
        code(link.id) if link.id else 0,
        code(link.network) if link.network else 0,
        is_station,
        is_rated(link),
        nan if link.snr_db is None else link.snr_db,
        nan if link.rsrp_dbm is None else link.rsrp_dbm,
    )


def _whereabouts(where: Any, rsu: Any) -> tuple[Any, ...]:
    """A _Place and a _Course."""
    radius_m = inf if rsu is None else rsu.radius_m or nan
    if where is None:
        return nan, nan, False, nan, nan, nan, nan, radius_m
    east_m: Any = nan
    north_m: Any = nan
    if in_degrees := where.x_m is None:
        x, y = where.lon, where.lat
        if rsu and rsu.lat is not None:
            east_m, north_m = project_m(y, x, rsu.lat, rsu.lon)
    else:
        x, y = where.x_m, where.y_m
        if rsu and rsu.x_m is not None:
            east_m, north_m = x - rsu.x_m, y - rsu.y_m
    speed_mps, heading_deg = where.speed_mps, where.heading_deg
    speed_mps, heading_deg = nan if speed_mps is None else speed_mps, nan if heading_deg is None else heading_deg
    return x, y, in_degrees, speed_mps, east_m, north_m, heading_deg, radius_m
