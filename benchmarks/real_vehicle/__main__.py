"""Offloading in wall-clock time on measured drives, beside fixed placements and a moving average."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import click
import numpy as np

from benchmarks.real_vehicle import logs, rehearsal, task
from benchmarks.real_vehicle.contest import CAR, CONTENDERS, EDGE, FIVE_LINES, FLEET, contest
from benchmarks.real_vehicle.overhead import overhead
from benchmarks.real_vehicle.rules import always_at_the_edge
from onboard.car.calls import Advice
from roadtwin.replay import conditions_of
from tests.onboard.rig import worker_process
from tests.servers import RedisServer, Replica

_SETTLING_S = 8.0
"""For the vehicles to start and find their servers."""
_TUNING_ROUNDS = 3


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seconds", default=300, help="Of each drive, from its start.")
@click.option("--drive", "scored", default=7, type=click.IntRange(2, 7), help="Which of each route's drives to score.")
@click.option("--tune", is_flag=True, help="Only tune the moving average, on the three drives before that one.")
def main(folder, seconds, scored, tune):
    *earlier, drives = logs.rounds(folder)[:scored]
    if tune:
        for mean_s, settings in rehearsal.tune([*chain(*earlier[-_TUNING_ROUNDS:])], seconds)[:5]:
            print(f"{1000 * mean_s:.1f} ms", settings)
        return
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        worker = stack.enter_context(worker_process(scratch, f"{task.__file__}:{task.NAME}", "--concurrency", 64))
        services = {}
        for name in (FIVE_LINES, FLEET):
            store = stack.enter_context(RedisServer(scratch / name))
            services[name] = stack.enter_context(Replica(scratch, "--redis-url", store.url))
        rehearsal.rehearse(services[FLEET].client, [*chain(*earlier)], seconds)

        urls = {name: service.url for name, service in services.items()}
        spread_s = task.FRAME_EVERY_S / len(CONTENDERS) / len(drives)
        start_at, cpu_before = time.monotonic() + _SETTLING_S, _cpu_ticks()
        with ProcessPoolExecutor(len(drives), multiprocessing.get_context("fork")) as pool:
            runs = [
                pool.submit(contest, drive, worker.url, urls, start_at + spread_s * number, seconds)
                for number, drive in enumerate(drives)
            ]
            scores = [run.result() for run in runs]
        idle, total = _cpu_ticks() - cpu_before
        report(drives, scores, seconds)
        print(f"The machine was {1 - idle / total:.0%} busy.\n{overhead(urls[FIVE_LINES])}")


def report(drives, scores, seconds):
    print("Mean ms / p99 ms / frames with no result in time\n")
    _heading("drive", "edge is best", *CONTENDERS, "five lines against the better fixed", "fleet")
    for drive, score in zip(drives, scores, strict=True):
        fixed_s = min(np.mean(score[name].latencies_s) for name in (CAR, EDGE))
        against = [f"{np.mean(score[name].latencies_s) / fixed_s - 1:+.1%}" for name in (FIVE_LINES, FLEET)]
        _row(
            drive.name,
            f"{edge_is_best(drive, seconds):.0%}",
            *(_figures([score[name]]) for name in CONTENDERS),
            *against,
        )
    print()
    _heading("all drives", "mean ms / p99 ms / missed", "results from the car", "sent in vain")
    for name in CONTENDERS:
        each = [score[name] for score in scores]
        shares = np.mean(
            [[run.in_car / len(run.latencies_s), run.twice / len(run.latencies_s)] for run in each], axis=0
        )
        _row(name, _figures(each), *(f"{share:.1%}" for share in shares))
    worked_out = [rehearsal.follow(always_at_the_edge(), conditions_of(drive), seconds) for drive in drives]
    exact_ms = 1000 * np.mean([np.mean([call.latency_s for call in calls]) for calls in worked_out])
    print(f"\nWorked out from the logs, with no software in the way, the edge's mean would be {exact_ms:.0f} ms.")


def edge_is_best(drive, seconds):
    """The share of the frames for which it is, going by the log."""
    conditions, patient = conditions_of(drive), Advice("mec", give_up_after_s=np.inf)
    frames_s = np.arange(0, seconds, task.FRAME_EVERY_S)
    return np.mean([rehearsal.call_at(conditions, time_s, patient).latency_s < task.CAR_S for time_s in frames_s])


def _figures(scores):
    """Each drive has the same weight in the mean."""
    mean_ms = 1000 * np.mean([np.mean(score.latencies_s) for score in scores])
    p99_ms = 1000 * np.percentile(np.concatenate([score.latencies_s for score in scores]), 99)
    missed = 1 - sum(score.in_time for score in scores) / sum(score.frames for score in scores)
    return f"{mean_ms:.0f} / {p99_ms:.0f} / {missed:.1%}"


def _heading(*names):
    _row(*names)
    print("|---" * len(names) + "|")


def _row(*cells):
    print("| " + " | ".join(cells) + " |")


def _cpu_ticks():
    """The whole machine's idle and total time."""
    ticks = list(map(int, Path("/proc/stat").read_text().split()[1:9]))
    return np.array([ticks[3] + ticks[4], sum(ticks)])


if __name__ == "__main__":
    main()
