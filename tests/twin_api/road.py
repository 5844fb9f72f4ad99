"""A straight road whose link is slow but for 600 to 900 m, and vehicles that drive it."""

from onboard.vehicle import QUICKEST
from twin_api import BatchReport, Link, Location, Outcome, RoutePoint, Task, Telemetry

SPEED_MPS, SLOW_MBPS, FAST_MBPS = 10, 2, 40
LTE = (Link("lte", network="lte"),)


def at(x_m, links=LTE, time_s=None, **more):
    where = Location(x_m, 50, speed_mps=SPEED_MPS, heading_deg=90)
    return Telemetry(x_m / SPEED_MPS if time_s is None else time_s, where, links=links, **more)


def route(from_m, to_m=1200, speed_mps=SPEED_MPS):
    return tuple(RoutePoint(x_m, 50, in_s=(x_m - from_m) / speed_mps) for x_m in range(from_m, to_m + 1, 100))


def log(name="log", **changes):
    return Task(name, **{"size_mb": 5, "upload_only": True, "wait_s": 120} | changes)


def drive(twins, *names, places=range(50, 1200, 100), links=LTE, link="lte"):
    for name in names:
        twins.set_profile(name, QUICKEST)
        sent = {x_m: 40 / (FAST_MBPS if 600 < x_m < 900 else SLOW_MBPS) for x_m in places}
        told = {x: Outcome(x, target="cloud", link=link, upload_s=s, task=log(None, wait_s=0)) for x, s in sent.items()}
        twins.batch([BatchReport(name, at(x_m, links, outcomes=(outcome,))) for x_m, outcome in told.items()])
