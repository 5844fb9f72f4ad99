"""What a fleet in real time learns, by link and by server."""

from math import nan

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offloading import LOCAL
from offloading.experience.fleet import Experience
from offloading.model.attempts import ABANDONED, FAILED, FINISHED, LOST
from tests.offloading.batches import Car, link, server, variant


@pytest.fixture
def experience():
    return Experience()


def fleet(experience, count=4, **changes):
    return [Car(experience, name, **changes) for name in range(1, count + 1)]


def newcomer(experience, **changes):
    return Car(experience, 99, **changes)


def unstated():
    return {"links": [link(rated=False)], "variants": [variant(sized=False, kind=7, gigacycles=1)]}


@pytest.mark.parametrize("only_latency", [False, True])
def test_a_slow_link_is_learned_for_itself_whichever_server_it_led_to(experience, only_latency):
    both = {"links": [link(1), link(2)], "servers": [server(1), server(2)]}
    times = {"upload_s": nan, "run_s": nan, "latency_s": 1.1} if only_latency else {"upload_s": 1}
    for car in fleet(experience, **both) * 6:
        car.does(1, **times)
    slow, other_link, other_server = (newcomer(experience, **both).foresees(option) for option in (1, 2, 3))
    assert (slow.service_s, other_link.upload_s) == pytest.approx((1.1, 0.1), rel=0.15)
    assert other_server.upload_s == slow.upload_s


def test_nine_in_ten_fall_within_the_90th_percentile(experience):
    rng, cars, within = np.random.default_rng(1000), fleet(experience, **unstated()), []
    for car, upload_s in zip(cars * 150, np.exp(rng.normal(0, 0.6, 600)), strict=True):
        within.append(upload_s + 0.01 <= car.foresees().latency_p90_s)
        car.does(upload_s=upload_s, run_s=0.01)
    assert 0.86 < np.mean(within[100:]) < 0.94


@pytest.mark.parametrize("crowding", [0, 0.5, 1])
def test_how_much_a_server_slows_under_load_is_learned(experience, crowding):
    rng, cars = np.random.default_rng(1000), fleet(experience, **unstated())
    for car in cars * 15:
        car.servers[1].load = jobs = rng.integers(2, 6)
        car.does(run_s=0.2 * (1 + jobs) ** crowding * np.exp(rng.normal(0, 0.05)))
    for jobs in (0, 8):
        seen = newcomer(experience, servers=[server(load=jobs)], **unstated()).foresees()
        assert seen.run_s == pytest.approx(0.2 * (1 + jobs) ** crowding, rel=0.2)


def test_places_differ_where_only_the_signal_is_known(experience):
    for car in fleet(experience, **unstated()) * 6:
        for x_m, upload_s in ((50, 0.2), (950, 0.5)):
            car.question = {"x": x_m, "y": 0}
            car.does(upload_s=upload_s)
    near, far = (newcomer(experience, x=x_m, y=0, **unstated()).foresees().upload_s for x_m in (50, 950))
    moved_on = newcomer(experience, x=50, y=0, speed_mps=100, heading_deg=90, age_s=9, **unstated())
    assert (far > 1.8 * near, moved_on.foresees().upload_s) == (True, far)


def test_an_old_rate_gives_way_to_what_is_usual_there(experience):
    for car in fleet(experience) * 8:
        car.does()
    seen = [newcomer(experience, links=[link(rate_mbps=4)], age_s=age_s).foresees().upload_s for age_s in (0, 2, 10)]
    assert 1.05 > seen[0] > 0.95 > seen[1] > 0.4 > seen[2] > 0.1


def test_a_change_of_rate_is_not_counted_twice_but_a_rate_that_stays_wrong_is_corrected(experience):
    car = Car(experience, 1)
    for upload_s in (0.1,) * 8 + (0.4,):
        car.does(upload_s=upload_s)
    car.links[0].rate_mbps = 10
    caught_up_s = car.foresees().upload_s
    for upload_s in (0.4, 2, 2):
        car.does(upload_s=upload_s)
    assert (caught_up_s, car.foresees().upload_s) == pytest.approx((0.4, 2), rel=0.1)


