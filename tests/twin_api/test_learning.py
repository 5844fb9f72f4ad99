"""Twins that learn from outcomes, over HTTP: in continuous time, and where it says so with a slot rule too."""

import itertools
import json
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pytest
from msgspec.structs import replace

from offloading import Policy, Profile
from offloading.experience.fleet import Experience
from onboard.vehicle import QUICKEST
from tests.samples import metric, plain, refusal, report, task
from tests.servers import eventually
from twin_api import (
    Activity,
    BaseStation,
    BatchDecide,
    BatchReport,
    Location,
    Outcome,
    Rsu,
    Server,
    Task,
    Telemetry,
    WhatIf,
)
from twin_api.store import keys

UPLOAD_S, RUN_S = 0.08, 5 / 30
"""What the samples' task takes on the samples' link and server."""


IN_BOTH = pytest.mark.parametrize(
    "profile", [Profile(continuous=True), Profile(step_s=0.01)], ids=["continuous", "slots"]
)


def introduce(twins, profile, *names):
    for name in names:
        twins.set_profile(name, profile)


class Driver:
    """Vehicles that take turns to ask for a task. Each is done at once, and reports what it took."""

    def __init__(self, twins, *names, **changes):
        self.twins, self.names, self.changes = twins, itertools.cycle(names), changes
        self.seconds = itertools.count(1)

    def drive(self, decisions, slowdown=1.0, always_mec=False):
        targets = []
        for name in itertools.islice(self.names, decisions):
            second = next(self.seconds)
            decision = self.twins.decide(name, task(f"t-{second}"), telemetry=report(second, **self.changes))
            targets.append(target := "mec" if always_mec else decision.target)
            estimate = getattr(decision.estimates, target)
            upload_s, run_s = {"mec": (UPLOAD_S, RUN_S * slowdown), "local": (0, 0.5), "cloud": (0.16, 0.05)}[target]
            assert estimate is not None
            times = {"latency_s": upload_s + run_s, "upload_s": upload_s, "run_s": run_s}
            outcomes = (Outcome(decision.task_id, target=target, **times),)
            self.twins.report(name, report(second + 0.5, outcomes=outcomes, **self.changes))
        return targets


def edge_estimate(twins, name="onlooker", **changes):
    twins.report(name, report(**changes))
    return twins.what_if(name, WhatIf(task())).decision.estimates.mec


def standalone(number, **changes):
    values = {"target": "mec", "latency_s": 1.08, "upload_s": UPLOAD_S, "run_s": 1.0, "task": task(None)}
    return Outcome(number, **values | changes)


def test_a_small_task_is_estimated_in_real_time_unless_the_profile_has_a_slot_rule(twins, http):
    def latency_s(name, **link):
        telemetry = report(rsu=Rsu(name, 20, capacity_ghz=100, **link))
        return twins.decide(name, Task("t", 0.1, 1.5), telemetry=telemetry).estimates.mec.latency_s

    http.put("/twin/plain", json={"cpu_ghz": 9})
    http.put("/twin/slotted", json={"slot_s": 0.2})
    twins.set_profile("whole", Profile())
    assert [latency_s(name) for name in ("new", "plain", "slotted", "whole")] == pytest.approx([0.055, 0.055, 0.4, 0.4])
    assert latency_s("far", rtt_s=0.03) == pytest.approx(0.085)


@pytest.mark.slow
@IN_BOTH
def test_a_slow_server_is_left_by_every_replica_and_found_again_once_it_recovers(serve, profile):
    one, other = serve(), serve()
    introduce(one, profile, *"abcd", "newcomer")
    fleet = Driver(one, "a", "b", "c", "d")
    assert fleet.drive(12).count("mec") == 12
    assert fleet.drive(40, slowdown=40).count("mec") <= 10
    eventually(lambda: other.experience().outcomes == one.experience().outcomes)
    first = other.decide("newcomer", task(), telemetry=report())
    assert (first.target != "mec", first.estimates.mec.latency_s > 1, first.estimates.mec.samples > 0) == (True,) * 3
    assert fleet.drive(200)[-12:].count("mec") >= 11
    assert metric(one, "roadtwin_probes_total") > 0


