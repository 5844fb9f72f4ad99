"""Vehicles as servers, and a simulation's clock, over HTTP."""

import pytest

from offloading import Profile
from tests.samples import SECRET, refusal, task
from tests.servers import eventually
from twin_api import Attempt, BatchDecide, BatchReport, Link, Location, Server, Simulation, Telemetry, WhatIf
from twin_api.replica.auth import issue_token

EAST, WEST = 90, 270


def helper(time_s=1, heading_deg=EAST, **changes):
    return Telemetry(time_s, location=Location(-90, 0, speed_mps=30, heading_deg=heading_deg), helps=True, **changes)


def guest(time_s=1):
    link = Link("v2v", 40, range_m=100)
    location = Location(0, 0, speed_mps=30, heading_deg=EAST)
    return Telemetry(time_s, location=location, links=(link,), servers=(Server("lorry", "v2v", 100, vehicle=True),))


def on_the_lorry(twins):
    return twins.what_if("car", WhatIf(task())).decision.estimates.mec


def test_a_helpers_twin_tells_its_course_and_its_load_to_twins_on_another_replica(serve):
    one, other = serve(), serve()
    other.report("car", guest())
    one.report("lorry", helper())
    idle = on_the_lorry(other)
    assert other.what_if("car", WhatIf(task())).decision.estimates.cloud is None
    assert (idle.latency_s, idle.handover_risk) == (pytest.approx(0.24 + 0.05, rel=0.02), 0)

    one.report("lorry", helper(2, attempts=(Attempt("computing", "local", elapsed_s=30),) * 2))
    eventually(lambda: other.report("car", guest(3)) and on_the_lorry(other).latency_s > idle.latency_s + 0.08)


def test_a_helper_that_is_about_to_be_out_of_range_is_passed_over(twins):
    def target(heading_deg, trip):
        reports = [BatchReport("lorry", helper(trip, heading_deg)), BatchReport("car", guest(trip))]
        asked = BatchDecide(task(trip), id="car")
        return twins.batch(reports, [asked], simulation=Simulation(trip)).decisions[0].result

    assert (target(EAST, 1).server, target(WEST, 100).target) == ("lorry", "local")


def test_a_simulations_clock_ages_a_report_and_the_walls_does_not(twins):
    def risk(name, time_s):
        twins.set_profile(name, Profile(continuous=True))
        reports = [BatchReport("lorry", helper(0, WEST)), BatchReport(name, guest(0))]
        asked = BatchDecide(task(size_mb=0.01, gigacycles=1), id=name)
        return twins.batch(reports, [asked], simulation=Simulation(time_s)).decisions[0].result.estimates.mec

    assert risk("early", 0).handover_risk < 0.01 < 0.2 < risk("late", 0.15).handover_risk


@pytest.mark.parametrize("vias", [["rsu"], [["a", "b"]], ["a", "a"]])
def test_a_vehicle_needs_a_link_of_its_own(http, vias):
    servers = [{"id": f"car-{number}", "via": via, "vehicle": True} for number, via in enumerate(vias)]
    answer = http.post(
        "/twin/car/telemetry", json={"time_s": 1, "links": [{"id": "a"}, {"id": "b"}], "servers": servers}
    )
    assert (answer.status_code, answer.json()["field"]) == (422, f"servers[{len(vias) - 1}].via")


def test_a_helper_is_still_one_on_a_replica_that_reads_it_from_redis(serve):
    serve().report("car", guest())
    assert serve().twin("car").parameters.servers == list(guest().servers)


def test_only_an_operator_sets_the_clock(serve):
    twins = serve(secret=SECRET, token=issue_token(SECRET, "vehicle", "car", 600))
    assert refusal(twins.batch, [BatchReport("car", guest())], simulation=Simulation(1)) == "forbidden"
