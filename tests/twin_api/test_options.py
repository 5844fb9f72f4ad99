"""Twins in continuous time choose among options, over HTTP and with the default policy."""

import time
from collections import Counter

import numpy as np
import pytest

from offloading import Profile
from onboard.vehicle import QUICKEST
from tests.samples import refusal, report, task
from tests.servers import eventually
from twin_api import (
    Activity,
    Attempt,
    BaseStation,
    BatchDecide,
    Link,
    Location,
    Outcome,
    Rsu,
    Server,
    Task,
    Telemetry,
    Variant,
    WhatIf,
)

THREE = tuple(Server(name, "rsu", 30) for name in "abc")
MODEMS = (Link("lte", 40, cell="north", price_per_mb=2), Link("wifi", 10), Link("v2x", 80, cloud=False))


def look(twins, name, what=None):
    return twins.what_if(name, WhatIf(what or task())).decision


def ways(decision):
    return {(each.target, each.server, each.link, each.variant): each for each in decision.options}


def at_a_depot(number, **changes):
    """Each vehicle has a cell to itself, so that only the servers are shared."""
    return Telemetry(1, **{"rsu": Rsu(f"cell-{number}", 120), "servers": THREE} | changes)


def test_vehicles_that_ask_together_spread_over_equal_servers_and_allow_for_each_other(twins):
    long = task(gigacycles=5)
    asked = [BatchDecide(long, telemetry=at_a_depot(number), id=f"car-{number}") for number in range(24)]
    for each in asked:
        twins.set_profile(each.id, Profile(continuous=True, cpu_ghz=1))
    decisions = [each.result for each in twins.batch([], asked).decisions]
    assert Counter((each.target, each.server) for each in decisions) == {("mec", name): 8 for name in "abc"}
    assert [each.estimates.mec.latency_s for each in decisions] == pytest.approx([0.08 + 8 * 5 / 30] * 24, rel=1e-3)


def test_who_comes_first_in_a_batch_does_not_depend_on_its_order_or_its_ids(twins):
    """The one server is worth having for about half of them."""
    on_it = Counter()
    for turn in range(12):
        links = {"servers": (Server(f"s-{turn}", "rsu", 30),)}
        asked = [BatchDecide(task(turn), telemetry=at_a_depot(n, trip=turn, **links), id=f"car-{n}") for n in range(6)]
        for each in asked:
            twins.set_profile(each.id, QUICKEST)
        on_it.update(each.id for each in twins.batch([], asked).decisions if each.result.target == "mec")
    assert (len(on_it), max(on_it.values()) < 12) == (6, True)


@pytest.mark.slow
def test_choices_count_as_load_on_every_replica_until_their_outcomes_come(serve):
    one, other = serve(), serve()
    slow, links = task(gigacycles=600, deadline_s=60), {"servers": THREE[:1]}
    other.report("onlooker", at_a_depot("x", **links))
    one.set_profile("car", Profile(continuous=True, cpu_ghz=0.1))

    def jobs_seen(twins):
        return look(twins, "onlooker").estimates.mec.latency_s / (5 / 30) - 1.48

    assert jobs_seen(other) == pytest.approx(0, abs=0.01)
    assert one.decide("car", slow, telemetry=at_a_depot(0, **links)).target == "mec"
    eventually(lambda: jobs_seen(other) > 0.5)
    assert jobs_seen(serve()) > 0.5  # A replica that joins later is told too.
    one.report("car", Telemetry(2, outcomes=(Outcome("t-1", status="handover"),)))
    eventually(lambda: twins_run_alone(other))


def twins_run_alone(twins):
    estimate = look(twins, "onlooker").estimates.mec
    return estimate.latency_s - estimate.upload_s == pytest.approx(5 / 30, abs=0.002)


def test_a_vehicles_own_tasks_allow_for_each_other_together_and_one_by_one(twins):
    slow = [task(number, size_mb=100, gigacycles=600, deadline_s=600) for number in range(8)]
    for name in ("together", "in-turn"):
        twins.set_profile(name, Profile(continuous=True, cpu_ghz=0.1))
        twins.report(name, Telemetry(1, rsu=Rsu(None, 80, capacity_ghz=60)))
    together = [each.result for each in twins.batch([], [BatchDecide(each, id="together") for each in slow]).decisions]
    assert [each.estimates.mec.latency_s for each in together] == pytest.approx([8 * 20] * 8, rel=0.01)
    in_turn = [twins.decide("in-turn", each).estimates.mec.latency_s for each in slow[:3]]
    assert in_turn == pytest.approx([20, 40, 60], rel=0.1)


