"""The fleet's map, forecasts along a route, and tasks that may wait."""

import json

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from offloading import Profile
from onboard.vehicle import QUICKEST
from tests.samples import SECRET, plain, refusal, task
from tests.twin_api.road import FAST_MBPS, LTE, SLOW_MBPS, at, drive, log, route
from twin_api import (
    BaseStation,
    ForecastRequest,
    Link,
    RoutePoint,
    Telemetry,
    TwinClient,
    WhatIf,
)
from twin_api.replica.auth import issue_token

WITH_WIFI = (Link("lte", network="lte", price_per_mb=1), Link("wifi", 0, network="depot"))


def rates(twins, name="car", request=None, link="lte"):
    return {each.location.x_m: each.links[link].uplink_mbps for each in twins.forecast(name, request).points}


@pytest.fixture
def mapped(twins):
    drive(twins, *"abcdef")
    twins.set_profile("car", QUICKEST)
    return twins


def test_a_forecast_follows_the_request_the_reported_route_or_the_heading(mapped):
    mapped.report("car", Telemetry(0, links=LTE))
    assert mapped.forecast("car").along == "nothing"
    asked = rates(mapped, request=ForecastRequest(route(50, 1150)))
    assert (asked[250], asked[750]) == (pytest.approx(SLOW_MBPS, rel=0.2), pytest.approx(FAST_MBPS, rel=0.3))
    mapped.report("car", at(50))
    ahead = mapped.forecast("car")
    assert (ahead.along, ahead.points[-1].location.x_m) == ("heading", pytest.approx(650, abs=30))
    mapped.report("car", at(51, route=route(50, 1150, speed_mps=5)))
    mapped.report("car", at(250))
    ahead = mapped.forecast("car")
    assert (ahead.along, ahead.points[-1].in_s) == ("route", pytest.approx(180, abs=3))
    assert rates(mapped)[750] == pytest.approx(asked[750], rel=0.01)
    mapped.report("car", at(260, route=()))
    assert mapped.forecast("car").along == "heading"


def test_a_route_reaches_another_replica_and_ends_with_its_trip_but_is_never_exported(serve):
    one, other = serve(), serve()
    one.report("car", at(0, trip=1, route=(RoutePoint(123456, 50, in_s=9),)))
    assert other.forecast("car").points[-1].location.x_m == 123456
    assert b"123456" not in b"".join(other.export_twins())
    other.report("car", at(10, trip=2))
    assert one.forecast("car").along == "heading"


def test_a_place_shows_only_once_three_vehicles_have_been_there(serve):
    twins = serve(secret=SECRET, token=issue_token(SECRET, "operator", None, 600))
    twins.report("car", at(0))
    there = ForecastRequest((RoutePoint(750, 50, in_s=0), RoutePoint(90_000, 50, in_s=1)))

    def shows(client, name):
        here, far = (point.links["lte"] for point in client.forecast(name, there).points)
        return here != far

    drive(twins, "a", "b", places=range(710, 790, 10))
    with (
        TwinClient(twins.url, token=issue_token(SECRET, "viewer", None, 600)) as viewer,
        TwinClient(twins.url, token=issue_token(SECRET, "vehicle", "a", 600)) as own,
    ):
        assert (shows(twins, "car"), shows(viewer, "a"), shows(own, "a")) == (False, False, True)
    drive(twins, "c", places=[750])
    assert shows(twins, "car")


def test_the_map_survives_an_export(mapped, valkey, serve):
    mapped.report("car", at(0))
    request = ForecastRequest(route(0))
    before, export = rates(mapped, request=request), b"".join(mapped.export_twins())
    valkey.client.flushall()
    (again := serve()).import_twins(export)
    assert rates(again, request=request) == pytest.approx(before, rel=0.01)


def test_an_upload_waits_for_the_good_stretch_and_is_decided_anew_on_the_way(mapped):
    first = mapped.decide("car", log(), telemetry=at(0, route=route(0)))
    assert (first.target, first.link, first.start_after_s) == ("cloud", "lte", pytest.approx(72, abs=8))
    assert mapped.decide("car", log(), telemetry=at(400)).start_after_s == pytest.approx(32, abs=8)
    now = mapped.decide("car", log(), telemetry=at(750))
    assert now.start_after_s == 0
    assert mapped.decide("car", log()).revision == now.revision
    assert [each.decision.start_after_s for each in mapped.history("car")][-1] == first.start_after_s


@pytest.mark.parametrize(
    ("x_m", "changes", "reason"),
    [(750, {}, "no_gain"), (0, {"wait_s": 20}, "no_gain"), (0, {"deadline_s": 30}, "deadline")],
)
def test_a_later_start_that_is_of_no_use_is_ruled_out(mapped, x_m, changes, reason):
    mapped.report("car", at(x_m, route=route(x_m)))
    decision = mapped.what_if("car", WhatIf(log(**changes))).decision
    assert [(each.ruled_out, each.start_after_s) for each in decision.options] == [(None, 0), (reason, None)]


def test_no_start_is_after_the_wait_or_too_late_for_the_deadline(mapped):
    mapped.report("car", at(300, route=route(300)))

    @settings(suppress_health_check=list(HealthCheck))
    @given(st.floats(0, 200), st.floats(1, 300), st.floats(0.1, 50))
    def check(wait_s, deadline_s, size_mb):
        asked = WhatIf(log(wait_s=wait_s, deadline_s=deadline_s, size_mb=size_mb))
        start_s = mapped.what_if("car", asked).decision.start_after_s
        assert start_s <= wait_s
        assert not start_s or start_s + size_mb * 8 / FAST_MBPS < deadline_s

    check()


def test_a_free_link_that_is_down_is_awaited_only_where_the_fleet_has_found_it(twins):
    twins.set_profile("car", Profile(continuous=True))
    twins.report("car", at(0, WITH_WIFI, route=route(0)))
    assert twins.what_if("car", WhatIf(log())).decision.link == "lte"
    drive(twins, *"abc", places=[650, 750, 850], links=(Link("wifi", network="depot"),), link="wifi")
    decision = twins.what_if("car", WhatIf(log())).decision
    assert (decision.link, decision.start_after_s) == ("wifi", pytest.approx(72, abs=13))
    assert twins.what_if("car", WhatIf(log(via=("lte",)))).decision.link == "lte"


def test_a_twin_with_a_slot_rule_says_that_it_cannot_wait(twins):
    twins.set_profile("car", Profile())
    decision = twins.decide("car", task(wait_s=60), telemetry=Telemetry(1, base_station=BaseStation("b", 9)))
    assert (decision.start_after_s, "needs_continuous_time" in decision.warnings) == (0, True)
    assert refusal(twins.forecast, "car") == "invalid_field"


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ([{"x_m": 1, "y_m": 1, "in_s": 5}, {"x_m": 2, "y_m": 1, "in_s": 4}], "route[1].in_s"),
        ([{"lat": 1, "lon": 1, "in_s": 5}], "one form"),
        ([{"x_m": 1, "y_m": 1}], "in_s"),
        ([{"x_m": 1, "y_m": 1, "in_s": 5}] * 501, "500"),
    ],
)
def test_a_bad_route_is_refused_with_its_fault(http, points, words):
    response = http.post("/twin/car/telemetry", content=json.dumps(plain(at(0)) | {"route": points}))
    assert (response.status_code, words in response.json()["detail"]) == (422, True)
