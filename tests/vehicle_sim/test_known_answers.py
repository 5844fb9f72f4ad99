"""Hand-worked cases, on a road whose links are set instead of drawn."""

import numpy as np
import pytest

from offloading import CLOUD, LOCAL, MEC, load_policy
from vehicle_sim import load_experiment
from vehicle_sim.mobility import BLOCK_SLOTS, Movement, Sites
from vehicle_sim.study.evaluation import run
from vehicle_sim.study.tally import play
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import World


class SetLinks:
    """Every vehicle is at one site, until the slot in which it moves on to the next."""

    slots, measured = BLOCK_SLOTS, True
    rsus = base_stations = Sites(["a", "b"], *np.full((3, 2), np.nan))

    def __init__(self, seats, mbps, leaves_in, rtt_s):
        self.seats, self.mbps, self.leaves_in, self.rtt_s = seats, mbps, leaves_in, rtt_s

    def blocks(self, rng):
        slot, trip = np.indices((BLOCK_SLOTS, self.seats))
        site, zeros = (slot > self.leaves_in).astype(int), np.zeros(slot.shape)
        yield Movement(trip, *[zeros] * 4, site, site, slot == self.leaves_in, zeros + self.mbps, zeros + self.rtt_s)


def road(seats=1, mbps=40, leaves_in=99, rtt_s=0, **changes):
    """Tasks of 2.5 MB and 5 gigacycles; a link of 1 MB a slot; a server of 3 gigacycles a slot."""
    settings = {
        "arrivals": {"scale": 0, "initial_tasks": 1},
        "tasks": {"size_mb": 2.5, "gigacycles": 5},
        "edge.capacity_ghz": 15,
    }
    scenario = load_experiment(
        "city", settings | {key.replace("__", "."): value for key, value in changes.items()}
    ).scenario
    return Road(scenario, 1, SetLinks(seats, mbps, leaves_in, rtt_s))


def played(road, *actions):
    """Every decision takes the next of these actions; the last one repeats."""
    plan = list(actions)
    return play(World([road]), lambda seats: np.full(len(seats), plan.pop(0) if len(plan) > 1 else plan[0]))[0]


@pytest.mark.parametrize(
    ("action", "slots", "watt_slots", "rent"),
    [(LOCAL, 2.5, 20, 0), (MEC, 3 + 2, 1.25 * 3, 0), (CLOUD, 2.5 + 0.25, 1.25 * 2.5, 17.5)],
)
def test_one_task_costs_its_time_energy_and_rent(action, slots, watt_slots, rent):
    totals = played(road(), action)
    assert (totals.latency_s, totals.energy_j, totals.rent) == pytest.approx((0.2 * slots, 0.2 * watt_slots, rent))
    assert totals.score == pytest.approx(0.4 * slots + 0.4 * watt_slots + 0.2 * rent)


def test_the_cloud_adds_a_measured_round_trip():
    assert played(road(rtt_s=0.3), CLOUD).latency_s == pytest.approx(0.55 + 0.3)


def test_two_vehicles_halve_a_link_and_a_server():
    assert played(road(seats=2), MEC).latency_s / 2 == pytest.approx(0.2 * (5 + 4))


@pytest.mark.parametrize(("waiting_is_delay", "slots"), [(True, 2.5 + (3 + 2.5)), (False, 2.5 + 2.5)])
def test_the_second_task_starts_at_the_next_slot_boundary(waiting_is_delay, slots):
    totals = played(road(arrivals__initial_tasks=2, profile__waiting_is_delay=waiting_is_delay), LOCAL)
    assert totals.latency_s == pytest.approx(0.2 * slots)


@pytest.mark.parametrize("action", [MEC, CLOUD])
def test_a_handover_in_the_uploads_last_slot_costs_the_penalty_and_nothing_else(action):
    totals = played(road(leaves_in=2, profile__waiting_is_delay=False), action, LOCAL)
    assert (totals.handovers, totals.finished, totals.score) == (1, 1, pytest.approx(20 + 9))


def test_a_job_that_reached_its_rsu_finishes_there():
    assert played(road(leaves_in=3), MEC).handovers == 0


def test_lateness_and_drops_are_penalised():
    totals = played(road(arrivals__initial_tasks=2, profile__queue_mb=4, tasks__deadline_s=0.3), LOCAL)
    assert (totals.missed, totals.dropped, totals.score) == (1, 1, pytest.approx(9 + 5 * 1 + 5 * 2.5))


def test_a_vehicle_stops_when_its_battery_pays_for_nothing():
    (totals,) = run(load_policy("local"), [road(mbps=0, arrivals__initial_tasks=5, profile__battery_j=9)])
    assert (totals.finished, totals.dropped, totals.queued, totals.energy_j) == (2, 3, 0, pytest.approx(8))


def test_a_vehicle_sees_the_others_load_as_it_stood_before_the_slot():
    world = World([road(seats=3, mbps=400)])
    assert list(sense(world, world.deciding()).load.rsu_waiting) == [2, 2, 2]
    world.start(np.array([0, 1]), np.array([MEC, CLOUD]))
    world.advance()
    load = sense(world, world.deciding()).load
    assert (list(world.deciding()), *load.rsu_vehicles, *load.rsu_jobs, *load.rsu_waiting) == ([2], 2, 1, 0)
