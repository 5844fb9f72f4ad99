"""Twins that learn from outcomes, over HTTP."""

import itertools
import json

import pytest

from offloading import Policy, Profile
from tests.samples import metric, plain, refusal, report, task
from tests.servers import eventually
from twin_api import (
    Activity,
    BaseStation,
    BatchReport,
    Location,
    Outcome,
    Rsu,
    Server,
    Task,
    Telemetry,
    WhatIf,
)

UPLOAD_S, RUN_S = 0.08, 5 / 30
"""What the samples' task takes on the samples' link and server."""


class Driver:
    """Vehicles that ask for one task after another, and tell what it took with their next question."""

    def __init__(self, twins, *names, **changes):
        self.twins, self.names, self.changes = twins, itertools.cycle(names), changes
        self.seconds, self.pending = itertools.count(1), {}

    def drive(self, decisions, slowdown=1.0, always_mec=False):
        targets = []
        for name in itertools.islice(self.names, decisions):
            second = next(self.seconds)
            telemetry = report(second, outcomes=self.pending.pop(name, ()), **self.changes)
            decision = self.twins.decide(name, task(f"t-{second}"), telemetry=telemetry)
            targets.append(target := "mec" if always_mec else decision.target)
            estimate = getattr(decision.estimates, target)
            upload_s, run_s = {"mec": (UPLOAD_S, RUN_S * slowdown), "local": (0, 0.5), "cloud": (0.16, 0.05)}[target]
            assert estimate is not None
            times = {"latency_s": upload_s + run_s, "upload_s": upload_s, "run_s": run_s}
            self.pending[name] = (Outcome(decision.task_id, target=target, **times),)
        return targets


def edge_estimate(twins, name="onlooker", **changes):
    twins.report(name, report(**changes))
    return twins.what_if(name, WhatIf(task())).decision.estimates.mec


def standalone(number, **changes):
    values = {"target": "mec", "latency_s": 1.08, "upload_s": UPLOAD_S, "run_s": 1.0, "task": task(None)}
    return Outcome(number, **values | changes)


def test_a_small_task_is_estimated_in_real_time_unless_the_profile_has_a_slot_rule(twins, http):
    def latency_s(name, **link):
        telemetry = report(rsu=Rsu("r", 20, capacity_ghz=100, **link))
        return twins.decide(name, Task("t", 0.1, 1.5), telemetry=telemetry).estimates.mec.latency_s

    http.put("/twin/plain", json={"cpu_ghz": 9})
    http.put("/twin/slotted", json={"slot_s": 0.2})
    twins.set_profile("whole", Profile())
    assert [latency_s(name) for name in ("new", "plain", "slotted", "whole")] == pytest.approx([0.055, 0.055, 0.4, 0.4])
    assert latency_s("far", rtt_s=0.03) == pytest.approx(0.085)


@pytest.mark.slow
def test_a_slow_server_is_left_by_every_replica_and_found_again_once_it_recovers(serve):
    one, other = serve(), serve()
    fleet = Driver(one, "a", "b", "c", "d")
    assert fleet.drive(12).count("mec") == 12
    assert fleet.drive(40, slowdown=40).count("mec") <= 10
    eventually(lambda: other.experience().outcomes == one.experience().outcomes)
    first = other.decide("newcomer", task(), telemetry=report())
    assert (first.target != "mec", first.estimates.mec.latency_s > 2, first.estimates.mec.samples > 0) == (True,) * 3
    assert fleet.drive(150)[-12:].count("mec") == 12
    assert metric(one, "roadtwin_probes_total") > 0


