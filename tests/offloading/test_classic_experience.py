import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offloading import CLOUD, LOCAL, MEC, Policy, load_policy
from offloading.classic.experience import (
    ABANDONED,
    FAILED,
    FINISHED,
    LOST,
    OWN,
    Context,
    Experience,
    Results,
    Uplink,
    best_servers,
    give_up_after_s,
    summarise,
)
from offloading.classic.experience.advice import PROBE_EVERY
from offloading.model.names import code
from tests.offloading.cases import situation

PRICED = load_policy("priced")
UPLOAD_S, RUN_S = [np.nan, 0.08, 0.16], [0.5, 1 / 6, 0.05]
"""By action, if the reports are true."""


class Car:
    def __init__(self, experience, **context):
        self.experience, self.context, self.own, self.decisions = experience, context, np.zeros(1, dtype=OWN), 0

    def ask(self, **changes):
        usual = {"cell": "a", "server": "edge", "kind": "", "sized": True, "rated": True, "x": 50.0, "snr_db": np.nan}
        given = {
            key: np.array([code(v) if isinstance(v, str) else v]) for key, v in (usual | self.context | changes).items()
        }
        no, nan = np.array([False]), np.array([np.nan])
        links = [
            Uplink(given["cell"], 0 * given["cell"], each, given["rated"], given["snr_db"], nan) for each in (no, ~no)
        ]
        context = Context(
            *links,
            given["server"],
            given["kind"],
            given["sized"],
            given["x"],
            given["x"],
            no,
            np.array([self.decisions]),
            self.own,
        )
        return self.experience.consult(situation(np.inf, timing=(1, 0, 0)), context)

    def does(self, action=None, status=FINISHED, upload=1.0, run=1.0, latency_s=np.nan, **changes):
        """`upload` and `run` are factors on the true times, for the edge alone if the policy chooses."""
        consultation = self.ask(**changes)
        self.experience.decided(consultation)
        self.decisions += 1
        if action is None and (action := PRICED.decide(consultation.situation).actions[0]) != MEC:
            status, upload, run = FINISHED, 1, 1
        figures = (action, status, latency_s, UPLOAD_S[action] * upload, RUN_S[action] * run)
        self.own = self.experience.learn(
            consultation.memos(), Results._make(np.array([each]) for each in figures), self.own
        )
        return action

    def foresees(self, action=MEC, **changes):
        return self.ask(**changes).situation.phases.service_s[0, action] / (
            np.nan_to_num(UPLOAD_S[action]) + RUN_S[action]
        )


@pytest.fixture
def experience():
    return Experience()


def fleet(experience, count=4):
    return [Car(experience) for _ in range(count)]


def test_reported_figures_stay_in_force_while_outcomes_bear_them_out(experience):
    rng, car = np.random.default_rng(0), Car(experience)
    for upload, run in np.exp(rng.normal(0, 0.2, (60, 2))):
        car.does(MEC, upload=upload, run=run)
    assert car.foresees() == pytest.approx(1)


@pytest.mark.parametrize("only_latency", [False, True])
def test_slow_uploads_are_learned_for_their_own_cell(experience, only_latency):
    car, unknown = Car(experience), {"upload": np.nan, "run": np.nan, "latency_s": 0.8 + 1 / 6}
    for _ in range(10):
        car.does(MEC, **(unknown if only_latency else {"upload": 10}))
    newcomer = Car(experience)
    assert newcomer.foresees() == pytest.approx((0.8 + 1 / 6) / (0.08 + 1 / 6), rel=0.1)
    assert [newcomer.foresees(cell="b", server="other"), newcomer.foresees(CLOUD)] == pytest.approx([1, 1])


@pytest.mark.parametrize("status", [LOST, FAILED, ABANDONED])
def test_failures_become_a_risk_and_turn_the_decision(experience, status):
    for car in fleet(experience) * 10:
        car.does(MEC, status, upload=np.nan, latency_s=1.0)
    seen = Car(experience).ask().situation
    assert seen.phases.failure_risk[0, MEC] > 0.75
    assert PRICED.decide(seen).actions[0] != MEC


