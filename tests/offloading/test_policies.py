import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offloading import CLOUD, MEC, Feedback, Policy, PolicyError, label_onnx, load_policy
from offloading.classic.familiarity import input_ranges
from offloading.classic.observation import LAYOUTS, TWIN_2
from offloading.classic.sample import sample_situation
from offloading.model.actions import NO_ACTION
from offloading.policies.catalogue import BASELINES, SHIPPED, WEIGHTS
from offloading.policies.policy_file import policy_from_onnx
from tests.offloading.cases import situation as one_vehicle
from tests.samples import always, linear_model, with_metadata

POLICIES = {name: load_policy(name) for name in (*BASELINES, *SHIPPED)}


@pytest.mark.parametrize("name", POLICIES)
@given(seed=st.integers(0, 10**6))
def test_no_policy_chooses_an_absent_link_or_what_the_battery_cannot_pay(name, seed):
    situation, rng = sample_situation(20, seed), np.random.default_rng(seed)
    for link in situation.history[:2]:
        link[rng.random(20) < 0.4, -1] = 0
    situation.vehicle.battery_j[:] = rng.choice([0, 0.5, 3, 1000], 20)
    actions, probabilities = POLICIES[name].decide(situation)
    allowed = situation.estimates.allowed
    able = allowed.any(axis=1)
    assert allowed[able, actions[able]].all()
    assert (actions[~able] == NO_ACTION).all()
    assert not probabilities[~allowed].any()
    assert probabilities[able].sum(axis=1) == pytest.approx(1)


def test_random_spreads_evenly():
    assert np.bincount(load_policy("random").decide(sample_situation(6000)).actions) / 6000 == pytest.approx(
        [1 / 3] * 3, abs=0.02
    )


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        (lambda s: np.zeros((len(s), 2)), r"shape \(4, 2\)"),
        (lambda s: 1, r"shape \(\)"),
        (lambda s: np.full((len(s), 3), np.nan), "NaN"),
        (lambda s: np.full(len(s), 3), "chose 3"),
        (lambda s: np.full(len(s), 0.5), "chose 0.5"),
        (lambda s: 1 / 0, "ZeroDivisionError"),
        (lambda s: 0 if s.task.size_mb < 1 else 1, r"test_policies.py, line \d+: .*size_mb < 1.* receives a batch"),
        (lambda s: np.full(len(s), -np.inf), "chose -inf"),
    ],
)
def test_a_wrong_answer_is_a_clear_error(rule, message):
    with pytest.raises(PolicyError, match=message):
        Policy("mine", "1", rule).decide(sample_situation(4))


def test_a_logit_of_minus_infinity_rules_its_action_out():
    situation = sample_situation(3)
    situation.history.base_station_mbps[1, -1] = 0
    logits = np.array([[-np.inf, 0, 0], [-np.inf, -np.inf, 0], [-np.inf] * 3])
    actions, probabilities = Policy("mine", "1", lambda _: logits).decide(situation)
    assert list(probabilities[0]) == [0, 0.5, 0.5]
    assert list(actions[1:]) == list(POLICIES["greedy"].decide(situation).actions[1:])


def test_a_rules_version_covers_the_local_modules_that_it_imports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("versioned.py").write_text("def rule(s):\n    from its_limits import N\n    return [N] * len(s)")
    versions = []
    for limits, other in [("N = 0", ""), ("N = 0", "x = 1"), ("N = 1", "x = 1")]:
        Path("its_limits.py").write_text(limits)
        Path("unrelated.py").write_text(other)
        versions.append(load_policy("versioned.py:rule").version)
    assert versions[0] == versions[1] != versions[2]


def test_far_outside_its_training_a_policy_file_leaves_the_decision_to_the_best_heuristic():
    ranges = input_ranges(TWIN_2(sample_situation(3000)))
    model = label_onnx(
        linear_model([0, 0, 1], inputs=TWIN_2.size), name="x", observation="twin-2", training={"inputs": ranges}
    )
    situation = sample_situation(2, seed=1)
    situation.load.base_station_uploads[1] = 500
    advice = policy_from_onnx(model, "x").advise(situation)
    assert (list(advice.unfamiliar), list(advice.actions == CLOUD)) == ([False, True], [True, False])


@given(st.floats(0.02, 100))
def test_twin_2_is_free_of_scale(times):
    def observed(scale):
        base = sample_situation(8)
        task, queue, vehicle, profile = base.task, base.queue, base.vehicle, base.profile
        stretched = {name: getattr(profile, name) * scale for name in ("slot_s", "queue_mb")}
        cheaper = {
            name: getattr(profile, name) / scale for name in ("price_per_mb", "price_per_gigacycle", "drop_penalty")
        }
        return TWIN_2(
            replace(
                base,
                task=task._make(each * scale for each in task),
                queue=queue._make([queue.length, *(each * scale for each in queue[1:])]),
                vehicle=vehicle._replace(
                    time_left_in_cell_s=vehicle.time_left_in_cell_s * scale, battery_j=vehicle.battery_j * scale
                ),
                profile=profile._replace(**stretched, **cheaper),
            )
        )

    np.testing.assert_allclose(observed(times), observed(1), atol=1e-3)


