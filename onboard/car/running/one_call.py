"""One call from its advice to its record: on servers, and in the car whenever those give no result."""

import asyncio
import math
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from functools import partial
from typing import Any, Self

import twin_api
from onboard.car.calls import IN_THE_CAR, LIGHT, Advice, Adviser, Attempt, Call, Model
from onboard.car.notices import Notices
from onboard.car.reaching.routes import Reply, UnusableResult
from onboard.car.reaching.servers import Servers
from onboard.car.running.attempts import Offload, size_mb
from onboard.car.running.functions import Arguments, Function
from onboard.car.threads import in_thread, wait_for_first
from onboard.car.turns import Busy, is_car_busy, turn_in_the_car
from onboard.wire.values import WireError, size_bytes

_CALLS_KEPT = 1000
_SILENT_S = 2.0
"""A route that has been silent for this long when a call gives up on it is checked at once."""


class Shared:
    """By all calls of one vehicle."""

    def __init__(self, adviser: Adviser, servers: Servers, notices: Notices, max_offloads: int) -> None:
        self.adviser, self.servers, self.notices = adviser, servers, notices
        self.calls: deque[Call] = deque(maxlen=_CALLS_KEPT)
        self.under_way: set[_Running] = set()
        self.offloads = threading.BoundedSemaphore(max_offloads)
        self.racers = threading.BoundedSemaphore(max_offloads)
        """A plain function that loses a race cannot be stopped, and keeps its thread until it returns."""
        self.examples: dict[Model, Any] = {}
        """Each function's last result in the car that had something in it."""


class _Running:
    """Subclasses add the waiting, which differs with `async`."""

    def __init__(self, shared: Shared, function: Function, arguments: Arguments, in_car: Callable[[], Any]) -> None:
        self._started = time.perf_counter()
        self._shared, self._function, self._arguments, self._in_car = shared, function, arguments, in_car
        self._size_mb = size_mb(*arguments.args, *arguments.kwargs.values())
        self._advice = advice = shared.adviser.advise(function.kind, self._size_mb)
        self._must_race = (function.race or advice.probe) and not is_car_busy()
        self._planned = [] if advice.target == "local" else [advice, *[IN_THE_CAR] * self._must_race, *advice.backups]
        self._offloads: list[Offload] = []
        self._in_car_since: float | None = None
        self._racer: Future[Any] | asyncio.Future[Any] | None = None
        self._attempts: list[Attempt] = []
        self._reply: Reply | None = None
        self._record: Call | None = None

    def __enter__(self) -> Self:
        self._shared.under_way.add(self)
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        for offload in self._offloads:
            offload.future.cancel()
        if isinstance(error, Busy) and self._attempts:  # The frame is left out, but its failure still teaches.
            self._record = self._call_of(self._attempts, 0.0)
        self._shared.under_way.discard(self)
        self._shared.adviser.record(self._function.kind, self._advice, self._record)

    def under_way(self) -> list[twin_api.Attempt]:
        """Any thread may ask."""
        now, since = time.perf_counter(), self._in_car_since
        told = [] if since is None else [twin_api.Attempt("computing", "local", elapsed_s=round(now - since, 3))]
        for offload in list(self._offloads):
            state: Any = "computing" if offload.upload.has_arrived() else "uploading"
            told.append(twin_api.Attempt(state, *offload.route.way, elapsed_s=round(now - offload.began_at, 3)))
        return told

    def _go_on(self) -> float | None:
        """Settle what has ended, and start what is due. Returns how long to wait, or None once no server is left."""
        now, is_racer_done = time.perf_counter(), self._racer is not None and self._racer.done()
        for offload in list(self._offloads):
            if not self._reply and (offload.future.done() or is_racer_done):
                self._settle(offload)
        if self._reply or is_racer_done:
            return None
        self._start_due(now)
        for offload in [] if self._racer else list(self._offloads):
            if not self._reply and now >= offload.give_up_at:
                self._settle(offload)
        if self._reply:
            return None
        self._start_due(now)
        if not self._offloads:
            return None
        due = [] if self._racer else [offload.give_up_at for offload in self._offloads]
        due += [self._started + advice.start_after_s for advice in self._planned[:1]]
        return max(min(due, default=math.inf) - time.perf_counter(), 0.0)

    def _start_due(self, now: float) -> None:
        while self._planned and (not self._offloads or self._started + self._planned[0].start_after_s <= now):
            advice = self._planned.pop(0)
            if advice.target != "local":
                self._send(advice)
            elif self._offloads and not self._racer and not is_car_busy():
                self._racer = self._race()
                if self._must_race and not self._racer:  # A race that cannot be run must still lose no time.
                    self._planned.clear()
                    self._call_off()

    def _race(self) -> Future[Any] | asyncio.Future[Any] | None:
        raise NotImplementedError

    def _send(self, advice: Advice) -> None:
        shared, function, model = self._shared, self._function, self._function.kind.model
        if not (route := shared.servers.advised(advice.way, model)) or not shared.offloads.acquire(blocking=False):
            return
        future, example = None, shared.examples.get(model)
        try:
            offload = Offload(function, self._arguments, advice, route, is_backup=advice is not self._advice)
            with suppress(RecursionError):
                function.classes.note([*self._arguments.args, self._arguments.kwargs, example])
            future = shared.servers.start(
                partial(route.infer, offload.request, offload.upload, function.classes, example)
            )
        except WireError as error:
            shared.notices.warn("arguments", model.name, message=f"{model.name} runs in the car, because {error}")
        finally:
            if future:
                offload.future = future
                self._offloads.append(offload)
                future.add_done_callback(lambda _: shared.offloads.release())
            else:
                shared.offloads.release()

    def _settle(self, offload: Offload) -> None:
        """End it now, with its result if it has one."""
        self._offloads.remove(offload)
        name, where = self._function.kind.model.name, offload.route.name
        if offload.future.cancel():
            self._attempts.append(offload.attempt("abandoned", self._elapsed_s()))
            if time.perf_counter() >= offload.give_up_at and time.monotonic() - offload.route.heard_at > _SILENT_S:
                self._shared.servers.check(offload.route)
        elif isinstance(error := offload.future.exception(), UnusableResult):
            message = f"{name} is not sent to {where} for a minute, because its result cannot be used: {error}"
            self._shared.notices.warn("call", name, where, message=message)
        elif error:
            self._attempts.append(offload.attempt("failed", self._elapsed_s()))
            self._shared.notices.warn(
                "call", name, where, message=f"{name} failed on {where}, and runs elsewhere: {error}"
            )
        else:
            self._reply = reply = offload.future.result()
            self._call_off()
            self._finish(offload.attempt("finished", self._elapsed_s(), reply), reply.result)

    def _call_off(self) -> None:
        while self._offloads:
            self._offloads[-1].future.cancel()
            self._attempts.append(self._offloads.pop().attempt("abandoned", self._elapsed_s()))

    def _finish_in_car(self, result: Any) -> Any:
        variant, run_s = (
            None if self._function.kind.light_quality is None else LIGHT,
            time.perf_counter() - (self._in_car_since or 0),
        )
        self._finish(Attempt("local", None, "finished", self._elapsed_s(), run_s=run_s, variant=variant), result)
        if result is not None and not (type(result) is list and not result):
            self._shared.examples[self._function.kind.model] = result
        return result

    def _finish(self, attempt: Attempt, result: object) -> None:
        self._record = self._call_of([*self._attempts, attempt], size_bytes(result) / 1e6)
        self._shared.calls.append(self._record)

    def _call_of(self, attempts: list[Attempt], result_mb: float) -> Call:
        kind = self._function.kind
        return Call(kind.model.name, kind.deadline_s, self._size_mb, result_mb, tuple(attempts))

    def _elapsed_s(self) -> float:
        return time.perf_counter() - self._started


