"""The real-time queues against queueing theory, and against sums that can be done by hand."""

import numpy as np
import pytest

from offloading import LOCAL, MEC
from offloading.compiled import zeros
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.mobility import NONE
from vehicle_sim.world.real_time.tables import Plan
from vehicle_sim.world.real_time.world import RealTimeWorld

SERVICE_S, GHZ, WARM_UP_S = 0.02, 10, 3


def parked(load, step_s, vehicles, slots, **changes):
    """Each vehicle has a server to itself, as quick as its own processor. Work is uniform from 0 to twice its mean."""
    settings = {
        "rules": "real-time",
        "road": {"vehicles": vehicles, "shared": False, "length_m": 50, "speed_mps": 0},
        "channel.rsu_margin_db": 0,
        "edge.capacity_ghz": GHZ,
        "arrivals": {"rates_per_s": [load / SERVICE_S], "scale": 1},
        "tasks": {"size_mb": 1e-6, "gigacycles": [1e-6, 2 * SERVICE_S * GHZ]},
        "profile.step_s": step_s,
    }
    return load_experiment("city", settings | changes, slots=slots)


def mean_latency_s(experiment, action):
    """With no twins, which would take ten times as long."""
    world, logs = RealTimeWorld(experiment.road(1)), []
    while not world.done:
        seats, plans = world.arrivals["seat"], zeros(Plan, len(world.arrivals))
        cells = world.state.receptions["cell"][seats * len(world.layout.link_names)]
        route = plans["chosen"]
        route["action"], route["link"] = action, NONE if action == LOCAL else 0
        route["server"], plans["backup"]["action"] = world.layout.first_car + seats if action == LOCAL else cells, NONE
        world.start(world.arrivals, plans)
        world.advance()
        if world.step % 50 == 0:
            log = world.collect()
            logs.append(log["latency_s"][log["arrival"]["time_s"] > WARM_UP_S])
    return np.concatenate(logs).mean()


@pytest.mark.slow
@pytest.mark.parametrize("step_s", [0.2, 0.01])
@pytest.mark.parametrize("load", [0.5, 0.8])
@pytest.mark.parametrize("action", [LOCAL, MEC], ids=["M/G/1 in the car", "processor sharing at a server"])
def test_the_mean_latency_is_that_of_theory(action, load, step_s):
    pollaczek_khinchine = SERVICE_S * (1 + load * (4 / 3) / (2 * (1 - load)))
    expected = pollaczek_khinchine if action == LOCAL else SERVICE_S / (1 - load)
    assert mean_latency_s(parked(load, step_s, 400, 150), action) == pytest.approx(expected, rel=0.03)


def records_of(policy, experiment):
    records = []
    evaluate(policy, experiment, [1], tasks=records.extend)
    return sorted(records, key=lambda each: each.task)


@pytest.mark.parametrize("step_s", [0.2, 0.01])
def test_each_task_in_the_car_follows_lindleys_recursion(step_s):
    records, free_s = records_of("local", parked(0.9, step_s, 2, 10)), {}
    for each in records:
        free_s[each.vehicle] = max(free_s.get(each.vehicle, 0), each.arrived_s) + each.gigacycles / GHZ
        assert each.latency_s == pytest.approx(free_s[each.vehicle] - each.arrived_s)
        assert each.energy_j == pytest.approx(8 * each.gigacycles / GHZ)
    assert len(records) > 100


def test_a_lone_offload_takes_its_upload_its_run_its_round_trip_and_its_download():
    changes = {"tasks": {"size_mb": 1, "gigacycles": 2, "result_mb": 0.3}, "edge.rtt_s": 0.013}
    experiment = parked(0, 0.2, 1, 10, **changes, arrivals={"scale": 0, "initial_tasks": 1})
    steady = load_experiment("city", experiment.inputs["changes"], slots=10, channel=lambda links: 16)
    (record,) = records_of("mec", steady)
    assert record.latency_s == pytest.approx(0.5 + 0.2 + 0.013 + 0.15 / 3)
    assert record.energy_j == pytest.approx(1.25 * 0.5)


def test_a_task_that_may_be_dropped_is_dropped_at_its_deadline_and_charged():
    tasks = {"size_mb": 0.5, "gigacycles": 3, "deadline_s": 0.75, "drop_late": True}
    records = records_of("local", parked(0, 0.2, 1, 10, tasks=tasks, arrivals={"scale": 0, "initial_tasks": 4}))
    last = {each.task: each for each in records}.values()
    assert [each.status for each in last] == ["finished", "finished", "dropped", "dropped"]
    assert [each.energy_j for each in last] == pytest.approx([2.4, 2.4, 1.2, 0])
    assert min(each.penalty for each in list(last)[2:]) >= 5 * 0.5


@pytest.mark.slow
@pytest.mark.parametrize("name", ["downtown", "highway"])
def test_halving_the_step_hardly_moves_the_score(name):
    whole, half = (
        evaluate("priced", load_experiment(name, {"profile.step_s": step_s}, slots=150), [1, 2])
        for step_s in (0.1, 0.05)
    )
    assert half.score == pytest.approx(whole.score, rel=0.03)
