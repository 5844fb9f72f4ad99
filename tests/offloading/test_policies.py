import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import onnx
import pytest
from hypothesis import given
from hypothesis import strategies as st

from offloading import CLOUD, Policy, PolicyError, label_onnx, load_policy
from offloading.actions import NO_ACTION
from offloading.catalogue import BASELINES, SHIPPED, WEIGHTS
from offloading.observation import LAYOUTS
from offloading.policy_file import policy_from_onnx
from offloading.sample import sample_situation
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
    ],
)
def test_a_wrong_answer_is_a_clear_error(rule, message):
    with pytest.raises(PolicyError, match=message):
        Policy("mine", "1", rule).decide(sample_situation(4))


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
    assert label["training"]["algorithm"] == name.removesuffix("-1")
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
