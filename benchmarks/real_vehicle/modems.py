"""Dortmund's three operators as one vehicle's modems, in wall-clock time, beside racing them all and a tuned rule."""

import itertools
import math
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from itertools import chain
from pathlib import Path

import click
import numpy as np

from benchmarks.real_vehicle import logs, rehearsal, rig, rules, task
from onboard import Link, Vehicle
from onboard.car.calls import IN_THE_CAR, Advice
from onboard.emulator import Emulator
from roadtwin.replay import conditions_of, feed_readings

RACE, RULE, OURS = CONTENDERS = ("race every link", "tuned rule", "roadtwin")
GRID = {"lasts_s": (0.01, 2, 8, 30), "per_db": (0, 0.015, 0.03, 0.06), "give_up_after": (1.5, 2.5)}
PATIENT = Advice("mec", rules.EDGE, math.inf)
LEARNED_FROM, SETTLING_S = 4, 5.0


class OneLink:
    """Each link's usual time, moved by its SNR now and by its last call, which fades. It sends each call once."""

    def __init__(self, usual, lasts_s, per_db, give_up_after):
        self.usual, self.lasts_s, self.per_db, self.give_up_s = usual, lasts_s, per_db, give_up_after * task.CAR_S
        self.time_s, self.snr_db, self.last = 0.0, {}, {}

    def advise(self, kind, size_mb):
        def foreseen_s(link):
            usual_s, usual_db = self.usual[link]
            seen_s, seen_at = self.last.get(link, (1, -math.inf))
            weight = math.exp((seen_at - self.time_s) / self.lasts_s)
            return (usual_s * math.exp(self.per_db * np.nan_to_num(usual_db - self.snr_db[link]))) ** (
                1 - weight
            ) * seen_s**weight

        link = min(self.usual, key=foreseen_s)
        return Advice("mec", rules.EDGE, self.give_up_s, link=link) if foreseen_s(link) < task.CAR_S else IN_THE_CAR

    def record(self, kind, advice, call):
        if advice.link:
            first = call.attempts[0]
            self.last[advice.link] = (first.latency_s * (1 if first.status == "finished" else 1.5), self.time_s)

    def look(self, trio, conditions, time_s):
        self.time_s = time_s
        self.snr_db = {
            drive.network: drive.snr_db[each.row_at(time_s)] for drive, each in zip(trio, conditions, strict=True)
        }


def tuned(trios, seconds, every_s):
    """On a clock that does not wait."""
    links, usual = [list(map(conditions_of, trio)) for trio in trios], {}
    for number, name in enumerate(logs.OPERATORS):
        times_s = [rehearsal.call_at(each[number], at, PATIENT).latency_s for each in links for at in range(seconds)]
        usual[name] = (np.median(times_s), np.nanmean([np.nanmean(trio[number].snr_db) for trio in trios]))

    def latencies_s(settings):
        for trio, conditions in zip(trios, links, strict=True):
            rule = OneLink(usual, *settings)
            for time_s in np.arange(0, seconds, every_s).tolist():
                rule.look(trio, conditions, time_s)
                advice = rule.advise(None, None)
                call = rehearsal.call_at(conditions[logs.OPERATORS.index(advice.link or "o2")], time_s, advice)
                rule.record(None, advice, call)
                yield call.latency_s

    return usual, *min(itertools.product(*GRID.values()), key=lambda each: np.mean(list(latencies_s(each))))


