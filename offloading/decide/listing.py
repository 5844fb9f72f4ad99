"""List each question's options, rule out those that cannot be taken, and ask experience about the others."""

import math

from offloading.compiled import Rows, jitable, kernel
from offloading.decide.batch import Candidate, Reach, Tables
from offloading.experience.beliefs import Store
from offloading.experience.forecasts import Viewer, foresee_run, foresee_upload
from offloading.experience.memories import Memory, outcomes_so_far
from offloading.model.actions import LOCAL
from offloading.model.attempts import Attempt
from offloading.model.geometry import (
    NO_SQUARE,
    SQUARE_M,
    distance_left_in_cell_m,
    on_the_map_m,
    velocity_mps,
)
from offloading.model.options import (
    ALLOWED,
    MAX_LINKS,
    NO_CAPACITY,
    NO_LINK,
    NO_OPTION,
    OUT_OF_REACH,
    UNLINKED,
    Link,
    Question,
    Server,
    Variant,
)
from offloading.model.spread import normal_cdf

_POSITION_ERROR_M, _COURSE_ERROR = 2.0, 0.2
"""A position is off by this much, and by this share of the way that it is carried forward."""
_SURELY = 0.9
_LEAST_MBPS = 1e-6


@kernel
def list_options(
    questions: Rows[Question],
    links: Rows[Link],
    servers: Rows[Server],
    variants: Rows[Variant],
    offsets: Rows[int],
    out: Rows[Candidate],
) -> None:
    """A server that no link leads to is listed once, to be ruled out. With an empty `out`, it only counts.

    An RSU or a helper will be gone by a later start, so only the other links have one.
    """
    count = 0
    for number in range(len(questions)):
        question = questions[number]
        for variant in range(question.first_variant, question.end_variant):
            for server in range(question.first_server, question.end_server):
                if not (variants[variant].in_car if servers[server].action == LOCAL else variants[variant].on_server):
                    continue
                before = count
                for link in range(question.first_link, question.end_link):
                    if servers[server].via[link - question.first_link]:
                        count = _add(out, count, number, variant, link, server, servers[server].action, False)
                        if question.wait_s > 0 and not (links[link].to_rsu or links[link].is_direct):
                            count = _add(out, count, number, variant, link, server, servers[server].action, True)
                if count == before:
                    count = _add(out, count, number, variant, NO_LINK, server, servers[server].action, False)
        offsets[number + 1] = count


@kernel
def consult(tables: Tables, store: Store, memories: Rows[Memory]) -> None:
    """Filter the options, and foresee each one's upload and run with nobody else about."""
    candidates = tables.candidates
    for number in range(len(tables.questions)):
        question, first = tables.questions[number], tables.offsets[number]
        outcomes, square, work = outcomes_so_far(memories, question.first_memory), _square(question), 0.0
        viewer = Viewer(memories, question.first_memory, question.time_s, outcomes)
        for index in range(first, tables.offsets[number + 1]):
            candidate = candidates[index]
            option, attempt = candidate.option, candidate.attempt
            link, server = tables.links[option.link], tables.servers[option.server]
            if index > first and option.variant != candidates[index - 1].option.variant:
                work = 0.0
            _find_reach(question, link, candidate.reach)
            candidate.estimate.ruled_out = _refusal(question, candidate, link, server)
            if candidate.estimate.ruled_out:
                continue
            _describe(attempt, question, square, link, server, tables.variants[option.variant])
            same_upload, same_run = _alike(candidates, first, index)
            if same_upload != NO_OPTION:
                candidate.upload = candidates[same_upload].upload
            elif attempt.size_mb:
                foresee_upload(store, viewer, attempt, question.age_s, candidate.upload)
            if same_run != NO_OPTION:
                candidate.run = candidates[same_run].run
            elif attempt.reported_run_s:
                foresee_run(store, viewer, attempt, work, candidate.run)
            if server.action == LOCAL and not attempt.sized:  # The car comes first among a question's servers.
                work = math.log(candidate.run.alone_s / attempt.reported_run_s)


@jitable
def _alike(candidates: Rows[Candidate], first: int, index: int) -> tuple[int, int]:
    """Of the options just before, one with the same upload and one with the same run, which need no new forecast."""
    this, same_upload, same_run = candidates[index], NO_OPTION, NO_OPTION
    for earlier in range(max(first, index - MAX_LINKS), index):
        other = candidates[earlier]
        if not other.estimate.ruled_out:
            if other.option.link == this.option.link and other.attempt.size_mb == this.attempt.size_mb:
                same_upload = earlier
            if other.option.server == this.option.server and _is_same_work(other, this):
                same_run = earlier
    return same_upload, same_run


