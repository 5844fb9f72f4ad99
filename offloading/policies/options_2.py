"""The observation `options-2`: one row for each option, with what it would take from others. It is free of scale."""

import math
from typing import Annotated, Any

import numpy as np

from offloading.arrays import Floats
from offloading.compiled import Record, Rows, jitable, kernel, zeros
from offloading.decide import Options
from offloading.decide.batch import Candidate
from offloading.model.actions import CLOUD, LOCAL
from offloading.model.options import Link, Question, Server, Variant
from offloading.model.profile import ProfileRow

VERSION = "options-2"
MOST_REGRET = 10.0

Column = Annotated[float, "<f4"]
_TINY = 1e-12
_MANY_NEIGHBOURS, _MANY_SAMPLES = 10.0, 5.0


class Row(Record):
    """All but the first lie between 0 and 1. docs/own-policies.md says what each is."""

    regret: Column
    is_local: Column
    is_cloud: Column
    is_direct: Column
    to_rsu: Column
    quality: Column
    late_share: Column
    energy_share: Column
    rent_share: Column
    quality_share: Column
    urgency: Column
    median: Column
    tail: Column
    spread: Column
    failure_risk: Column
    leaving: Column
    upload_share: Column
    upload_price: Column
    uploads: Column
    usual_uploads: Column
    link_neighbours: Column
    link_crowding: Column
    run_share: Column
    run_price: Column
    jobs: Column
    usual_jobs: Column
    server_neighbours: Column
    server_crowding: Column
    untried: Column
    age: Column
    sized: Column
    cheapest_is_local: Column
    cheapest_load: Column
    car_cost: Column


COLUMNS = Row.__struct_fields__


def observe(options: Options) -> Floats:
    """float32 of shape [options, 34]."""
    batch, rows = options.batch, zeros(Row, len(options))
    _observe(batch.questions, batch.profiles, batch.links, batch.servers, batch.variants, options.candidates, rows)
    return rows.view(np.float32).reshape(len(options), len(COLUMNS))


@kernel
def _observe(
    questions: Rows[Question],
    profiles: Rows[ProfileRow],
    links: Rows[Link],
    servers: Rows[Server],
    variants: Rows[Variant],
    candidates: Rows[Candidate],
    rows: Rows[Row],
) -> None:
    first = 0
    while first < len(candidates):
        number, cheapest, end, in_car = candidates[first].option.question, candidates[first], first, math.inf
        while end < len(candidates) and candidates[end].option.question == number:
            cost = candidates[end].estimate.expected_cost
            cheapest = candidates[end] if cost < cheapest.estimate.expected_cost else cheapest
            in_car = min(in_car, cost) if candidates[end].option.action == LOCAL else in_car
            end += 1
        least = cheapest.estimate.expected_cost + _TINY
        for index in range(first, end):
            candidate, row = candidates[index], rows[index]
            _of_costs(candidate, profiles[number], variants[candidate.option.variant], least, row)
            _of_times(candidate, questions[number], row)
            _of_load(candidate, links[candidate.option.link], servers[candidate.option.server], row)
            row.cheapest_is_local = cheapest.option.action == LOCAL
            row.cheapest_load = _squashed(cheapest.estimate.uploads + cheapest.estimate.jobs, 1.0)
            row.car_cost = _squashed(least, in_car)
        first = end


@jitable
def _of_costs(candidate: Candidate, profile: Any, variant: Variant, least: float, row: Row) -> None:
    estimate, cost = candidate.estimate, candidate.estimate.expected_cost + _TINY
    row.regret, row.quality, row.sized = min(math.log(cost / least), MOST_REGRET), variant.quality, variant.sized
    row.late_share = min(profile.late_penalty * estimate.late_s / profile.slot_s / cost, 1.0)
    row.energy_share = min(profile.energy_weight * estimate.energy_j / profile.slot_s / cost, 1.0)
    row.rent_share = min(profile.rent_weight * estimate.rent / cost, 1.0)
    row.quality_share = min(profile.quality_penalty * (1 - variant.quality) / cost, 1.0)
    row.urgency = _squashed(profile.late_penalty, 10 * profile.delay_weight)
    row.upload_price = _squashed(profile.delay_weight * candidate.upload.alone_s / profile.slot_s, least)
    row.run_price = _squashed(profile.delay_weight * candidate.run.alone_s / profile.slot_s, least)


@jitable
def _of_times(candidate: Candidate, question: Question, row: Row) -> None:
    estimate, reach, service_s = candidate.estimate, candidate.reach, candidate.estimate.service_s + _TINY
    row.median = _squashed(estimate.latency_s, question.deadline_s)
    row.tail = _squashed(estimate.latency_p90_s, question.deadline_s)
    row.spread, row.failure_risk = _squashed(estimate.spread, 0.5), estimate.failure_risk
    row.upload_share, row.run_share = estimate.upload_s / service_s, estimate.run_s / service_s
    row.untried, row.age = _squashed(_MANY_SAMPLES, estimate.samples), _squashed(question.age_s, 1.0)
    if reach.speed_mps > 0 and reach.left_m >= 0:
        row.leaving = _squashed(reach.speed_mps * (question.age_s + service_s), reach.left_m)


@jitable
def _of_load(candidate: Candidate, link: Link, server: Server, row: Row) -> None:
    row.is_local, row.is_cloud = server.action == LOCAL, server.action == CLOUD
    row.is_direct, row.to_rsu = link.is_direct, link.to_rsu
    row.uploads, row.jobs = _squashed(candidate.estimate.uploads, 2.0), _squashed(candidate.estimate.jobs, 2.0)
    row.usual_uploads = _squashed(candidate.upload.usual_others, 1.0)
    row.usual_jobs = _squashed(candidate.run.usual_others, 1.0)
    row.link_neighbours = _squashed(link.neighbours, _MANY_NEIGHBOURS)
    row.server_neighbours = _squashed(server.neighbours, _MANY_NEIGHBOURS)
    row.link_crowding = _squashed(candidate.upload.crowding, 1.0)
    row.server_crowding = _squashed(candidate.run.crowding, 1.0)


@jitable
def _squashed(value: float, half: float) -> float:
    """value / (value + half): 0 at 0, a half at `half`, and never over 1."""
    return 1 / (1 + half / value) if value > 0 else 0.0
