"""The stages of a decision in real time."""

from collections import Counter

import numpy as np
import pytest

from offloading import LOCAL, MEC, OptionRule, Policy, PolicyError, label_onnx, load_policy, scores_options
from offloading.decide import decide
from offloading.decide.choosing import MOST_PROBE_SHARE
from offloading.experience.fleet import Experience
from offloading.model.attempts import FAILED
from offloading.model.options import NO_OPTION, PROBE
from offloading.policies import options_1
from offloading.policies.catalogue import HEURISTICS, SHIPPED, as_policy
from offloading.policies.policy_file import policy_from_onnx
from offloading.policies.scoring import Scoring
from tests.offloading.batches import Car, link, random_car, server, variant
from tests.samples import linear_model
from vehicle_sim import evaluate, load_experiment


@pytest.fixture(scope="module")
def cars():
    rng = np.random.default_rng(1000)
    return [random_car(Experience(), rng) for _ in range(60)]


@pytest.mark.parametrize("name", [*HEURISTICS, *SHIPPED[:2]])
def test_outside_a_probe_no_policy_of_ours_picks_what_another_option_clearly_beats(cars, name):
    policy = load_policy(name)
    for car in cars:
        options = car.decides(policy)
        (choice,), estimates = options.choices, options.candidates["estimate"].view(np.recarray)
        chosen, quality = (
            estimates[choice["option"]],
            options.batch.variants["quality"][options.candidates["option"]["variant"]],
        )
        beats = (estimates.expected_cost < 0.9 * chosen.expected_cost) & (quality >= quality[choice["option"]])
        for figure in ("latency_p90_s", "failure_risk", "delay_to_others_s"):
            beats &= estimates[figure] <= chosen[figure]
        assert choice["reason"] == PROBE or not beats.any()


def test_probabilities_add_up_probes_are_bounded_and_giving_up_is_never_later_than_the_deadline_and_the_car(cars):
    for car in cars:
        options = car.decides("a3c")
        chances, (choice,) = options.candidates["probability"], options.choices
        assert (chances.sum(), choice["probabilities"].sum()) == pytest.approx((1, 1))
        assert chances[chances < chances.max()].sum() <= MOST_PROBE_SHARE + 1e-9
        in_car_s = options.candidates["estimate"]["service_s"][options.candidates["option"]["action"] == LOCAL].max()
        if options.candidates["option"]["action"][choice["option"]] != LOCAL:
            assert 0 < choice["give_up_after_s"] <= max(car.question["deadline_s"], in_car_s)


@pytest.mark.parametrize("policy", ["greedy", "random"])
def test_options_are_taken_as_often_as_their_reported_probabilities_say_and_alike_from_one_seed(policy):
    car = Car(Experience(), 1, servers=[server(1), server(2), server(3, stated=False, ghz=5)])
    options = car.decides(policy, questions=4000)
    chances = options.candidates["probability"][:4]
    assert sorted(chances) == pytest.approx([0, 0.25, 0.375, 0.375] if policy == "greedy" else [0, 0, 0.5, 0.5])
    assert np.bincount(options.choices["option"] % 4, minlength=4) / 4000 == pytest.approx(chances, abs=0.025)
    assert (car.decides(policy, questions=4000).choices["option"] == options.choices["option"]).all()


def test_a_failed_server_is_probed_about_once_in_twenty_and_seldom_left_longer_than_fifty():
    car, waits, waited = Car(Experience(), 1), [], 0
    policy = load_policy("greedy")
    for seed in range(500):
        if car.decides(policy, seed).choices["option"][0] == LOCAL:
            car.does(LOCAL, run_s=0.5)
            waited += 1
        else:
            car.does(MEC, FAILED)
            waits, waited = [*waits, waited], 0
    assert (np.mean(waits[3:]), max(waits) <= 55) == (pytest.approx(20, abs=6), True)


