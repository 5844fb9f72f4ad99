"""What Ray costs: the same commands on two local processes and on two Ray nodes of one core, on one machine."""

import csv
import json
import sys
import tempfile
import time
from pathlib import Path

from tests.ray_nodes import ADDRESS, RayNodes

ROADTWIN = (sys.executable, "-m", "roadtwin")
SWEEP = ("evaluate", "--policy=a3c", "--policy=greedy", "--sweep=arrivals.scale=0.2,0.3,0.4,0.5", "--slots=400")
TRAIN = ("train", "--decisions=250000", "--no-score", "--out=p.onnx")
EMPTY_JOBS = """
import json, time
from vehicle_sim.pools import open_pool
with open_pool({address!r}) as pool:
    list(pool.map(abs, range(8)))
    started = time.monotonic()
    list(pool.map(abs, range(200)))
    seconds = time.monotonic() - started
print(json.dumps(seconds / 200))
"""


def decisions_per_s(curve):
    """Over the last three quarters of a run, when every worker has started."""
    with curve.open() as file:
        points = list(csv.DictReader(file))
    first, last = points[len(points) // 4], points[-1]
    return (float(last["decisions"]) - float(first["decisions"])) / (float(last["seconds"]) - float(first["seconds"]))


def main():
    with tempfile.TemporaryDirectory() as folder, RayNodes(Path(folder)) as nodes:

        def seconds(*arguments):
            started = time.monotonic()
            nodes.run(*ROADTWIN, *arguments, "--workers=2")
            return time.monotonic() - started

        print("| on | a sweep of 8 jobs, s | a short training run, s | its decisions a second, once started |")
        print("|---|---|---|---|")
        for name, flags in {"two processes": (), "two Ray nodes": ("--ray", ADDRESS)}.items():
            times = f"{seconds(*SWEEP, *flags):.1f} | {seconds(*TRAIN, *flags):.1f}"
            print(f"| {name} | {times} | {decisions_per_s(nodes.user / 'p.csv'):,.0f} |", flush=True)
        each_s = json.loads(nodes.run(sys.executable, "-c", EMPTY_JOBS.format(address=ADDRESS)).splitlines()[-1])
        print(
            f"An empty job takes {1000 * each_s:.1f} ms. Attempts to reach another host: {nodes.attempts_to_leave()}."
        )


if __name__ == "__main__":
    main()
