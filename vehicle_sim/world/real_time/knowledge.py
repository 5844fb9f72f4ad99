"""What the simulated twins know: each vehicle's last report, and the attempts that count as load.

It is what `twin_api/exchange/` and `twin_api/store/` hold for the service's twins, by the same rules.
"""

import math
from typing import NamedTuple

from offloading.compiled import Record, Rows, jitable, kernel
from offloading.experience.memories import MEMORIES
from offloading.model.attempts import Attempt, Outcome
from offloading.model.load import MOST_UNDER_WAY, Hold, counted, hold_of_report, weight
from vehicle_sim.mobility import NONE
from vehicle_sim.real_time_settings import MOST_SERVERS
from vehicle_sim.world.real_time.reports import MOST_ATTEMPTS, Mail, Telling
from vehicle_sim.world.real_time.tables import CHOSEN, DIRECT, State


class Hearing(Record):
    """What twins do with what they hear."""

    reports_of_others: bool
    choices_of_others: bool
    carry_forward: bool
    learn: bool


class UnderWay(Record):
    """An attempt that counts as load. Its link, cell and server may each be NONE."""

    link: int
    cell: int
    server: int
    upload_until: float
    upload_fade_s: float
    job_until: float
    job_fade_s: float
    chosen_s: float
    """NaN for one that was reported."""
    next_in_cell: int
    next_on_server: int


class Twin(Record):
    is_present: bool
    has_learned: bool
    under_way: int


class Site(Record):
    """A cell or a server."""

    neighbours: int
    first: int
    """Of the attempts there, while a batch is asked."""


class Knowledge(NamedTuple):
    telling: Rows[Telling]
    hearing: Rows[Hearing]
    twins: Rows[Twin]
    last: Mail
    """By seat."""
    under_way: Rows[UnderWay]
    """MOST_UNDER_WAY for each seat."""
    cells: Rows[Site]
    servers: Rows[Site]


@kernel
def hear(state: State, known: Knowledge, mail: Mail, attempts: Rows[Attempt], outcomes: Rows[Outcome]) -> int:
    """Take these reports in, and fill in the outcomes that can teach. Returns how many those are."""
    links, count = state.rules[0].links, 0
    for row in range(len(mail.reports)):
        report, seat = mail.reports[row], mail.reports[row].seat
        if report.trip != state.cars[seat].trip:
            continue
        _count_presence(state, known, seat, -1)
        known.last.reports[seat], known.twins[seat].is_present = report, True
        for link in range(links):
            known.last.links[seat * links + link] = mail.links[row * links + link]
        for number in range(report.servers):
            known.last.servers[seat * MOST_SERVERS + number] = mail.servers[row * MOST_SERVERS + number]
        _count_presence(state, known, seat, 1)
        _replace_under_way(state, known, mail, row)
        for number in range(report.first_ending, report.end_ending if known.hearing[0].learn else 0):
            ending = mail.endings[number]
            if ending.attempt == CHOSEN:
                outcome, attempts[count], count = outcomes[count], ending.foreseen, count + 1
                outcome.vehicle, outcome.first_memory = state.cars[seat].name, seat * MEMORIES
                outcome.time_s, outcome.status, known.twins[seat].has_learned = report.time_s, ending.status, True
                outcome.latency_s, outcome.upload_s, outcome.run_s = ending.latency_s, ending.upload_s, ending.run_s
    return count


@kernel
def forget(state: State, known: Knowledge, seats: Rows[int]) -> None:
    """Their vehicles have left, and have said so."""
    for number in range(len(seats)):
        _count_presence(state, known, seats[number], -1)
        known.twins[seats[number]].is_present, known.twins[seats[number]].under_way = False, 0


@jitable
def chain_by_site(known: Knowledge) -> None:
    """Link up, for each site, the attempts there that twins tell each other of. Row numbers count from 1 here."""
    for seat in range(len(known.twins)):
        for index in range(seat * MOST_UNDER_WAY, seat * MOST_UNDER_WAY + known.twins[seat].under_way):
            held, hearing = known.under_way[index], known.hearing[0]
            if hearing.reports_of_others and (hearing.choices_of_others or math.isnan(held.chosen_s)):
                if held.cell != NONE:
                    held.next_in_cell, known.cells[held.cell].first = known.cells[held.cell].first, index + 1
                if held.server != NONE:
                    held.next_on_server, known.servers[held.server].first = known.servers[held.server].first, index + 1


