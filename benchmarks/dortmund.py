"""What learning is worth on measured uploads: `python -m benchmarks.dortmund FOLDER [times] [modems] [scores]`.

FOLDER has a folder for each route of github.com/BenSliwa/DDS. Each route's first four drives are learned from, and
its last three are scored. With `--tuning`, the first three are learned from and only the fourth is scored.
"""

import sys
import tempfile
from collections import defaultdict
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from offloading.model.geometry import project_m
from onboard.vehicle import QUICKEST
from tests.servers import RedisServer, service_in_thread
from twin_api import BaseStation, BatchDecide, BatchReport, Link, Location, Outcome, Task, Telemetry, TwinClient
from vehicle_sim import Hints, evaluate, load_experiment, paired_difference
from vehicle_sim.files.drive_log import read_drives
from vehicle_sim.fleet.earlier import readings

HINTS = Hints(
    "time=1,lat=4,lon=5,speed_mps=7,rsrp_dbm=11,rsrq_db=12,snr_db=13,cell=17,size_mib=20,uplink_mibps=21,rtt_ms=22,"
    "network=file:2"
)
OPERATORS = ("o2", "tmobile", "vodafone")
NEAR_M = 100
TUNING = "--tuning" in sys.argv
EARLIER, LATER = (slice(3), slice(3, 4)) if TUNING else (slice(4), slice(4, None))
SEEDS = range(1000, 1003) if TUNING else range(1, 11)


def files(folder, drives, operators=OPERATORS):
    """A name begins with the drive's time, and a drive's three logs have the same place in their operators' lists."""
    routes = sorted(each for each in folder.iterdir() if each.is_dir())
    return sorted(
        path for route in routes for name in operators for path in sorted(route.glob(f"*_{name}_ul.txt"))[drives]
    )


def logs(paths):
    return read_drives(paths, HINTS, 10.0, lambda note: None)


def replay(twins, drives, tell=True):
    """Ask before each upload, and report it with the next. Gives rows of the real, median and 90th percentile time."""
    rows, outcomes, modems = [], {}, [drive.modem() for drive in drives]
    for row in range(max(len(drive.time_s) for drive in drives) + 1):
        reports, questions, real = [], [], []
        for drive, modem in zip(drives, modems, strict=True):
            at, ended = min(row, len(drive.time_s) - 1), outcomes.pop(drive.name, ())
            link = BaseStation(
                f"{drive.network}-{drive.cell_ids[drive.cell[at]]}", **readings(modem, at, drive.network)
            )
            place = Location(lat=float(drive.lat[at]), lon=float(drive.lon[at]))
            time_s = float(drive.time_s[at] - drive.time_s[0]) + row - at
            reports.append(BatchReport(drive.name, Telemetry(time_s, place, base_station=link, outcomes=ended)))
            if row == at and drive.uplink_mbps[at] > 0 and drive.upload_mb[at] > 0:
                questions.append(BatchDecide(Task(row, float(drive.upload_mb[at]), 1), id=drive.name))
                real.append(float(drive.upload_mb[at] * 8 / drive.uplink_mbps[at]))
        for answer, upload_s in zip(twins.batch(reports, questions).decisions, real, strict=True):
            cloud = answer.result.estimates.cloud
            # The run is 10 ms, and is taken off the latency's percentile.
            rows.append((upload_s, cloud.upload_s, cloud.latency_p90_s - (cloud.latency_s - cloud.upload_s)))
            outcomes[answer.id] = (Outcome(row, target="cloud", upload_s=upload_s),) * tell
    for drive in drives:
        twins.delete(drive.name)
    return rows


def by_drive(folder, drives):
    """Each route's first drive, then each one's second, and so on."""
    return [logs(files(folder, slice(number, number + 1))) for number in range(7)[drives]]


def by_a_fixed_table(folder):
    """A rival with no twin: the earlier drives' median and 90th percentile for each route, operator and size."""

    def uploads(drives):
        for path in files(folder, drives):
            (drive,) = logs([path])
            for size_mb, mbps in zip(drive.upload_mb.tolist(), drive.uplink_mbps.tolist(), strict=True):
                if size_mb > 0 and mbps > 0:
                    yield (path.parent, drive.network, round(size_mb, 1)), size_mb * 8, mbps

    seconds_a_megabit = defaultdict(list)
    for kind, _, mbps in uploads(EARLIER):
        seconds_a_megabit[kind].append(1 / mbps)
    table = {kind: np.percentile(each, (50, 90)) for kind, each in seconds_a_megabit.items()}
    return [(megabits / mbps, *megabits * table[kind]) for kind, megabits, mbps in uploads(LATER)]


def show(name, rows):
    real, median, p90 = np.array(rows).T
    print(f"{name:20} {len(real):8,} {np.median(np.abs(median / real - 1)):12.1%} {np.mean(real <= p90):12.1%}")


@contextmanager
def twin_service(policy, **settings):
    with (
        tempfile.TemporaryDirectory() as scratch,
        RedisServer(Path(scratch)) as redis,
        service_in_thread(redis.url, policy, stale_after_s=600, **settings) as url,
        TwinClient(url, timeout_s=60) as twins,
    ):
        yield twins