@pytest.mark.slow
@IN_BOTH
@pytest.mark.parametrize(("replicas", "learns_after_s"), [(1, 0.001), (2, 0.2)])
def test_one_vehicle_with_absurd_outcomes_moves_the_others_estimates_only_a_little(
    serve, monkeypatch, replicas, learns_after_s, profile
):
    """A busy replica learns late, so the other one hears the next outcome before the first has been judged."""
    monkeypatch.setattr("twin_api.classic.learner._SOON_S", learns_after_s)
    clients = [serve() for _ in range(replicas)]
    introduce(clients[0], profile, *"abcd", "onlooker", "liar")
    Driver(clients[0], "a", "b", "c", "d").drive(36)
    eventually(lambda: clients[-1].experience().outcomes == 36)
    before = edge_estimate(clients[0]).latency_s
    for second in range(40):
        outcome = standalone(second, latency_s=20, upload_s=5, run_s=15)
        clients[second % replicas].report("liar", report(second, outcomes=(outcome,)))
    eventually(lambda: clients[0].experience().outcomes == 36 + 40)
    assert edge_estimate(clients[0]).latency_s < 1.3 * before


@pytest.mark.slow
@IN_BOTH
def test_honest_vehicles_that_take_turns_at_two_replicas_are_still_believed(serve, profile):
    clients = [serve(), serve()]
    introduce(clients[0], profile, *"abcd", "onlooker")
    for second, run_s in enumerate([RUN_S] * 4 + [40 * RUN_S]):
        twins, outcome = clients[second % 2], standalone(second, latency_s=UPLOAD_S + run_s, run_s=run_s)
        for name in "abcd":
            twins.report(name, report(second, outcomes=(outcome,)))
            twins.experience()  # It learns now, so that the next vehicle can confirm a surprise.
        eventually(lambda: [each.experience().outcomes for each in clients] == [4 * second + 4] * 2)  # noqa: B023
    assert edge_estimate(clients[1]).latency_s > 10 * RUN_S


@pytest.mark.slow
def test_an_outcome_counts_once_however_often_and_wherever_it_is_sent(serve):
    one, other = serve(), serve()
    for number in range(20):  # The first of these is in a sealed block by the end.
        one.decide("car", task(number), telemetry=report(number))
    outcomes = (Outcome(0, latency_s=0.3), Outcome("19", latency_s=0.3), standalone("never-decided"))
    for second, twins in enumerate((one, one, other, one, other), start=20):
        twins.report("car", report(second, outcomes=outcomes * 2))
    assert [metric(each, 'roadtwin_outcomes_total{status="finished"}') for each in (one, other)] == [3, 0]
    eventually(lambda: other.experience().outcomes == 3)
    assert [entry.task.id for entry in other.history("car") if entry.outcome] == ["19", "0"]


@IN_BOTH
def test_an_outcome_teaches_the_target_and_the_server_that_were_really_used(twins, profile):
    introduce(twins, profile, "car")
    servers = (Server("quick", "rsu", 60), Server("other", "rsu", 30))
    links = {"rsu": Rsu("r", 120), "servers": servers}
    assert twins.decide("car", task(), telemetry=report(**links)).server == "quick"
    twins.report("car", report(2, outcomes=(Outcome("t-1", server="other", upload_s=UPLOAD_S, run_s=1),), **links))
    twins.decide("car", task("t-2"))
    twins.report("car", report(3, outcomes=(Outcome("t-2", target="cloud", upload_s=0.16, run_s=0.1),), **links))
    slowdowns = {each.id: each.slowdown for each in twins.experience().servers}
    assert slowdowns == pytest.approx({"other": 6, None: 2}, rel=0.05)