def test_reported_attempts_are_load_for_the_vehicle_and_for_others_and_replace_its_choices(twins):
    busy = (Attempt("computing", "mec", "a"),) * 3 + (Attempt("uploading", "mec", "b"), Attempt("computing", "local"))
    twins.report("busy", at_a_depot(0, attempts=busy))
    twins.report("other", at_a_depot(0))

    def runs_s(name):
        listed = [each.estimate for each in look(twins, name).options if each.estimate]
        return [each.latency_s - each.upload_s for each in listed], listed[-1].upload_s

    assert runs_s("busy") == (pytest.approx([1, 4 / 6, 2 / 6, 1 / 6], rel=0.1), pytest.approx(0.16, rel=0.1))
    assert runs_s("other") == (pytest.approx([0.5, 4 / 6, 2 / 6, 1 / 6], rel=0.1), pytest.approx(0.16, rel=0.1))
    assert [(each.id, each.jobs, each.uploads) for each in twins.neighbours("other").servers] == [
        ("a", 1, 0),
        ("b", 0, 1),
        ("c", 0, 0),
    ]
    twins.decide("busy", task(gigacycles=500, deadline_s=60))
    twins.report("busy", Telemetry(2, rsu=Rsu("cell-0", 120), servers=THREE, attempts=()))
    assert runs_s("other") == (pytest.approx([0.5, 1 / 6, 1 / 6, 1 / 6], rel=0.01), pytest.approx(0.08, rel=0.1))


def test_a_load_counts_for_less_as_its_report_ages(serve):
    twins = serve(neighbour_ttl_s=2)
    twins.report("busy", at_a_depot(0, activity=Activity("computing", "mec", "a")))
    twins.report("onlooker", at_a_depot(1, servers=THREE[:1]))
    first = look(twins, "onlooker").estimates.mec.latency_s
    time.sleep(0.1)
    assert 0.08 + 1 / 6 < look(twins, "onlooker").estimates.mec.latency_s < first - 0.005


def test_a_twin_carries_its_vehicle_forward_and_trusts_an_old_rate_less(twins):
    fast = Location(112, 0, speed_mps=25, heading_deg=90)
    twins.report("car", report(location=fast))
    now, soon, later = (twins.decide("car", task(str(age_s), arrived_s=1 + age_s)) for age_s in (0, 1.5, 5))
    assert (now.target, now.warnings, now.estimates.mec.handover_risk < 0.01) == ("mec", [], True)
    assert 0.3 < soon.estimates.mec.handover_risk < 0.9
    assert (later.target != "mec", later.warnings, later.estimates.mec) == (True, ["left_cell"], None)
    assert ways(look(twins, "car", task(arrived_s=6)))["mec", "rsu-2", "rsu", None].ruled_out == "out_of_reach"

    twins.report("parked", report(location=None, site="other", base_station=BaseStation("b", 60)))
    fresh, old = (look(twins, "parked", task(arrived_s=1 + age_s)).estimates.cloud for age_s in (0, 5))
    assert old.latency_p90_s / old.latency_s > 1.2 * fresh.latency_p90_s / fresh.latency_s


def test_every_server_is_listed_over_every_link_that_leads_to_it_with_its_estimate_or_why_not(twins):
    servers = (Server("near", ("v2x", "lte"), 50), Server("down", "wifi", 0), Server("away", "satellite"))
    telemetry = Telemetry(1, links=MODEMS, servers=servers, battery_j=3)
    decision = twins.decide("car", task(), telemetry=telemetry, explain=True)
    options = ways(decision)
    assert {way[:3]: each.ruled_out for way, each in options.items()} == {
        ("local", None, None): "battery",
        ("mec", "near", "lte"): None,
        ("mec", "near", "v2x"): None,
        ("mec", "down", "wifi"): "no_capacity",
        ("mec", "away", None): "no_link",
        ("cloud", None, "lte"): None,
        ("cloud", None, "wifi"): None,
    }
    assert (decision.target, decision.server, decision.link, decision.reason) == ("mec", "near", "v2x", "lowest_cost")
    assert [way for way, each in options.items() if each.chosen] == [("mec", "near", "v2x", None)]
    assert decision.estimates.mec == options["mec", "near", "v2x", None].estimate
    assert (decision.estimates.mec.latency_s, options["mec", "near", "lte", None].estimate.rent) == pytest.approx(
        (0.12 + 0.1, 2.4)
    )
    (entry,) = twins.history("car")
    assert (entry.decision.link, entry.decision.reason, entry.decision.options) == ("v2x", "lowest_cost", None)
    assert twins.decide("car", task("t-2")).options is None
    assert list(twins.neighbours("car").links) == ["lte"]
    assert [each.id for each in twins.twins(site="north")] == ["car"]


