"""What vehicles tell their twins: taken at a period, with errors, and then late or lost."""

import math
from collections import deque
from typing import Any, NamedTuple

import numpy as np

from offloading.arrays import Ints
from offloading.compiled import Record, Records, Rows, jitable, kernel, table, zeros
from offloading.model.actions import CLOUD
from offloading.model.geometry import DEGREE_M
from vehicle_sim.mobility import NONE
from vehicle_sim.real_time_settings import MOST_SERVERS
from vehicle_sim.world.real_time.queues import account_of
from vehicle_sim.world.real_time.tables import (
    ATTEMPTS,
    CELLULAR,
    DIRECT,
    MOST_OUTCOMES,
    RSU,
    RUNNING,
    UPLOADING,
    Ending,
    Reception,
    State,
)
from vehicle_sim.world.road import Road

MOST_ATTEMPTS = 16
"""That one report lists."""


class Telling(Record):
    """What is told, and how truly."""

    rates: bool
    gigacycles: bool
    capacity: bool
    cells: bool
    position: bool
    geometry: bool
    rsu_rate_factor: float
    capacity_factor: float
    gigacycles_factor: float
    position_error_m: float


class Report(Record):
    """A figure that is not told is NaN."""

    seat: int
    trip: int
    time_s: float
    x: float
    y: float
    in_degrees: bool
    speed_mps: float
    heading_deg: float
    battery_j: float
    queue_length: int
    queue_mb: float
    arrivals: int
    servers: int
    attempts: int
    first_ending: int
    end_ending: int


class Listed(Record):
    """A server within reach."""

    server: int
    name: int
    trip: int
    """Of a helper, or NONE."""
    link: int
    """NONE for every cellular one."""
    ghz: float
    rtt_s: float


class Busy(Record):
    """An attempt that is uploading, or else running."""

    is_uploading: bool
    action: int
    link: int
    server: int
    elapsed_s: float


class Mail(NamedTuple):
    """Reports. Each has a row for every link, and room for MOST_SERVERS servers and MOST_ATTEMPTS attempts."""

    reports: Rows[Report]
    links: Rows[Reception]
    servers: Rows[Listed]
    attempts: Rows[Busy]
    endings: Rows[Ending]


def blank_mail(reports: int, links: int, endings: int) -> Mail:
    sizes = {Report: 1, Reception: links, Listed: MOST_SERVERS, Busy: MOST_ATTEMPTS}
    return Mail._make([*(zeros(kind, reports * size) for kind, size in sizes.items()), zeros(Ending, endings)])