def test_a_backup_is_worth_its_cost_by_a_simulation_of_the_race():
    """Two links whose uploads vary by 0.53 in the logarithm, with a deadline that either often misses."""
    links, rng = [link(name, 20, rated=False) for name in (1, 2)], np.random.default_rng(1000)

    def gain(deadline_s):
        car = Car(Experience(), 1, links, variants=[variant(in_car=False, gigacycles=1e-6)], deadline_s=deadline_s)
        options = car.decides()
        (choice,), estimate = options.choices, options.candidates["estimate"][0]
        first, second = estimate["service_s"] * np.exp(estimate["spread"] * rng.normal(size=(2, 100_000)))
        after_s = choice["backup_after_s"]

        def cost(time_s):
            return (time_s + 5 * np.maximum(time_s - deadline_s, 0)).mean()

        saved = cost(first) - cost(np.minimum(first, after_s + second))
        return choice["backup"] != NO_OPTION, saved > estimate["service_s"] * (first > after_s).mean()

    assert [gain(0.15), gain(5)] == [(True, True), (False, False)]


@scores_options
def least_loaded(options):
    return np.where(options.action == MEC, -options.estimates.jobs, -np.inf)


def test_a_rule_that_scores_options_sees_the_choices_before_its_own_though_they_are_not_the_cheapest():
    car = Car(Experience(), 1, servers=[server(name, ghz=name, site=name) for name in (1, 2, 3)], deadline_s=100)
    options = car.decides(as_policy(least_loaded), questions=9)
    assert Counter(options.choices["option"] % 4) == {1: 3, 2: 3, 3: 3}


def test_a_policy_file_scores_options_in_real_time_and_actions_in_slots():
    weights = -np.eye(len(options_1.COLUMNS))[:, [options_1.COLUMNS.index("regret")]]
    model = linear_model([0.0], inputs=len(weights), weights=weights)
    policy = policy_from_onnx(label_onnx(model, name="cheapest", observation="options-1"), "cheapest")
    car = Car(Experience(), 1, servers=[server(1, 10), server(2, 90), server(3, 30)], may_probe=False)
    assert car.decides(policy).choices["option"][0] == 2
    experiment = load_experiment("city", {"road.vehicles": 10}, slots=60)
    by_options = Policy("cheapest", "1", scores_options(lambda options: np.zeros(len(options))), probing=True)
    scores = [evaluate(each, experiment, [1000]).score for each in (policy, by_options, "greedy")]
    assert scores == pytest.approx([scores[-1]] * 3, rel=0.01)


def test_a_rule_that_fails_leaves_only_its_own_questions_to_the_cheapest_option():
    class Picky(OptionRule):
        def score(self, options):
            return np.where(options.question == 1, np.nan, options.action == LOCAL)

    scoring, car = Scoring(Policy("picky", "1", Picky()), 3, backgrounds=None), Car(Experience(), 1)
    options = decide(car.batch(3), car.experience, scoring, np.random.default_rng(0).random)
    assert ((options.choices["option"] % 2).tolist(), scoring.failed.tolist()) == ([0, 1, 0], [False, True, False])
    with pytest.raises(PolicyError, match=r"scored 6 options with shape \(2,\)"):
        as_policy(scores_options(lambda options: [1, 2]))


def test_a_policy_of_three_actions_is_shown_the_estimates_of_the_best_option_of_each(cars):
    seen = []
    watching = Policy("watching", "1", lambda situation: seen.append(situation) or [LOCAL])
    for car in cars:
        options = car.decides(watching)
        best, situation = options.candidates["estimate"][options.choices["best"][0]], seen[-1]
        for figure, shown in (
            ("upload_s", situation.phases),
            ("run_s", situation.phases),
            ("rent", situation.estimates),
        ):
            assert getattr(shown, figure)[0] == pytest.approx(best[figure])
        assert situation.of(np.array([0])).phases.run_s[0] == pytest.approx(best["run_s"])