def test_a_kinds_run_time_is_learned_with_no_gigacycles_position_or_rate(twins, http):
    bare = {"base_station": BaseStation(None), "servers": (Server("edge", "base_station", rtt_s=0.01),), "cloud": False}
    detect = Task(size_mb=0.15, kind="detect")
    for second in range(8):
        local = Outcome(f"l{second}", target="local", latency_s=0.4, run_s=0.4, task=detect)
        remote = Outcome(f"r{second}", target="mec", latency_s=0.06, upload_s=0.03, run_s=0.02, task=detect)
        twins.report(f"vehicle-{second % 2}", Telemetry(second, outcomes=(local, remote), **bare))
    decision = twins.decide("vehicle-new", detect, telemetry=Telemetry(1, **bare))
    local, mec = decision.estimates.local, decision.estimates.mec
    assert (decision.target, decision.server, decision.estimates.cloud) == ("mec", "edge", None)
    assert (local.latency_s, mec.latency_s, mec.upload_s) == pytest.approx((0.4, 0.06, 0.03), rel=0.15)
    assert mec.latency_s < mec.latency_p90_s < decision.give_up_after_s
    assert decision.task_id != twins.decide("vehicle-new", detect).task_id
    kinds = {(each.kind, each.target, each.server): each.run_s for each in twins.experience().kinds}
    assert kinds == pytest.approx({("detect", "local", None): 0.4, ("detect", "mec", "edge"): 0.02}, rel=0.01)
    assert "vehicle" not in http.get("/experience").text


def test_failures_raise_the_risk_and_move_tasks_to_another_server(twins):
    links = {"rsu": Rsu("r", 120), "servers": (Server("quick", "rsu", 60), Server("sound", "rsu", 30))}
    for number in range(6):
        failure = Outcome(number, status="failed", target="mec", server="quick", latency_s=0.1, task=task(None))
        twins.report(f"car-{number}", report(outcomes=(failure,), **links))
    assert twins.decide("new", task(), telemetry=report(**links)).server == "sound"
    assert edge_estimate(twins, rsu=Rsu("r", 120), servers=links["servers"][:1]).failure_risk > 0.5


def test_a_server_and_a_cell_each_have_their_own_load(twins):
    servers = (Server("a", "rsu", 30), Server("b", "base_station", 30))
    busy = Activity("computing", "mec", site="a")
    elsewhere = {"rsu": Rsu("elsewhere", 120), "base_station": None, "servers": servers}
    twins.batch([BatchReport(f"far-{number}", report(activity=busy, **elsewhere)) for number in range(6)])
    twins.report("near", report(rsu=None, servers=servers, activity=Activity("uploading", "mec", site="b")))
    here = report(rsu=Rsu("r", 120), base_station=BaseStation("bs-0", 240), servers=servers)
    assert twins.decide("car", task(), telemetry=here).server == "b"
    seen = twins.neighbours("car")
    assert [(each.id, each.uploads, each.jobs) for each in seen.servers] == [("a", 0, 6), ("b", 1, 0)]
    assert (seen.rsu.vehicles, seen.rsu.jobs, seen.base_station.uploads) == (0, 0, 1)


def teach_a_slow_place(twins, profile):
    introduce(twins, profile, *(f"car-{number}" for number in range(6)))
    where = {"location": Location(lat=51.5, lon=7.4), "rsu": None, "base_station": BaseStation("b", network="net")}
    for number in range(6):
        outcome = standalone(number, target="cloud", latency_s=4.85, upload_s=4.8, run_s=0.05)
        twins.report(f"car-{number}", report(outcomes=(outcome,), **where))

    def upload_s(client):
        introduce(client, profile, "onlooker")
        client.report("onlooker", report(**where))
        return client.what_if("onlooker", WhatIf(task())).decision.estimates.cloud.upload_s

    return upload_s


@pytest.mark.slow
@IN_BOTH
def test_experience_shows_its_places_outlives_its_replica_and_is_cleared_everywhere(serve, profile):
    one, other = serve(), serve()
    upload_s = teach_a_slow_place(one, profile)
    (place,) = one.experience().places
    assert (place.x, place.y, place.uplink_mbps) == pytest.approx((7.4, 51.5, 2), abs=0.002)
    assert (place.degrees, place.network, place.via) == (True, "net", "base_station")
    eventually(lambda: other.experience().outcomes == 6)
    assert [upload_s(one), upload_s(serve())] == pytest.approx([4.8] * 2, rel=0.15)
    other.clear_experience()
    eventually(lambda: one.experience().rows == 0)
    assert (upload_s(one), upload_s(other)) == (0.96, 0.96)


