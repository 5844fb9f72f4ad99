"""The road ahead: where a vehicle will be, and what the fleet's map foresees for a link there."""

import math
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats
from offloading.compiled import Record, Records, Rows, jitable, kernel, zeros
from offloading.decide.batch import Batch
from offloading.experience.beliefs import Store, known_or
from offloading.experience.coverage import Coverage, Layer, coverage_at, size_effect, usual_coverage, voter_of
from offloading.experience.fleet import Experience
from offloading.model.geometry import on_the_map_m, velocity_mps
from offloading.model.options import Link, Question, Waypoint
from offloading.model.radio import ASSUMED_MBPS

_OFF_ROUTE_M = 300.0
_METRES_A_SECOND_OFF = 0.5
"""Where a route passes one place twice, a second's difference from its timing counts as this much distance."""
_HEADING_LASTS_S = 30.0
"""With no route, the trust in a place falls to 1/e in this time."""
_LEAST_SAMPLES = 0.25
"""Of a place where a link that is down now counts as known."""


class Stretch(Record):
    """One link at one moment ahead."""

    in_s: float
    east_m: float
    """With the next, on the plane of the squares. NaN where that is not known."""
    north_m: float
    level: float
    """With the next three, as in a `Coverage`."""
    spread: float
    risk: float
    samples: float


class Course(NamedTuple):
    question: Question
    waypoints: Rows[Waypoint]
    along_s: float
    """The route's `in_s` where the vehicle is by now. NaN if it has no route, or has left it."""


def along_route_s(batch: Batch) -> float:
    """Of the batch's first question."""
    return _along_route_s(batch.questions, batch.waypoints)


def foresee_links(batch: Batch, experience: Experience, along_s: float, in_s: Floats, size_mb: float) -> Records:
    """Of a batch of one question: a `Stretch` for each of its links, NO_LINK too, and each of these times."""
    road = zeros(Stretch, len(batch.links) * len(in_s)).reshape(-1, len(in_s))
    road["in_s"], store = in_s, Store(experience.buckets, experience.records)
    for link, stretches in enumerate(road):
        _foresee_link(batch.questions, batch.waypoints, batch.links, store, link, along_s, size_mb, stretches)
    return road


def rate_mbps(level: Floats) -> Floats:
    return np.asarray(ASSUMED_MBPS * np.exp(-level))


@jitable
def matched_s(question: Question, waypoints: Rows[Waypoint]) -> float:
    """A route's timing drifts, so the vehicle is taken to be at its nearest point.

    With no position, and on the way to the first point, the timing holds.
    """
    first, end = question.first_point, question.end_point
    timed_s, best_s, least = question.route_age_s - question.age_s, math.nan, math.inf
    if first == end or math.isnan(question.x) or timed_s < waypoints[first].in_s:
        return question.route_age_s if first < end else math.nan
    east_m, north_m = on_the_map_m(question.x, question.y, question.in_degrees)
    for index in range(first, end):
        before, after = waypoints[max(index - 1, first)], waypoints[index]
        x, y = on_the_map_m(before.x, before.y, question.in_degrees)
        dx, dy = on_the_map_m(after.x, after.y, question.in_degrees)
        dx, dy = dx - x, dy - y
        if dx or dy:
            share = ((east_m - x) * dx + (north_m - y) * dy) / (dx**2 + dy**2)
        else:
            share = (timed_s - before.in_s) / (after.in_s - before.in_s) if after.in_s > before.in_s else 0.0
        share = min(max(share, 0.0), 1.0)
        off_m, at_s = (
            math.hypot(east_m - x - share * dx, north_m - y - share * dy),
            _between(before.in_s, after.in_s, share),
        )
        if off_m < _OFF_ROUTE_M and off_m + _METRES_A_SECOND_OFF * abs(at_s - timed_s) < least:
            best_s, least = at_s, off_m + _METRES_A_SECOND_OFF * abs(at_s - timed_s)
    return best_s + question.age_s


@jitable
def layer_of(question: Question, link: Link) -> Layer:
    return Layer(link.network, link.to_rsu, question.in_degrees, voter_of(link.network, link.to_rsu, question.vehicle))


@jitable
def foresee_stretch(store: Store, course: Course, layer: Layer, usual: Coverage, is_patchy: bool, out: Stretch) -> None:
    """At `out.in_s`. A link that `is_patchy` is taken to be out of service wherever the map does not know it."""
    out.east_m, out.north_m, trust = _place_m(course, out.in_s)
    there = coverage_at(store, layer, usual, out.east_m, out.north_m)
    out.level, out.spread = _between(usual.level, there.level, trust), _between(usual.spread, there.spread, trust)
    out.risk, out.samples = _between(usual.risk, there.risk, trust), there.samples * trust
    if is_patchy and out.samples < _LEAST_SAMPLES:
        out.risk = 1.0


@jitable
def _place_m(course: Course, in_s: float) -> tuple[float, float, float]:
    """East, north, and the trust in that. A vehicle stays at its route's end, and with no route holds its heading."""
    question, waypoints = course.question, course.waypoints
    east_m, north_m = on_the_map_m(question.x, question.y, question.in_degrees)
    if math.isnan(course.along_s):
        east_mps, north_mps = velocity_mps(question.speed_mps, question.heading_deg)
        ahead_s, trust = question.age_s + in_s, math.exp(-in_s / _HEADING_LASTS_S) if question.speed_mps else 1.0
        return east_m + known_or(east_mps, 0.0) * ahead_s, north_m + known_or(north_mps, 0.0) * ahead_s, trust
    at_s, from_s = course.along_s + in_s, course.along_s - question.age_s
    for index in range(question.first_point, question.end_point):
        point = waypoints[index]
        x, y = on_the_map_m(point.x, point.y, question.in_degrees)
        if point.in_s > at_s:
            share = (at_s - from_s) / (point.in_s - from_s)
            return _between(known_or(east_m, x), x, share), _between(known_or(north_m, y), y, share), 1.0
        east_m, north_m, from_s = x, y, point.in_s
    return east_m, north_m, 1.0


@jitable
def _between(start: float, end: float, share: float) -> float:
    return start + share * (end - start)


@kernel
def _along_route_s(questions: Rows[Question], waypoints: Rows[Waypoint]) -> float:
    return matched_s(questions[0], waypoints)


@kernel
def _foresee_link(
    questions: Rows[Question],
    waypoints: Rows[Waypoint],
    links: Rows[Link],
    store: Store,
    number: int,
    along_s: float,
    size_mb: float,
    road: Rows[Stretch],
) -> None:
    link, layer = links[number], layer_of(questions[0], links[number])
    usual = usual_coverage(
        store, layer, math.log(ASSUMED_MBPS / link.rate_mbps) if link.rated and link.rate_mbps else 0.0
    )
    for index in range(len(road)):
        foresee_stretch(store, Course(questions[0], waypoints, along_s), layer, usual, not link.rate_mbps, road[index])
        road[index].level += size_effect(store, layer, size_mb)
