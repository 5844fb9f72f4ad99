"""Run each call where the adviser says, and in the car whenever that does not give a result."""

import asyncio
import contextvars
import functools
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Self

from onboard.car.calls import Adviser, Attempt, Call, Kind
from onboard.car.notices import Notices
from onboard.car.server import Reply
from onboard.car.servers import Servers
from onboard.wire.signatures import Parameters, is_async
from onboard.wire.values import WireError, size_bytes

_CALLS_KEPT = 1000
_HEADER_BYTES = 300
"""About what HTTP and the JSON document add to a request, so that no task has a size of zero."""


class Dispatcher:
    """No call waits for another: with `max_offloads` calls on their way already, the next one runs in the car."""

    def __init__(self, adviser: Adviser, servers: Servers, max_offloads: int, notices: Notices) -> None:
        self.adviser, self.servers, self.notices = adviser, servers, notices
        self.calls: deque[Call] = deque(maxlen=_CALLS_KEPT)
        self.offloads = threading.BoundedSemaphore(max_offloads)
        self.racers = threading.BoundedSemaphore(max_offloads)
        """A plain function that loses a race cannot be stopped, and keeps its thread until it returns."""

    def wrap(self, function: Callable[..., Any], kind: Kind, race: bool) -> Callable[..., Any]:
        parameters = Parameters(function)
        self.servers.look_for(kind.name)

        def plain(*args: Any, **kwargs: Any) -> Any:
            with _PlainCall(self, kind, parameters, functools.partial(function, *args, **kwargs), args, kwargs) as call:
                return call.race() if race or call.is_probe else call.run()

        async def awaited(*args: Any, **kwargs: Any) -> Any:
            with _AsyncCall(self, kind, parameters, functools.partial(function, *args, **kwargs), args, kwargs) as call:
                return await (call.race() if race or call.is_probe else call.run())

        return functools.wraps(function)(awaited if is_async(function) else plain)


class _Call:
    """One call from its advice to its record. Subclasses add the waiting, which differs with `async`."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        kind: Kind,
        parameters: Parameters,
        in_car: Callable[[], Any],
        args: tuple[Any, ...],
        kwargs: dict[str, Any],
    ) -> None:
        self._started = time.perf_counter()
        self._dispatcher, self._kind, self._parameters = dispatcher, kind, parameters
        self._in_car, self._args, self._kwargs = in_car, args, kwargs
        self._size_mb = (_HEADER_BYTES + sum(map(size_bytes, (*args, *kwargs.values())))) / 1e6
        self._advice = dispatcher.adviser.advise(kind, self._size_mb)
        self.is_probe = self._advice.probe
        self._remote: Future[Reply] | None = None
        self._attempts: list[Attempt] = []
        self._record: Call | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._remote:
            self._remote.cancel()
        self._dispatcher.adviser.record(self._advice, self._record)

    def _send(self) -> Future[Reply] | None:
        """None if the call stays in the car."""
        dispatcher, name = self._dispatcher, self._kind.name
        if self._advice.target == "local" or not (server := dispatcher.servers.advised(self._advice, name)):
            return None
        try:
            body = server.request(name, self._parameters.to_inputs(self._args, self._kwargs), not self._kwargs)
        except WireError as error:
            dispatcher.notices.warn("arguments", name, message=f"{name} runs in the car, because {error}")
            return None
        if not dispatcher.offloads.acquire(blocking=False):
            return None
        self._remote = dispatcher.servers.send(server, name, body)
        if self._remote:
            self._remote.add_done_callback(lambda _: dispatcher.offloads.release())
        else:
            dispatcher.offloads.release()
        return self._remote

    def _patience_s(self) -> float:
        give_up_after_s = self._advice.give_up_after_s
        return (self._kind.deadline_s if give_up_after_s is None else give_up_after_s) - self._elapsed_s()

    def _settle(self, remote: Future[Reply]) -> Reply | None:
        """End the attempt at the server, now. None unless it has given a result."""
        target, server, name = self._advice.target, self._advice.server, self._kind.name
        if remote.cancel():
            self._attempts.append(Attempt(target, server, "abandoned", self._elapsed_s()))
            return None
        if error := remote.exception():
            self._attempts.append(Attempt(target, server, "failed", self._elapsed_s()))
            message = f"{name} runs in the car, because it failed on {server or 'the cloud'}: {error}"
            self._dispatcher.notices.warn("call", name, server or "", message=message)
            return None
        reply = remote.result()
        self._finish(Attempt(target, server, "finished", self._elapsed_s(), reply.upload_s, reply.run_s), reply.result)
        return reply

    def _finish_in_car(self, began: float, result: Any) -> Any:
        self._finish(Attempt("local", None, "finished", self._elapsed_s(), run_s=time.perf_counter() - began), result)
        return result

    def _finish(self, attempt: Attempt, result: object) -> None:
        self._record = Call(*self._kind, self._size_mb, size_bytes(result) / 1e6, (*self._attempts, attempt))
        self._dispatcher.calls.append(self._record)

    def _elapsed_s(self) -> float:
        return time.perf_counter() - self._started


class _PlainCall(_Call):
    def run(self) -> Any:
        if remote := self._send():
            _wait_for_first([remote], self._patience_s())
            if reply := self._settle(remote):
                return reply.result
        return self._finish_in_car(time.perf_counter(), self._in_car())

    def race(self) -> Any:
        racers = self._dispatcher.racers
        if not racers.acquire(blocking=False):
            return self._finish_in_car(time.perf_counter(), self._in_car())
        if not (remote := self._send()):
            racers.release()
            return self._finish_in_car(time.perf_counter(), self._in_car())
        began, local = time.perf_counter(), _in_thread(self._in_car)
        local.add_done_callback(lambda _: racers.release())
        _wait_for_first([remote, local], None)
        if reply := self._settle(remote):
            return reply.result
        return self._finish_in_car(began, local.result())


class _AsyncCall(_Call):
    async def run(self) -> Any:
        if remote := self._send():
            await asyncio.wait([_watched(asyncio.wrap_future(remote))], timeout=self._patience_s())
            if reply := self._settle(remote):
                return reply.result
        return self._finish_in_car(time.perf_counter(), await self._in_car())

    async def race(self) -> Any:
        if not (remote := self._send()):
            return self._finish_in_car(time.perf_counter(), await self._in_car())
        began, local = time.perf_counter(), _watched(asyncio.ensure_future(self._in_car()))
        try:
            await asyncio.wait([_watched(asyncio.wrap_future(remote)), local], return_when=asyncio.FIRST_COMPLETED)
            if reply := self._settle(remote):
                return reply.result
            return self._finish_in_car(began, await local)
        finally:
            local.cancel()


def _in_thread(function: Callable[[], Any]) -> Future[Any]:
    future: Future[Any] = Future()

    def run() -> None:
        try:
            future.set_result(function())
        except BaseException as error:
            future.set_exception(error)

    threading.Thread(target=contextvars.copy_context().run, args=(run,), name="roadtwin-race").start()
    return future


def _wait_for_first(attempts: list[Future[Any]], timeout_s: float | None) -> None:
    """`concurrent.futures.wait` would not notice an attempt that is cancelled because the vehicle closes."""
    ended = threading.Event()
    for attempt in attempts:
        attempt.add_done_callback(lambda _: ended.set())
    ended.wait(timeout_s)


def _watched(attempt: asyncio.Future[Any]) -> asyncio.Future[Any]:
    """The error of an attempt that is not needed is no fault, so asyncio must not log it as never retrieved."""
    attempt.add_done_callback(lambda _: attempt.cancelled() or attempt.exception())
    return attempt
