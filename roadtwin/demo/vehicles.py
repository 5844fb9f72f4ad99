"""The demo's vehicles: each reads signs and uploads logs through two emulated links of its own."""

import functools
import itertools
import math
import queue
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from onboard import S3, Call, Link, Vehicle
from onboard.demo.frames import Frame, camera_frame
from onboard.demo.signs import read_signs
from onboard.emulator import Emulator
from roadtwin.demo.logs import LOG_WITHIN_S, Logs, log_store
from roadtwin.demo.servers import Urls
from roadtwin.replay import conditions_of, feed_readings, feed_route
from twin_api.replica.auth import issue_token
from vehicle_sim.mobility.drives import Drive

FRAME_EVERY_S = 0.5
DEADLINE_S = 0.5
CLOUD_EXTRA_RTT_S = 0.06
"""The cloud's worker is as fast as the edge's here, and only further away."""
MODEMS = ("modem-a", "modem-b")
HEADING = "time    car   edge  cloud    mean   late   read right"
_FRAMES = 10
_ROUTE_EVERY_S = 15.0
_TOKEN_S = 365 * 86_400


class SignReading(NamedTuple):
    call: Call
    is_right: bool


def slowed(function: Callable[[bytes], list[str]], factor: float) -> Callable[[bytes], list[str]]:
    """A slower processor, emulated: run the function, then sleep until `factor` times its CPU time has passed."""

    @functools.wraps(function)
    def slow(jpeg: bytes) -> list[str]:
        began, cpu_began = time.perf_counter(), time.thread_time()
        result = function(jpeg)
        time.sleep(max(began + factor * (time.thread_time() - cpu_began) - time.perf_counter(), 0))
        return result

    return slow


class DemoFleet:
    def __init__(self, urls: Urls, secret: str | None, slowdown: float) -> None:
        self._urls, self._secret, self._read_in_car = urls, secret, slowed(read_signs, slowdown)
        self._frames = [camera_frame(seed) for seed in range(_FRAMES)]
        self._readings: queue.SimpleQueue[SignReading] = queue.SimpleQueue()
        self._news: queue.SimpleQueue[str] = queue.SimpleQueue()
        self._stopping = threading.Event()

    @contextmanager
    def driving(self, drives: Sequence[Drive], vehicles: int) -> Iterator[None]:
        """The modems take the drives in turn, and the vehicles start evenly spread along them."""
        in_turn = itertools.cycle(drives)
        with ExitStack() as stack:
            store = stack.enter_context(log_store())
            for number in range(vehicles):
                modems = {}
                for name, drive in zip(MODEMS, in_turn, strict=False):
                    conditions = conditions_of(drive)
                    modems[name] = drive, Emulator(conditions, start_s=conditions.duration_s * number / vehicles)
                arguments = (f"demo-{number + 1}", modems, store, FRAME_EVERY_S * number / vehicles)
                (thread := threading.Thread(target=self._drive, args=arguments, daemon=True)).start()
                stack.callback(thread.join)
                stack.callback(self._stopping.set)
            yield

    def progress(self, elapsed_s: float) -> str:
        """A row under HEADING, for the calls since the last one, and a line for each log that has ended."""
        readings = [self._readings.get() for _ in range(self._readings.qsize())]
        places = Counter(reading.call.target for reading in readings)
        mean_ms = 1000 * sum(reading.call.latency_s for reading in readings) / max(len(readings), 1)
        late = sum(reading.call.missed_deadline for reading in readings)
        right = sum(reading.is_right for reading in readings)
        counts = f"{places['local']:5} {places['mec']:6} {places['cloud']:6}"
        row = f"{elapsed_s:3.0f} s {counts} {mean_ms:4.0f} ms {late:6} {right:6} of {len(readings)}"
        return "\n      ".join([row, *(self._news.get() for _ in range(self._news.qsize()))])

    def _drive(
        self, twin_id: str, modems: Mapping[str, tuple[Drive, Emulator]], store: str, first_frame_s: float
    ) -> None:
        def through(url: str, extra_rtt_s: float = 0.0) -> dict[str, str]:
            return {name: link.relay(url, extra_rtt_s=extra_rtt_s) for name, (_, link) in modems.items()}

        token = issue_token(self._secret, "vehicle", twin_id, _TOKEN_S) if self._secret else None
        with ExitStack() as stack:
            for _, link in modems.values():
                stack.enter_context(link)
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="roadtwin-demo-")))
            car = Vehicle(
                twin_id,
                twins=through(self._urls.twins),
                servers={"edge-1": through(self._urls.edge)},
                cloud=through(self._urls.cloud, CLOUD_EXTRA_RTT_S),
                links=dict.fromkeys(modems, Link()),
                token=token,
                server_token=token,
                s3=S3(through(store, CLOUD_EXTRA_RTT_S), ("demo", "demo")),
                spool=folder / "spool",
            )
            read = stack.enter_context(car).offloadable(self._read_in_car, deadline_s=DEADLINE_S)
            frames: Iterator[Frame] = itertools.cycle(self._frames)
            logs, due, routed_at = None, time.monotonic() + first_frame_s, -math.inf
            while not self._stopping.wait(due - time.monotonic()):
                for name, (drive, link) in modems.items():
                    feed_readings(car, drive, link, name, with_position=name == MODEMS[0])
                if due > routed_at + _ROUTE_EVERY_S:
                    feed_route(car, *modems[MODEMS[0]], LOG_WITHIN_S + _ROUTE_EVERY_S)
                    logs, routed_at = logs or Logs(car, folder), due
                if logs and (news := logs.news()):
                    self._news.put(f"{twin_id} {news}")
                frame = next(frames)
                is_right = read(frame.jpeg) == [frame.text]
                self._readings.put(SignReading(car.recent_calls()[-1], is_right))
                due = max(due + FRAME_EVERY_S, time.monotonic())
