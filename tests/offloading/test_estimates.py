import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offloading import CLOUD, LOCAL, MEC
from offloading.model.geometry import project_m, time_left_in_cell_s
from offloading.model.radio import gain_db, shannon_mbps, snr_db
from offloading.model.spread import expected_excess
from tests.offloading.cases import situation


def test_each_action_costs_what_the_model_says():
    estimates = situation().estimates
    assert estimates.latency_s[0] == pytest.approx([0.5, 0.4, 0.21])
    assert estimates.energy_j[0] == pytest.approx([4.0, 0.25, 0.2])
    assert estimates.rent[0] == pytest.approx([0, 0, 16.2])
    assert estimates.cost[0] == pytest.approx([9.0, 1.3, 4.06])


@pytest.mark.parametrize(("time_left_s", "risk"), [(0.1, 1), (0.3, 0), (np.nan, 0), (np.inf, 0)])
def test_an_upload_is_at_risk_only_in_the_cells_last_slot(time_left_s, risk):
    assert situation(time_left_s).estimates.handover_risk[0] == pytest.approx([0, risk, risk])


@pytest.mark.parametrize(
    ("load", "dearer"), [("rsu_uploads", MEC), ("rsu_jobs", MEC), ("rsu_waiting", MEC), ("base_station_uploads", CLOUD)]
)
def test_load_makes_only_its_own_site_dearer(load, dearer):
    extra = situation(**{load: 4}).estimates.cost[0] - situation().estimates.cost[0]
    assert list(np.flatnonzero(extra > 0)) == [dearer]


def test_in_continuous_time_a_task_takes_its_upload_its_run_the_round_trip_and_the_download():
    def latency_s(timing):
        return situation(rsu_mbps=20, task=(0.1, 1.5, 4), edge_ghz=100, timing=timing).estimates.latency_s[0, MEC]

    assert list(map(latency_s, [(0, 0, 0), (1, 0, 0), (1, 0.02, 0), (1, 0, 0.3)])) == pytest.approx(
        [0.4, 0.055, 0.075, 0.095]
    )


@pytest.mark.parametrize(("spread", "limit"), [(0, 0.5), (0, 2), (0.3, 1), (0.8, 3), (0.5, 0)])
def test_expected_lateness_is_that_of_a_log_normal_time(spread, limit):
    times = np.exp(spread * np.random.default_rng(0).standard_normal(400_000))
    assert expected_excess(*np.array([1.0, spread, limit])) == pytest.approx(
        np.maximum(times - limit, 0).mean(), abs=0.004
    )


def test_an_absent_link_and_a_weak_battery_rule_actions_out():
    assert list(situation(rsu_mbps=0).estimates.allowed[0]) == [True, False, True]
    assert not situation(battery_j=1).estimates.allowed[0, LOCAL]


@given(st.floats(0, 24.9), st.floats(0, 360), st.floats(0.1, 50), st.floats(0, 360))
def test_holding_course_for_the_time_left_ends_on_the_cells_edge(distance_m, bearing, speed_mps, heading):
    start = distance_m * np.exp(1j * np.radians(bearing))
    seconds = time_left_in_cell_s(*np.array([start.real, start.imag, speed_mps, heading, 25.0]))
    assert seconds > 0
    assert abs(start + speed_mps * seconds * 1j * np.exp(-1j * np.radians(heading))) == pytest.approx(25)


def test_a_degree_of_longitude_shrinks_with_latitude_and_wraps_at_the_date_line():
    east_m, north_m = project_m(np.array(61.0), np.array(-179.5), 60.0, 179.5)
    assert (east_m, north_m) == pytest.approx((55_598, 111_195), rel=1e-4)


@given(st.floats(-150, -40))
def test_a_gain_survives_the_way_to_a_rate_and_back(gain):
    rate_mbps = shannon_mbps(snr_db(np.array(gain), 1.25, -114), 10)
    assert gain_db(rate_mbps, 10, 1.25, -114) == pytest.approx(gain)
