"""A bounded queue in front of the functions. A call costs nothing but its upload until the queue admits it."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import nullcontext, suppress
from functools import partial
from typing import Any, TypeVar

from onboard.wire.bodies import Body
from onboard.wire.signatures import is_async
from onboard.worker.inference import Inference
from onboard.worker.metrics import Metrics
from onboard.worker.refusal import Refusal
from onboard.worker.settings import WorkerSettings

log = logging.getLogger("roadtwin")

Result = TypeVar("Result")

_LARGE_BYTES = 1_000_000
_NEWEST_SHARE = 0.2


class Runner:
    """Cancelling `run` takes a call out of the queue, or stops an async function. A thread runs to its end."""

    def __init__(self, settings: WorkerSettings, metrics: Metrics) -> None:
        self._metrics = metrics
        self._concurrency, self._capacity = settings.concurrency, settings.concurrency + settings.max_queue
        self._admitted: list[Inference] = []
        self._usual_s: dict[str, float] = {}
        """A moving average of each function's runs."""
        self._turns = asyncio.Semaphore(settings.concurrency)
        self._threads = ThreadPoolExecutor(settings.concurrency, "roadtwin-worker")
        self._large_body = asyncio.Lock()
        """Held from reading a large body until its turn, so that the other large ones wait unread."""
        self._readers = ThreadPoolExecutor(2, "roadtwin-reader")
        """One more than large bodies can take, so that small calls pass them."""

    @property
    def wait_s(self) -> float:
        """For a call that came now. Those that are running are taken to be half done."""
        running, queued = self._admitted[: self._concurrency], self._admitted[self._concurrency :]
        if len(running) < self._concurrency:
            return 0.0
        work_s = sum(
            self._usual_s.get(each.name, 0.0) * share for some, share in ((running, 0.5), (queued, 1)) for each in some
        )
        return work_s / self._concurrency

    async def run(self, function: Callable[..., Any], inference: Inference, patience_s: float) -> Body:
        if len(self._admitted) >= self._capacity:
            raise Refusal(503, f"the queue is full: {len(self._admitted)} calls are running or waiting")
        if (wait_s := self.wait_s) and wait_s + self._usual_s.get(inference.name, 0.0) > patience_s:
            raise Refusal(503, f"the call would wait for {wait_s:.3g} s, and its caller would have given up")
        self._admitted.append(inference)
        try:
            with self._metrics.waiting.track_inprogress(), self._metrics.wait.time():
                async with self._large_body if inference.size_bytes > _LARGE_BYTES else nullcontext():
                    args, kwargs = await _in_thread(self._readers, inference.read_arguments)
                    await self._turns.acquire()
            try:
                with self._metrics.running.track_inprogress():
                    result, run_s = await self._call(inference.name, function, args, kwargs)
                    self._metrics.run.labels(inference.name).observe(run_s)
                    usual_s = self._usual_s.get(inference.name, run_s)
                    self._usual_s[inference.name] = usual_s + _NEWEST_SHARE * (run_s - usual_s)
                    # Within the turn, since the function's next call may reuse the result's memory.
                    return await _in_thread(self._threads, partial(inference.write_answer, result, run_s))
            finally:
                self._turns.release()
        finally:
            self._admitted.remove(inference)

    async def _call(
        self, name: str, function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> tuple[Any, float]:
        """The result, and the seconds that it took."""
        started = time.perf_counter()

        def timed() -> tuple[Any, float]:
            try:
                return function(*args, **kwargs), time.perf_counter() - started
            except StopIteration as error:  # A future cannot carry this one, and would never end.
                raise RuntimeError("StopIteration") from error

        try:
            if is_async(function):
                return await function(*args, **kwargs), time.perf_counter() - started
            return await _in_thread(self._threads, timed)
        except (Exception, SystemExit) as error:
            log.warning("function failed", exc_info=True, extra={"fields": {"function": name}})
            raise Refusal(500, f"{name} raised {type(error).__name__}: {error}") from error


async def _in_thread(threads: Executor, job: Callable[[], Result]) -> Result:
    future = asyncio.get_running_loop().run_in_executor(threads, job)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        with suppress(Exception, SystemExit):
            await future  # Its place stays taken for as long as its thread is.
        raise