@pytest.mark.slow
@pytest.mark.parametrize(("replicas", "learns_after_s"), [(1, 0.001), (2, 0.001), (2, 0.2)])
def test_one_vehicle_with_absurd_outcomes_moves_the_others_estimates_only_a_little(
    serve, monkeypatch, replicas, learns_after_s
):
    """A busy replica learns late, so the other one hears the next outcome before the first has been judged."""
    monkeypatch.setattr("twin_api.classic.learner._SOON_S", learns_after_s)
    clients = [serve() for _ in range(replicas)]
    Driver(clients[0], "a", "b", "c", "d").drive(40)
    eventually(lambda: clients[-1].experience().outcomes == 36)
    before = edge_estimate(clients[0]).latency_s
    for second in range(40):
        outcome = standalone(second, latency_s=20, upload_s=5, run_s=15)
        clients[second % replicas].report("liar", report(second, outcomes=(outcome,)))
    eventually(lambda: clients[0].experience().outcomes == 36 + 40)
    assert edge_estimate(clients[0]).latency_s < 1.3 * before


@pytest.mark.slow
def test_honest_vehicles_that_take_turns_at_two_replicas_are_still_believed(serve):
    clients = [serve(), serve()]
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


def test_an_outcome_teaches_the_target_and_the_server_that_were_really_used(twins):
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


def teach_a_slow_place(twins):
    where = {"location": Location(lat=51.5, lon=7.4), "rsu": None, "base_station": BaseStation("b", network="net")}
    for number in range(6):
        outcome = standalone(number, target="cloud", latency_s=4.85, upload_s=4.8, run_s=0.05)
        twins.report(f"car-{number}", report(outcomes=(outcome,), **where))

    def upload_s(client):
        client.report("onlooker", report(**where))
        return client.what_if("onlooker", WhatIf(task())).decision.estimates.cloud.upload_s

    return upload_s


@pytest.mark.slow
def test_experience_shows_its_places_outlives_its_replica_and_is_cleared_everywhere(serve):
    one, other = serve(), serve()
    upload_s = teach_a_slow_place(one)
    (place,) = one.experience().places
    assert (place.x, place.y, place.uplink_mbps) == pytest.approx((7.4, 51.5, 2), abs=0.002)
    assert (place.degrees, place.network, place.via) == (True, "net", "base_station")
    eventually(lambda: other.experience().outcomes == 6)
    assert [upload_s(one), upload_s(serve())] == pytest.approx([4.8] * 2, rel=0.15)
    other.clear_experience()
    eventually(lambda: one.experience().rows == 0)
    assert (upload_s(one), upload_s(other)) == (0.96, 0.96)


def test_experience_goes_into_an_export_and_is_checked_on_the_way_back(twins, valkey, roadtwin, tmp_path):
    upload_s, url = teach_a_slow_place(twins), ("--url", twins.url)
    assert "6 twins and their experience" in roadtwin("twins", "export", "all.jsonl", *url)
    before = twins.experience()
    assert "6 outcomes" in roadtwin("twins", "forget", *url)
    assert f"0 twins and {before.rows} rows" in roadtwin("twins", "import", "all.jsonl", *url)
    assert (twins.experience(), upload_s(twins)) == (before, pytest.approx(4.8, rel=0.15))
    *_, line = (tmp_path / "all.jsonl").read_bytes().splitlines()
    assert (twins.import_twins(line).experience_rows, b"car-" in line) == (0, False)
    damaged = json.loads(line)
    for weight in (-1, None):
        damaged["experience"]["rows"][0][-1][0] = weight
        assert refusal(twins.import_twins, json.dumps(damaged).encode(), replace=True) == "invalid_field"


@pytest.mark.slow
def test_replicas_agree_across_snapshots_and_with_no_pub_sub(serve, valkey, monkeypatch):
    monkeypatch.setattr("twin_api.classic.replication._MOST_CHANGES", 2)
    monkeypatch.setattr("twin_api.classic.replication._EVERY_S", 0.02)
    one, other = serve(), serve()
    valkey.client.execute_command("ACL SETUSER default -publish")
    try:
        for number in range(30):
            outcome = standalone(number, task=Task(size_mb=1.2, kind=f"kind-{number % 7}"))
            (one, other)[number % 2].report(f"car-{number}", report(outcomes=(outcome,)))
            eventually(lambda: (one, other)[1 - number % 2].experience().outcomes == number + 1)  # noqa: B023
    finally:
        valkey.client.execute_command("ACL SETUSER default +@all")
    assert valkey.client.hlen(b"roadtwin:{experience}") < 15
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
