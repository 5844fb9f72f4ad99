"""The live fleet through HTTP and Redis, against the same world run by `evaluate`."""

import time
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from offloading import Policy, load_policy
from offloading.classic.observation import PAPER, TWIN
from tests.samples import DRIVE, ROOT, TOWN, report
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.fleet.cars import twin_id
from vehicle_sim.fleet.driving import Fleet

GAPS = {
    "road.vehicles": 30,
    "road.rsu_coverage": 0.5,
    "road.base_station_coverage": 0.5,
    "road.cell_geometry_known": False,
}
EXPERIMENTS = {
    "city": lambda: load_experiment(slots=120),
    "per-twin routes": lambda: load_experiment("city", {"road.vehicles": 6, "road.length_m": 100}, slots=70),
    "paper": lambda: load_experiment("paper", {"road.vehicles": 10}, slots=70),
    "gaps and weak batteries": lambda: load_experiment("city", GAPS | {"profile.battery_j": 12}, slots=70),
    "classes": lambda: load_experiment(ROOT / "examples/buses.toml", slots=60),
    "trace": lambda: load_experiment(trace=TOWN, slots=80),
    "drives": lambda: load_experiment(drives=[DRIVE, DRIVE], slots=150),
}


def recording(seen):
    a3c = load_policy("a3c-1")

    def rule(situation):
        seen.append(np.hstack([layout(situation) for layout in (TWIN, PAPER)]))
        return a3c.rule(situation)

    return Policy("a3c", "recording", rule, fixed=True)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_twins_build_the_simulators_observations_and_reach_its_score(serve, name):
    experiment, by_twins, by_simulator = EXPERIMENTS[name](), [], []
    fleet = Fleet(serve(recording(by_twins), stale_after_s=600, neighbour_ttl_s=600), experiment, lockstep=True)
    fleet.drive(1)
    expected = evaluate(recording(by_simulator), experiment, [1])

    def in_order(observations):
        rows = np.concatenate(observations)
        return rows[np.lexsort(rows[:, [-6, -20, 65 + 2]].T)]

    np.testing.assert_allclose(in_order(by_twins), in_order(by_simulator), atol=2e-3)
    assert fleet.result().score == pytest.approx(expected.score, rel=1e-6)
    assert (fleet.logbook.fallbacks, fleet.logbook.degraded) == (0, 0)


LEARNING = {
    "slow servers": lambda: load_experiment(
        "city", {"edge.capacity_ghz": [2, 10], "reports.capacity_factor": 5}, slots=60
    ),
    "wrong rates and work": lambda: load_experiment(
        "city", {"road.vehicles": 30, "reports.rsu_rate_factor": 5, "reports.gigacycles_factor": 0.2}, slots=60
    ),
    "signal": lambda: load_experiment(
        changes={"reports.rate": "signal"}, drives=[DRIVE], learn_from=[DRIVE], slots=100
    ),
    "fine steps": lambda: load_experiment("perception", {"reports.gigacycles_factor": 5}, slots=4),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LEARNING)
def test_twins_learn_what_the_simulator_learns(serve, name):
    def watching(seen):
        def rule(situation):
            seen.append(situation.phases.service_s[situation.estimates.allowed])
            return (situation.task.size_mb * 1e4).astype(int) % 3  # The same actions, whatever is learned.

        return Policy("watching", "1", rule)

    experiment, by_twins, by_simulator, by_nobody = LEARNING[name](), [], [], []
    Fleet(serve(watching(by_twins), stale_after_s=600, neighbour_ttl_s=600), experiment, lockstep=True).drive(1)
    evaluate(watching(by_simulator), experiment, [1])
    evaluate(replace(watching(by_nobody), fixed=True), experiment, [1])
    twins_s, simulator_s, unlearned_s = (
        np.log(np.sort(np.concatenate(each))) for each in (by_twins, by_simulator, by_nobody)
    )
    assert np.abs(twins_s - simulator_s).mean() < max(0.2 * np.abs(unlearned_s - simulator_s).mean(), 0.005)


@pytest.mark.slow
def test_a_fleet_obeys_give_up_and_says_so(serve):
    changes = {"road.vehicles": 10, "edge.capacity_ghz": 0.5, "reports.capacity_factor": 60, "learning.give_up": True}
    twins, experiment = serve("mec", stale_after_s=600), load_experiment("city", changes, slots=40)
    fleet = Fleet(twins, experiment, lockstep=True)
    fleet.drive(1)
    outcomes = [entry.outcome for twin in twins.twins() for entry in twins.history(twin.id) if entry.outcome]
    assert Counter(outcome.status for outcome in outcomes).most_common(1)[0][0] == "abandoned"
    assert fleet.result().action_shares["local"] == 1


@pytest.mark.parametrize("policy", ["a3c-paper", "a3cl", "dqn"])
def test_the_papers_learners_are_served_as_they_are_evaluated(serve, policy):
    experiment = EXPERIMENTS["paper"]()
    fleet = Fleet(serve(policy, stale_after_s=600), experiment, lockstep=True)
    fleet.drive(1)
    assert (fleet.result().policy, fleet.result().score) == (
        policy,
        pytest.approx(evaluate(policy, experiment, [1]).score, rel=0.02),
    )


def test_outcomes_reach_the_history_and_a_second_episode_is_a_new_trip(twins):
    fleet = Fleet(twins, load_experiment("city", {"road.vehicles": 12}, slots=60), lockstep=True, prefix="a:")
    for seed in (1, 1):
        fleet.drive(seed)
    entries = [entry for twin in twins.twins() for entry in twins.history(twin.id)]
    finished = [entry.outcome for entry in entries if entry.outcome and entry.outcome.status == "finished"]
    assert len(entries) == fleet.logbook.decisions
    assert np.mean([outcome.cost for outcome in finished]) == pytest.approx(fleet.result().cost, rel=1e-4)
    assert {(twin.id[:2], twin.activity.state) for twin in twins.twins()} == {("a:", "offline")}


def test_an_answer_that_misses_its_slot_is_replaced_and_counted(serve):
    def too_slow(situation):
        time.sleep(0.25)
        return np.full(len(situation), 2)

    experiment = load_experiment("paper-static", {"road.vehicles": 10}, slots=6)
    fleet = Fleet(serve(Policy("slow", "1", too_slow)), experiment, lockstep=False)
    fleet.drive(1)
    unlearned = {"road.vehicles": 10, "learning.source": "none"}
    assert fleet.logbook.fallbacks == fleet.logbook.decisions > 10
    assert fleet.result().score == pytest.approx(
        evaluate("greedy", load_experiment("paper-static", unlearned, slots=6), [1]).score
    )


def test_any_vehicle_name_gets_an_id_of_its_own():
    names = ["bus#1.0", "a/b", "a_b", "a\nb", "..", "x" * 200, "x" * 201]
    ids = list(map(twin_id, names))
    assert (ids[0], len(set(ids)), max(map(len, ids)) <= 128, "/" in "".join(ids)) == ("bus#1.0", 7, True, False)


def test_meddling_with_one_twin_does_not_disturb_the_others(twins):
    fleet = Fleet(twins, load_experiment("paper-static", {"road.vehicles": 10}, slots=12), lockstep=True)
    meddling = {3: lambda: twins.report("car-1", report(1e6)), 6: lambda: twins.delete("car-2")}
    fleet.drive(1, lambda: meddling.get(fleet.logbook.slots, lambda: None)())
    assert fleet.logbook.fallbacks == 0
    assert twins.twin("car-2").queue.capacity_mb == 1000
