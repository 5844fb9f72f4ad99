"""A function on a stream of frames: several at once, and never falling behind."""

import asyncio
import threading
from collections.abc import AsyncGenerator, AsyncIterable, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any, TypeVar

from onboard.car.threads import in_thread
from onboard.car.turns import PROCESSOR, Busy, Processor
from onboard.wire.signatures import is_async

Frame = TypeVar("Frame")
Frames = Iterable[Frame] | AsyncIterable[Frame]


class _Window:
    """The frames in flight, the one that waits for room, and the result that waits to be taken. All on one loop."""

    def __init__(self, call: Callable[[Any], Awaitable[Any]], size: int) -> None:
        self._call, self._size, self.changed = call, size, asyncio.Event()
        self.tasks: set[asyncio.Task[None]] = set()
        self.result: list[Any] = []
        self.error: Exception | None = None
        self._waiting: list[Any] = []
        self._started = self._freshest = 0

    def offer(self, frame: Any) -> None:
        if len(self.tasks) < self._size:
            self._started += 1
            self.tasks.add(task := asyncio.create_task(self._run(self._started, frame)))
            task.add_done_callback(self._make_room)
        else:
            self._waiting = [frame]

    def close(self) -> None:
        self._size = 0
        for task in self.tasks:
            task.cancel()

    async def _run(self, number: int, frame: Any) -> None:
        try:
            result = await self._call(frame)
        except Busy:
            return
        except Exception as error:  # The user's function may raise anything, and the stream then raises it.
            self.error = error
            return
        if number > self._freshest:
            self._freshest, self.result = number, [result]

    def _make_room(self, ended: asyncio.Task[None]) -> None:
        self.tasks.discard(ended)
        self.changed.set()
        if self._waiting:
            self.offer(self._waiting.pop())


async def results(function: Callable[[Any], Any], frames: Frames[Any], in_flight: int) -> AsyncGenerator[Any]:
    call = _awaitable(function, Processor(waits=isinstance(frames, Sequence)))
    source = _of_all(call, frames, in_flight) if isinstance(frames, Sequence) else _freshest(call, frames, in_flight)
    try:
        async for result in source:
            yield result
    finally:
        await source.aclose()


def blocking(source: AsyncGenerator[Any]) -> Iterator[Any]:
    """Its loop runs in a thread, so that frames go on being sent while the caller works on a result."""

    async def next_of() -> list[Any]:
        with suppress(StopAsyncIteration):
            return [await anext(source)]
        return []

    async def serve() -> None:
        await closing.wait()  # The runner then cancels the calls, and closes the source.

    def run() -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(serve())

    loop, closing = asyncio.new_event_loop(), asyncio.Event()
    in_thread(run, "roadtwin-stream", daemon=True)
    try:
        while found := asyncio.run_coroutine_threadsafe(next_of(), loop).result():
            yield found[0]
    finally:
        loop.call_soon_threadsafe(closing.set)


async def _freshest(call: Callable[[Any], Awaitable[Any]], frames: Frames[Any], in_flight: int) -> AsyncGenerator[Any]:
    window = _Window(call, in_flight)
    reading = asyncio.create_task(_read(frames, window.offer))
    reading.add_done_callback(lambda _: window.changed.set())
    try:
        while True:
            window.changed.clear()
            if window.result:
                yield window.result.pop()
            elif window.error:
                raise window.error
            elif reading.done() and not window.tasks:
                reading.result()
                return
            else:
                await window.changed.wait()
    finally:
        reading.cancel()
        window.close()


async def _of_all(call: Callable[[Any], Awaitable[Any]], frames: Sequence[Any], in_flight: int) -> AsyncGenerator[Any]:
    flying: list[asyncio.Future[Any]] = []
    try:
        for frame in frames:
            if len(flying) == in_flight:
                yield await flying.pop(0)
            flying.append(asyncio.ensure_future(call(frame)))
        while flying:
            yield await flying.pop(0)
    finally:
        for each in flying:
            each.cancel()


async def _read(frames: Frames[Any], offer: Callable[[Any], None]) -> None:
    """A camera that blocks is read in one thread of its own, a frame ahead of the loop at most."""
    if isinstance(frames, AsyncIterable):
        async for frame in frames:
            offer(frame)
            await asyncio.sleep(0)
        return
    loop, taken, is_over = asyncio.get_running_loop(), threading.Semaphore(0), False

    def take(frame: Any) -> None:
        offer(frame)
        taken.release()

    def read() -> None:
        for frame in frames:
            if not is_over:
                loop.call_soon_threadsafe(take, frame)
                taken.acquire()
            if is_over:
                return

    try:
        await asyncio.wrap_future(in_thread(read, "roadtwin-frames", daemon=True))
    finally:
        is_over = True
        taken.release()


def _awaitable(function: Callable[[Any], Any], processor: Processor) -> Callable[[Any], Awaitable[Any]]:
    async def call(frame: Any) -> Any:
        PROCESSOR.set(processor)
        if is_async(function):
            return await function(frame)
        return await asyncio.wrap_future(in_thread(partial(function, frame), "roadtwin-call"))

    return call
