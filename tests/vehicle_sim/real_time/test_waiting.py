"""Simulated uploads that may wait."""

import numpy as np
import pytest

from tests.samples import DRIVE, TOWN, WAITING
from tests.vehicle_sim.real_time.test_rules import check_accounts, run
from vehicle_sim import load_experiment
from vehicle_sim.world.real_time.waiting import Waiting
from vehicle_sim.world.road import Road

SOURCES = {"road": {}, "trace": {"trace": TOWN}, "drives": {"drives": [DRIVE] * 4}}


def experiment(source, changes=(), slots=250):
    return load_experiment("city", WAITING | dict(changes), slots=slots, **SOURCES[source])


@pytest.mark.slow
@pytest.mark.parametrize("source", SOURCES)
def test_some_uploads_wait_none_for_too_long_and_all_are_in_the_score(source):
    result, records = run("a3c", experiment(source))
    check_accounts(result, records)
    waits_s = [each.time_s - each.arrived_s for each in records if each.status == "finished" and each.attempt == 0]
    assert 2 < max(waits_s) <= WAITING["tasks.wait_s"]
    assert {each.action for each in records} <= {"cloud", None}


def test_a_route_is_where_the_vehicle_will_be_with_its_times_off_by_the_error():
    def routes(error):
        made = experiment("drives", {"reports.route_timing_error": error})
        waiting = Waiting(Road(made.scenario, 1, made.mobility))
        return np.stack([waiting.route(seat, seat, 3.0) for seat in range(4)])

    true, wrong = routes(0), routes(0.2)
    assert true["in_s"][0] == pytest.approx(np.arange(2, WAITING["reports.route_s"], 5))
    assert (wrong[["x", "y"]] == true[["x", "y"]]).all()
    assert set((wrong["in_s"] / true["in_s"]).round(6).ravel()) == {0.8, 1.2}