def test_an_upload_has_only_links_to_choose_from(twins):
    logs = Task(size_mb=10, deadline_s=60, upload_only=True)
    twins.report("car", Telemetry(1, links=MODEMS, servers=(Server("near", "v2x"),)))
    free, hurried = (
        twins.what_if("car", WhatIf(logs, {"delay": delay, "energy": 0, "rent": 1})).decision for delay in (0.1, 1)
    )
    assert (free.link, hurried.link, list(ways(free))) == (
        "wifi",
        "lte",
        [("cloud", None, "lte", None), ("cloud", None, "wifi", None)],
    )
    assert (hurried.estimates.cloud.latency_s, hurried.estimates.cloud.rent) == pytest.approx((2, 20), rel=0.01)
    assert (hurried.give_up_after_s, hurried.estimates.local) == (None, None)
    assert refusal(twins.decide, "cut-off", logs, telemetry=Telemetry(1, links=MODEMS[2:])) == "no_option"


@pytest.mark.parametrize(
    ("mbps", "variant", "target", "reason"),
    [(100, None, "mec", "best_quality"), (10, "jpeg", "mec", "best_quality"), (0.5, "small", "local", "lowest_cost")],
)
def test_the_best_quality_that_meets_the_deadline_wins(twins, mbps, variant, target, reason):
    variants = (Variant("jpeg", 0.9, "server", size_mb=0.1), Variant("small", 0.6, "car", gigacycles=0.3))
    frame = task(size_mb=1, gigacycles=5, deadline_s=0.25, variants=variants)
    twins.set_profile("car", QUICKEST)
    decision = twins.decide(
        "car", frame, telemetry=Telemetry(1, rsu=Rsu("r", mbps, capacity_ghz=100), cloud=False), explain=True
    )
    assert (decision.variant, decision.target, decision.reason) == (variant, target, reason)
    assert {(way[0], way[3]) for way in ways(decision) if way[3]} == {
        ("mec", "jpeg"),
        ("cloud", "jpeg"),
        ("local", "small"),
    }


def test_an_outcome_teaches_the_link_and_the_variant_that_were_really_used(twins):
    frame = task(variants=(Variant("small", 0.5, kind="small"),))
    twins.decide("car", frame, telemetry=Telemetry(1, links=MODEMS[:2]))
    outcome = Outcome("t-1", target="cloud", link="wifi", variant="small", upload_s=9.6, run_s=0.3)
    twins.report("car", Telemetry(2, links=MODEMS[:2], outcomes=(outcome,)))
    seen = {way[2:]: each.estimate for way, each in ways(look(twins, "car", frame)).items() if way[0] == "cloud"}
    assert [seen[link, None].upload_s for link in ("lte", "wifi")] == pytest.approx([0.24, 9.6], rel=0.15)
    runs_s = [seen["lte", variant].latency_s - seen["lte", variant].upload_s for variant in (None, "small")]
    assert runs_s == pytest.approx([0.05, 0.3], rel=0.15)
    assert next(twins.history("car")).outcome == outcome


def test_a_second_link_is_raced_only_when_the_first_is_in_doubt(twins):
    def backup(name, **rate):
        twins.set_profile(name, QUICKEST.model_copy(update={"cpu_ghz": 0.1}))
        links = (Link("lte", **rate), Link("wifi", **rate))
        decision = twins.decide(
            name, task(size_mb=0.3, gigacycles=1, deadline_s=0.3), telemetry=Telemetry(1, links=links)
        )
        return decision.backup and {decision.link, decision.backup.link}

    assert (backup("sure", uplink_mbps=100), backup("unsure")) == (None, {"lte", "wifi"})


def test_a_twin_with_a_slot_rule_explains_its_three_actions_and_says_what_it_cannot_use(twins):
    twins.set_profile("car", Profile())
    decision = twins.decide("car", task(), telemetry=report(base_station=None, links=MODEMS), explain=True)
    assert [(each.target, each.link, each.chosen, each.ruled_out) for each in decision.options] == [
        ("local", None, False, None),
        ("mec", "rsu", True, None),
        ("cloud", None, False, "no_link"),
    ]
    assert (decision.reason, decision.warnings) == ("lowest_cost", ["needs_continuous_time"])
    assert refusal(twins.decide, "car", Task(size_mb=1, upload_only=True)) == "invalid_field"


