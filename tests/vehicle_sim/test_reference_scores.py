"""The baselines against an independent implementation of docs/model.md, and the shipped policy against its targets."""

from functools import cache

import pytest

from vehicle_sim import evaluate, load_experiment


@cache
def result(scenario, policy, seeds=10, vehicles=None, slots=None):
    experiment = load_experiment(scenario, {"road.vehicles": vehicles} if vehicles else None, slots=slots)
    return evaluate(policy, experiment, range(1, seeds + 1))


@pytest.mark.parametrize(
    ("scenario", "policy", "reference"),
    [
        *(("paper-static", *pair) for pair in {"local": 9.91, "mec": 2.317, "cloud": 5.29, "random": 5.91}.items()),
        *(("paper", *pair) for pair in {"local": 11.72, "mec": 2.562, "cloud": 5.28, "random": 6.00}.items()),
    ],
)
def test_fixed_baselines_match_the_reference_on_the_papers_scenarios(scenario, policy, reference):
    assert result(scenario, policy).score == pytest.approx(reference, rel=0.02)


@pytest.mark.parametrize(
    ("policy", "seeds", "reference", "tolerance"),
    [("local", 20, 12.56, 0.03), ("mec", 20, 20.1, 0.1), ("cloud", 4, 3100, 0.15), ("random", 4, 160, 0.15)],
)
def test_fixed_baselines_match_the_reference_on_city(policy, seeds, reference, tolerance):
    assert result("city", policy, seeds).score == pytest.approx(reference, rel=tolerance)


def test_all_mec_matches_the_reference_in_its_parts():
    mec = result("paper-static", "mec")
    assert (mec.cost, mec.latency_mean_s / 0.2) == pytest.approx((1.504, 2.511), rel=0.005)
    assert mec.handovers_per_task == pytest.approx(0.041, rel=0.05)


@pytest.mark.parametrize(("scenario", "reference"), [("paper-static", 1.840), ("paper", 1.969), ("city", 4.36)])
def test_greedy_is_as_strong_as_the_reference(scenario, reference):
    unlearned = load_experiment(scenario, {"learning.source": "none"})  # As the reference is.
    assert evaluate("greedy", unlearned, range(1, 5)).score <= 1.01 * reference


@pytest.mark.parametrize(
    ("scenario", "seeds", "slots", "target"),
    [("paper-static", 10, None, 1.745), ("paper", 1, 1500, 1.82), ("city", 3, 1000, 3.72)],
)
def test_the_shipped_policy_meets_its_targets(scenario, seeds, slots, target):
    assert result(scenario, "a3c", seeds, slots=slots).score <= target


def test_the_first_releases_weights_keep_their_score():
    assert result("paper-static", "a3c-1").score == pytest.approx(1.7357, abs=1e-3)


@pytest.mark.parametrize("vehicles", [50, 400])
def test_the_shipped_policy_beats_priced_at_other_densities(vehicles):
    assert result("city", "a3c", 2, vehicles, 250).score < result("city", "priced", 2, vehicles, 250).score


def test_the_hindsight_optimum_matches_the_reference_and_bounds_the_policy():
    optimum = result("paper-static", "hindsight", 2)
    assert optimum.score == pytest.approx(1.52, rel=0.02)
    assert all(
        best < ours
        for best, ours in zip(
            optimum.seed_scores, result("paper-static", "a3c", 10, slots=None).seed_scores, strict=False
        )
    )


def test_the_profiles_weights_steer_the_shipped_policy():
    def outcome(delay, energy):
        weights = {"profile.weights": {"delay": delay, "energy": energy, "rent": 0.2}}
        return evaluate("a3c", load_experiment("city", weights, slots=300), [1, 2])

    hurried, frugal = outcome(0.78, 0.02), outcome(0.1, 0.7)
    assert hurried.latency_mean_s < 0.8 * frugal.latency_mean_s
    assert frugal.energy_j < 0.5 * hurried.energy_j
