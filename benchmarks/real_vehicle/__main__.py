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

_DRIVES_AT_ONCE = 6
"""More would queue for two cores."""
_SETTLING_S = 4.0
"""For the vehicles to start and find their servers."""
_TUNING_ROUNDS = 3


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seconds", default=180, help="Of each drive, from its start.")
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
        scores, cpu_before = [], _cpu_ticks()
        for first in range(0, len(drives), _DRIVES_AT_ONCE):
            services[FIVE_LINES].client.clear_experience()
            scores += side_by_side(drives[first : first + _DRIVES_AT_ONCE], worker.url, urls, seconds)
        idle, total = _cpu_ticks() - cpu_before
        report(drives, scores, seconds)
        print(f"The machine was {1 - idle / total:.0%} busy.\n{overhead(urls[FIVE_LINES])}")


def side_by_side(drives, worker_url, twin_urls, seconds):
    start_at, spread_s = time.monotonic() + _SETTLING_S, task.FRAME_EVERY_S / len(CONTENDERS) / len(drives)
    with ProcessPoolExecutor(len(drives), multiprocessing.get_context("fork")) as pool:
        runs = [
            pool.submit(contest, drive, worker_url, twin_urls, start_at + spread_s * number, seconds)
            for number, drive in enumerate(drives)
        ]
        return [run.result() for run in runs]


def report(drives, scores, seconds):
    print("Mean ms / p99 ms / frames with no result in time. The last column is against the better fixed placement.\n")
    _heading("drive", "edge is best", *CONTENDERS, f"{FIVE_LINES}, {FLEET}, bound")
    for drive, score in zip(drives, scores, strict=True):
        edge_s = edge_latencies_s(drive, seconds)
        means_s = {name: np.mean(score[name].latencies_s) for name in CONTENDERS}
        compared_s = (means_s[FIVE_LINES], means_s[FLEET], np.minimum(edge_s, task.CAR_S).mean())
        against = ", ".join(f"{mean_s / min(means_s[CAR], means_s[EDGE]) - 1:+.0%}" for mean_s in compared_s)
        _row(
            drive.name,
            f"{np.mean(edge_s < task.CAR_S):.0%}",
            *(_figures([score[name]]) for name in CONTENDERS),
            against,
        )
    _row("all", "", *(_figures([score[name] for score in scores]) for name in CONTENDERS), "")
    print()
    for name in CONTENDERS:
        calls, in_car, twice = np.sum(
            [(len(s[name].latencies_s), s[name].in_car, s[name].twice) for s in scores], axis=0
        )
        print(
            f"{name}: {in_car / calls:.1%} of {calls} results came from the car, {twice / calls:.1%} after an upload."
        )
    worked_out = [rehearsal.follow(always_at_the_edge(), conditions_of(drive), seconds) for drive in drives]
    exact_ms = 1000 * np.mean([np.mean([call.latency_s for call in calls]) for calls in worked_out])
    print(f"Worked out from the logs, with no software in the way, the edge's mean would be {exact_ms:.0f} ms.")


def edge_latencies_s(drive, seconds):
    """Of every frame, going by the log. The bound gives each the lesser of this and the car's time."""
    conditions, patient = conditions_of(drive), Advice("mec", give_up_after_s=np.inf)
    frames_s = np.arange(0, seconds, task.FRAME_EVERY_S)
    return np.array([rehearsal.call_at(conditions, time_s, patient).latency_s for time_s in frames_s])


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