class PlainCall(_Running):
    _racer: Future[Any] | None

    def run(self) -> Any:
        while (wait_s := self._go_on()) is not None:
            futures = [offload.future for offload in self._offloads] + ([self._racer] if self._racer else [])
            wait_for_first(futures, wait_s if wait_s < math.inf else None)
        if self._reply:
            return self._reply.result
        return self._finish_in_car(self._racer.result() if self._racer else self._run_in_car())

    def _race(self) -> Future[Any] | None:
        if not (racers := self._shared.racers).acquire(blocking=False):
            return None
        racer = in_thread(self._run_in_car, "roadtwin-race")
        racer.add_done_callback(lambda _: racers.release())
        return racer

    def _run_in_car(self) -> Any:
        with turn_in_the_car(can_block=True):
            self._in_car_since = time.perf_counter()
            return self._in_car()


class AsyncCall(_Running):
    _racer: asyncio.Future[Any] | None

    async def run(self) -> Any:
        try:
            while (wait_s := self._go_on()) is not None:
                futures = [_watched(asyncio.wrap_future(offload.future)) for offload in self._offloads]
                futures += [self._racer] if self._racer else []
                await asyncio.wait(
                    futures, timeout=wait_s if wait_s < math.inf else None, return_when=asyncio.FIRST_COMPLETED
                )
            if self._reply:
                return self._reply.result
            return self._finish_in_car(await (self._racer or self._run_in_car()))
        finally:
            if self._racer:
                self._racer.cancel()

    def _race(self) -> asyncio.Future[Any]:
        return _watched(asyncio.ensure_future(self._run_in_car()))

    async def _run_in_car(self) -> Any:
        with turn_in_the_car(can_block=False):
            self._in_car_since = time.perf_counter()
            return await self._in_car()


def _watched(attempt: asyncio.Future[Any]) -> asyncio.Future[Any]:
    """The error of an attempt that is not needed is no fault, so asyncio must not log it as never retrieved."""
    attempt.add_done_callback(lambda _: attempt.cancelled() or attempt.exception())
    return attempt
