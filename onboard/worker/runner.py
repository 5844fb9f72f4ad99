"""A bounded queue in front of the functions."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from typing import Any, NamedTuple

from onboard.wire.signatures import is_async
from onboard.worker.metrics import Metrics
from onboard.worker.refusal import Refusal
from onboard.worker.settings import WorkerSettings

log = logging.getLogger("roadtwin")


class Finished(NamedTuple):
    result: Any
    run_s: float


class Runner:
    """Cancelling `run` takes a call out of the queue, or stops an async function. A thread runs to its end."""

    def __init__(self, settings: WorkerSettings, metrics: Metrics) -> None:
        self._metrics = metrics
        self._capacity, self._admitted = settings.concurrency + settings.max_queue, 0
        self._turns = asyncio.Semaphore(settings.concurrency)
        self._threads = ThreadPoolExecutor(settings.concurrency, "roadtwin-worker")

    async def run(
        self, name: str, function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]
    ) -> Finished:
        if self._admitted >= self._capacity:
            raise Refusal(503, f"the queue is full: {self._admitted} calls are running or waiting")
        self._admitted += 1
        try:
            with self._metrics.waiting.track_inprogress(), self._metrics.wait.time():
                await self._turns.acquire()
            try:
                with self._metrics.running.track_inprogress():
                    finished = await self._call(function, args, kwargs)
            except (Exception, SystemExit) as error:
                log.warning("function failed", exc_info=True, extra={"fields": {"function": name}})
                raise Refusal(500, f"{name} raised {type(error).__name__}: {error}") from error
            finally:
                self._turns.release()
        finally:
            self._admitted -= 1
        self._metrics.run.labels(name).observe(finished.run_s)
        return finished

    async def _call(self, function: Callable[..., Any], args: Sequence[Any], kwargs: Mapping[str, Any]) -> Finished:
        started = time.perf_counter()
        if is_async(function):
            return Finished(await function(*args, **kwargs), time.perf_counter() - started)

        def timed() -> Finished:
            try:
                return Finished(function(*args, **kwargs), time.perf_counter() - started)
            except StopIteration as error:  # A future cannot carry this one, and would never end.
                raise RuntimeError("StopIteration") from error

        thread = asyncio.get_running_loop().run_in_executor(self._threads, timed)
        try:
            return await asyncio.shield(thread)
        except asyncio.CancelledError:
            with suppress(Exception, SystemExit):
                await thread  # Its turn stays taken for as long as its thread is.
            raise
