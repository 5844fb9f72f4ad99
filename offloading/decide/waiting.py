"""When to start a task that may wait: optimal stopping along the road ahead (Ferguson, "Optimal Stopping").

With T_k the time on the air of a start at step k, as it will look once the vehicle is there, waiting is worth

    V_k = E[min(T_k, V_(k+1))].

A later option has V_1 as its upload time, and starts at the step whose time is foreseen to be the least.
"""

import math
from typing import NamedTuple

from offloading.compiled import Rows, jitable, kernel
from offloading.decide.ahead import Course, Stretch, foresee_stretch, layer_of, matched_s
from offloading.decide.batch import Candidate, Tables
from offloading.decide.estimating import slack_s, under_load
from offloading.experience.beliefs import Store
from offloading.experience.coverage import Coverage, base_s, size_effect, usual_coverage
from offloading.experience.forecasts import RATE_LASTS_S
from offloading.model.geometry import SQUARE_M
from offloading.model.options import ALLOWED, DEADLINE, NO_GAIN, UNLINKED, Question, Waypoint
from offloading.model.spread import P90, expected_excess

MOST_STEPS = 280
"""They reach over a million seconds."""

_STEP_S, _STEP_GROWTH = 5.0, 0.04
_SAFE_SPREADS = 1.64
"""To the 95th percentile."""
_FORETOLD = 0.3
"""The share of a place's spread that new readings there will foretell, if they are trusted in full."""
_USUAL_MPS = 12.0
_CLEARLY, _AS_GOOD = 0.05, 0.02


class Prospect(NamedTuple):
    """One link's road ahead, for one size of upload."""

    road: Rows[Stretch]
    steps: int
    base_s: float
    """The upload's time at a level of 0."""
    trust: float
    """In the link's readings, beside the map."""


@kernel
def foresee_waits(tables: Tables, waypoints: Rows[Waypoint], store: Store, road: Rows[Stretch]) -> None:
    """Give each later option its start and upload, or rule it out. `road` has room for MOST_STEPS."""
    for number in range(len(tables.questions)):
        question = tables.questions[number]
        if question.wait_s <= 0:
            continue
        course = Course(question, waypoints, matched_s(question, waypoints))
        latest_s = min(question.wait_s, _latest_safe_s(tables, store, number))
        for index in range(tables.offsets[number], tables.offsets[number + 1]):
            later = tables.candidates[index]
            if later.option.is_later and not later.estimate.ruled_out:
                _plan(tables, store, course, tables.candidates[index - 1], later, latest_s, road)
            if later.option.is_later:  # It will be made in another place, so no outcome may be matched with it.
                later.attempt.link = later.attempt.server = later.attempt.variant = later.attempt.action = 0


@jitable
def _latest_safe_s(tables: Tables, store: Store, number: int) -> float:
    """After it, no link that is up now would be sure to meet the deadline, in a place that is like any other."""
    latest_s = math.nan
    for index in range(tables.offsets[number] + 1, tables.offsets[number + 1]):
        now = tables.candidates[index - 1]
        if tables.candidates[index].option.is_later and not now.estimate.ruled_out:
            usual, base = _usual(tables, store, now)
            safe_s = _left_s(tables, now) - _slow_s(base * math.exp(usual.level) / (1 - usual.risk), usual.spread)
            latest_s = latest_s if latest_s > safe_s else safe_s
    return math.inf if math.isnan(latest_s) else latest_s


@jitable
def _plan(
    tables: Tables, store: Store, course: Course, now: Candidate, later: Candidate, latest_s: float, road: Rows[Stretch]
) -> None:
    left_s, is_up = _left_s(tables, later), not now.estimate.ruled_out
    ahead = _prospect(tables, store, course, now, later, min(left_s, 2 * latest_s + now.upload.alone_s), road)
    worth_s, least_s, best, refusal = math.inf, math.inf, 0, DEADLINE
    for step in range(ahead.steps - 1, 0, -1):
        stretch = road[step]
        if stretch.in_s > latest_s or stretch.risk == 1:
            refusal = UNLINKED if stretch.in_s <= latest_s and refusal == DEADLINE else refusal
            continue
        air_s = _air_s(ahead, step)
        if stretch.in_s + _slow_s(air_s, stretch.spread) > left_s:
            continue
        foretold = _FORETOLD * ahead.trust * stretch.spread * _newness(course.question, road[step - 1], stretch)
        mean_s = air_s * math.exp(foretold**2 / 2)
        worth_s = mean_s - (expected_excess(air_s, foretold, worth_s) if worth_s < math.inf else 0.0)
        least_s, refusal = min(least_s, air_s), ALLOWED
        best = step if air_s <= (1 + _AS_GOOD) * least_s else best

    loaded = under_load(now.upload, now.upload.usual_others) if is_up else 1.0
    now_s = _air_s(ahead, 0)
    if is_up and now_s < math.inf:
        now.upload.alone_s = now_s / loaded
    is_no_gain = is_up and worth_s / loaded > (1 - _CLEARLY) * now.upload.alone_s
    later.estimate.ruled_out = refusal if refusal else NO_GAIN if is_no_gain else ALLOWED
    later.estimate.start_after_s, later.upload.alone_s = road[best].in_s, worth_s / loaded
    later.upload.spread, later.upload.risk, later.upload.samples = (
        road[best].spread,
        road[best].risk,
        road[best].samples,
    )


