"""One twin through its life, over HTTP and a real Valkey."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from offloading import Policy, Profile
from offloading.model.profile import Weights
from tests.samples import plain, refusal, report, task
from tests.servers import eventually
from twin_api import BaseStation, BatchReport, Location, Outcome, Queue, Rsu, WhatIf


def test_a_new_twin_with_one_report_gets_a_sound_decision(twins):
    assert twins.report("car", report()).applied
    decision = twins.decide("car", task())
    assert (decision.action, decision.target, decision.degraded, decision.policy.name, decision.revision) == (
        1,
        "mec",
        None,
        "a3c",
        2,
    )
    assert sum(decision.probabilities) == pytest.approx(1)
    assert plain(decision.estimates.local) == {
        "latency_s": 0.5,
        "energy_j": 4,
        "rent": 0,
        "cost": 9,
        "handover_risk": 0,
        "upload_s": 0,
        "latency_p90_s": pytest.approx(0.65, abs=0.05),
        "failure_risk": 0,
        "samples": 0,
    }


def test_it_leaves_the_rsu_at_its_cells_edge_and_stays_local_without_coverage(twins):
    twins.set_profile("in-slots", Profile())
    leaving = [twins.decide(name, task(), telemetry=report(x_m=149)).target for name in ("in-slots", "continuous")]
    assert leaving == ["local", "cloud"]  # In slots, an upload to the cloud is lost there too.
    bare = twins.decide("bare", task(), telemetry=report(rsu=None, base_station=None))
    assert (bare.target, bare.estimates.mec, bare.estimates.cloud, bare.degraded) == ("local", None, None, None)


def test_a_position_in_degrees_shows_the_cells_edge_too(twins):
    def risk(north_m):
        location = Location(lat=51 + north_m / 111_195, lon=7, speed_mps=10, heading_deg=0)
        telemetry = report(location=location, rsu=Rsu("r", 120, lat=51, lon=7, radius_m=25))
        return twins.decide(f"at-{north_m}", task(), telemetry=telemetry).estimates.mec.handover_risk

    assert (risk(15) < 0.01, 0.4 < risk(24.2) < 0.9) == (True, True)


def test_a_link_may_be_a_rate_a_ratio_or_a_gain(twins):
    twins.report("car", report(rsu=Rsu("r", snr_db=30), base_station=BaseStation("b", gain_db=-114.969)))
    history = twins.twin("car").parameters.history
    assert history["rsu_mbps"] + history["base_station_mbps"] == pytest.approx([99.67, 49.84], abs=0.01)


def test_get_returns_the_five_tuple(twins, http):
    twins.report("car", report(queue=Queue(3, 4.5, (task("a"),)), battery_j=900, extra={"big": 2**70, "note": "<b>"}))
    twin = http.get("/twin/car").json()
    assert twin["queue"] == {"length": 3, "size_mb": 4.5, "capacity_mb": 20}
    assert (twin["compute"]["cpu_ghz"], twin["location"]["x_m"], twin["tasks"][0]["id"]) == (10, 112, "a")
    assert (twin["parameters"]["battery_j"], twin["parameters"]["extra"]) == (900, {"big": 2**70, "note": "<b>"})


def test_with_no_body_the_head_of_the_queue_is_decided(twins, http):
    twins.report("car", report())
    assert refusal(twins.decide, "car") == "no_task"
    twins.report("car", report(2, queue=Queue(2, 3, (task("first"), task("second")))))
    assert http.post("/twin/car/decide").json()["task_id"] == "first"


def test_the_history_has_a_value_a_slot_whatever_the_pace_of_reports(twins):
    for time_s, mbps, arrivals in ((1.0, 10, 1), (1.6, 20, 2), (1.65, 30, 1), (1.8, 40, 0), (1.8, 41, 5)):
        twins.report("car", report(time_s, rsu=Rsu("r", mbps), arrivals=arrivals))
    history = twins.twin("car").parameters.history
    assert (history["rsu_mbps"], history["arrivals"]) == ([10, 10, 10, 30, 41], [1, 0, 0, 3, 5])
    twins.report("car", report(1e6))
    assert len(twins.twin("car").parameters.history["rsu_mbps"]) == 50


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(st.lists(st.integers(1, 8), min_size=1, max_size=12))
def test_repeated_late_and_reordered_reports_leave_the_newest_state(twins, valkey, order):
    valkey.client.flushall()
    receipts = [twins.report("car", report(second, x_m=100 + second, arrivals=1)) for second in order]
    newest = np.maximum.accumulate([0, *order])
    expected = [
        None if second > seen else "repeated" if second == seen else "older"
        for second, seen in zip(order, newest, strict=False)
    ]
    assert [receipt.reason for receipt in receipts] == expected
    twin = twins.twin("car")
    assert (twin.location.x_m, twin.revision) == (100 + max(order), expected.count(None))
    assert sum(twin.parameters.history["arrivals"]) == expected.count(None)


def test_a_new_trip_starts_a_new_clock_and_the_old_one_cannot_return(twins):
    first = twins.decide("car", task(), telemetry=report(500, trip="monday"))
    assert twins.decide("car", task(), telemetry=report(0, x_m=149, trip="tuesday")).target != first.target
    assert twins.report("car", report(501, trip="monday")).reason == "older"
    assert twins.decide("car", task(), telemetry=report(500, trip="monday")) == first
    assert (twins.twin("car").parameters.trip, len(twins.twin("car").parameters.history["arrivals"])) == ("tuesday", 1)


def test_a_repeated_decide_returns_the_first_answer_and_a_new_attempt_does_not(twins):
    first = twins.decide("car", task(), telemetry=report())
    twins.report("car", report(2, x_m=149))
    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(lambda _: twins.decide("car", task()), range(8))) == [first] * 8
    assert twins.decide("car", task(), attempt=1).target != first.target
    assert len(list(twins.history("car"))) == 2


def test_the_history_is_capped_paged_and_holds_outcomes(serve):
    twins = serve(history_size=25)
    twins.report("car", report())
    for number in range(1, 31):
        twins.decide("car", task(f"t-{number}"))
    outcomes = (Outcome("t-29", latency_s=0.6), Outcome("t-1"), Outcome("unknown"))
    assert [twins.report("car", report(2, outcomes=outcomes)).applied for _ in range(2)] == [True, False]
    entries = list(twins.history("car"))
    assert [entry.number for entry in entries] == list(range(30, 5, -1))
    assert [entry.task.id for entry in entries if entry.outcome] == ["t-29"]
    assert {entry.decision.policy.version for entry in entries} == {twins.policy().version}


def test_a_twin_takes_under_16_kb_beside_its_history(twins, valkey):
    queue = Queue(16, 20, tuple(task(f"{number:0128}") for number in range(16)))
    twins.report("car", report(queue=queue, extra={"x": "y" * 2000}))
    assert sum(valkey.client.memory_usage(key, 0) for key in valkey.client.scan_iter()) < 16_000


def test_the_profile_changes_decisions_and_is_guarded_by_its_etag(twins):
    twins.report("car", report())
    etag, mains_powered = twins.etag("car"), Profile(cpu_ghz=100, weights=Weights(delay=0.8, energy=0, rent=0.2))
    twins.report("car", report(2))
    assert twins.set_profile("car", mains_powered, if_match=etag).compute.cpu_ghz == 100
    assert refusal(twins.set_profile, "car", Profile(), if_match=etag) == "profile_changed"
    assert refusal(twins.set_profile, "nobody", Profile(), if_match="*") == "profile_changed"
    assert twins.decide("car", task()).target == "local"


def test_put_creates_and_delete_leaves_nothing(http, valkey):
    assert [http.put("/twin/car", json={}).status_code for _ in range(2)] == [201, 200]
    assert {"200", "201"} < http.get("/openapi.json").json()["paths"]["/twin/{id}"]["put"]["responses"].keys()
    assert http.post("/twin/car/decide", json={"task": plain(task())}).json()["degraded"] == "stale_telemetry"
    assert [http.delete("/twin/car").status_code for _ in range(2)] == [204, 404]
    assert valkey.client.keys() == []


def test_what_if_leaves_no_trace(twins):
    twins.report("car", report())
    trial = twins.what_if("car", WhatIf(task(), {"delay": 1, "energy": 0, "rent": 0}))
    assert (trial.decision.estimates.local.cost, trial.observation["delay_weight"]) == (2.5, [2])
    twin = twins.twin("car")
    assert (twin.revision, twin.parameters.profile["weights"]["delay"], list(twins.history("car"))) == (1, 0.4, [])


@pytest.mark.slow
def test_the_list_pages_through_every_twin_in_order(twins, http):
    names = sorted(f"car-{number}" for number in range(1500))
    twins.batch([BatchReport(name, report()) for name in names])
    assert [twin.id for twin in twins.twins()] == names
    page = http.get("/twins", params={"after": names[9], "limit": 5}).json()
    assert ([twin["id"] for twin in page["twins"]], page["next"]) == (names[10:15], names[14])


def test_a_batch_has_a_result_for_each_item(http):
    reports = [
        {"id": "good", "telemetry": plain(report())},
        {"id": "bad", "telemetry": {"time_s": 1, "location": {}}},
        {"id": "a/b", "telemetry": plain(report())},
        7,
    ]
    decisions = [{"id": name, "task": plain(task())} for name in ("good", "bad", "good")]
    results = http.post("/twins/batch", json={"reports": reports, "decisions": decisions}).json()
    assert [(each["id"], each["status"]) for each in results["reports"]] == [
        ("good", 200),
        ("bad", 422),
        ("a/b", 422),
        (None, 422),
    ]
    assert results["reports"][1]["problem"]["field"] == "telemetry.location"
    assert [each["status"] for each in results["decisions"]] == [200, 404, 200]
    assert results["decisions"][0] == results["decisions"][2]


def test_stale_telemetry_gives_local_and_says_so(serve):
    twins = serve(stale_after_s=0.05)
    twins.report("car", report())
    time.sleep(0.1)
    decision = twins.decide("car", task())
    assert (decision.target, decision.degraded) == ("local", "stale_telemetry")


def test_a_failing_policy_gives_way_to_greedy_and_says_so(serve):
    decision = serve(Policy("broken", "1", lambda situation: np.full((len(situation), 3), np.nan))).decide(
        "car", task(), telemetry=report()
    )
    assert (decision.target, decision.degraded, decision.policy.name) == ("mec", "policy_failed", "greedy")


def test_an_empty_battery_gets_no_action(twins):
    assert refusal(twins.decide, "car", task(), telemetry=report(battery_j=0.01)) == "battery_empty"


@pytest.mark.slow
def test_idle_twins_expire_with_their_history(serve, valkey):
    twins = serve(expire_after_s=1)
    twins.decide("car", task(), telemetry=report())
    eventually(lambda: not valkey.client.keys("*:car"))
    assert (refusal(twins.twin, "car"), list(twins.twins())) == ("twin_not_found", [])


def test_a_process_may_host_just_one_twin(serve):
    everyone, only = serve(), serve(twin="mine")
    everyone.report("other", report())
    only.report("mine", report())
    assert (refusal(only.report, "other", report(2)), [twin.id for twin in only.twins()]) == (
        "twin_not_hosted",
        ["mine"],
    )


def test_metrics_count_decisions_and_requests(twins, http):
    twins.decide("car", task(), telemetry=report())
    text = http.get("/metrics").text
    assert 'roadtwin_decisions_total{target="mec"} 1.0' in text
    assert 'roadtwin_request_seconds_count{route="/twin/{id}/decide",status="200"} 1.0' in text
