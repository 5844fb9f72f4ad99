"""`roadtwin train` as a process: its files, its workers, and being stopped."""

import json
import os
import shlex
import signal
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from offloading import load_policy
from offloading.classic.sample import sample_situation
from offloading.policies.catalogue import SHIPPED
from tests.samples import DRIVE, TOWN, always
from tests.servers import ROADTWIN, Process, eventually
from trainer.worlds.curves import read_curve

pytestmark = pytest.mark.slow

SMALL = ("--vehicles", 30, "--slots", 200, "--tune", "vehicles=60", "--workers", 1)


def saved_decisions(out):
    if not out.with_suffix(".checkpoint").exists():
        return 0
    with np.load(out.with_suffix(".checkpoint")) as archive:
        return json.loads(str(archive["record"]))["decisions"]


def endless(out):
    command = [*ROADTWIN, "train", *SMALL, "--workers", 2, "--decisions", 10**9, "--out", out]
    command += ["--checkpoint-every-s", 0.1]
    return Process(command, out.with_suffix(".log"))


def children(process):
    return [int(each) for each in Path(f"/proc/{process.pid}/task/{process.pid}/children").read_text().split()]


@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_stopped_run_resumes_from_its_checkpoint(tmp_path, roadtwin, number, status):
    out = tmp_path / "p.onnx"
    with endless(out) as run:
        seen = eventually(lambda: saved_decisions(out), 90)
        os.killpg(run.process.pid, number)
        assert run.process.wait(30) == status
    assert "Traceback" not in run.log.read_text()
    stopped_at = saved_decisions(out)
    assert stopped_at >= seen

    assert "another learning_rate" in roadtwin(
        "train", *SMALL, "--tune", "learning_rate=0.1", "--resume", "--out", out, fails=True
    )
    roadtwin("train", *SMALL, "--decisions", stopped_at + 5000, "--resume", "--out", out)
    assert 5000 <= saved_decisions(out) - stopped_at < 7000
    assert read_curve(out.with_suffix(".csv"), "city")[0]["decisions"] > stopped_at
    assert load_policy(str(out)).metadata["scores"]["city"] < 5
    assert "score/city" in EventAccumulator(str(out.with_suffix(".tensorboard"))).Reload().Tags()["scalars"]


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds the workers through /proc")
def test_a_worker_that_dies_ends_the_run_with_its_cause(tmp_path):
    with endless(tmp_path / "p.onnx") as run:
        eventually(lambda: saved_decisions(tmp_path / "p.onnx"), 90)
        os.kill(children(run.process)[-1], signal.SIGKILL)
        assert run.process.wait(30) == 1
    assert "a training worker stopped: it was killed" in run.log.read_text()


@pytest.mark.parametrize(("flag", "path"), [("--trace", TOWN), ("--drive", DRIVE)])
def test_it_trains_on_users_files_and_suggests_scoring_on_them(roadtwin, flag, path):
    world = (flag, str(path), "--set", "name=my town", "--slots", "30")
    printed = roadtwin("train", *world, "--decisions", 500, "--workers", 1, "--no-score", "--out", "p.onnx")
    suggested = shlex.split(printed.partition("with: roadtwin ")[2])
    assert set(world) < set(suggested)
    assert roadtwin(*suggested, "--seeds", 1).startswith("my town on ")
    assert path.name.partition(".")[0] in str(load_policy("p.onnx").metadata["training"]["world"])


@pytest.mark.parametrize("name", SHIPPED)
def test_fine_tuning_starts_from_a_files_actor_and_holds_it_while_the_critic_catches_up(roadtwin, name):
    small = ("--vehicles", 10, "--tune", "vehicles=10", "--decisions", 1, "--workers", 1, "--no-score")
    gently = ("--tune", "learning_rate=1e-9") if name == "dqn" else ()  # It has no critic.
    roadtwin("train", "--init", name, *small, *gently, "--out", "p.onnx")
    origin, tuned, situation = load_policy(name), load_policy("p.onnx"), sample_situation(50, seed=1)
    np.testing.assert_allclose(tuned.rule(situation), origin.rule(situation), atol=2e-3)
    assert tuned.metadata["observation"] == origin.metadata["observation"]
    assert tuned.metadata["training"]["init"] == {"name": origin.name, "version": origin.version}


def test_a_fine_tuned_policy_moves_resumes_and_can_be_tuned_again(roadtwin):
    def train(*flags, **how):
        return roadtwin("train", *SMALL, "--no-score", *flags, **how)

    def logits(path):
        return load_policy(path).rule(sample_situation(50))

    train("--tune", "hidden_units=8", "--decisions", 500, "--out", "first.onnx")
    train("--init", "first.onnx", "--decisions", 1000, "--out", "second.onnx")
    assert 0 < np.abs(logits("second.onnx") - logits("first.onnx")).max() < 0.5
    assert "another init" in train("--init", "first.onnx", "--resume", "--out", "first.onnx", fails=True)
    train("--decisions", 2000, "--resume", "--out", "second.onnx")
    training = load_policy("second.onnx").metadata["training"]
    assert (training["init"]["name"], training["hidden_units"], training["decisions"]) == ("first", 8, 2000)


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--resume",), "no checkpoint"),
        (("--init", "greedy"), "--init takes a3c"),
        (("--init", "foreign.onnx"), "not written by `roadtwin train`"),
        (("--init", "a3c", "--tune", "hidden_units=7"), "does not fit"),
        (("--init", "a3c", "--algorithm", "dqn"), "its own algorithm"),
        (("--tune", "observation=paper-1"), "observation twin-1"),
        (("--device", "gpu"), "unknown device 'gpu'"),
        (("--seed", 3), "'seed' is 3: it must be at least 1000"),
        (("--tune", "learning_rat=1"), "did you mean 'learning_rate'"),
        (("--scenario", "varied", "--vehicles", 3), "fixed mix"),
    ],
)
def test_a_mistake_is_named_before_training_starts(roadtwin, flags, message):
    Path("foreign.onnx").write_bytes(always(0))
    assert message in roadtwin("train", "--out", "p.onnx", *flags, fails=True)


def test_a_damaged_checkpoint_is_refused_and_kept(roadtwin):
    Path("p.checkpoint").write_bytes(b"PK\x03\x04 cut off")
    assert "not a readable checkpoint" in roadtwin("train", "--resume", "--out", "p.onnx", fails=True)
    assert Path("p.checkpoint").read_bytes().endswith(b"cut off")


def test_a_new_run_does_not_overwrite_an_unfinished_one(roadtwin):
    flags = ("train", *SMALL, "--no-score", "--out", "p.onnx")
    roadtwin(*flags, "--decisions", 500)
    roadtwin(*flags, "--decisions", 500)
    with endless(Path("p.onnx").resolve()):
        eventually(lambda: saved_decisions(Path("p.onnx")) > 2000, 90)
    assert "add --resume" in roadtwin(*flags, fails=True)
