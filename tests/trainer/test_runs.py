"""`roadtwin train` as a process: its files, its workers, and being stopped."""

import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from offloading import load_policy
from tests.samples import DRIVE, TOWN
from tests.servers import ROADTWIN, Process, eventually
from trainer.curves import read_curve

SMALL = ("--vehicles", 30, "--slots", 200, "--tune", "vehicles=60", "--workers", 2)


def saved_decisions(out):
    if not out.with_suffix(".checkpoint").exists():
        return 0
    with np.load(out.with_suffix(".checkpoint")) as archive:
        return json.loads(str(archive["record"]))["decisions"]


def endless(out):
    command = [*ROADTWIN, "train", *SMALL, "--decisions", 10**9, "--checkpoint-every-s", 0.1, "--out", out]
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
def test_it_trains_on_users_files(roadtwin, flag, path):
    roadtwin("train", flag, path, "--decisions", 2000, "--workers", 1, "--no-score", "--out", "p.onnx")
    assert path.name.partition(".")[0] in str(load_policy("p.onnx").metadata["training"]["world"])


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--resume",), "no checkpoint"),
        (("--device", "gpu"), "unknown device 'gpu'"),
        (("--seed", 3), "'seed' is 3: it must be at least 1000"),
        (("--tune", "learning_rat=1"), "did you mean 'learning_rate'"),
        (("--scenario", "varied", "--vehicles", 3), "fixed mix"),
    ],
)
def test_a_mistake_is_named_before_training_starts(roadtwin, flags, message):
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