def times(folder):
    print("learning from         uploads  median error  within the 90th percentile")
    with twin_service("a3c") as twins:
        later, own = by_drive(folder, LATER), []
        show("nothing", [row for some in later for row in replay(twins, some, tell=False)])
        show("a fixed table", by_a_fixed_table(folder))
        for drive in (drive for some in later for drive in some):
            twins.clear_experience()
            own += replay(twins, [drive])
        show("its own uploads", own)
        twins.clear_experience()
        for some in by_drive(folder, EARLIER):
            replay(twins, some)
        show("the fleet", [row for some in later for row in replay(twins, some)])


def together(folder, drives):
    """Each drive's three logs, and its moments: a row of the first, and each other's nearest, if that is near."""
    for paths in zip(*(files(folder, drives, [operator]) for operator in OPERATORS), strict=True):
        three = [logs([path])[0] for path in paths]
        here = (three[0].lat[:, None], three[0].lon[:, None])
        metres = [np.hypot(*project_m(each.lat[None], each.lon[None], *here)) for each in three]
        rows = np.array([each.argmin(axis=1) for each in metres])
        has_rate = [each.uplink_mbps[at] > 0 for each, at in zip(three, rows, strict=True)]
        yield three, rows.T[np.all([*has_rate, *(each.min(axis=1) <= NEAR_M for each in metres)], axis=0)].tolist()


def choose_links(twins, three, moments):
    """Rows of each operator's time for the moment's upload, then the time of the twin's choice and of the best SNR."""
    modems, name, outcomes, rows = [drive.modem() for drive in three], three[0].name, (), []
    twins.set_profile(name, QUICKEST)
    for number, moment in enumerate(moments):
        links = [
            Link(
                operator, cell=f"{drive.network}-{drive.cell_ids[drive.cell[at]]}", **readings(modem, at, drive.network)
            )
            for operator, drive, modem, at in zip(OPERATORS, three, modems, moment, strict=True)
        ]
        first, at = three[0], moment[0]
        place, size_mb = Location(lat=float(first.lat[at]), lon=float(first.lon[at])), float(first.upload_mb[at])
        report = Telemetry(float(first.time_s[at] - first.time_s[0]), place, links=tuple(links), outcomes=outcomes)
        task = Task(number, size_mb, deadline_s=600, upload_only=True)
        chosen = OPERATORS.index(twins.decide(name, task, telemetry=report).link)
        times_s = [size_mb * 8 / float(drive.uplink_mbps[at]) for drive, at in zip(three, moment, strict=True)]
        rows.append((*times_s, times_s[chosen], times_s[np.argmax([link.snr_db or -99 for link in links])]))
        outcomes = (Outcome(number, upload_s=times_s[chosen]),)
    twins.delete(name)
    return rows


def modems(folder):
    """One vehicle with a modem for each operator. It learns only of the uploads that it makes, probes included."""
    earlier, later, by_seed = by_drive(folder, EARLIER), list(together(folder, LATER)), []
    for seed in SEEDS:
        with twin_service("a3c", exploration_seed=seed) as twins:
            for some in earlier:
                replay(twins, some)
            by_seed.append([np.array(choose_links(twins, *drive)).reshape(-1, 5) for drive in later])
    drives = [np.mean(each, axis=0) for each in zip(*by_seed, strict=True)]
    rows, chosen_s = np.concatenate(drives), [np.concatenate(each)[:, 3].mean() for each in by_seed]
    print(f"mean seconds of {len(rows):,} uploads; by seed, the twin's are {min(chosen_s):.2f} to {max(chosen_s):.2f}")
    for name, times_s in zip((*OPERATORS, "the twin's choice", "the best SNR"), rows.T, strict=True):
        print(f"{name:20} {times_s.mean():6.2f}")
    print(f"{'the best by drive':20} {sum(each[:, :3].sum(axis=0).min() for each in drives) / len(rows):6.2f}")
    print(f"{'hindsight':20} {rows[:, :3].min(axis=1).mean():6.2f}")


def scores(folder):
    """The simulator runs each operator by itself, as the fleet of one network."""
    signal = {"reports.rate": "signal"}
    contenders = {
        "local": ("local", signal),
        "a3c, nothing learned": ("a3c", signal | {"learning.source": "none"}),
        "a3c, own uploads": ("a3c", signal | {"learning.source": "own"}),
        "priced, the fleet": ("priced", signal),
        "a3c, the fleet": ("a3c", signal),
        "a3c, told the rate": ("a3c", {}),
    }
    never = None
    for name, (policy, changes) in contenders.items():
        results = []
        for operator in OPERATORS:
            earlier, later = (files(folder, drives, [operator]) for drives in (EARLIER, LATER))
            experiment = load_experiment(
                "city", changes, drives=later, learn_from=earlier, hints=HINTS, warn=lambda _: None
            )
            results.append(evaluate(policy, experiment, SEEDS))
        mean = replace(results[0], seed_scores=np.mean([each.seed_scores for each in results], axis=0).tolist())
        mean = replace(mean, score=np.mean(mean.seed_scores))
        gain = paired_difference(mean, never := never or mean)
        print(
            f"{name:22}",
            *(f"{each.score:7.2f}" for each in (*results, mean)),
            f"{gain.share:+.1%} ± {gain.share_ci95:.1%}",
            flush=True,
        )


if __name__ == "__main__":
    for part in (times, modems, scores):
        if part.__name__ in sys.argv or not {"times", "modems", "scores"} & set(sys.argv):
            part(Path(sys.argv[1]))
