"""From what twins know to a batch of questions, and from its choices to plans.

`twin_api/deciding/batches.py` fills the same tables for the service, and a test holds the two together.
"""

import math
from typing import Any, NamedTuple

from offloading.compiled import Rows, jitable, kernel
from offloading.decide.batch import Candidate, Tables
from offloading.experience.memories import MEMORIES
from offloading.model.actions import CLOUD, LOCAL, MEC
from offloading.model.geometry import velocity_mps
from offloading.model.load import holds_of_choice
from offloading.model.options import (
    ASSUMED_GHZ,
    ASSUMED_GIGACYCLES,
    NO_LINK,
    NO_OPTION,
    NO_SITE,
    Link,
    Question,
    Server,
    Variant,
)
from offloading.model.radio import ASSUMED_MBPS
from vehicle_sim.mobility import NONE
from vehicle_sim.real_time_settings import MOST_SERVERS
from vehicle_sim.world.real_time.knowledge import (
    Knowledge,
    add_under_way,
    chain_by_site,
    jobs_met,
    keep_under_way,
    named_cell,
    unchain,
    uploads_met,
)
from vehicle_sim.world.real_time.tables import CELLULAR, DIRECT, RSU, Arrival, Plan, Route, State


class Sheets(NamedTuple):
    """A batch's tables, with the world's number for each row of its links and servers."""

    questions: Rows[Question]
    links: Rows[Link]
    servers: Rows[Server]
    variants: Rows[Variant]
    link_numbers: Rows[int]
    server_numbers: Rows[int]


@kernel
def ask(state: State, known: Knowledge, arrivals: Rows[Arrival], out: Sheets) -> None:
    chain_by_site(known)
    links, servers, variants = NO_LINK + 1, 0, 0
    for number in range(len(arrivals)):
        arrival, question, seat = arrivals[number], out.questions[number], arrivals[number].seat
        report, now = known.last.reports[seat], arrival.time_s
        question.asked_s = now
        question.vehicle, question.first_memory = state.cars[seat].name, seat * MEMORIES
        question.time_s = report.time_s + (arrival.time_s - report.time_s)
        question.age_s = arrival.time_s - report.time_s if known.hearing[0].carry_forward else 0.0
        question.x, question.y, question.in_degrees = report.x, report.y, report.in_degrees
        question.speed_mps, question.heading_deg = report.speed_mps, report.heading_deg
        question.battery_j = report.battery_j
        question.deadline_s, question.may_probe = arrival.deadline_s, known.twins[seat].has_learned
        question.wait_s, question.upload_only = arrival.wait_s, state.kinds[arrival.kind].upload_only
        question.first_link, question.first_server, question.first_variant = links, servers, variants
        for link in range(state.rules[0].links):
            if known.last.links[seat * state.rules[0].links + link].cell != NONE:
                _describe_link(state, known, seat, link, now, out.links[links])
                out.link_numbers[links], links = link, links + 1
        question.end_link = links
        question.end_server = servers = _add_servers(state, known, seat, question, now, out)
        question.first_server = servers - 1 if question.upload_only else question.first_server
        question.end_variant = variants = _add_variants(state, known, arrival, variants, out.variants)
    unchain(known)


@kernel
def plan(
    state: State, known: Knowledge, arrivals: Rows[Arrival], sheets: Sheets, tables: Tables, out: Rows[Plan]
) -> None:
    """Each choice counts as load from now on."""
    for number in range(len(arrivals)):
        arrival, choice, made = arrivals[number], tables.choices[number], out[number]
        made.chosen.action = made.backup.action = NONE
        if choice.option == NO_OPTION:
            continue
        chosen = tables.candidates[choice.option]
        _find_route(state, arrival, sheets, chosen, made.chosen)
        made.foreseen, made.give_up_after_s = chosen.attempt, as_answered(choice.give_up_after_s)
        made.start_after_s = chosen.estimate.start_after_s
        if choice.backup != NO_OPTION:
            _find_route(state, arrival, sheets, tables.candidates[choice.backup], made.backup)
            made.backup_after_s = as_answered(choice.backup_after_s)
        if known.hearing[0].carry_forward and not chosen.option.is_later:
            estimate, now = chosen.estimate, arrival.time_s
            upload, job = holds_of_choice(
                now, estimate.upload_s, estimate.run_s, estimate.service_s, arrival.deadline_s
            )
            keep_under_way(known, arrival.seat, now, math.nan)
            add_under_way(state, known, arrival.seat, made.chosen.link, made.chosen.server, upload, job, arrival.time_s)


@jitable
def as_answered(time_s: float) -> float:
    """The service gives a time to 10 microseconds."""
    return round(time_s * 1e5) / 1e5 if time_s < 1e9 else math.inf


@jitable
def _find_route(state: State, arrival: Arrival, sheets: Sheets, candidate: Candidate, route: Route) -> None:
    option = candidate.option
    route.action, route.server = option.action, sheets.server_numbers[option.server]
    route.link = NONE if option.link == NO_LINK else sheets.link_numbers[option.link]
    route.way = state.kinds[arrival.kind].first_way + option.variant - sheets.questions[option.question].first_variant