def drive(name, twin_id, trio, settings, worker_url, twins_url, start_at, seconds, every_s):
    """Rows of each call's latency and number of uploads."""
    conditions, rule = list(map(conditions_of, trio)), OneLink(*settings)
    with ExitStack() as stack:
        modems = {
            each.network: stack.enter_context(Emulator(link, time.monotonic() - start_at))
            for each, link in zip(trio, conditions, strict=True)
        }
        links, clock = dict.fromkeys(modems, Link()), modems["o2"].time_s
        edges = {rules.EDGE: {link: modem.relay(worker_url) for link, modem in modems.items()}}
        if name == OURS:
            twins = {link: modem.relay(twins_url) for link, modem in modems.items()}
            car = stack.enter_context(Vehicle(twin_id, twins=twins, servers=edges, links=links))
            read = car.offloadable(task.read_signs_in_car, name=task.NAME, deadline_s=task.DEADLINE_S)
            recent_calls = car.recent_calls
        else:
            first, *others = (Advice("mec", rules.EDGE, 2.5 * task.CAR_S, link=link) for link in links)
            adviser = rule if name == RULE else rules.Fixed(first._replace(backups=tuple(others)))
            read, recent_calls = stack.enter_context(
                rig.following(adviser, task.read_signs_in_car, task.DEADLINE_S, edges, links)
            )
        jpeg, due_s = os.urandom(task.FRAME_BYTES), 0.0
        while due_s < seconds:
            while (wait_s := due_s - clock()) > 0:
                for each in trio if name == OURS else ():
                    feed_readings(car, each, modems[each.network], each.network, each is trio[0])
                time.sleep(min(wait_s, 1.0))
            rule.look(trio, conditions, clock())
            read(jpeg)
            due_s = (clock() // every_s + 1) * every_s
        return [
            (call.latency_s, sum(each.target != "local" for each in call.attempts)) for call in list(recent_calls())[1:]
        ]


def contest(number, trio, settings, urls, start_at, seconds, every_s):
    with ThreadPoolExecutor() as pool:
        starts = [start_at + task.FRAME_EVERY_S * place / len(CONTENDERS) for place in range(len(CONTENDERS))]
        runs = [
            pool.submit(drive, name, f"car-{number}", trio, settings, *urls, start, seconds, every_s)
            for name, start in zip(CONTENDERS, starts, strict=True)
        ]
        return [run.result() for run in runs]


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seconds", default=180, help="Of each drive, from its start.")
@click.option(
    "--every", "every_s", default=0.5, help="Seconds between calls. From 5, all three later drives are scored."
)
@click.option("--tuning", is_flag=True, help="Learn from three drives and score the fourth.")
def main(folder, seconds, every_s, tuning):
    rounds, learned = logs.rounds(folder), LEARNED_FROM - tuning
    later = rounds[learned:][:1] if tuning else rounds[learned:] if every_s >= 5 else rounds[-1:]
    earlier, scored = (
        [each[first : first + 3] for each in some for first in range(0, 12, 3)] for some in (rounds[:learned], later)
    )
    settings = tuned(earlier, seconds, every_s)
    with rig.servers(rig.serving(task.read_signs)) as (twins, (worker_url,)):
        rehearsal.rehearse(twins.client, [*chain(*earlier)], seconds, always=PATIENT)  # As the rule has.
        start_at, spread_s = time.monotonic() + SETTLING_S, every_s / len(CONTENDERS) / len(scored)
        with ProcessPoolExecutor(len(scored), multiprocessing.get_context("fork")) as pool:
            runs = [
                pool.submit(
                    contest,
                    number,
                    trio,
                    settings,
                    (worker_url, twins.url),
                    start_at + spread_s * number,
                    seconds,
                    every_s,
                )
                for number, trio in enumerate(scored)
            ]
            found = [run.result() for run in runs]
    print(f"The rule's settings: {dict(zip(GRID, settings[1:], strict=True))}")
    for name, by_drive in zip(CONTENDERS, zip(*found, strict=True), strict=True):
        latencies_s, uploads = np.array([*chain(*by_drive)]).T
        print(
            f"{name:16} {len(uploads)} calls, mean {1000 * latencies_s.mean():.1f} ms,",
            f"p99 {1000 * np.percentile(latencies_s, 99):.0f} ms,",
            f"{np.mean(latencies_s > task.DEADLINE_S):.1%} late, {uploads.mean():.2f} uploads a call",
        )


if __name__ == "__main__":
    main()
