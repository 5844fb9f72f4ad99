import tracemalloc
from dataclasses import asdict

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from offloading import InputError, load_policy
from tests.samples import DRIVE, TOWN
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.study.evaluation import interval95, run
from vehicle_sim.study.hindsight import optimal_plans, play_optimum
from vehicle_sim.study.tally import latency_percentile_s, play
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import World

CHANGES = st.fixed_dictionaries(
    {"road.vehicles": st.integers(1, 30)},
    optional={
        "road.shared": st.booleans(),
        "road.speed_mps": st.sampled_from([0, [0, 40], 150]),
        "road.rsu_coverage": st.floats(0, 1),
        "road.base_station_coverage": st.floats(0, 1),
        "road.cell_geometry_known": st.booleans(),
        "arrivals.scale": st.floats(0, 5),
        "arrivals.initial_tasks": st.integers(0, 40),
        "profile.queue_mb": st.floats(0.01, 100),
        "profile.battery_j": st.floats(0, 30),
        "channel.rsu_margin_db": st.floats(0, 200),
    },
)


def assert_every_task_is_accounted_for(totals):
    assert totals.arrived == totals.finished + totals.dropped + totals.left_behind + totals.queued
    assert totals.finished == totals.by_action.sum() == totals.latency_counts.sum()
    assert np.isfinite(totals.cost + totals.penalty)


@pytest.mark.slow
@given(CHANGES, st.sampled_from(["random", "mec", "greedy", "a3c"]), st.integers(1000, 2000))
def test_every_task_ends_finished_dropped_or_queued(changes, policy, seed):
    world, decide = World([load_experiment("city", changes, slots=70).road(seed)]), load_policy(policy).decide
    assert_every_task_is_accounted_for(play(world, lambda seats: decide(sense(world, seats)).actions)[0])
    assert (world.queues.size_mb <= world.profile.queue_mb).all()
    assert (world.battery_j >= 0).all()


@pytest.mark.parametrize("source", [{"trace": TOWN}, {"drives": [DRIVE]}])
def test_tasks_of_vehicles_that_leave_are_reported(source):
    (totals,) = run(load_policy("cloud"), [load_experiment("city", {"arrivals.scale": 2}, slots=200, **source).road(1)])
    assert_every_task_is_accounted_for(totals)
    assert (totals.left_behind > 0) == ("trace" in source)


def test_every_policy_meets_the_same_tasks_channels_and_capacities():
    def after(policy):
        world, decide = World([load_experiment(slots=130).road(3)]), load_policy(policy).decide
        play(world, lambda seats: decide(sense(world, seats)).actions)
        everyone = np.arange(world.seats)
        return world.arrived, *world.tape.history(everyone), world.tape.take_tasks(everyone[world.arrived < 5])

    for one, other in zip(after("local"), after("mec"), strict=True):
        np.testing.assert_array_equal(one, other)


def test_roads_side_by_side_score_as_they_do_alone():
    roads = [
        load_experiment(name, {"road.vehicles": 20}, slots=slots).road(5)
        for name, slots in (("city", 120), ("paper", 70))
    ]
    roads.append(load_experiment(trace=TOWN, slots=60).road(5))
    greedy = load_policy("greedy")
    assert [each.score for each in run(greedy, roads)] == pytest.approx(
        [run(greedy, [road])[0].score for road in roads]
    )


def test_memory_does_not_grow_with_the_length_of_a_run():
    def peak(slots):
        tracemalloc.start()
        evaluate("local", load_experiment(slots=slots), [1])
        try:
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(1500) < 1.2 * peak(300)


def test_classes_have_their_shares_profiles_and_task_mixes():
    classes = [
        {"name": "car", "share": 3},
        {"name": "bus", "profile": {"cpu_ghz": 40}, "tasks": [{"size_mb": 7, "share": 3}, {"size_mb": 9}]},
    ]
    road = load_experiment("city", {"classes": classes, "profile.queue_mb": 33, "road.vehicles": 400}).road(1)
    world, tasks, buses = World([road]), next(road.blocks()).tasks, road.class_of == 1
    assert (buses.sum(), set(world.profile.cpu_ghz[buses]), set(world.profile.queue_mb)) == (100, {40}, {33})
    assert (tasks[buses, :, 0] == 7).mean() == pytest.approx(0.75, abs=0.04)
    assert tasks[~buses, :, 0].max() <= 2.5


@pytest.mark.slow
@settings(max_examples=8)
@given(st.integers(1000, 2000), st.sampled_from([0, 45, 60]), st.sampled_from([0.5, 1]))
def test_the_planned_optimum_plays_as_planned_and_no_policy_beats_it(seed, margin_db, coverage):
    changes = {
        "road.vehicles": 3,
        "arrivals.initial_tasks": 25,
        "channel.rsu_margin_db": margin_db,
        "road.rsu_coverage": coverage,
    }
    road = load_experiment("paper-static", changes).road(seed)
    best = play_optimum(road)
    assert best.cost + best.penalty == pytest.approx(optimal_plans(road, World([road]))[1], rel=1e-5)
    assert all(best.score <= run(load_policy(name), [road])[0].score + 1e-9 for name in ("mec", "greedy", "a3c"))


def test_hindsight_is_refused_where_it_would_not_be_a_bound():
    with pytest.raises(InputError, match="static queue"):
        evaluate("hindsight", load_experiment("paper"), [1])


def test_the_interval_is_students_and_the_percentile_is_within_half_a_percent():
    assert interval95([1.0, 2.0, 3.0]) == pytest.approx(4.3027 / np.sqrt(3), rel=1e-4)
    (totals,) = run(load_policy("local"), [load_experiment("paper-static").road(1)])
    assert latency_percentile_s(totals.latency_counts, 95) == pytest.approx(0.955, rel=0.01)


def test_a_run_in_which_nothing_finishes_has_no_finite_score():
    result = asdict(evaluate("a3c", load_experiment("city", {"profile.battery_j": 0}, slots=20), [1, 2]))
    assert (result["score"], result["tasks"]["finished"]) == (np.inf, 0)
