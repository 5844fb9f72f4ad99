"""Files and keys as each format version wrote them. They must open for ever: add to `stored/`, and never rewrite it."""

import json
import shutil

import numpy as np
import pytest

from offloading import load_policy
from offloading.classic.observation import LAYOUTS
from offloading.classic.situation import History, Identity, Learned, Load, Queue, Situation, Task, Timing, Vehicle
from offloading.model.profile import Profiles
from tests.samples import STORED, report, task
from twin_api import Problem
from twin_api.store import keys
from vehicle_sim import load_experiment


@pytest.fixture(scope="module")
def recorded():
    """Situations from many kinds of road, with the observations and logits that they gave."""
    with np.load(STORED / "observations-1.npz") as arrays:
        parts = {
            "task": Task,
            "queue": Queue,
            "vehicle": Vehicle,
            "load": Load,
            "history": History,
            "profile": Profiles,
        }
        stored = dict(arrays)
    stored["profile"] = np.pad(stored["profile"], ((0, 1), (0, 0)))  # No observation reads the price of quality.
    return Situation(*(kind(*stored[name]) for name, kind in parts.items())), stored


@pytest.mark.parametrize("version", ["twin-1", "paper-1"])
def test_a_released_observation_never_changes(recorded, version):
    situation, arrays = recorded
    np.testing.assert_allclose(LAYOUTS[version](situation), arrays[version], atol=1e-4)


def test_the_observation_twin_2_never_changes():
    parts = {"task": Task, "queue": Queue, "vehicle": Vehicle, "load": Load, "history": History, "profile": Profiles}
    parts |= {"timing": Timing, "who": Identity, "learned": Learned}
    with np.load(STORED / "observations-2.npz") as file:
        unread = dict.fromkeys(("learned.sized", "profile.quality_penalty"), np.ones(len(file["twin-2"])))
        arrays = {**unread, **file}
    stored = {name: kind._make(arrays[f"{name}.{field}"] for field in kind._fields) for name, kind in parts.items()}
    np.testing.assert_allclose(LAYOUTS["twin-2"](Situation(**stored)), arrays["twin-2"], atol=1e-4)


def test_a_policy_file_of_format_1_gives_the_same_logits(recorded):
    situation, arrays = recorded
    np.testing.assert_allclose(load_policy(str(STORED / "policy-1.onnx")).rule(situation), arrays["logits"], atol=1e-3)


def test_a_checkpoint_of_format_1_resumes_to_its_policy(roadtwin, recorded):
    shutil.copy(STORED / "policy-1.checkpoint", "p.checkpoint")
    roadtwin(
        "train",
        "--tune",
        "hidden_units=8",
        "--decisions",
        3000,
        "--workers",
        1,
        "--no-score",
        "--resume",
        "--out",
        "p.onnx",
    )
    np.testing.assert_allclose(load_policy("p.onnx").rule(recorded[0]), recorded[1]["logits"], atol=1e-3)


def test_a_scenario_file_of_format_1_opens():
    scenario = load_experiment(STORED / "scenario-1.toml").scenario
    assert (scenario.road.vehicles, scenario.resolved_classes()[1].profile.cpu_ghz) == (120, 20)


@pytest.mark.parametrize("through", ["redis", "import"])
def test_a_twin_of_format_1_opens_whole(twins, valkey, through):
    exported = (STORED / "twins-1.jsonl").read_bytes()
    if through == "import":
        twins.import_twins(exported)
    else:
        valkey.restore(json.loads((STORED / "redis-1.json").read_text()))
        assert twins.roll_back().name == "a3c"
    assert json.loads(b"".join(twins.export_twins())) == json.loads(exported)
    assert twins.decide("car", task()) == next(twins.history("car")).decision


def test_a_twin_of_a_later_format_is_refused_and_left_alone(twins, valkey):
    key = keys.of_twin("car")[0]
    valkey.client.hset(key, "head", b"\x04 later")
    with pytest.raises(Problem, match="unreadable_twin"):
        twins.report("car", report())
    assert valkey.client.hgetall(key) == {b"head": b"\x04 later"}
