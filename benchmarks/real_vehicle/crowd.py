"""Twelve vehicles on two unequal workers, beside a tuned moving average each, and beside the simulator's forecast."""

import heapq
import itertools
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import click
import numpy as np

from benchmarks.real_vehicle import rig, task
from onboard import Vehicle
from onboard.car.calls import IN_THE_CAR, Advice, Attempt, Call
from vehicle_sim import evaluate, load_experiment

VEHICLES, CALLS_A_SECOND, DEADLINE_S, FRAME_BYTES = 12, 2.5, 0.3, 2000
"""30 calls a second in all, where the workers take 25 and 10. Each car takes about 4, one at a time."""
RUNS_S = {"quick": task.SERVER_S, "slow": task.SLOW_SERVER_S}
GRID = {
    "newest_share": (0.2, 0.5, 1.0),
    "probe_every": (4, 16, 64),
    "give_up_s": (0.15, 0.3, 0.6, 2),
    "threshold": (0.5, 0.75, 1, 1.5),
}
WARM_UP_S = 10


class Averages:
    """The server of the lowest moving average, while that is below the car's time, allowing for its calls there."""

    def __init__(self, newest_share, probe_every, give_up_s, threshold):
        self.newest_share, self.probe_every, self.give_up_s, self.threshold = (
            newest_share,
            probe_every,
            give_up_s,
            threshold,
        )
        self.average_s, self.calls, self.in_car = dict(RUNS_S), 0, 0

    def advise(self, kind, size_mb):
        self.calls += 1
        best, other = sorted(self.average_s, key=self.average_s.get)
        is_probe, is_good = (
            self.calls % self.probe_every == 0,
            self.average_s[best] < self.threshold * task.CAR_S * (1 + self.in_car),
        )
        if not (is_good or is_probe):
            self.in_car += 1
            return IN_THE_CAR
        return Advice("mec", other if is_probe and is_good else best, self.give_up_s)

    def record(self, kind, advice, call):
        self.in_car -= advice.target == "local"
        if advice.server and (first := call.attempts[0]).server:
            seen_s = first.latency_s if first.status == "finished" else 1.5 * max(first.latency_s, task.CAR_S)
            self.average_s[advice.server] += self.newest_share * (seen_s - self.average_s[advice.server])


def arrivals(seed, seconds):
    rng = np.random.default_rng(seed)
    count = rng.poisson(VEHICLES * CALLS_A_SECOND * seconds)
    return list(
        zip(np.sort(rng.uniform(0, seconds, count)).tolist(), rng.integers(VEHICLES, size=count).tolist(), strict=True)
    )


def missed_on_paper(settings, calls):
    """First come, first served everywhere. A call that is given up before its turn takes none."""
    advisers, ends, missed = [Averages(*settings) for _ in range(VEHICLES)], [], 0
    free_at = dict.fromkeys([*RUNS_S, *range(VEHICLES)], 0.0)
    for time_s, car in calls:
        while ends and ends[0][0] <= time_s:
            _, _, whose, *record = heapq.heappop(ends)
            advisers[whose].record(None, *record)
        advice, status, waited_s = advisers[car].advise(None, None), "abandoned", 0.0
        if advice.server:
            start_s = max(free_at[advice.server], time_s)
            if start_s - time_s < advice.give_up_after_s:
                free_at[advice.server] = start_s + RUNS_S[advice.server]
            waited_s = min(start_s + RUNS_S[advice.server] - time_s, advice.give_up_after_s)
            status = "finished" if waited_s < advice.give_up_after_s else status
        end_s = time_s + waited_s
        if status != "finished":
            end_s = free_at[car] = max(free_at[car], end_s) + task.CAR_S
        missed += end_s - time_s > DEADLINE_S
        heapq.heappush(
            ends, (end_s, time_s, car, advice, Call("", 0, 0, 0, (Attempt("mec", advice.server, status, waited_s),)))
        )
    return missed


def one_at_a_time():
    processor = threading.Lock()

    def in_car(jpeg):
        with processor:
            return task.read_signs_in_car(jpeg)

    return in_car


def latencies_s(functions, calls):
    def timed(car):
        began = time.perf_counter()
        functions[car](bytes(FRAME_BYTES))
        return time.perf_counter() - began

    began, runs = time.monotonic() + 2, []
    with ThreadPoolExecutor(200) as pool:
        for time_s, car in calls:
            time.sleep(max(began + time_s - time.monotonic(), 0))
            runs.append(pool.submit(timed, car))
    return np.array([run.result() for run, (time_s, _) in zip(runs, calls, strict=True) if time_s > WARM_UP_S])


def simulated():
    gigacycles = 10 * task.CAR_S
    kind = {"size_mb": FRAME_BYTES / 1e6, "gigacycles": gigacycles, "deadline_s": DEADLINE_S, "result_mb": 0}
    changes = {
        "road": {"vehicles": VEHICLES, "rsu_coverage": 0, "speed_mps": 0},
        "classes": [{"name": "car", "tasks": [kind]}],
        "arrivals": {"rates_per_s": [CALLS_A_SECOND], "scale": 1},
        "servers": [
            {"name": name, "capacity_ghz": gigacycles / run_s, "rtt_s": 0.001} for name, run_s in RUNS_S.items()
        ],
        "operators": [],
        "channel.cloud": False,
        "profile.weights": {"delay": 1, "energy": 0, "rent": 0},
        "reports.omit": ["gigacycles", "capacity", "cells", "position"],
    }
    return evaluate("a3c", load_experiment("downtown", changes, channel=lambda links: 100))


@click.command(help=__doc__)
@click.option("--seconds", default=70)
@click.option("--seed", default=1)
def main(seconds, seed):
    settings = min(itertools.product(*GRID.values()), key=lambda each: missed_on_paper(each, arrivals(1000, 200)))
    workers, calls = (
        (rig.serving(each, 1) for each in (task.read_signs, task.read_signs_slowly)),
        arrivals(seed, seconds),
    )
    with rig.servers(*workers) as (twins, urls):
        edges = dict(zip(RUNS_S, urls, strict=True))

        def averaging(stack, number):
            return stack.enter_context(rig.following(Averages(*settings), one_at_a_time(), DEADLINE_S, edges))[0]

        def with_a_twin(stack, number):
            car = stack.enter_context(Vehicle(f"car-{number}", twins=twins.url, servers=edges))
            return car.offloadable(one_at_a_time(), name=task.NAME, deadline_s=DEADLINE_S)

        for name, make in ((f"moving average {settings}", averaging), ("roadtwin", with_a_twin)):
            with ExitStack() as stack:
                found = latencies_s([make(stack, number) for number in range(VEHICLES)], calls)
            print(
                f"{name}: {len(found)} calls, mean {1000 * found.mean():.0f} ms,",
                f"{np.mean(found > DEADLINE_S):.1%} late",
                flush=True,
            )
    foreseen = simulated()
    print(f"The simulator: mean {1000 * foreseen.latency_mean_s:.0f} ms, {foreseen.missed_share:.1%} late")


if __name__ == "__main__":
    main()
