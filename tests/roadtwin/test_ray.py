"""`--ray` on two real nodes that share no files with the user."""

import json
import os
import shutil
import signal

import numpy as np
import pytest

from offloading import MEC
from tests.ray_nodes import ADDRESS, RayNodes, can_isolate
from tests.samples import TOWN, always
from tests.servers import ROADTWIN, eventually

pytestmark = [pytest.mark.slow, pytest.mark.peer]

HELPER = """
import numpy as np
LIMIT = np.load("limit.npy")
def is_small(task):
    return task.gigacycles < LIMIT
"""
# On the cluster, it holds the head's core until the second node has finished one job and is stuck in another.
RULE = """
import os, time
from pathlib import Path
import numpy as np
from helpers.sizes import is_small

class Rule:
    def __call__(self, situation):
        return np.where(is_small(situation.task), 0, 1)

    def reset(self, episode):
        log = Path({log!r})
        if episode == 1 and not Path({user!r}, "limit.npy").exists():
            second = "SECOND_NODE" in os.environ
            with log.open("a") as file:
                print("second" if second else "head", file=file)
            while (log.read_text().count("second") < 2) != second:
                time.sleep(0.05)
"""


@pytest.fixture(scope="module")
def nodes(tmp_path_factory, program):
    program("ip")
    if not can_isolate():
        pytest.skip("this system gives no private network namespace")
    with RayNodes(tmp_path_factory.mktemp("ray")) as running:
        yield running
        assert running.attempts_to_leave() == 0


def test_evaluate_gives_the_same_numbers_and_a_killed_node_costs_only_its_unfinished_job(nodes, tmp_path):
    user, log = nodes.user, tmp_path / "jobs"
    log.touch()
    (user / "helpers").mkdir()
    (user / "helpers/sizes.py").write_text(HELPER)
    (user / "mine.py").write_text(RULE.format(log=str(log), user=str(user)))
    (user / "mine.onnx").write_bytes(always(MEC))
    np.save(user / "limit.npy", 4.0)
    shutil.copy(TOWN, user / "town.xml.gz")
    flags = "--policy mine.py:Rule --policy mine.onnx --policy random --trace town.xml.gz --slots 60 --seeds 1-3"
    command = [*ROADTWIN, "evaluate", *flags.split(), "--sweep", "arrivals.scale=0.3,0.6,0.9"]

    nodes.run(*command, "--tasks", "here-tasks.csv", "--out", "here")
    spread = nodes.start(*command, "--tasks", "ray-tasks.csv", "--out", "ray", "--ray", ADDRESS)
    eventually(lambda: log.read_text().count("second") == 2 or spread.poll() is not None, 120)
    nodes.kill_second()
    nodes.finish(spread)
    nodes.add_second()
    assert sorted(log.read_text().split()) == ["head", "head", "second", "second"]
    for ending in (".csv", "-seeds.csv", "-tasks.csv"):
        assert (user / f"ray{ending}").read_bytes() == (user / f"here{ending}").read_bytes()


def test_training_goes_on_when_a_node_is_killed(nodes):
    def decisions():
        with np.load(nodes.user / "p.checkpoint") as archive:
            return json.loads(str(archive["record"]))["decisions"]

    def wait_for(condition):
        eventually(lambda: condition() or run.poll() is not None, 180)
        assert run.poll() is None, run.log.read_text()

    shutil.copy(TOWN, nodes.user / "town.xml.gz")
    flags = "--trace town.xml.gz --tune vehicles=50 --decisions 1000000000 --checkpoint-every-s 0.1 --out p.onnx"
    run = nodes.start(*ROADTWIN, "train", *flags.split(), "--ray", ADDRESS)
    wait_for(lambda: sum("_RemoteWorker.step" in title for title in nodes.process_titles()) == 2 and decisions())
    nodes.kill_second()
    wait_for(lambda: "A training worker was lost" in run.log.read_text())
    at_the_loss = decisions()
    wait_for(lambda: decisions() > at_the_loss + 1000)
    os.killpg(run.pid, signal.SIGKILL)
    nodes.add_second()
