"""What deciding costs, beside the second release in the same run: `python -m benchmarks.decisions [PART ...]`.

A shared machine's speed drifts, so the two sides take turns, and the median pair counts.
"""

import argparse
import itertools
import subprocess
import sys
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks import load
from benchmarks.service import Bench, compare, twin_service
from offloading import Profile
from tests import released
from tests.samples import report, task
from twin_api import BatchDecide, Link, Outcome, Server, Telemetry, Variant

LONE_A_SECOND = 20

_EVALUATE = """
import time
from vehicle_sim import evaluate, load_experiment
evaluate("a3c", load_experiment(slots=5), [1])
started = time.process_time()
result = evaluate("a3c")
print(result.tasks["finished"] / (time.process_time() - started))
"""


def cpu_s(process):
    """Of all its threads, from the scheduler's own count."""
    return sum(int(each.read_text().split()[0]) for each in Path(f"/proc/{process.pid}/task").glob("*/schedstat")) / 1e9


def lone_decisions_per_cpu_s(replica, numbers, seconds, with_outcomes):
    """One vehicle asks alone about tasks of the paper's sizes, with its report. All that the replica does counts."""
    work = np.random.default_rng(1000).uniform((0.1, 1), (2.5, 10), (seconds * LONE_A_SECOND, 2)).tolist()
    before, started, latency_s = cpu_s(replica.process), time.monotonic(), None
    for turn, (size_mb, gigacycles) in enumerate(work):
        number = next(numbers)
        outcomes = (Outcome(number - 1, latency_s=latency_s),) if with_outcomes else ()
        asked = task(number, size_mb=size_mb, gigacycles=gigacycles)
        decision = replica.client.decide("car", asked, telemetry=report(number, outcomes=outcomes))
        assert decision.degraded is None
        latency_s = getattr(decision.estimates, decision.target).latency_s
        time.sleep(max(started + (turn + 1) / LONE_A_SECOND - time.monotonic(), 0))
    return len(work) / (cpu_s(replica.process) - before)


def lone(start, second, arguments):
    (ours, _), (theirs, _), numbers = start(), start(**second), itertools.count(1)
    for title, with_outcomes in (("a lone decision", False), ("the same with the last one's outcome", True)):
        compare(
            f"{title}, in CPU time",
            *(
                lambda each=each, told=with_outcomes: lone_decisions_per_cpu_s(each, numbers, arguments.seconds, told)
                for each in (ours, theirs)
            ),
            arguments.pairs,
        )


def batches(start, second, arguments):
    requests = load.batches().of(1000)
    for title, profile in (("in continuous time", Profile(continuous=True)), ("with a slot rule", Profile())):
        ours, theirs = (
            Bench(start(**each), requests, arguments.folder, arguments.seconds, profile) for each in ({}, second)
        )
        compare(f"batched reports {title}", ours.reports_per_s, theirs.reports_per_s, arguments.pairs)


def city(start, second, arguments):
    def tasks_per_cpu_s(**options):
        return float(
            subprocess.run([sys.executable, "-c", _EVALUATE], capture_output=True, check=True, **options).stdout
        )

    compare("evaluate on city, tasks in CPU time", tasks_per_cpu_s, lambda: tasks_per_cpu_s(**second), 3)


def options(start, second, arguments):
    """Fifty vehicles ask together, each with as many servers as links, and with variants."""
    (replica, _), numbers = start(), itertools.count(1)
    print("options  CPU a decision  CPU an option")
    for links, variants in ((1, 0), (2, 0), (4, 0), (8, 0), (8, 3), (8, 8)):
        modems = tuple(Link(f"modem-{each}", snr_db=10 + each, cell=f"cell-{each}") for each in range(links))
        servers = tuple(Server(f"edge-{each}", tuple(link.id for link in modems), 30 + each) for each in range(links))
        lighter = tuple(Variant(f"variant-{each}", 0.9 - each / 10, size_mb=1 / (2 + each)) for each in range(variants))
        before = cpu_s(replica.process)
        for number in itertools.islice(numbers, 40):
            telemetry = Telemetry(number, links=modems, servers=servers)
            asked = [BatchDecide(task(number, variants=lighter), telemetry=telemetry, id=f"car-{n}") for n in range(50)]
            assert all(each.result.degraded is None for each in replica.client.batch([], asked).decisions)
        count, each_us = (1 + variants) * (1 + links + links**2), (cpu_s(replica.process) - before) / 2000 * 1e6
        print(f"{count:7} {each_us:12.0f} us {each_us / count:11.1f} us", flush=True)


def main():
    parts = {part.__name__: part for part in (lone, batches, city, options)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(parts)}; by default all.")
    parser.add_argument("--seconds", type=int, default=6, help="Of one turn.")
    parser.add_argument("--pairs", type=int, default=5)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        arguments.folder = folder = Path(name)
        if (second := released.unpack(folder / "second", released.SECOND)) is None:
            sys.exit(f"This needs a clone with commit {released.SECOND}")
        for part in arguments.parts or parts:
            with ExitStack() as stack:

                def start(stack=stack, **options):
                    return stack.enter_context(twin_service(Path(tempfile.mkdtemp(dir=folder)), **options))

                parts[part](start, second, arguments)


if __name__ == "__main__":
    main()