@pytest.mark.slow
def test_nine_in_ten_fall_within_the_90th_percentile(experience):
    rng, car, within = np.random.default_rng(1), Car(experience, rated=False), []
    for factor in np.exp(rng.normal(2, 0.4, 200)):
        within.append(0.16 * factor + 0.05 <= car.ask().situation.phases.latency_p90_s[0, CLOUD])
        car.does(CLOUD, upload=factor)
    assert 0.84 < np.mean(within[20:]) < 0.96


@pytest.mark.parametrize("together", [1, 30])
def test_outcomes_count_once_whether_they_come_together_or_to_their_own_vehicle(experience, together):
    car = Car(experience, rated=False)
    results = Results._make(np.full(together, each) for each in (CLOUD, FINISHED, np.nan, 0.8, 0.05))
    own = experience.learn(car.ask().memos().repeat(together), results, car.own.repeat(together))
    car.own = own[:1]
    assert car.ask().situation.phases.upload_s[0, CLOUD] == pytest.approx(0.8, rel=0.1)


def test_places_differ_where_only_the_signal_is_known(experience):
    car = Car(experience, rated=False, snr_db=10.0)
    for _ in range(20):
        car.does(CLOUD, upload=2, x=50.0)
        car.does(CLOUD, upload=4.5, x=950.0)
    assert Car(experience, **car.context).foresees(CLOUD, x=950.0) > 1.7 * Car(experience, **car.context).foresees(
        CLOUD
    )
    places = summarise(experience.table.rows()).places
    assert {(place.x, round(place.uplink_mbps)) for place in places} == {(50, 30), (950, 13)}


def test_a_kind_needs_no_gigacycles_and_is_tried_on_every_target(experience):
    car, took = Car(experience, kind="detect", sized=False), []
    for _ in range(12):
        took.append(PRICED.decide(car.ask().situation).actions[0])
        car.does(took[-1], run=[0.02, 0.5, 0.1][took[-1]])
    assert set(took) == {LOCAL, MEC, CLOUD}
    assert car.ask().situation.phases.run_s[0] == pytest.approx([0.01, 1 / 12, 0.005], rel=0.25)
    assert car.foresees(LOCAL, kind="other") == pytest.approx(1)