def test_a3c_takes_the_edge_for_a_huge_task_that_costs_far_less_there():
    assert POLICIES["a3c"].decide(one_vehicle(np.inf, task=(20, 600, 60), battery_j=5e4)).actions[0] == MEC


def test_best_response_splits_a_crowd_that_priced_sends_one_way():
    crowd = one_vehicle(edge_ghz=10, rsu_vehicles=3, rsu_waiting=3, base_station_vehicles=3).of(np.zeros(4, dtype=int))
    assert [len(set(POLICIES[name].decide(crowd).actions)) > 1 for name in ("priced", "best-response")] == [False, True]


def test_ucb_leaves_an_arm_that_costs_more_than_foreseen_until_it_is_reset():
    bandit, situation, actions = load_policy("ucb"), one_vehicle(), []
    for _ in range(6):
        actions.append(action := bandit.decide(situation).actions)
        cost = situation.estimates.cost[0, action] * np.where(action == MEC, 8, 1)
        bandit.observe(Feedback(situation.who.episode, situation.who.vehicle, action, action >= 0, *[cost] * 4))
    bandit.reset(0)
    assert (actions[0], actions[-1], bandit.decide(situation).actions) == (MEC, CLOUD, MEC)


def labelled(model, **changes):
    return with_metadata(model, json.dumps({"format": 1, "name": "x", "observation": "twin-1"} | changes))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (b"not a model", "not an ONNX model"),
        (b"", "not an ONNX model"),
        (linear_model([0, 0, 1]), "states no observation version"),
        (with_metadata(linear_model([0, 0, 1]), "[1"), "damaged metadata"),
        (labelled(linear_model([0, 0, 1]), observation="twin-9"), "needs observation 'twin-9'"),
        (labelled(linear_model([0, 0, 1]), format=2), "policy format 2"),
        (labelled(linear_model([0, 0, 1]), name="a\nb"), "printable"),
        (labelled(linear_model([0, 0, 1], inputs=7)), r"shape \[vehicles, 65\]"),
        (labelled(linear_model([0, 0, 1], vehicles=1)), "dynamic first axis"),
        (labelled(linear_model([0, 1])), r"shape \(1, 2\)"),
        (labelled(linear_model([0, np.inf, 0])), "NaN or infinity"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_policy_file_is_refused_when_it_loads(model, message):
    with pytest.raises(PolicyError, match=message):
        policy_from_onnx(model, "mine.onnx")


def test_a_policy_file_may_not_name_another_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    onnx.save(onnx.load_model_from_string(always(CLOUD)), "m.onnx", save_as_external_data=True, size_threshold=0)
    with pytest.raises(PolicyError, match="another file"):
        load_policy("m.onnx")


def test_a_policy_file_carries_its_label_and_is_versioned_by_its_bytes():
    policy = policy_from_onnx(label_onnx(always(CLOUD), name="mine", scores={"city": 4.0}), "mine.onnx")
    assert (policy.name, policy.metadata["scores"]) == ("mine", {"city": 4.0})
    assert policy.version != policy_from_onnx(always(CLOUD), "").version
    assert set(policy.decide(sample_situation(5)).actions) == {CLOUD}


@pytest.mark.parametrize("name", SHIPPED)
def test_shipped_files_are_small_and_describe_themselves(name):
    label = POLICIES[name].metadata
    assert (WEIGHTS / f"{name}.onnx").stat().st_size < 10e6
    assert label["training"]["algorithm"] == name.removesuffix("-1").removesuffix("-2")
    assert label["training"]["seed"] >= 1000
    assert label["scores"]


def test_a_function_or_a_class_loads_from_a_module_or_a_path(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.path", list(sys.path))
    Path("my_rules.py").write_text(
        "def far(s): return [2] * len(s)\nclass Far:\n  def __call__(self, s): return far(s)\nx = 1"
    )
    for spec in ("my_rules:far", "my_rules:Far", f"{tmp_path}/my_rules.py:far"):
        assert list(load_policy(spec).decide(sample_situation(2)).actions) == [CLOUD, CLOUD]
    for spec, message in {
        "my_rules:x": "callable",
        "my_rules:y": "no attribute",
        "gredy": "mean 'greedy'",
        "a.onnx": "cannot read",
    }.items():
        with pytest.raises(PolicyError, match=message):
            load_policy(spec)


@pytest.mark.parametrize("version", LAYOUTS)
@given(scale=st.sampled_from([1e-9, 1e-3, 1, 1e6]), rate=st.sampled_from([0, 1e-30, 1, 1e5]))
def test_observations_stay_finite_at_the_extremes(version, scale, rate):
    base = sample_situation(3)
    task = base.task._replace(size_mb=base.task.size_mb * scale, gigacycles=base.task.gigacycles / scale)
    history = base.history._make(series * np.float32(rate) for series in base.history)
    assert np.isfinite(LAYOUTS[version](replace(base, task=task, history=history))).all()


def test_files_of_one_name_in_two_folders_are_two_policies(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    for action in (MEC, CLOUD):
        (folder := tmp_path / str(action)).mkdir()
        (folder / "namesake.py").write_text(f"def rule(situation): return [{action}] * len(situation)")
    policies = [load_policy(f"{tmp_path}/{action}/namesake.py:rule") for action in (MEC, CLOUD)]
    assert [each.rule(sample_situation(1)) for each in policies] == [[MEC], [CLOUD]]
