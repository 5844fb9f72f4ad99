"""A real-time world's reports and tasks, as the messages that a vehicle would send."""

import math
from collections.abc import Callable, Iterator
from typing import Any

from offloading.model.actions import MEC, TARGETS
from twin_api import messages
from twin_api.messages import (
    Activity,
    Attempt,
    BaseStation,
    Link,
    Location,
    Outcome,
    Queue,
    RoutePoint,
    Rsu,
    Task,
    Telemetry,
)
from vehicle_sim.mobility import NONE
from vehicle_sim.real_time_settings import MOST_SERVERS
from vehicle_sim.world.real_time.reports import MOST_ATTEMPTS, Busy, Listed, Mail, Report
from vehicle_sim.world.real_time.tables import CELLULAR, DIRECT, STATUSES, Arrival, Ending, Kind, Modem, Reception, Way
from vehicle_sim.world.real_time.world import RealTimeWorld

_IDLE = Activity("idle")
_LEAST_MB, _WIDEST_M = 1e-6, 1e6
_OUTCOME = [name for name in Ending.__struct_fields__ if name != "foreseen"]


class Teller:
    """`twin_of` gives the id of a trip's twin."""

    def __init__(self, world: RealTimeWorld, twin_of: Callable[[int], str]) -> None:
        self._world, self._layout, self._twin_of = world, (layout := world.layout), twin_of
        self._scenario, self._links = world.road.scenario, len(layout.link_names)
        self._modems, self._kinds = _rows(Modem, layout.modems), _rows(Kind, layout.kinds)
        self._ways = _rows(Way, layout.ways)
        self.server_numbers = {name: number for number, name in enumerate(layout.server_names)}
        """Helpers' too, once a report has listed them."""

    def reports(self, mail: Mail) -> Iterator[tuple[Report, Telemetry]]:
        """Each with its new outcomes, and with no trip."""
        tables: Any = mail
        links, endings = _rows(Reception, mail.links), tables.endings[_OUTCOME].tolist()
        for row, report in enumerate(_rows(Report, mail.reports)):
            listed = _rows(Listed, tables.servers[row * MOST_SERVERS :][: report.servers])
            busy = _rows(Busy, tables.attempts[row * MOST_ATTEMPTS :][: report.attempts])
            names = {each.server: self._name(each) for each in listed}
            attempts = tuple(self._attempt(each, names) for each in busy)
            told = Telemetry(
                time_s=report.time_s,
                location=_location(report),
                battery_j=report.battery_j,
                queue=Queue(report.queue_length, max(report.queue_mb, 0)),
                arrivals=report.arrivals,
                activity=Activity(attempts[-1].state, attempts[-1].target) if attempts else _IDLE,
                outcomes=tuple(map(_outcome, endings[report.first_ending : report.end_ending])),
                cloud=self._scenario.channel.cloud,
                attempts=attempts,
                helps=bool(self._scenario.direct.links and self._world.state.cars["helps"][report.seat]),
            )
            if self._world.waiting.is_possible and self._scenario.reports.route_s:
                told.route = self._route(report)
            self._add_links(told, report.seat, links[row * self._links : (row + 1) * self._links], listed)
            yield report, told

    def task(self, arrival: Arrival) -> Task:
        reports, kind = self._scenario.reports, self._kinds[arrival.kind]
        ways = []
        for number in range(kind.first_way, kind.end_way):
            way, (name, kind_name) = self._ways[number], self._layout.way_names[number]
            size_mb = max(arrival.size_mb * way.size_factor, _LEAST_MB)
            work = arrival.gigacycles * way.work_factor * reports.gigacycles_factor
            where: Any = "server" if not way.in_car else None if way.on_server else "car"
            gigacycles = None if "gigacycles" in reports.omit else work
            ways.append(messages.Variant(name or "", way.quality, where, size_mb, gigacycles, kind_name))
        given, *variants = ways
        return Task(
            id=f"t-{arrival.number}",
            size_mb=given.size_mb or _LEAST_MB,
            gigacycles=given.gigacycles,
            deadline_s=arrival.deadline_s,
            arrived_s=arrival.time_s,
            kind=given.kind,
            result_mb=kind.result_mb,
            variants=tuple(variants),
            upload_only=kind.upload_only,
            wait_s=arrival.wait_s,
        )

    def _route(self, report: Report) -> tuple[RoutePoint, ...]:
        points = self._world.waiting.route(report.seat, report.trip, report.time_s).tolist()
        if report.in_degrees:
            return tuple(RoutePoint(lat=y, lon=x, in_s=in_s) for in_s, x, y in points)
        return tuple(RoutePoint(x, y, in_s=in_s) for in_s, x, y in points)

    def _name(self, listed: Listed) -> str:
        name = self._layout.server_names[listed.server] if listed.trip == NONE else self._twin_of(listed.trip)
        self.server_numbers[name] = listed.server
        return name

    def _attempt(self, busy: Busy, listed: dict[int, str]) -> Attempt:
        server = (listed.get(busy.server) or self._layout.server_names[busy.server]) if busy.action == MEC else None
        link = self._layout.link_names[busy.link] if busy.is_uploading else None
        state: Any = "uploading" if busy.is_uploading else "computing"
        return Attempt(state, TARGETS[busy.action], server, link, busy.elapsed_s)

    def _add_links(self, told: Telemetry, seat: int, links: list[Reception], listed: list[Listed]) -> None:
        layout, scenario, cellular = self._layout, self._scenario, list[str]()
        for number, link in enumerate(links):
            if link.cell == NONE:
                continue
            name, modem = layout.link_names[number], self._modems[seat * self._links + number]
            seen: dict[str, Any] = {"network": layout.network_names[seat][number], "rtt_s": link.rtt_s}
            seen |= {"uplink_mbps": _known(link.rate_mbps), "snr_db": _known(link.snr_db)}
            seen["rsrp_dbm"] = _known(link.rsrp_dbm)
            if modem.kind == DIRECT:
                told.links += (Link(name, range_m=scenario.direct.range_m, **seen),)
                continue
            cell = None if "cells" in scenario.reports.omit else layout.cell_names[link.cell]
            cellular += [name] * (modem.kind == CELLULAR)
            if name == "rsu":
                told.rsu = Rsu(cell, **seen)
                if scenario.road.cell_geometry_known and told.location:
                    x_m, y_m, radius_m = layout.cells[["x_m", "y_m", "radius_m"]][link.cell].tolist()
                    told.rsu.x_m, told.rsu.y_m, told.rsu.radius_m = x_m, y_m, min(radius_m, _WIDEST_M)
            elif name == "base_station":
                told.base_station = BaseStation(cell, **seen)
            else:
                told.links += (Link(name, cell=cell, price_per_mb=modem.price_per_mb, cloud=modem.to_cloud, **seen),)
        for each in listed:
            via = tuple(cellular) if each.link == NONE else layout.link_names[each.link]
            told.servers += (messages.Server(self._name(each), via, _known(each.ghz), each.rtt_s, each.trip != NONE),)


def _rows(kind: Any, table: Any) -> list[Any]:
    return [kind(*row) for row in table.tolist()]


def _known(value: float) -> float | None:
    return None if math.isnan(value) else value


def _location(report: Report) -> Location | None:
    if math.isnan(report.x):
        return None
    course = (_known(report.speed_mps), _known(report.heading_deg))
    return (
        Location(None, None, report.y, report.x, *course)
        if report.in_degrees
        else Location(report.x, report.y, None, None, *course)
    )


def _outcome(ending: tuple[Any, ...]) -> Outcome:
    number, attempt, status, action, latency_s, upload_s, run_s, *paid, missed = ending
    told: Any = STATUSES[status]
    energy_j, rent, cost = map(_known, paid)
    times_s = (_known(upload_s), _known(run_s))
    return Outcome(f"t-{number}", attempt, told, TARGETS[action], latency_s, energy_j, rent, cost, missed, *times_s)