@jitable
def unchain(known: Knowledge) -> None:
    for seat in range(len(known.twins)):
        for index in range(seat * MOST_UNDER_WAY, seat * MOST_UNDER_WAY + known.twins[seat].under_way):
            held = known.under_way[index]
            if held.cell != NONE:
                known.cells[held.cell].first = 0
            if held.server != NONE:
                known.servers[held.server].first = 0


@jitable
def uploads_met(known: Knowledge, seat: int, link: int, cell: int, now: float) -> float:
    """Other vehicles' in the cell, and this one's own on the link, whichever cell they began in."""
    load, row = 0.0, 0 if cell == NONE else known.cells[cell].first
    while row:
        held = known.under_way[row - 1]
        load += weight(held.upload_until, held.upload_fade_s, now) if (row - 1) // MOST_UNDER_WAY != seat else 0.0
        row = held.next_in_cell
    for index in range(seat * MOST_UNDER_WAY, seat * MOST_UNDER_WAY + known.twins[seat].under_way):
        held = known.under_way[index]
        load += weight(held.upload_until, held.upload_fade_s, now) if held.link == link else 0.0
    return counted(load)


@jitable
def jobs_met(known: Knowledge, seat: int, server: int, now: float) -> float:
    load, row = 0.0, known.servers[server].first
    while row:
        held = known.under_way[row - 1]
        load += weight(held.job_until, held.job_fade_s, now) if (row - 1) // MOST_UNDER_WAY != seat else 0.0
        row = held.next_on_server
    for index in range(seat * MOST_UNDER_WAY, seat * MOST_UNDER_WAY + known.twins[seat].under_way):
        held = known.under_way[index]
        load += weight(held.job_until, held.job_fade_s, now) if held.server == server else 0.0
    return counted(load)


@jitable
def named_cell(state: State, known: Knowledge, seat: int, link: int) -> int:
    """NONE for a cell that its vehicle cannot name. It can always name a helper."""
    modem = seat * state.rules[0].links + link
    return known.last.links[modem].cell + 0 if known.telling[0].cells or state.modems[modem].kind == DIRECT else NONE


@jitable
def add_under_way(
    state: State, known: Knowledge, seat: int, link: int, server: int, upload: Hold, job: Hold, chosen_s: float
) -> None:
    twin, first = known.twins[seat], seat * MOST_UNDER_WAY
    if twin.under_way == MOST_UNDER_WAY:
        for index in range(first, first + MOST_UNDER_WAY - 1):
            known.under_way[index] = known.under_way[index + 1]
        twin.under_way -= 1
    held, twin.under_way = known.under_way[first + twin.under_way], twin.under_way + 1
    held.link, held.cell, held.server = link, NONE if link == NONE else named_cell(state, known, seat, link), server
    held.upload_until, held.upload_fade_s = upload
    held.job_until, held.job_fade_s = job
    held.chosen_s = chosen_s


@jitable
def keep_under_way(known: Knowledge, seat: int, ending_after: float, chosen_after: float) -> None:
    """A reported one is kept only if `chosen_after` is NaN."""
    twin, first, kept = known.twins[seat], seat * MOST_UNDER_WAY, 0
    for index in range(first, first + twin.under_way):
        held = known.under_way[index]
        if held.job_until > ending_after and (math.isnan(chosen_after) or held.chosen_s > chosen_after):
            known.under_way[first + kept], kept = held, kept + 1
    twin.under_way = kept


@jitable
def _replace_under_way(state: State, known: Knowledge, mail: Mail, row: int) -> None:
    """A report takes the place of the last one, and of the choices that were made before it was taken."""
    report = mail.reports[row]
    keep_under_way(known, report.seat, -math.inf, report.time_s)
    for number in range(report.attempts):
        busy = mail.attempts[row * MOST_ATTEMPTS + number]
        hold = hold_of_report(report.time_s, busy.elapsed_s) if known.hearing[0].carry_forward else Hold(math.inf, 1.0)
        add_under_way(
            state, known, report.seat, busy.link if busy.is_uploading else NONE, busy.server, hold, hold, math.nan
        )


@jitable
def _count_presence(state: State, known: Knowledge, seat: int, change: int) -> None:
    if known.twins[seat].is_present and known.hearing[0].reports_of_others:
        for link in range(state.rules[0].links):
            cell = named_cell(state, known, seat, link)
            if cell != NONE:
                known.cells[cell].neighbours += change
        for number in range(known.last.reports[seat].servers):
            known.servers[known.last.servers[seat * MOST_SERVERS + number].server].neighbours += change
