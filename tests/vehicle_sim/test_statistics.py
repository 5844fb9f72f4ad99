"""The random processes against theory."""

from itertools import islice

import numpy as np
import pytest
from scipy import special, stats

from vehicle_sim import load_experiment
from vehicle_sim.scenario import Channel
from vehicle_sim.world.channel import ChannelModel


def variations(speed_mps, slots=60, seats=4000):
    model = ChannelModel(Channel(), 0.2, seats, np.random.default_rng(1))
    entered = np.arange(slots)[:, None] == np.zeros(seats)
    halves = [model.variations(np.full((slots // 2, seats), speed_mps), part) for part in np.split(entered, 2)]
    return (np.concatenate(each) for each in zip(*halves, strict=True))


def correlation(series, lag):
    return np.corrcoef(series[:-lag].ravel(), series[lag:].ravel())[0, 1]


def conditions(name, field, blocks=20, **changes):
    road = load_experiment(name, {"road.vehicles": 400} | changes).road(1)
    return np.concatenate([getattr(block, field) for block in islice(road.blocks(), blocks)])


@pytest.mark.parametrize("speed_mps", [0.05, 0.15, 0.45, 10])
def test_the_fading_powers_autocorrelation_is_the_square_of_j0(speed_mps):
    _, fading = variations(speed_mps)
    kappa = special.j0(2 * np.pi * speed_mps * 2e9 / 3e8 * 0.2)
    assert [correlation(fading, lag) for lag in (1, 2)] == pytest.approx([kappa**2, kappa**4], abs=0.015)


def test_the_fading_power_is_exponential_from_the_first_slot():
    _, fading = variations(0.15)
    assert all(stats.kstest(fading[slot].ravel(), "expon").pvalue > 0.001 for slot in (0, -1))


def test_shadowing_has_8_db_and_decays_with_distance_on_each_link_apart():
    shadowing_db, _ = variations(10)
    assert shadowing_db.std() == pytest.approx(8, rel=0.02)
    assert correlation(shadowing_db, 25) == pytest.approx(np.exp(-1), abs=0.02)
    assert np.corrcoef(shadowing_db[:, 0].ravel(), shadowing_db[:, 1].ravel())[0, 1] == pytest.approx(0, abs=0.03)


def test_mean_rates_match_the_reference():
    assert conditions("paper", "rsu_mbps").mean() == pytest.approx(273, rel=0.01)
    assert conditions("paper", "base_station_mbps").mean() == pytest.approx(80, rel=0.02)


def test_the_rate_chain_is_stationary_and_alternates_with_its_hub_every_20_slots():
    rates = conditions("paper", "arrival_rates").round(6).reshape(-1, 20, 400)
    assert (rates == rates[:, :1]).all()
    at_hub = rates[:, 0] == 0.3
    assert (at_hub[1:] != at_hub[:-1]).all()
    assert at_hub[0].mean() == pytest.approx(0.5, abs=0.08)
    assert [(rates == rate).mean() for rate in (0.1, 0.6, 0.9)] == pytest.approx([1 / 6] * 3, abs=0.01)


@pytest.mark.parametrize("rate", [0.1, 0.3, 0.6, 0.9])
def test_arrivals_are_poisson_at_each_rate(rate):
    counts = conditions("paper", "arrivals")[conditions("paper", "arrival_rates").round(6) == rate]
    assert np.bincount(counts)[:3] / len(counts) == pytest.approx(stats.poisson.pmf(range(3), rate), abs=0.006)


def test_a_citys_capacity_is_uniform_and_holds_for_25_slots():
    capacity_ghz = conditions("city", "pool_ghz").reshape(-1, 25, 40)
    assert (capacity_ghz == capacity_ghz[:, :1]).all()
    assert stats.kstest(capacity_ghz[:, 0].ravel(), stats.uniform(10, 40).cdf).pvalue > 0.001