class EdgeAndCloud:
    """Vehicles whose edge server and cloud are equally quick, the cloud being 60 ms further. They ask in rounds."""

    def __init__(self, twins, seed, vehicles):
        self.twins, self.rng, self.round = twins, np.random.default_rng(seed), 0
        self.pending = dict.fromkeys((f"car-{seed}-{number}" for number in range(vehicles)), ())
        self.server, self.kind = f"edge-{seed}", f"detect-{seed}"
        self.run_s, self.mbps = self.rng.uniform(0.03, 0.15), self.rng.uniform(10, 40)
        self.link = BaseStation(None, network=f"net-{seed}", rtt_s=0.07)
        for name in self.pending:
            twins.set_profile(name, QUICKEST)

    def drive(self, rounds, is_down=False, units=None):
        """Where each task went."""
        targets = []
        for _ in range(rounds):
            self.round += 1
            asked = [
                BatchDecide(self.task(self.round), telemetry=self.report(outcomes), id=name)
                for name, outcomes in self.pending.items()
            ]
            for answer in self.twins.batch([], asked).decisions:
                targets.append(answer.result.target)
                self.pending[answer.id] = (self.outcome(answer.result, is_down, (units or {}).get(answer.id, 1)),)
        return targets

    def task(self, name=None):
        return Task(name, 0.2, kind=self.kind, deadline_s=1)

    def report(self, outcomes=()):
        servers = (Server(self.server, "base_station", rtt_s=0.01),)
        return Telemetry(self.round / 2, base_station=self.link, servers=servers, outcomes=outcomes)

    def outcome(self, decision, is_down, unit):
        upload_s, run_s = (np.exp(self.rng.normal(0, (0.25, 0.1))) * (1.6 / self.mbps, self.run_s) * unit).tolist()
        if decision.target == "local":
            return Outcome(decision.task_id, latency_s=8 * run_s, run_s=8 * run_s)
        if is_down and decision.target == "mec":
            return Outcome(decision.task_id, status="failed", latency_s=upload_s)
        latency_s = upload_s + run_s + (0.01 if decision.target == "mec" else 0.07) * unit
        return Outcome(decision.task_id, latency_s=latency_s, upload_s=upload_s, run_s=run_s)


def share(targets, target="mec"):
    return targets.count(target) / len(targets)


@pytest.mark.slow
def test_the_nearer_of_two_equal_servers_gets_the_tasks_before_an_outage_and_again_after_it(serve):
    twins, shares = serve(rate_limit=10**6), []
    for seed in range(1, 21):
        fleet = EdgeAndCloud(twins, seed, vehicles=(1, 2, 4, 8)[seed % 4])
        before, during, after = (
            fleet.drive(60)[-30 * len(fleet.pending) :],
            fleet.drive(20, is_down=True),
            fleet.drive(90),
        )
        shares.append((share(before), share(during[len(during) // 4 :]), share(after[-30 * len(fleet.pending) :])))
    before, during, after = np.transpose(shares)
    assert (before.min() >= 0.85, during.max() <= 0.25, after.min() >= 0.85) == (True,) * 3, shares


@pytest.mark.parametrize("first", [True, False], ids=["from the start", "later"])
def test_a_vehicle_that_reports_milliseconds_as_seconds_moves_the_others_by_under_half(serve, first):
    """It also uses the cloud, which the others seldom do, far more often than they all report."""
    twins = serve(rate_limit=10**6)
    sound, mixed = EdgeAndCloud(twins, 1, 10), EdgeAndCloud(twins, 2, 11)
    mixed.run_s, mixed.mbps, wrong = sound.run_s, sound.mbps, next(iter(mixed.pending))
    for fleet in (sound, mixed):
        fleet.drive(15, units={wrong: 1000} if first else {})
        fleet.drive(15, units={wrong: 1000})
    times = {
        "latency_s": 1000 * (mixed.run_s + 0.15),
        "upload_s": 80,
        "run_s": 1000 * mixed.run_s,
        "task": mixed.task(),
    }
    for _ in range(5):
        mixed.round += 1
        outcomes = tuple(Outcome(f"{mixed.round}-{n}", target=("mec", "cloud")[n % 2], **times) for n in range(40))
        twins.report(wrong, mixed.report(outcomes))

    def seen_by_a_newcomer(fleet):
        fleet.drive(1, units={wrong: 1000})
        twins.set_profile(f"new-{fleet.server}", QUICKEST)
        decision = twins.decide(f"new-{fleet.server}", fleet.task(), telemetry=fleet.report())
        return [decision.estimates.mec.latency_s, decision.estimates.cloud.latency_s, decision.give_up_after_s]

    assert seen_by_a_newcomer(mixed) == pytest.approx(seen_by_a_newcomer(sound), rel=0.33)
