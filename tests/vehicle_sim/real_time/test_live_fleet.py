"""A fleet under the real-time rules, through HTTP and Redis, against the simulator's own twins."""

import time

import pytest

from offloading import Policy, scores_options
from offloading.errors import InputError
from tests.samples import DRIVE, TOWN, WAITING
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.fleet.driving import Fleet
from vehicle_sim.world.real_time.world import RealTimeWorld

pytestmark = pytest.mark.slow

SMALL = {"road.vehicles": 40, "road.length_m": 600}
SHARED = [{"name": "x", "capacity_ghz": 100, "rtt_s": 0.02}, {"name": "y", "capacity_ghz": 40}]
ONE_CLASS = {"classes": []}
BLIND = {"reports.omit": ["gigacycles", "capacity", "cells", "position"], "servers": SHARED, "channel.cloud": False}
EXPERIMENTS = {
    "downtown": lambda: load_experiment("downtown", SMALL | {"reports.loss": 0.2}, slots=40),
    "highway": lambda: load_experiment("highway", {"road.vehicles": 50, "reports.delay_s": 0.7}, slots=40),
    "little is told": lambda: load_experiment("downtown", SMALL | BLIND, slots=25),
    "city, weak batteries": lambda: load_experiment(
        "city", {"rules": "real-time", "road.vehicles": 30, "profile.battery_j": 5}, slots=60
    ),
    "trace": lambda: load_experiment("downtown", trace=TOWN, slots=100),
    "drives": lambda: load_experiment("downtown", drives=[DRIVE, DRIVE], slots=200),
    "uploads that wait": lambda: load_experiment("downtown", WAITING | SMALL | ONE_CLASS, slots=100),
}


@pytest.fixture
def plans(monkeypatch):
    """All that any world is told to do, task by task."""
    made, start = [], RealTimeWorld.start

    def noting(world, arrivals, given):
        for chosen, backup, after_s, give_up_s in given[
            ["chosen", "backup", "backup_after_s", "give_up_after_s"]
        ].tolist():
            made.append(None if chosen[0] < 0 else (chosen, give_up_s, None if backup[0] < 0 else (backup, after_s)))
        start(world, arrivals, given)

    monkeypatch.setattr(RealTimeWorld, "start", noting)
    return made


@pytest.mark.parametrize(
    ("name", "policy"),
    [*((name, "a3c") for name in EXPERIMENTS), ("highway", "best-response"), ("downtown", "best-of-two")],
)
def test_a_lockstep_fleet_makes_the_simulators_decisions_task_by_task(serve, plans, name, policy):
    experiment, twins = EXPERIMENTS[name](), serve(policy, neighbour_ttl_s=600)
    fleet = Fleet(twins, experiment, lockstep=True)
    fleet.drive(3)
    by_twins, plans[:] = plans[:], []
    expected = evaluate(policy, experiment, [3])
    assert by_twins == plans
    assert fleet.result().score == pytest.approx(expected.score, rel=1e-9)
    assert len({each[0][:2] for each in plans if each}) > 1
    assert twins.experience().outcomes > expected.tasks["arrived"] / 4 > 10
    assert (fleet.logbook.fallbacks, fleet.logbook.degraded) == (0, 0)


def test_a_fleet_by_the_walls_clock_is_helped_by_other_vehicles(twins):
    fleet = Fleet(
        twins,
        load_experiment("highway", {"road.vehicles": 24, "road.length_m": 1732}, slots=10),
        lockstep=False,
        prefix="a:",
    )
    fleet.drive(1)
    ids = {twin.id for twin in twins.twins()}
    decisions = [entry.decision for each in ids for entry in twins.history(each)]
    helpers = {each.server for each in decisions if each.link and each.link.startswith("direct")}
    assert set() < helpers < ids


def test_vehicles_whose_answers_come_too_late_run_their_tasks_themselves(serve):
    @scores_options
    def too_slow(options):
        time.sleep(0.15)
        return options.action

    fleet = Fleet(serve(Policy("slow", "1", too_slow)), load_experiment("downtown", SMALL, slots=2), lockstep=False)
    fleet.drive(1)
    assert fleet.logbook.fallbacks == fleet.logbook.decisions == fleet.result().tasks["finished"] > 10
    assert fleet.result().action_shares["local"] == 1


def test_a_fleet_refuses_twins_that_the_service_does_not_have(twins):
    with pytest.raises(InputError, match=r"decisions\.by"):
        Fleet(twins, load_experiment("downtown", {"decisions.by": "vehicle"}), lockstep=True)
