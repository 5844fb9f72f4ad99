"""Each option's times, risks and cost, under the load that earlier choices have added."""

import math
from typing import Any

from offloading.compiled import jitable
from offloading.decide.batch import Candidate, Tables
from offloading.decide.claims import Claims, claimed
from offloading.decide.listing import risk_of_leaving
from offloading.experience.forecasts import Forecast
from offloading.model.actions import CLOUD, LOCAL
from offloading.model.costs import cloud_rent
from offloading.model.options import ALLOWED, BATTERY, NO_OPTION
from offloading.model.radio import DOWNLINK_OVER_UPLINK
from offloading.model.spread import P90, expected_excess


@jitable
def estimate_options(tables: Tables, number: int, claims: Claims) -> None:
    """Of one question. An option whose load is as it was the last time keeps its times."""
    first, end, asked_s = tables.offsets[number], tables.offsets[number + 1], tables.questions[number].asked_s
    for index in range(first, end):
        candidate = tables.candidates[index]
        link, server = tables.links[candidate.option.link], tables.servers[candidate.option.server]
        out = candidate.estimate
        if out.ruled_out in (ALLOWED, BATTERY):
            uploads = link.load + claimed(claims, link.site, number, asked_s)
            jobs = server.load + claimed(claims, server.site, number, asked_s)
            if not out.service_s or uploads != out.uploads or jobs != out.jobs:
                _estimate(tables, candidate, uploads, jobs)
            out.expected_cost = candidate.cost_without_rerun
    in_car = way_out(tables, number)
    for index in range(first, end):
        candidate = tables.candidates[index]
        if candidate.option.action != LOCAL and not candidate.estimate.ruled_out:
            _add_rerun(tables, candidate, candidate if in_car == NO_OPTION else tables.candidates[in_car])


@jitable
def way_out(tables: Tables, number: int) -> int:
    """The cheapest option in the car, which is where a task runs after an attempt has failed."""
    best = NO_OPTION
    for index in range(tables.offsets[number], tables.offsets[number + 1]):
        candidate = tables.candidates[index]
        if candidate.option.action == LOCAL and not candidate.estimate.ruled_out and is_cheaper(tables, index, best):
            best = index
    return best


@jitable
def is_cheaper(tables: Tables, index: int, than: int) -> bool:
    return than == NO_OPTION or (
        tables.candidates[index].estimate.expected_cost < tables.candidates[than].estimate.expected_cost
    )


@jitable
def slack_s(tables: Tables, number: int) -> float:
    return max(tables.questions[number].deadline_s - tables.questions[number].waited_s, 0.0)


@jitable
def weighted(profile: Any, delay_s: float, late_s: float, energy_j: float, rent: float) -> float:
    """A profile's prices are for a slot, or a watt for a slot."""
    timed = profile.delay_weight * delay_s + profile.late_penalty * late_s + profile.energy_weight * energy_j
    return float(timed / profile.slot_s + profile.rent_weight * rent)


@jitable
def under_load(forecast: Forecast, others: float) -> float:
    """The factor on a time. With a crowding of 1 it is processor sharing, and with 0 a server that scales."""
    return float((1 + others) ** forecast.crowding) if others else 1.0


@jitable
def _estimate(tables: Tables, candidate: Candidate, uploads: float, jobs: float) -> None:
    option, attempt, out = candidate.option, candidate.attempt, candidate.estimate
    question, profile = tables.questions[option.question], tables.profiles[option.question]
    link, server, variant = tables.links[option.link], tables.servers[option.server], tables.variants[option.variant]
    upload, run = candidate.upload, candidate.run

    out.uploads, out.jobs = uploads, jobs
    out.upload_s, out.run_s = upload.alone_s * under_load(upload, out.uploads), run.alone_s * under_load(run, out.jobs)
    trip_s = out.upload_s * variant.result_mb / (variant.size_mb * DOWNLINK_OVER_UPLINK)
    if option.action != LOCAL:
        trip_s += link.rtt_s if math.isnan(server.rtt_s) else server.rtt_s
    out.service_s = out.upload_s + out.run_s + trip_s
    out.spread = math.sqrt((out.upload_s * upload.spread) ** 2 + (out.run_s * run.spread) ** 2) / out.service_s
    out.latency_s = question.waited_s + out.start_after_s + out.service_s
    out.latency_p90_s = question.waited_s + out.start_after_s + out.service_s * math.exp(P90 * out.spread)
    out.late_s = expected_excess(out.service_s, out.spread, slack_s(tables, option.question) - out.start_after_s)
    out.delay_to_others_s = _delay_to_others_s(upload, out.upload_s, out.uploads)
    out.delay_to_others_s += _delay_to_others_s(run, out.run_s, out.jobs)
    out.samples = max(upload.samples, run.samples)

    if option.action == LOCAL:
        out.energy_j, out.rent, leaving = profile.compute_power_w * out.run_s, 0.0, 0.0
    else:
        out.energy_j = profile.transmit_power_w * out.upload_s
        out.rent = link.price_per_mb * (variant.size_mb + variant.result_mb)
        # A result finds its way back through any cell, but from another vehicle only while that is in range.
        needed_s, spread = (out.service_s, out.spread) if link.is_direct else (out.upload_s, upload.spread)
        leaving = risk_of_leaving(question, candidate.reach, needed_s, needed_s * spread)
    if option.action == CLOUD and not question.upload_only:
        out.rent += cloud_rent(
            profile, variant.size_mb, variant.gigacycles if variant.sized else run.alone_s * server.ghz
        )
    out.handover_risk = leaving + (1 - leaving) * upload.risk
    out.failure_risk = 0.0 if option.action == LOCAL else out.handover_risk + (1 - out.handover_risk) * run.risk
    out.cost = weighted(profile, out.service_s if question.wait_s > 0 else out.latency_s, 0.0, out.energy_j, out.rent)
    penalties = profile.handover_penalty * out.handover_risk + profile.quality_penalty * (1 - variant.quality)
    candidate.cost_without_rerun = weighted(profile, out.service_s, out.late_s, out.energy_j, out.rent) + penalties
    out.ruled_out = ALLOWED if out.energy_j <= question.battery_j else BATTERY

    attempt.uploads, attempt.jobs, attempt.edge_of_cell_risk = out.uploads, out.jobs, leaving
    attempt.upload_s, attempt.run_s, attempt.trip_s = out.upload_s, out.run_s, trip_s
    attempt.upload_spread, attempt.run_spread = upload.spread, run.spread


@jitable
def _delay_to_others_s(forecast: Forecast, time_s: float, others: float) -> float:
    """n x dT/dn, for T = T0 (1 + n) ^ crowding."""
    return time_s * forecast.crowding * others / (1 + others)


@jitable
def _add_rerun(tables: Tables, candidate: Candidate, rerun: Candidate) -> None:
    """An attempt that fails is wasted, and the task is then later by that much."""
    out, again, number = candidate.estimate, rerun.estimate, candidate.option.question
    late_s = max(
        out.start_after_s + out.service_s + again.service_s - slack_s(tables, number) - out.late_s, again.late_s
    )
    cost = weighted(tables.profiles[number], again.service_s, late_s, again.energy_j, again.rent)
    out.expected_cost += out.failure_risk * cost
