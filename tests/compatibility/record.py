"""Record what a release stores and decides: `python -m tests.compatibility.record COMMIT` fills tests/stored/COMMIT/.

Only that commit's code runs, in processes of its own. This reaches into that code, so it is for the next release:
an earlier one was recorded by the recorder of its time.
"""

import gzip
import json
import shutil
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx

from tests import released
from tests.compatibility import traffic
from tests.samples import STORED
from tests.servers import ROADTWIN, RedisServer, Replica

PROFILES = {"slots": {"slot_s": 0.2}, "continuous": {"continuous": True}}
HEURISTICS = ["greedy", "priced", "lyapunov", "ucb", "best-response"]
RUNS = [
    ("paper-static", {"road.vehicles": 3, "arrivals.initial_tasks": 25}, 200, ["greedy", "a3c", "hindsight"]),
    ("paper", {"road.vehicles": 3}, 100, ["local", "mec", "cloud", "greedy", "a3c", "a3c-paper", "a3cl", "dqn"]),
    ("paper", {"road.vehicles": 3, "profile.step_s": 0.05}, 25, ["greedy", "a3c"]),
    ("city", {}, 40, ["local", "mec", "cloud", "random", *HEURISTICS, "a3c-1", "a3c"]),
    ("city", {"reports.capacity_factor": 5, "learning.give_up": True}, 40, ["priced", "a3c"]),
    ("perception", {}, 5, ["greedy", "a3c"]),
]
"""Scenario, changes, slots and policies."""
SEEDS = [1, 2, 3]
TRAINING = ["--tune", "hidden_units=8", "--decisions", "3000", "--workers", "1", "--no-score"]

_WITH_EARLY_SNAPSHOTS = """
from roadtwin.cli import main
from twin_api.learning import following
from twin_api.twins.learning import SharedExperience, replication
SharedExperience.most_changes = replication.SharedSums.most_changes = 5
following.until_tick_s = lambda: 0.02
main()
"""
_SCORES = """
import json, sys
from vehicle_sim import evaluate, load_experiment
runs, seeds = json.loads(sys.argv[1])
for scenario, changes, slots, policies in runs:
    experiment = load_experiment(scenario, changes, slots=slots)
    for policy in policies:
        run = {"scenario": scenario, "changes": changes, "slots": slots, "policy": policy, "seeds": seeds}
        print(json.dumps(run | {"scores": evaluate(policy, experiment, seeds).seed_scores}))
"""
_LAYOUTS = """
import json
from offloading.classic.experience import MEMO, OWN
print(json.dumps({"MEMO": MEMO.descr, "OWN": OWN.descr}))
"""


def routes_of(openapi):
    """Each method and path, by itself and with each of its parameters."""
    return [
        [method, path, *name]
        for path, methods in openapi["paths"].items()
        for method, operation in methods.items()
        for name in [(), *([each["name"]] for each in operation.get("parameters", []))]
    ]


class Recorder:
    def __init__(self, commit, scratch):
        self.out, self.scratch = STORED / commit, scratch
        self.options = released.unpack(scratch / "code", commit) or sys.exit(f"This clone has no commit {commit}")
        self.out.mkdir()  # What has been recorded is never written again.

    def run(self, *command):
        return subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True, **self.options).stdout

    def write(self, name, content):
        (self.out / name).write_bytes(gzip.compress(content, mtime=0) if name.endswith(".gz") else content)

    def write_lines(self, name, values):
        self.write(name, "".join(json.dumps(value) + "\n" for value in values).encode())

    @contextmanager
    def service(self, store):
        flags = [part for name, value in traffic.STEADY.items() for part in (f"--{name.replace('_', '-')}", value)]
        command = (sys.executable, "-c", _WITH_EARLY_SNAPSHOTS, "serve")
        with (
            Replica(self.scratch, "--redis-url", store.url, *flags, command=command, **self.options) as replica,
            httpx.Client(base_url=replica.url, trust_env=False, timeout=60) as http,
        ):
            yield http
            replica.process.terminate()  # It stores what it has learned as it stops.
            replica.process.wait()

    def back_up(self, store, prefix):
        """Redis's keys as the commands that make them, with bytes as Latin-1, and the export of the same."""
        with self.service(store) as http:
            self.write(f"{prefix}export.jsonl.gz", http.get("/twins/export").raise_for_status().content)
        commands = []
        for key in sorted(store.client.keys()):
            if store.client.type(key) == b"hash":
                commands.append([b"HSET", key, *(part for pair in store.client.hgetall(key).items() for part in pair)])
            else:
                members = store.client.zrange(key, 0, -1, withscores=True)
                commands.append([b"ZADD", key, *(part for name, score in members for part in (b"%d" % score, name))])
        self.write_lines(f"{prefix}redis.jsonl.gz", [[part.decode("latin-1") for part in each] for each in commands])

    def files(self):
        policy = self.scratch / "policy.onnx"
        self.run(*ROADTWIN, "train", *TRAINING, "--out", policy)
        for path in (policy, policy.with_suffix(".checkpoint")):
            shutil.copy(path, self.out)
        self.write("scenario.toml", self.run(*ROADTWIN, "scenario", "perception"))
        self.write("layouts.json", self.run(sys.executable, "-c", _LAYOUTS))
        self.write("scores.jsonl", self.run(sys.executable, "-c", _SCORES, json.dumps([RUNS, SEEDS])))

    def decisions(self, store):
        for name, profile in PROFILES.items():
            store.client.flushall()
            with self.service(store) as http:
                self.write_lines(f"decisions-{name}.jsonl.gz", traffic.send(http, traffic.commute(profile, name)))

    def twins(self, store):
        store.client.flushall()
        with self.service(store) as http:
            self.write_lines("routes.jsonl", routes_of(http.get("/openapi.json").json()))
            traffic.send(http, traffic.every_field())
            for name, profile in PROFILES.items():
                traffic.send(http, traffic.commute(profile, name))
            traffic.send(http, [("POST", "/twin/first-fields/telemetry", {"time_s": 1000})])
            traffic.send(http, [("POST", "/twin/first-fields/telemetry", {"time_s": 3})])  # Refused, and remembered.
            http.put("/streets", json={"lines": [[[0, 0], [100, 0]]]}).raise_for_status()
            http.put("/policy/shadow", content=(self.out / "policy.onnx").read_bytes()).raise_for_status()
            http.post("/policy/promote").raise_for_status()
            http.put("/policy/shadow", content=(STORED / "policy-1.onnx").read_bytes()).raise_for_status()
        self.back_up(store, "")
        with self.service(store) as http:
            looks = [("GET", path, None) for path in ("/policy", "/streets")]
            self.write_lines("reopened.jsonl.gz", traffic.send(http, [*looks, *traffic.late_outcomes("slots")]))

    def spoiled(self, store):
        store.client.flushall()
        with self.service(store) as http:
            traffic.send(http, traffic.spoiling())
        self.back_up(store, "spoiled-")


def main(commit):
    with tempfile.TemporaryDirectory() as scratch, RedisServer(Path(scratch) / "store") as store:
        recorder = Recorder(commit, Path(scratch))
        recorder.files()
        for part in (recorder.decisions, recorder.twins, recorder.spoiled):
            part(store)


if __name__ == "__main__":
    main(*sys.argv[1:])