def test_a_vehicles_own_fresh_upload_outweighs_newer_ones_of_others(experience):
    mine, *others = cars = fleet(experience, **unstated())
    for car in cars * 5:
        car.does(upload_s=1)
    for car in others * 3:
        car.does(upload_s=0.1)
    fresh_s, mine.time_s = mine.foresees().upload_s, mine.time_s + 300
    assert (fresh_s, mine.foresees().upload_s) == pytest.approx((1, 0.1), rel=0.3)


LIES = [
    {"run_s": 100, "upload_s": 100},
    {"run_s": 0.3},
    {"run_s": 1e-4, "upload_s": 1e-4},
    {"status": FAILED},
    {"status": LOST},
    {"status": ABANDONED, "latency_s": 9},
]


@pytest.mark.parametrize("lie", LIES, ids=str)
@pytest.mark.parametrize("honest_outcomes", [0, 1, 2, 30])
def test_one_vehicle_moves_the_others_by_under_half_however_seldom_they_use_its_server(
    experience, lie, honest_outcomes
):
    for car in (fleet(experience) * 8)[:honest_outcomes]:
        car.does()
    liar = Car(experience, 50)
    for _ in range(60):
        liar.does(**lie)
    seen, own = newcomer(experience).foresees(), liar.foresees()
    assert (1 / 1.5 < seen.service_s / 0.2 < 1.5, seen.failure_risk) == (True, 0)
    assert abs(np.log(own.service_s / 0.2)) > 0.5 or own.failure_risk > 0.9


def test_what_one_vehicle_has_seen_replaces_a_guess_if_it_is_plausible(experience):
    for kind, run_s in ((1, 0.1), (2, 100)):
        Car(experience, kind, variants=[variant(sized=False, kind=kind, gigacycles=1)]).does(run_s=run_s)
    seen = [
        newcomer(experience, variants=[variant(sized=False, kind=kind, gigacycles=1)]).foresees() for kind in (1, 2)
    ]
    assert [each.run_s for each in seen] == pytest.approx([0.1, 0.02], rel=0.1)


def test_a_second_vehicle_confirms_a_change_for_everyone_and_its_end(experience):
    cars = fleet(experience)
    for car in cars * 5:
        car.does()
    seen = []
    for run_s in (4, 0.1):
        for car in cars[:3]:
            car.does(run_s=run_s)
            seen.append(cars[3].foresees().run_s)
    assert seen == pytest.approx([0.1, 4, 4, 4, 0.1, 0.1], rel=0.1)


def test_a_kind_that_is_new_to_a_server_starts_from_the_vehicles_own_time(experience):
    car = Car(experience, 1, **unstated())
    car.does(LOCAL, run_s=2)
    assert car.foresees().run_s == pytest.approx(2 * 10 / 50, rel=0.1)


def test_a_full_table_keeps_a_server_in_use_through_a_flood_of_kinds_and_drops_squares_that_nobody_visits():
    experience = Experience(max_rows=64)
    for car in fleet(experience, x=0, y=0) * 10:
        car.does()
    old_square = set(experience.used["key"][experience.used["label"]["term"] == 7])
    for number in range(1, 120):
        for car in fleet(experience, x=100 * number, y=0):
            car.does(run_s=0.9)
        assert len(experience) <= 64
    for kind in range(1, 200):
        Car(experience, 50, servers=[server(2)], variants=[variant(kind=kind)]).does()
    assert newcomer(experience).foresees().run_s == pytest.approx(0.9, rel=0.05)
    assert (len(old_square), old_square & set(experience.used["key"])) == (1, set())


TIMES = st.sampled_from([nan, 0, 1e-9, 0.1, 30, 1e12])
OUTCOMES = st.tuples(st.integers(0, 1), st.sampled_from([FINISHED, LOST, FAILED, ABANDONED]), TIMES, TIMES, TIMES)


@given(st.lists(st.tuples(st.integers(0, 2), OUTCOMES), max_size=8), st.booleans())
def test_estimates_stay_finite_whatever_is_reported(outcomes, stated):
    cars = fleet(Experience(), 3, **({} if stated else unstated()))
    for who, outcome in outcomes:
        cars[who].does(*outcome)
    for seen in (car.foresees(option) for car in cars for option in (0, 1)):
        assert (np.isfinite([seen.expected_cost, seen.latency_p90_s]).all(), 0 <= seen.failure_risk <= 1) == (
            True,
            True,
        )
