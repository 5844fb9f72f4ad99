"""One drive in wall-clock time: every contender side by side, each behind an emulated link of its own."""

import logging
import os
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from typing import NamedTuple

import numpy as np

from benchmarks.real_vehicle import rig, rules, task
from onboard import Vehicle
from onboard.emulator import Emulator
from roadtwin.replay import conditions_of, feed_readings

CAR, EDGE, AVERAGE = "car", "edge", "moving average"
FIVE_LINES, FLEET = "five lines", "fleet"
RULES = {
    CAR: rules.always_in_the_car,
    EDGE: rules.always_at_the_edge,
    AVERAGE: rules.MovingAverage,
}
CONTENDERS = (*RULES, FIVE_LINES, FLEET)


class Score(NamedTuple):
    latencies_s: list
    frames: int
    """Those that were read and those that were skipped."""
    in_time: int
    in_car: int
    twice: int


def contest(drive, worker_url, twin_urls, start_at, seconds):
    """Each contender's score. `twin_urls` has a service for each of roadtwin's two."""
    logging.getLogger("roadtwin").setLevel(logging.ERROR)
    with ThreadPoolExecutor(len(CONTENDERS)) as pool:
        # Their frames are spread over the period, so that they do not queue for the processor.
        starts = start_at + task.FRAME_EVERY_S * np.arange(len(CONTENDERS)) / len(CONTENDERS)
        runs = [
            pool.submit(_drive, name, drive, worker_url, twin_urls.get(name), start, seconds)
            for name, start in zip(CONTENDERS, starts.tolist(), strict=True)
        ]
        return {name: run.result() for name, run in zip(CONTENDERS, runs, strict=True)}


def _drive(name, drive, worker_url, twins_url, start_at, seconds):
    with ExitStack() as stack:
        link = stack.enter_context(Emulator(conditions_of(drive), start_s=time.monotonic() - start_at))
        edges = {rules.EDGE: link.relay(worker_url)}
        if twins_url:
            car = stack.enter_context(Vehicle(drive.name, twins=link.relay(twins_url), servers=edges))
            read = car.offloadable(task.read_signs_in_car, name=task.NAME, deadline_s=task.DEADLINE_S)
            recent_calls = car.recent_calls
        else:
            rival = rig.following(RULES[name](), task.read_signs_in_car, task.DEADLINE_S, {} if name == CAR else edges)
            read, recent_calls = stack.enter_context(rival)
        jpeg, due_s, latencies_s, calls = os.urandom(task.FRAME_BYTES), 0.0, [], []
        while due_s < seconds:
            time.sleep(max(due_s - link.time_s(), 0))
            if name == FLEET:
                feed_readings(car, drive, link)
            began = time.perf_counter()
            result = read(jpeg)
            latencies_s.append(time.perf_counter() - began)
            assert result == zlib.crc32(jpeg)
            calls.append(recent_calls()[-1])
            due_s = task.next_frame_s(link.time_s())
    return Score(
        latencies_s,
        frames=round(seconds / task.FRAME_EVERY_S),
        in_time=sum(latency_s <= task.DEADLINE_S for latency_s in latencies_s),
        in_car=sum(call.target == "local" for call in calls),
        twice=sum(len(call.attempts) > 1 for call in calls),
    )