@IN_BOTH
def test_experience_goes_into_an_export_and_is_checked_on_the_way_back(twins, roadtwin, tmp_path, profile):
    upload_s, url = teach_a_slow_place(twins, profile), ("--url", twins.url)
    assert "6 twins and their experience" in roadtwin("twins", "export", "all.jsonl", *url)
    before = twins.experience()
    assert "6 outcomes" in roadtwin("twins", "forget", *url)
    assert f"0 twins and {before.rows} rows" in roadtwin("twins", "import", "all.jsonl", *url)
    assert (replace(twins.experience(), rows=before.rows), upload_s(twins)) == (before, pytest.approx(4.8, rel=0.15))
    *_, line = (tmp_path / "all.jsonl").read_bytes().splitlines()
    assert (twins.import_twins(line).experience_rows, b"car-" in line) == (0, False)
    damaged = json.loads(line)
    for weight in (-1, None):
        row = damaged["experience"]["rows"][0]
        sums, place = (row, "variance") if profile.continuous else (row[-1], 0)
        sums[place] = weight
        assert refusal(twins.import_twins, json.dumps(damaged).encode(), replace=True) == "invalid_field"


@pytest.mark.slow
@IN_BOTH
def test_replicas_agree_across_snapshots_and_with_no_pub_sub(serve, valkey, monkeypatch, profile):
    monkeypatch.setattr("twin_api.classic.replication.SharedSums.most_changes", 2)
    monkeypatch.setattr("twin_api.learning.replication.SharedExperience.most_changes", 2)
    monkeypatch.setattr("twin_api.learning.following.until_tick_s", lambda: 0.02)
    one, other = serve(), serve()
    introduce(one, profile, *(f"car-{number}" for number in range(30)))
    valkey.client.execute_command("ACL SETUSER default -publish")
    try:
        for number in range(30):
            outcome = standalone(number, task=Task(size_mb=1.2, kind=f"kind-{number % 7}"))
            (one, other)[number % 2].report(f"car-{number}", report(outcomes=(outcome,)))
            eventually(lambda: (one, other)[1 - number % 2].experience().outcomes == number + 1)  # noqa: B023
    finally:
        valkey.client.execute_command("ACL SETUSER default +@all")
    assert 0 < valkey.client.hlen(keys.LESSONS if profile.continuous else keys.EXPERIENCE) < 15
    kinds = [{each.kind: each.samples for each in client.experience().kinds} for client in (one, other, serve())]
    assert kinds[1:] == [pytest.approx(kinds[0], rel=0.01)] * 2
    assert set(kinds[2]) == {f"kind-{number}" for number in range(7)}


def test_a_policy_with_memory_hears_each_outcome_once(serve):
    class Listening:
        def __init__(self):
            self.heard = []

        def __call__(self, situation):
            self.vehicle = situation.who.vehicle[0]
            return [2] * len(situation)

        def observe(self, feedback):
            self.heard += zip(feedback.vehicle, feedback.action, feedback.latency_s, strict=True)

    twins = serve(Policy("listening", "1", rule := Listening()))
    twins.decide("car", task(), telemetry=report())
    for second in (2, 3):
        twins.decide("car", task(second), telemetry=report(second, outcomes=(Outcome("t-1", latency_s=0.7),)))
    twins.decide("car", task(4))
    assert rule.heard == [(rule.vehicle, 2, 0.7)]


