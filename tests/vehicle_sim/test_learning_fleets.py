"""Experience, misreports, finer steps and giving up, in the simulator."""

import numpy as np
import pytest

from offloading import LOCAL, Policy
from tests.samples import DRIVE
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.world.slots.sensing import reported
from vehicle_sim.world.slots.simulator import World

SMALL = {"road.vehicles": 25, "road.length_m": 500}
SLOW_SERVERS = SMALL | {"edge.capacity_ghz": [2, 10]}


def score(policy, changes, slots=300, seeds=(1000, 1001), **more):
    return evaluate(policy, load_experiment("city", changes, slots=slots, **more), seeds)


@pytest.mark.slow
def test_learning_undoes_a_misreport():
    lie = SLOW_SERVERS | {"reports.capacity_factor": 5}
    told, learned, fooled = (
        score("a3c", each).score for each in (SLOW_SERVERS, lie, lie | {"learning.source": "none"})
    )
    assert learned < 1.25 * told < fooled / 2


@pytest.mark.slow
def test_roads_side_by_side_learn_nothing_from_each_other():
    lie = SMALL | {"reports.rsu_rate_factor": 5}
    assert score("priced", lie, 60).seed_scores[1] == pytest.approx(score("priced", lie, 60, [1001]).score, rel=1e-6)


def test_a_misreport_changes_what_is_told_and_not_what_happens():
    factors = {"reports.capacity_factor": 2, "reports.rsu_rate_factor": 3, "reports.gigacycles_factor": 4}
    worlds = [World([load_experiment("city", each).road(1)]) for each in ({}, factors)]
    true, told = (reported(world, world.deciding()) for world in worlds)
    ratios = [told.history.capacity_ghz / true.history.capacity_ghz, told.history.rsu_mbps / true.history.rsu_mbps]
    assert [each.mean() for each in (*ratios, told.task.gigacycles / true.task.gigacycles)] == pytest.approx([2, 3, 4])
    assert score("mec", SMALL | factors, 40).score == score("mec", SMALL, 40).score


@pytest.mark.slow
def test_earlier_drives_are_known_from_the_first_decision():
    def first_foresight(**earlier):
        seen = []
        rule = Policy("watching", "1", lambda situation: seen.append(situation.learned) or np.zeros(len(situation)))
        score(rule, {"reports.rate": "signal"}, 30, [1], drives=[DRIVE], **earlier)
        return seen[0].upload_factor[0, 1:]

    assert list(first_foresight()) == [1, 1]
    assert (np.abs(np.log(first_foresight(learn_from=[DRIVE]))) > 0.2).all()


def test_a_vehicle_that_gives_up_pays_for_both_attempts():
    stuck = {"road.vehicles": 1, "road.speed_mps": 0, "edge.capacity_ghz": 0.01, "reports.capacity_factor": 1000}
    one_task = {"arrivals.scale": 0, "arrivals.initial_tasks": 1, "tasks.gigacycles": 2, "tasks.size_mb": 0.01}
    result = score("mec", stuck | one_task | {"learning.give_up": True}, 20, [1])
    # The edge is foreseen at 0.4 s and the vehicle at 0.2 s, so it waits for 0.6 s. One slot of that is on the air.
    assert (result.latency_mean_s, result.energy_j) == pytest.approx((0.6 + 0.2, 1.25 * 0.2 + 8 * 0.2))
    assert score("mec", stuck | one_task, 20, [1]).tasks["finished"] == 0


def test_a_finer_step_keeps_the_prices_and_lets_short_tasks_through():
    short = {
        "road.vehicles": 5,
        "tasks.gigacycles": 0.3,
        "arrivals.rates_per_s": [20],
        "profile.waiting_is_delay": False,
    }
    with pytest.warns(UserWarning, match="about 30 ms .* profile.step_s=0.0"):
        coarse = score("local", short, 40, [1])
    fine = score("local", short | {"profile.step_s": 0.02}, 40, [1])
    assert fine.cost == pytest.approx(coarse.cost) == pytest.approx(0.15 * 3.6)
    assert coarse.dropped_share > 0.1 > fine.dropped_share == 0
    assert fine.tasks["arrived"] == pytest.approx(5 * 8 * 8, rel=0.15)


def test_deadlines_can_be_a_range():
    world = World([load_experiment("paper-static", {"tasks.deadline_s": [1, 3]}).road(1)])
    deadlines_s = reported(world, world.deciding()).task.deadline_s
    assert 1 <= deadlines_s.min() < 1.5 < 2.5 < deadlines_s.max() <= 3


def test_a_rule_with_memory_is_reset_and_told_each_outcome_of_each_vehicle():
    class Counting:
        def __init__(self):
            self.open, self.cost = {}, 0.0

        def reset(self, episode):
            self.open[episode] = set()

        def __call__(self, situation):
            for episode, vehicle in zip(situation.who.episode, situation.who.vehicle, strict=True):
                assert vehicle not in self.open[episode]
                self.open[episode].add(vehicle)
            return np.full(len(situation), LOCAL)

        def observe(self, feedback):
            self.cost += feedback.cost.sum()
            for episode, vehicle in zip(feedback.episode, feedback.vehicle, strict=True):
                self.open[episode].remove(vehicle)

    result = score(Policy("counting", "1", rule := Counting()), SMALL, 30)
    assert (list(rule.open), rule.cost) == ([1000, 1001], pytest.approx(result.cost * result.tasks["finished"]))


def test_the_uplink_of_perception_saturates():
    block = next(load_experiment("perception").road(1).blocks())
    assert block.rsu_mbps.max() == pytest.approx(55.5)
    assert block.rsu_mbps.min() < 10
