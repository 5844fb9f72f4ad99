"""Seconds on the air for 5 MiB that may wait, on the Dortmund drives, beside sending at once and tuned thresholds.

FOLDER has a folder for each route of github.com/BenSliwa/DDS. The simulator's fleet has learned each route's first four
drives, and drives its last three. With --tuning, each of the first four is driven after learning the other three.
"""

import itertools
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

import click
import numpy as np

from benchmarks.dortmund import OPERATORS, files, logs
from offloading.policies.catalogue import load_policy
from roadtwin.replay import conditions_of
from vehicle_sim import load_experiment
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.study.real_time import play
from vehicle_sim.study.records import Records
from vehicle_sim.world.road import Road

SIZE_MB, EVERY_S, TIMING_ERROR = 5 * 2**20 / 1e6, 150, 0.2
SPARE_S = 60
"""From the end of the wait to the deadline. Uploads count if they arrive three minutes before their drive's end."""
SMALL_MB = (0.3, 0.8, 1.5, 2.5)
THRESHOLDS = {"snr_db": range(-6, 32), "rsrp_dbm": range(-120, -55)}
CASES = ((120, True), (30, True), (120, False), (30, False))


def at_one_size(drives, earlier):
    """Small uploads reach lower rates. Each row's is scaled to a large upload's, by the earlier drives' mean ratio."""
    size = np.digitize(np.concatenate([each.upload_mb for each in earlier]), SMALL_MB)
    log_rate = np.log(np.concatenate([each.uplink_mbps for each in earlier]))
    means = np.array([log_rate[size == each].mean() for each in range(len(SMALL_MB) + 1)])
    factors = np.exp(means[-1] - means)
    return [replace(d, uplink_mbps=d.uplink_mbps * factors[np.digitize(d.upload_mb, SMALL_MB)]) for d in drives]


def splits(folder, tuning, as_logged):
    """For each operator, drives to learn from and drives to score."""
    for operator in OPERATORS:
        rounds = [logs(files(folder, slice(number, number + 1), [operator])) for number in range(7)]
        if not as_logged:
            rounds = [at_one_size(each, list(itertools.chain(*rounds[:4]))) for each in rounds]
        for scored in [[0], [1], [2], [3]] if tuning else [[4, 5, 6]]:
            earlier = [drive for number in range(4) if number not in scored for drive in rounds[number]]
            yield earlier, [drive for number in scored for drive in rounds[number]]


def starts(earlier, later, seed, wait_s, deadline_s, with_route, step_s):
    """Each upload's drive, arrival and start. All ways to choose the start are then timed alike, each upload alone."""
    changes = {
        "rules": "real-time",
        "profile": {"slot_s": step_s, "weights": {"delay": 1, "energy": 0, "rent": 0}, "queue_mb": 1000},
        "tasks": {"size_mb": SIZE_MB, "upload_only": True, "wait_s": wait_s, "deadline_s": deadline_s},
        "arrivals": {"rates_per_s": [1 / EVERY_S], "scale": 1},
        "reports": {"rate": "signal", "route_s": 180 * with_route, "route_timing_error": TIMING_ERROR},
    }
    scenario, mobility, records = load_experiment("city", changes).scenario, Drives(later, step_s), []
    play(Road(scenario, seed, mobility, earlier=earlier), load_policy("a3c"), records=Records("a3c", records.extend))
    by_name = {drive.name: drive for drive in later}
    for each in records:
        drive = by_name[each.vehicle]
        if each.arrived_s < drive.time_s[-1] - drive.time_s[0] - 120 - SPARE_S:
            yield drive, each.arrived_s, each.time_s


class Timer:
    def __init__(self, drive):
        self.drive, self.conditions, self.rows_s = drive, conditions_of(drive), drive.time_s - drive.time_s[0]

    def air_s(self, start_s):
        return self.conditions.sent_by_s(start_s, SIZE_MB * 1e6) - start_s

    def by_threshold_s(self, arrived_s, wait_s, signal):
        """For each threshold, and then in hindsight. It starts the moment that the signal is as good."""
        rows = np.arange(self.conditions.row_at(arrived_s), np.searchsorted(self.rows_s, arrived_s + wait_s))
        air_s = np.array([*map(self.air_s, np.maximum(self.rows_s[rows], arrived_s)), self.air_s(arrived_s + wait_s)])
        shown = np.append(getattr(self.drive, signal)[rows], np.inf)
        return [*air_s[(shown >= np.array(THRESHOLDS[signal])[:, None]).argmax(axis=1)], air_s.min()]


def tuned(earlier, wait_s, signal):
    """The place of the best threshold for this operator."""
    timers = list(map(Timer, earlier))
    times_s = [
        timer.by_threshold_s(arrived_s, wait_s, signal)[:-1]
        for timer in timers
        for arrived_s in np.arange(0, timer.rows_s[-1] - 120 - SPARE_S, 5.0)
    ]
    return np.mean(times_s, axis=0).argmin()


def measure(all_splits, seeds, wait_s, deadline_s, with_route, step_s):
    columns = defaultdict(list)
    for earlier, later in all_splits:
        best, timers = {each: tuned(earlier, wait_s, each) for each in THRESHOLDS}, {d.name: Timer(d) for d in later}
        runs = (starts(earlier, later, seed, wait_s, deadline_s, with_route, step_s) for seed in seeds)
        for drive, arrived_s, start_s in itertools.chain(*runs):
            timer = timers[drive.name]
            columns["at once"].append(at_once_s := timer.air_s(arrived_s))
            for signal in THRESHOLDS:
                columns[signal].append((times_s := timer.by_threshold_s(arrived_s, wait_s, signal))[best[signal]])
            columns["twin"].append(air_s := timer.air_s(start_s))
            columns["hindsight"].append(times_s[-1])
            columns["waited"].append(start_s - arrived_s)
            columns["newly late %"].append(100 * (at_once_s <= deadline_s < start_s - arrived_s + air_s))
    return columns


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, path_type=Path))
@click.option("--tuning", is_flag=True)
@click.option("--as-logged", is_flag=True, help="Take each row's rate as it is, whatever size it was measured with.")
@click.option("--step-s", default=1.0)
@click.option("--spare-s", default=SPARE_S, help="From the end of the wait to the deadline.")
def main(folder, tuning, as_logged, step_s, spare_s):
    all_splits, seeds = list(splits(folder, tuning, as_logged)), range(1000, 1010) if tuning else range(1, 11)
    for wait_s, with_route in CASES:
        columns = measure(all_splits, seeds, wait_s, wait_s + spare_s, with_route, step_s)
        figures = ", ".join(f"{name} {np.mean(values):.2f}" for name, values in columns.items())
        print(f"{wait_s} s, {'a' if with_route else 'no'} route, {len(columns['twin'])} uploads: {figures}", flush=True)


if __name__ == "__main__":
    main()