@pytest.mark.slow
@pytest.mark.parametrize("good_before", [0, 60])
def test_a_slow_server_is_left_probed_a_little_and_taken_back(experience, good_before):
    cars = fleet(experience)
    for car in cars * (good_before // 4):
        car.does()
    assert [car.does(run=40) for car in cars * 10].count(MEC) <= 10
    assert PRICED.decide(Car(experience).ask().situation).actions[0] != MEC
    assert 1 <= [car.does(run=40) for car in cars * 50].count(MEC) <= 200 / PROBE_EVERY + 4
    assert [car.does() for car in cars * 40][150:] == [MEC] * 10


@pytest.mark.parametrize(
    "lie", [{"run": 50}, {"upload": 1e6}, {"run": 1e-3}, {"status": FAILED}, {"status": LOST}], ids=str
)
def test_one_vehicle_moves_the_others_only_a_little(experience, lie):
    for car in fleet(experience) * 8:
        car.does(MEC)
    liar = Car(experience)
    for _ in range(100):
        liar.does(MEC, **lie)
    assert 0.75 < Car(experience).foresees() < 1.35
    assert Car(experience).ask().situation.phases.failure_risk[0, MEC] < 0.15
    assert abs(np.log(liar.foresees())) > 1 or liar.ask().situation.phases.failure_risk[0, MEC] > 0.7


def test_with_no_gigacycles_a_server_that_was_quicker_than_the_car_but_not_the_best_is_tried_again(experience):
    car = Car(experience, kind="signs", sized=False)
    for action, run in [(LOCAL, 4), (CLOUD, 1), (MEC, 4)] * 3:
        car.does(action, run=run)
    hopes = [car.does(CLOUD) and car.ask().learned.hope[0, MEC] for _ in range(PROBE_EVERY)]
    assert sorted(hopes)[:2] == pytest.approx([RUN_S[CLOUD] / (4 * RUN_S[MEC]), 1], rel=0.1)


def test_an_untried_server_gets_its_probe_though_it_looks_best_and_the_policy_shuns_it(experience):
    car, cautious = Car(experience, kind="signs", sized=False), Policy("cloud", "1", lambda _: [CLOUD], probing=True)
    for action in (LOCAL, CLOUD):
        car.does(action)
    asked = [car.does(CLOUD) and car.ask().situation for _ in range(4)]
    assert {each.estimates.outlook.argmin() for each in asked} == {MEC}
    assert sorted(cautious.decide(each).actions[0] for each in asked) == [MEC, CLOUD, CLOUD, CLOUD]


def test_the_best_server_is_chosen_and_a_bad_one_gets_its_probe(experience):
    car = Car(experience)
    for server, run in [("slow", 30), ("fair", 2)] * 5:
        car.does(MEC, run=run, server=server)

    def chosen(decisions):
        car.decisions = decisions
        each = [car.ask(server=server).situation for server in ("slow", "fair")]
        parts = {name: [getattr(one, name) for one in each] for name in each[0].__dataclass_fields__}
        both = type(each[0])(
            **{name: a._make(map(np.concatenate, zip(a, b, strict=True))) for name, (a, b) in parts.items()}
        )
        return best_servers(both, np.zeros(2, dtype=int), np.full(2, decisions))[0]

    assert (chosen(10), chosen(PROBE_EVERY - 1)) == (1, 0)


def test_giving_up_comes_after_the_90th_percentile_and_in_time_for_the_deadline():
    def after_s(deadline_s, action=MEC):
        return give_up_after_s(situation(task=(1.2, 5, deadline_s)), np.array([action]))[0]

    assert [after_s(4), after_s(1), after_s(0.5), after_s(4, LOCAL)] == pytest.approx([0.9, 0.5, 0.9, np.inf])


def test_copies_that_swap_their_changes_agree_and_miss_nothing():
    copies = [Experience(), Experience()]
    for _ in range(5):
        for copy, run in zip(copies, (4, 6), strict=True):
            Car(copy).does(MEC, run=run)
        for copy, changes in zip(copies[::-1], [copy.table.take_changes() for copy in copies], strict=True):
            copy.table.apply(changes)
    restored = Experience()
    restored.table.apply(copies[0].table.rows())
    first, second, third = (Car(each).ask().learned for each in (*copies, restored))
    assert (
        first.run_factor[0, MEC] == pytest.approx(second.run_factor[0, MEC], rel=0.01) == pytest.approx(4.9, rel=0.05)
    )
    assert np.round([each.samples[0, MEC] for each in (first, second)]).tolist() == [10, 10]
    assert third.run_factor == pytest.approx(first.run_factor)


def test_an_rsu_with_no_rate_or_network_teaches_nothing_of_other_links(experience):
    """Its first row's label is all zeros."""
    for car in [Car(experience, rated=False)] * 10:
        car.does(MEC, upload=9)
    assert Car(experience).foresees(CLOUD) == pytest.approx(1)


def test_a_full_table_keeps_what_it_knows_best():
    experience = Experience(max_rows=40)
    for _ in range(5):
        Car(experience).does(MEC, run=9)
    for number in range(30):
        Car(experience).does(MEC, cell=f"c{number}", server=f"s{number}")
        assert len(experience.table) <= 40
    assert Car(experience).foresees() > 5


FACTORS = st.sampled_from([np.nan, 0, 1e-9, 1, 30, 1e12])


@given(st.lists(st.tuples(st.integers(0, 2), st.integers(0, 3), FACTORS, FACTORS, FACTORS), max_size=5), st.booleans())
def test_estimates_stay_finite_whatever_is_reported(outcomes, stated):
    car = Car(Experience(), sized=stated, rated=stated)
    for outcome in outcomes:
        car.does(*outcome)
    seen = car.ask().situation
    assert np.isfinite([seen.estimates.outlook, seen.phases.latency_p90_s]).all()
    assert ((seen.phases.failure_risk >= 0) & (seen.phases.failure_risk <= 1)).all()