@jitable
def _is_same_work(one: Candidate, other: Candidate) -> bool:
    """Work that is only guessed at may be guessed anew for each variant."""
    if not (one.attempt.sized and other.attempt.sized):
        return one.option.variant == other.option.variant
    return one.attempt.kind == other.attempt.kind and one.attempt.reported_run_s == other.attempt.reported_run_s


@jitable
def risk_of_leaving(question: Question, reach: Reach, within_s: float, doubt_s: float) -> float:
    """The chance that the vehicle, holding its course since its report, is out of the link's cell by then.

    It is 0 where the cell or the course is not known.
    """
    driven_m = reach.speed_mps * (question.age_s + within_s)
    if not (reach.speed_mps > 0 and reach.left_m >= 0):
        return 0.0
    error_m = math.sqrt(_POSITION_ERROR_M**2 + (_COURSE_ERROR * driven_m) ** 2 + (reach.speed_mps * doubt_s) ** 2)
    return normal_cdf((driven_m - reach.left_m) / error_m)


@jitable
def _find_reach(question: Question, link: Link, reach: Reach) -> None:
    reach.speed_mps = reach.left_m = math.nan
    if link.radius_m > 0:
        reach.speed_mps, heading_deg = question.speed_mps, question.heading_deg
        if link.is_direct:
            east_mps, north_mps = velocity_mps(question.speed_mps, question.heading_deg)
            east_mps, north_mps = east_mps - link.drift_east_mps, north_mps - link.drift_north_mps
            reach.speed_mps = math.hypot(east_mps, north_mps)
            heading_deg = math.degrees(math.atan2(east_mps, north_mps))
        reach.left_m = distance_left_in_cell_m(link.east_m, link.north_m, heading_deg, link.radius_m)


@jitable
def _add(
    out: Rows[Candidate], count: int, question: int, variant: int, link: int, server: int, action: int, is_later: bool
) -> int:
    if len(out):
        option = out[count].option
        option.question, option.variant, option.link, option.server = question, variant, link, server
        option.action, option.is_later = action, is_later
    return count + 1


@jitable
def _refusal(question: Question, candidate: Candidate, link: Link, server: Server) -> int:
    if server.action == LOCAL:
        return ALLOWED
    if not (candidate.option.link != NO_LINK and (link.rate_mbps > 0 or candidate.option.is_later)):
        return UNLINKED
    if risk_of_leaving(question, candidate.reach, 0.0, 0.0) > _SURELY:
        return OUT_OF_REACH
    return ALLOWED if server.ghz > 0 else NO_CAPACITY


@jitable
def _describe(
    attempt: Attempt, question: Question, square: tuple[int, int], link: Link, server: Server, variant: Variant
) -> None:
    attempt.link, attempt.server, attempt.variant, attempt.action = link.name, server.name, variant.name, server.action
    attempt.kind, attempt.sized, attempt.stated = variant.kind, variant.sized, variant.sized and server.stated
    attempt.reported_run_s = 0.0 if question.upload_only else variant.gigacycles / max(server.ghz, _LEAST_MBPS)
    attempt.waited_s = question.waited_s
    if server.action != LOCAL:
        attempt.network, attempt.cell, attempt.to_rsu = link.network, link.cell, link.to_rsu
        attempt.snr_db, attempt.rsrp_dbm, attempt.rated = link.snr_db, link.rsrp_dbm, link.rated
        attempt.size_mb = variant.size_mb
        attempt.reported_upload_s = variant.size_mb * 8 / max(link.rate_mbps, _LEAST_MBPS)
        attempt.in_degrees = question.in_degrees
        attempt.column, attempt.row = square


@jitable
def _square(question: Question) -> tuple[int, int]:
    """Where the vehicle is by now."""
    if math.isnan(question.x):
        return NO_SQUARE, NO_SQUARE
    east_m, north_m = on_the_map_m(question.x, question.y, question.in_degrees)
    driven_m, heading = question.speed_mps * question.age_s, math.radians(question.heading_deg)
    if math.isfinite(driven_m + heading):
        east_m, north_m = east_m + driven_m * math.sin(heading), north_m + driven_m * math.cos(heading)
    return math.floor(east_m / SQUARE_M), math.floor(north_m / SQUARE_M)