def test_a_history_keeps_every_field_beside_those_that_the_first_client_reads(twins, http):
    asked = Task(7, 0.1, kind="detect", result_mb=0.01)
    outcome = Outcome("7", status="abandoned", latency_s=2, server="rsu-2")
    twins.decide("car", asked, telemetry=report())
    twins.report("car", report(2, rsu=Rsu("r", rsrp_dbm=-90, network="n"), outcomes=(outcome,)))
    (entry,) = twins.history("car")
    assert (entry.task.kind, entry.outcome, twins.twin("car").parameters.rsu.rsrp_dbm) == ("detect", outcome, -90)
    (raw,) = http.get("/twin/car/history").json()["decisions"]
    assert (raw["outcome"], "kind" in raw["task"], raw["full"]["outcome"]["status"]) == (None, False, "abandoned")
    assert plain(twins.decide("car", asked)) == raw["decision"]


@pytest.mark.slow
def test_full_tables_keep_what_is_in_use_and_are_the_same_on_every_replica(serve, monkeypatch):
    monkeypatch.setattr("twin_api.learning.replication.Experience", partial(Experience, max_rows=120))
    monkeypatch.setattr("twin_api.learning.replication.SharedExperience.most_changes", 20)
    replicas = serve(), serve()
    for number in range(150):  # Each report is from a new square, and both replicas write at once.
        there = report(number, location=Location(1000 * number, 0), outcomes=(standalone(number),))
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(lambda twins, name, there=there: twins.report(name, there), replicas, "ab"))
    eventually(lambda: [each.experience().outcomes for each in replicas] == [300, 300])
    first, second, late = (b"".join(each.export_twins()).splitlines()[-1] for each in (*replicas, serve()))
    assert first == second == late
    seen = replicas[0].experience()
    assert (seen.rows <= 120, [each.id for each in seen.servers], min(each.x for each in seen.places) > 50_000) == (
        True,
        ["rsu-2"],
        True,
    )


def test_vehicles_with_the_default_profile_do_not_share_their_own_run_times(twins):
    detect = Task(size_mb=0.1, kind="detect")
    for second in range(6):
        for name, run_s in (("quick", 0.05), ("also-quick", 0.05), ("slow", 0.8)):
            outcome = Outcome(second, target="local", latency_s=run_s, task=detect)
            twins.report(name, Telemetry(100 * second, outcomes=(outcome,)))
    for name in ("quick", "slow"):
        twins.report(name, Telemetry(9000))
    estimates = [twins.what_if(name, WhatIf(detect)).decision.estimates.local for name in ("quick", "slow")]
    assert [each.latency_s for each in estimates] == pytest.approx([0.05, 0.8], rel=0.02)


def test_a_probe_that_loses_its_race_is_no_failure_but_an_attempt_that_had_its_time_is(twins):
    def risk_after(name, share):
        links = {"rsu": Rsu(name, 120, capacity_ghz=30), "base_station": None}
        for number in range(3):
            decision = twins.decide(name, task(number), telemetry=report(2 * number, **links))
            gave_up_s = share * (decision.give_up_after_s or 1)
            outcome = Outcome(number, status="abandoned", target="mec", latency_s=gave_up_s, upload_s=UPLOAD_S)
            twins.report(name, report(2 * number + 1, outcomes=(outcome,), **links))
        return twins.what_if(name, WhatIf(task())).decision.estimates.mec.failure_risk

    assert (risk_after("racing", 0.3), risk_after("waiting", 1) > 0.4) == (0, True)


def test_a_vehicle_with_two_functions_finds_a_far_quicker_server_for_both(twins):
    twins.set_profile("car", QUICKEST)
    bare = {"base_station": BaseStation(None, 50), "servers": (Server("edge", "base_station"),), "cloud": False}
    outcomes, found = (), set()
    for turn in range(60):
        asked = [BatchDecide(Task(f"{kind}-{turn}", 0.1, kind=kind), id="car") for kind in "ab"]
        results = twins.batch([BatchReport("car", Telemetry(turn, outcomes=outcomes, **bare))], asked).decisions
        decisions = [each.result for each in results]
        outcomes = tuple(Outcome(e.task_id, latency_s=0.9 if e.target == "local" else 0.03) for e in decisions)
        found = {each.task_id[0] for each in decisions if each.target == "mec" and not each.probe}
    assert found == {"a", "b"}
