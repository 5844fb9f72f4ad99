"""Frames at their own rate."""

import asyncio
import itertools
import queue
import threading
import time

import pytest

from onboard import Vehicle
from onboard.car.calls import Advice
from tests.onboard.rig import Told, metric, worker_in_thread
from tests.servers import eventually


@pytest.fixture
def car():
    with Vehicle("car", twins="http://127.0.0.1:1") as car:
        yield car


class Gates:
    """A function whose calls each end when they are told to, and a camera that gives the frames that it is shown."""

    def __init__(self):
        self.started, self.gates, self._frames = [], [threading.Event() for _ in range(10)], queue.SimpleQueue()
        self.taken = threading.Semaphore(0)

    def __call__(self, frame):
        self.started.append(frame)
        self.gates[frame].wait(30)
        return frame

    def camera(self):
        for frame in iter(self._frames.get, None):
            yield frame
            self.taken.release()

    def show(self, *frames):
        for frame in frames:
            self._frames.put(frame)


def test_only_the_newest_frame_waits_for_room_and_an_overtaken_result_is_left_out(car):
    gates = Gates()
    results = car.stream(gates, gates.camera(), in_flight=2)
    gates.show(0)
    gates.gates[0].set()
    assert next(results) == 0
    gates.show(1, 2, 3, 4, 5, None)
    assert all(gates.taken.acquire(timeout=30) for _ in range(6))
    gates.gates[2].set()
    assert next(results) == 2
    for frame in (1, 5):
        gates.gates[frame].set()
    assert (list(results), sorted(gates.started)) == ([5], [0, 1, 2, 5])


@pytest.mark.parametrize("is_async", [False, True])
def test_frames_are_on_a_server_side_by_side(car, is_async):
    together = threading.Barrier(3)

    async def awaited(frame):
        return "car"

    async def collect(results):
        return [each async for each in results]

    with (
        worker_in_thread({"wait": lambda frame: together.wait(30) * 0 + frame}, concurrency=3) as url,
        Told(url, Advice("mec", "edge", 30)) as told,
    ):
        results = car.stream(told.wrap(awaited if is_async else lambda frame: "car", "wait"), range(9), 3)
        assert (asyncio.run(collect(results)) if is_async else list(results)) == list(range(9))


@pytest.mark.parametrize("live", [False, True])
def test_the_car_runs_one_frame_at_a_time(car, live):
    running, most = [], []

    @car.offloadable
    def detect(frame):
        running.append(frame)
        time.sleep(0.002)
        most.append(len(running))
        return running.pop()

    frames = (time.sleep(0.0005) or number for number in range(40)) if live else list(range(40))
    results = list(car.stream(detect, frames))
    assert (max(most), results, len(results) < 40) == (1, sorted(set(results)), live)


def test_an_error_of_the_function_or_of_the_camera_is_raised(car):
    def broken():
        yield 1
        raise OSError("unplugged")

    with pytest.raises(OSError, match="unplugged"):
        list(car.stream(car.offloadable(abs), broken()))
    for frames in (["a"], itertools.repeat("a")):
        with pytest.raises(TypeError):
            list(car.stream(car.offloadable(abs), frames))


def test_leaving_the_loop_ends_the_calls_and_the_threads(car):
    async def first_only(frame):
        return frame if frame == 0 else await asyncio.Event().wait()

    async def camera():
        for number in itertools.count():
            yield number
            await asyncio.sleep(0.001)

    async def leave(call):
        async for result in car.stream(call, camera()):
            return result
        return None

    with (
        worker_in_thread({"first_only": first_only}, concurrency=4) as url,
        Told(url, Advice("mec", "edge", 30)) as told,
    ):
        assert asyncio.run(leave(told.wrap(first_only, None))) == 0
        eventually(lambda: metric(url, "roadtwin_worker_running") == 0)
    next(car.stream(abs, itertools.count()))
    eventually(
        lambda: not [each for each in threading.enumerate() if each.name in ("roadtwin-stream", "roadtwin-frames")]
    )
