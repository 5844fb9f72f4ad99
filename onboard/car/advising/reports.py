"""A vehicle's readings, routes and attempts, as a report to its twin."""

import time
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from typing import Any

from msgspec.structs import asdict, replace

import twin_api
from onboard.car.links import ONLY_LINK, Link
from onboard.car.reaching.routes import Route
from onboard.car.readings import Readings
from twin_api import Activity, Attempt, Location, RoutePoint, Server, Telemetry
from twin_api.messages import MAX_ATTEMPTS


def report_of(
    time_s: float, readings: Readings, links: Mapping[str, Link], routes: Sequence[Route], attempts: Sequence[Attempt]
) -> Telemetry:
    """A report has room for one round trip to each server, and for one to the cloud over each link."""
    to_cloud = {route.way.link: round(route.rtt_s, 4) for route in routes if route.way.target == "cloud"}
    to_edges: dict[str, list[Route]] = defaultdict(list)
    for route in routes:
        if route.way.server:
            to_edges[route.way.server].append(route)
    report = Telemetry(time_s, readings.location, cloud=ONLY_LINK in to_cloud, attempts=tuple(attempts[:MAX_ATTEMPTS]))
    report.activity = (
        Activity(attempts[-1].state, attempts[-1].target, attempts[-1].server) if attempts else Activity("idle")
    )
    for name, signal in readings.links:
        if name == ONLY_LINK:
            report.base_station = replace(signal, rtt_s=to_cloud.get(name, 0.0))
            continue
        fields: dict[str, Any] = asdict(signal)
        fields |= {"id": name, "cell": signal.id, "network": signal.network or links[name].network}
        fields |= {
            "rtt_s": to_cloud.get(name, 0.0),
            "cloud": name in to_cloud,
            "price_per_mb": links[name].price_per_mb,
        }
        report.links += (twin_api.Link(**fields),)
    for name, some in to_edges.items():
        via, rtt_s = tuple(route.way.link or "" for route in some), min(route.rtt_s for route in some)
        report.servers += (Server(name, via[0] if len(via) == 1 else via, rtt_s=round(rtt_s, 4)),)
    return report


def route_ahead(points: Sequence[RoutePoint], given_at: float, where: Location | None) -> tuple[RoutePoint, ...]:
    """Timed from now. The twin takes none in another form than the position."""
    if points and where and (where.lat is None) != (points[0].lat is None):
        return ()
    passed_s = time.monotonic() - given_at
    return tuple(replace(each, in_s=round(max(each.in_s - passed_s, 0.0), 1)) for each in points)


def with_links_down(report: Telemetry, down: Collection[str]) -> None:
    report.links = tuple(
        replace(each, uplink_mbps=0.0, snr_db=None) if each.id in down else each for each in report.links
    )