@jitable
def _prospect(
    tables: Tables, store: Store, course: Course, now: Candidate, later: Candidate, until_s: float, road: Rows[Stretch]
) -> Prospect:
    """The link's readings and the map are weighed by their variances, and the readings fade as the vehicle moves."""
    question, link, is_up = course.question, tables.links[later.option.link], not now.estimate.ruled_out
    usual, base = _usual(tables, store, now if is_up else later)
    layer, is_patchy = layer_of(question, link), not is_up or _has_dearer_link(tables, question, link.price_per_mb)
    has_readings = link.rated or not (math.isnan(link.snr_db) and math.isnan(link.rsrp_dbm))
    steps, in_s, trust, surprise = 0, 0.0, 0.0, 0.0
    while steps < MOST_STEPS and (in_s <= until_s or not steps):
        stretch = road[steps]
        stretch.in_s = in_s
        foresee_stretch(store, course, layer, usual, is_patchy and (steps > 0 or not is_up), stretch)
        if steps:
            surprise *= 1 - _newness(question, road[steps - 1], stretch)
        elif is_up and has_readings:
            trust = stretch.spread**2 / (stretch.spread**2 + now.upload.spread**2)
            surprise = trust * (math.log(_usual_load_s(now) / base) - stretch.level)
        stretch.level += surprise
        steps, in_s = steps + 1, in_s + max(_STEP_S, round(_STEP_GROWTH * in_s))
    return Prospect(road, steps, base, trust if usual.samples else 0.0)


@jitable
def _usual(tables: Tables, store: Store, candidate: Candidate) -> tuple[Coverage, float]:
    """For its link, with its upload's time at a level of 0. An unknown network is taken to stay as it is."""
    question, link = tables.questions[candidate.option.question], tables.links[candidate.option.link]
    layer, size_mb = layer_of(question, link), tables.variants[candidate.option.variant].size_mb
    base = base_s(size_mb) * math.exp(size_effect(store, layer, size_mb))
    return usual_coverage(store, layer, math.log(_usual_load_s(candidate) / base) if link.rate_mbps else 0.0), base


@jitable
def _air_s(ahead: Prospect, first: int) -> float:
    """Of an upload that starts at this step. Nothing moves in an outage, and the last step's rate holds for ever."""
    left, step = 1.0, first
    while step + 1 < ahead.steps:
        sent = _share_a_second(ahead, step) * (ahead.road[step + 1].in_s - ahead.road[step].in_s)
        if sent >= left:
            break
        left, step = left - sent, step + 1
    return ahead.road[step].in_s - ahead.road[first].in_s + left / _share_a_second(ahead, step)


@jitable
def _share_a_second(ahead: Prospect, step: int) -> float:
    return (1 - ahead.road[step].risk) / (ahead.base_s * math.exp(ahead.road[step].level))


@jitable
def _newness(question: Question, before: Stretch, after: Stretch) -> float:
    """From 0, where the vehicle stays put or nothing says that it moves, to 1 for a place that is quite another."""
    moved_m = math.hypot(after.east_m - before.east_m, after.north_m - before.north_m)
    if not moved_m > 0 and question.first_point == question.end_point:
        speed_mps = question.speed_mps if question.speed_mps >= 0 else 0.0 if math.isnan(moved_m) else _USUAL_MPS
        moved_m = speed_mps * (after.in_s - before.in_s)
    return -math.expm1(-2 * moved_m / SQUARE_M) if moved_m > 0 else 0.0


@jitable
def _slow_s(air_s: float, spread: float) -> float:
    """A long upload meets many rates, which evens out up to half of the spread."""
    return air_s * math.exp(_SAFE_SPREADS * spread * max(math.sqrt(min(RATE_LASTS_S / air_s, 1.0)), 0.5))


@jitable
def _left_s(tables: Tables, candidate: Candidate) -> float:
    """For the wait and the upload: until the deadline, less the round trip and a slow run."""
    link, server = tables.links[candidate.option.link], tables.servers[candidate.option.server]
    run_s = candidate.run.alone_s * under_load(candidate.run, server.load) * math.exp(P90 * candidate.run.spread)
    return slack_s(tables, candidate.option.question) - run_s - (server.rtt_s if server.rtt_s >= 0 else link.rtt_s)


@jitable
def _usual_load_s(candidate: Candidate) -> float:
    """As the map has it."""
    return candidate.upload.alone_s * under_load(candidate.upload, candidate.upload.usual_others)


@jitable
def _has_dearer_link(tables: Tables, question: Question, price_per_mb: float) -> bool:
    """Then this one may be a hotspot, which a wait would lose."""
    dearest = 0.0
    for link in range(question.first_link, question.end_link):
        dearest = max(dearest, tables.links[link].price_per_mb)
    return dearest > price_per_mb
