"""What a call that stays in the car costs, beyond the bare function, while the vehicle reports to a live twin."""

import time

import numpy as np

from benchmarks.real_vehicle import task
from onboard import Vehicle

CALLS = 1000
WORK_S = 0.002
"""The function keeps Python's lock for this long, so that the background threads' work shows in its time."""


def busy(jpeg):
    until = time.thread_time() + WORK_S
    while time.thread_time() < until:
        pass


def overhead(twins_url):
    jpeg = bytes(task.FRAME_BYTES)
    bare_s = _times_s(busy, jpeg)
    with Vehicle("overhead", twins=twins_url) as car:
        extra_ms = 1000 * (_times_s(car.offloadable(busy), jpeg) - bare_s.mean())
    median, p99 = np.percentile(extra_ms, [50, 99])
    return f"A call in the car costs {extra_ms.mean():.3f} ms extra (median {median:.3f}, p99 {p99:.2f})."


def _times_s(function, jpeg):
    times_s = []
    for _ in range(CALLS):
        began = time.perf_counter()
        function(jpeg)
        times_s.append(time.perf_counter() - began)
    return np.array(times_s)
