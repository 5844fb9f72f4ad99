"""What Ray costs: the same commands on two local processes and on two Ray nodes of one core, on one machine."""

import json
import sys
import tempfile
import time
from pathlib import Path

from tests.ray_nodes import ADDRESS, RayNodes

ROADTWIN = (sys.executable, "-m", "roadtwin")
SWEEP = ("evaluate", "--policy=a3c", "--policy=greedy", "--sweep=arrivals.scale=0.2,0.3,0.4,0.5", "--slots=400")
TRAIN = ("train", "--decisions=400000", "--no-score", "--out=p.onnx")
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


def main():
    with tempfile.TemporaryDirectory() as folder, RayNodes(Path(folder)) as nodes:

        def seconds(*arguments):
            started = time.monotonic()
            nodes.run(*ROADTWIN, *arguments, "--workers=2")
            return time.monotonic() - started

        print("| work | two processes, s | two Ray nodes, s | ratio |\n|---|---|---|---|")
        for name, command in {"a sweep of 8 jobs": SWEEP, "400,000 decisions of training": TRAIN}.items():
            local, spread = seconds(*command), seconds(*command, "--ray", ADDRESS)
            print(f"| {name} | {local:.1f} | {spread:.1f} | {spread / local:.2f} |", flush=True)
        each_s = json.loads(nodes.run(sys.executable, "-c", EMPTY_JOBS.format(address=ADDRESS)).splitlines()[-1])
        print(f"An empty job takes {1000 * each_s:.1f} ms.")


if __name__ == "__main__":
    main()