class Post:
    """A trip's first report arrives at once. The outcomes in one that is lost go with the next."""

    def __init__(self, road: Road, cars: Records) -> None:
        scenario, reports, has_twin = road.scenario, road.scenario.reports, road.scenario.decisions.by != "vehicle"
        told = (name not in reports.omit for name in ("gigacycles", "capacity", "cells", "position"))
        factors = (
            reports.rsu_rate_factor,
            reports.capacity_factor,
            reports.gigacycles_factor,
            reports.position_error_m,
        )
        fields: tuple[Any, ...] = (reports.rate == "exact", *told, scenario.road.cell_geometry_known, *factors)
        self.telling = table(Telling, [Telling(*fields)])
        self._rng, self._loss = road.rng("reports"), reports.loss * has_twin
        self._period = scenario.in_slots(reports.period_s * has_twin)
        self._delay = math.ceil(reports.delay_s * has_twin / scenario.slot_s - 1e-6)
        self._turns = (self._rng.random(road.seats) * self._period).astype(np.int64)
        self._trips, self._outcomes = cars["trip"], cars["outcomes"]
        self._rows = np.full(road.seats, NONE)
        self._on_the_way = deque[tuple[int, Mail]]()

    def exchange(self, state: State, step: int, now: float, entered: Ints) -> list[Mail]:
        """Send this step's reports, and return those that arrive in it. Some may be of trips that have ended."""
        arrived = [self._take(state, entered, now)] if len(entered) else []
        is_due = (self._turns == step % self._period) & (self._trips != NONE)
        is_due[entered] = False
        seats = np.flatnonzero(is_due)
        if len(seats := seats[self._rng.random(len(seats)) >= self._loss]):
            self._on_the_way.append((step + self._delay, self._take(state, seats, now)))
        if self._on_the_way and self._on_the_way[0][0] <= step:
            arrived.append(self._on_the_way.popleft()[1])
        return arrived

    def _take(self, state: State, seats: Ints, now: float) -> Mail:
        mail = blank_mail(len(seats), len(state.modems) // len(state.cars), int(self._outcomes[seats].sum()))
        _take_reports(state, self.telling, seats, self._rng.standard_normal(2 * len(seats)), now, self._rows, mail)
        return mail


@kernel
def _take_reports(
    state: State,
    telling: Rows[Telling],
    seats: Rows[int],
    normals: Rows[float],
    now: float,
    rows: Rows[int],
    mail: Mail,
) -> None:
    """`rows` is NONE throughout, before and after. In between it has each seat's report."""
    endings = 0
    for row in range(len(seats)):
        report, car = mail.reports[row], state.cars[seats[row]]
        report.seat, report.trip, report.time_s, rows[seats[row]] = seats[row], car.trip, now, row
        report.battery_j, report.queue_length, report.queue_mb = car.battery_j, car.queue_length, car.queue_mb
        _tell_place(state, telling[0], normals[2 * row], normals[2 * row + 1], report)
        _tell_links(state, telling[0], mail, row)
        for number in range(car.outcomes):
            mail.endings[endings + number] = state.endings[report.seat * MOST_OUTCOMES + number]
        report.first_ending, report.end_ending, report.arrivals = endings, endings + car.outcomes, car.arrivals
        endings, car.outcomes, car.arrivals = report.end_ending, 0, 0
    for index in range(state.counts[0].used * ATTEMPTS):
        attempt = state.attempts[index]
        row = rows[account_of(state, index).arrival.seat]
        if attempt.stage in (UPLOADING, RUNNING) and row != NONE:
            report = mail.reports[row]
            if report.attempts < MOST_ATTEMPTS and (attempt.stage == UPLOADING or attempt.route.action != CLOUD):
                busy, report.attempts = mail.attempts[row * MOST_ATTEMPTS + report.attempts], report.attempts + 1
                busy.is_uploading, busy.elapsed_s = attempt.stage == UPLOADING, now - attempt.stage_began_s
                busy.action, busy.link, busy.server = attempt.route.action, attempt.route.link, attempt.route.server
    for row in range(len(seats)):
        rows[seats[row]] = NONE


@jitable
def _tell_place(state: State, telling: Telling, east: float, north: float, report: Report) -> None:
    place, east_m = state.places[report.seat], east * telling.position_error_m
    north_m = north * telling.position_error_m
    report.x, report.y = place.x_m + east_m, place.y_m + north_m
    report.speed_mps, report.heading_deg = place.speed_mps, place.heading_deg
    report.in_degrees = not math.isnan(place.lat)
    if report.in_degrees:
        report.x = (place.lon + east_m / (DEGREE_M * math.cos(math.radians(place.lat))) + 180) % 360 - 180
        report.y = min(max(place.lat + north_m / DEGREE_M, -90.0), 90.0)
    if not telling.position:
        report.x = report.y = report.speed_mps = report.heading_deg = math.nan
        report.in_degrees = False


@jitable
def _tell_links(state: State, telling: Telling, mail: Mail, row: int) -> None:
    rules, seat, is_cellular = state.rules[0], mail.reports[row].seat, False
    for link in range(rules.links):
        mail.links[row * rules.links + link] = state.receptions[seat * rules.links + link]
        told, kind = mail.links[row * rules.links + link], state.modems[seat * rules.links + link].kind
        if told.cell == NONE:
            continue
        is_cellular = is_cellular or kind == CELLULAR
        if telling.rates:
            told.rate_mbps *= telling.rsu_rate_factor if kind == RSU else 1.0
            told.snr_db = told.rsrp_dbm = math.nan
        else:
            told.rate_mbps = math.nan
        for place, server in enumerate(state.cells[told.cell].servers):
            if server != NONE:
                listed = _list(state, telling, mail, row, server, link)
                listed.rtt_s += rules.neighbour_rtt_s if place else 0.0
                if kind == DIRECT:
                    helper = state.cars[server - rules.first_car]
                    listed.name, listed.trip = helper.name, helper.trip
    for server in range(rules.first_shared, rules.first_car if is_cellular else 0):
        _list(state, telling, mail, row, server, NONE)


@jitable
def _list(state: State, telling: Telling, mail: Mail, row: int, server: int, link: int) -> Listed:
    report, machine = mail.reports[row], state.servers[server]
    listed, report.servers = mail.servers[row * MOST_SERVERS + report.servers], report.servers + 1
    listed.server, listed.name, listed.trip, listed.link, listed.rtt_s = server, machine.name, NONE, link, machine.rtt_s
    listed.ghz = machine.ghz * telling.capacity_factor if telling.capacity else math.nan
    return listed