@jitable
def _describe_link(state: State, known: Knowledge, seat: int, link: int, now: float, out: Link) -> None:
    row, hearing, profile = seat * state.rules[0].links + link, known.hearing[0], state.profiles[seat]
    modem, told = state.modems[row], known.last.links[row]
    report, cell = known.last.reports[seat], named_cell(state, known, seat, link)
    out.name, out.network, out.price_per_mb = modem.name, modem.network, modem.price_per_mb
    out.to_rsu, out.to_cloud, out.is_direct = modem.kind == RSU, modem.to_cloud, modem.kind == DIRECT
    out.rate_mbps, out.snr_db, out.rsrp_dbm, out.rtt_s = told.rate_mbps, told.snr_db, told.rsrp_dbm, told.rtt_s
    out.rated = not math.isnan(out.rate_mbps)
    if not out.rated:
        band_mhz = profile.rsu_bandwidth_mhz if out.to_rsu else profile.base_station_bandwidth_mhz
        out.rate_mbps = ASSUMED_MBPS if math.isnan(out.snr_db) else band_mhz * math.log2(1 + 10 ** (out.snr_db / 10))
    out.east_m = out.north_m = out.radius_m = math.nan
    if out.to_rsu and known.telling[0].geometry and known.telling[0].position:
        centre = state.cells[told.cell]
        out.east_m, out.north_m, out.radius_m = report.x - centre.x_m, report.y - centre.y_m, centre.radius_m

    out.load, out.site = uploads_met(known, seat, link, cell, now), 1 + len(state.cells) + len(state.servers) + row
    if cell != NONE:
        out.cell, out.neighbours = state.cells[cell].name, max(known.cells[cell].neighbours - 1, 0)
        out.site = 1 + cell if hearing.choices_of_others else out.site


@jitable
def _add_servers(state: State, known: Knowledge, seat: int, question: Question, now: float, out: Sheets) -> int:
    """The car, those that the report lists, and the cloud. Returns the row after them."""
    rules, profile, row = state.rules[0], state.profiles[seat], question.first_server
    car = out.servers[row]
    car.name, car.action, car.ghz, car.stated = round(profile.cpu_ghz * 1000), LOCAL, profile.cpu_ghz, True
    _add_load(state, known, seat, rules.first_car + seat, now, out, row)
    for number in range(known.last.reports[seat].servers):
        listed, row = known.last.servers[seat * MOST_SERVERS + number], row + 1
        server: Any = out.servers[row]
        server.name, server.action, server.rtt_s = listed.name, MEC, listed.rtt_s
        server.stated = not math.isnan(listed.ghz)
        server.ghz = listed.ghz if server.stated else ASSUMED_GHZ
        _add_load(state, known, seat, listed.server, now, out, row)
        for at in range(question.first_link, question.end_link):
            link = out.link_numbers[at]
            is_cellular = state.modems[seat * rules.links + link].kind == CELLULAR
            server.via[at - question.first_link] = link == listed.link or (listed.link == NONE and is_cellular)
            if link == listed.link and listed.trip != NONE:
                out.links[at].cell = listed.name
                _place_helper(state, known, seat, listed.server - rules.first_car, listed.trip, out.links[at])
    cloud: Any = out.servers[row + 1]
    out.server_numbers[row + 1] = NONE
    cloud.action, cloud.ghz, cloud.stated, cloud.rtt_s = CLOUD, profile.cloud_ghz, True, math.nan
    for at in range(question.first_link, question.end_link):
        cloud.via[at - question.first_link] = out.links[at].to_cloud
    return row + 2


@jitable
def _add_load(state: State, known: Knowledge, seat: int, number: int, now: float, out: Sheets, row: int) -> None:
    server, site, hearing = out.servers[row], known.servers[number], known.hearing[0]
    is_own, out.server_numbers[row] = number == state.rules[0].first_car + seat, number
    server.load = jobs_met(known, seat, number, now)
    server.neighbours = site.neighbours if is_own else max(site.neighbours - 1, 0)
    server.site = 1 + len(state.cells) + number if is_own or hearing.choices_of_others else NO_SITE


@jitable
def _place_helper(state: State, known: Knowledge, seat: int, host: int, trip: int, link: Link) -> None:
    """Where the helper's twin says that it was, at the time of this vehicle's report."""
    own, its = known.last.reports[seat], known.last.reports[host]
    if (
        known.hearing[0].reports_of_others
        and known.twins[host].is_present
        and its.trip == trip
        and known.telling[0].position
    ):
        link.drift_east_mps, link.drift_north_mps = velocity_mps(its.speed_mps, its.heading_deg)
        later_s = own.time_s - its.time_s if known.hearing[0].carry_forward else 0.0
        link.east_m = own.x - its.x - link.drift_east_mps * later_s
        link.north_m = own.y - its.y - link.drift_north_mps * later_s
        link.radius_m = state.cells[len(state.cells) - len(state.cars) + host].radius_m


@jitable
def _add_variants(state: State, known: Knowledge, arrival: Arrival, first: int, out: Rows[Variant]) -> int:
    kind, telling = state.kinds[arrival.kind], known.telling[0]
    for number in range(kind.end_way - kind.first_way):
        way, variant = state.ways[kind.first_way + number], out[first + number]
        variant.name, variant.kind, variant.quality = way.name, way.kind, way.quality
        variant.in_car, variant.on_server, variant.sized = way.in_car, way.on_server, telling.gigacycles
        variant.size_mb, variant.result_mb = max(arrival.size_mb * way.size_factor, 1e-6), kind.result_mb
        told = arrival.gigacycles * way.work_factor * telling.gigacycles_factor
        variant.gigacycles = told if telling.gigacycles else ASSUMED_GIGACYCLES
    return first + kind.end_way - kind.first_way
