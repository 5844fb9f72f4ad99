"""The deadlines that a 10 Hz function misses alone, beside `car.upload`, and beside an uploader that does not yield."""

import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

import click
import numpy as np

from benchmarks.real_vehicle import logs, rig, task
from onboard import S3, Vehicle
from onboard.emulator import Emulator
from roadtwin.replay import conditions_of, feed_readings
from tests.onboard.stores import BUCKET, KEYS, Minio, random_file

DRIVES = ("campus tmobile", "suburban tmobile", "urban tmobile", "urban vodafone")
CASES = ("alone", "car.upload", "a separate uploader")
FRAME_BYTES, FRAMES_A_SECOND, SIZE_MB, SETTLING_S = 50_000, 10, 200, 10
DEADLINE_S = 0.2
"""The car alone cannot meet it."""


def missed(drive, case, seconds, scratch, twins_url, edge_url, store_url):
    """The share of late calls, and the upload's Mbit/s meanwhile."""
    name = f"{drive.name} {case}".replace(" ", "-")
    with ExitStack() as stack:
        link = stack.enter_context(Emulator(conditions_of(drive)))
        vehicle = partial(Vehicle, s3=S3(link.relay(store_url), KEYS), spool=scratch / name)
        car = stack.enter_context(vehicle(name, twins=link.relay(twins_url), servers={"edge": link.relay(edge_url)}))
        read = car.offloadable(task.read_signs_in_car, name=task.NAME, deadline_s=DEADLINE_S)
        threads = stack.enter_context(ThreadPoolExecutor(64))

        def late(due_s):
            read(bytes(FRAME_BYTES))
            return link.time_s() - due_s > DEADLINE_S

        def frames(from_s, to_s):
            for due_s in np.arange(from_s, to_s, 1 / FRAMES_A_SECOND):
                time.sleep(max(due_s - link.time_s(), 0))
                feed_readings(car, drive, link)
                yield threads.submit(late, due_s)

        list(frames(1, SETTLING_S))
        if case != "alone":
            uploader = car if case == "car.upload" else stack.enter_context(vehicle("uploader", twins=None))
            accepted = threads.submit(uploader.upload, scratch / "log", f"s3://{BUCKET}/{name}")
        calls = list(frames(SETTLING_S, SETTLING_S + seconds))
        sent_mb = 0 if case == "alone" else accepted.result().progress * SIZE_MB
        return np.mean([each.result() for each in calls]), 8 * sent_mb / seconds


@click.command(help=__doc__)
@click.argument("folder", type=click.Path(exists=True, file_okay=False, path_type=Path))
@click.option("--seconds", default=60, help="Of each drive, for each case.")
@click.option("--drive", "number", default=7, type=click.IntRange(1, 7), help="Which of each route's drives.")
def main(folder, seconds, number):
    drives = [each for each in logs.rounds(folder)[number - 1] if each.name in DRIVES]
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        twins, (edge,) = stack.enter_context(rig.servers(rig.serving(task.read_signs)))
        urls = twins.url, edge, stack.enter_context(Minio(scratch)).url
        pool = stack.enter_context(ProcessPoolExecutor(len(drives), multiprocessing.get_context("fork")))
        random_file(scratch / "log", SIZE_MB)
        for case in CASES:
            twins.client.clear_experience()
            runs = [pool.submit(missed, each, case, seconds, scratch, *urls) for each in drives]
            for drive, (share, mbps) in zip(drives, [each.result() for each in runs], strict=True):
                print(f"{case}, {drive.name}: {share:.1%} late, {mbps:.1f} Mbit/s uploaded", flush=True)


if __name__ == "__main__":
    main()
