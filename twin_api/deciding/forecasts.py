"""What the fleet's map foresees for a twin's links along the road ahead, put into words."""

import math

import numpy as np

from offloading.arrays import Floats
from offloading.compiled import table
from offloading.decide.ahead import along_route_s, foresee_links, rate_mbps
from offloading.experience.fleet import Experience
from offloading.model.geometry import DEGREE_M, metres_a_degree_east
from offloading.model.options import Waypoint
from twin_api.answers import Forecast, ForecastPoint, LinkForecast
from twin_api.deciding.batches import Batching, waypoints_of
from twin_api.messages import MAX_ROUTE_POINTS, ForecastRequest, Location

_WITH_NO_ROUTE_S, _STEP_S = 60.0, 5.0


def forecast(batching: Batching, experience: Experience, request: ForecastRequest) -> Forecast:
    """Of the batch's only question. A direct link is left out, since it does not depend on the place."""
    batch, question, answer = batching.batch, batching.batch.questions[0], Forecast("request", [])
    if request.route:
        batch = batch._replace(waypoints=table(Waypoint, waypoints_of(request.route)))
        question["x"] = question["y"] = math.nan
        question["in_degrees"], question["route_age_s"] = request.route[0].x_m is None, 0.0
        question["first_point"], question["end_point"] = 0, len(request.route)
    along_s = along_route_s(batch)
    if math.isnan(along_s):
        answer.along = "nothing" if math.isnan(question["x"]) else "heading"
        in_s = _stepped(_WITH_NO_ROUTE_S, request.step_s or _STEP_S)
    else:
        answer.along, in_s = "request" if request.route else "route", batch.waypoints["in_s"] - along_s
        in_s = in_s if request.route else np.append(0.0, in_s[in_s > 0])
        in_s = _stepped(in_s[-1], request.step_s) if request.step_s else in_s
    road = foresee_links(batch, experience, along_s, in_s, request.size_mb)
    links = {
        str(batching.links[row].name): np.column_stack(
            [rate_mbps(each["level"]), each["spread"], each["risk"], each["samples"]]
        ).tolist()
        for row, each in enumerate(road)
        if row and not batch.links["is_direct"][row]
    }
    for step, (time_s, east_m, north_m) in enumerate(road[0][["in_s", "east_m", "north_m"]].tolist()):
        figures = {name: LinkForecast(*(float(f"{each:.3g}") for each in rows[step])) for name, rows in links.items()}
        answer.points.append(
            ForecastPoint(round(time_s, 3), _location(east_m, north_m, question["in_degrees"]), figures)
        )
    return answer


def _stepped(last_s: float, step_s: float) -> Floats:
    """The steps are longer if there would be too many."""
    return np.append(np.arange(0, last_s - 1e-9, max(step_s, last_s / MAX_ROUTE_POINTS)), last_s)


def _location(east_m: float, north_m: float, in_degrees: bool) -> Location | None:
    if math.isnan(east_m):
        return None
    if not in_degrees:
        return Location(*np.clip([east_m, north_m], -1e9, 1e9).round(2).tolist())
    lat = min(max(north_m / DEGREE_M, -90.0), 90.0)
    return Location(lat=round(lat, 7), lon=round((float(east_m / metres_a_degree_east(lat)) + 180) % 360 - 180, 7))
