"""The live fleet through HTTP and Redis, against the same world run by `evaluate`."""

import time

import numpy as np
import pytest

from offloading import Policy, load_policy
from offloading.observation import LAYOUTS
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
    a3c = load_policy("a3c")

    def rule(situation):
        seen.append(np.hstack([layout(situation) for layout in LAYOUTS.values()]))
        return a3c.rule(situation)

    return Policy("a3c", "recording", rule)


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
    assert fleet.logbook.fallbacks == fleet.logbook.decisions > 10
    assert fleet.result().score == pytest.approx(evaluate("greedy", experiment, [1]).score)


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
