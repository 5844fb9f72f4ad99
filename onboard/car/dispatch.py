"""Run each call where the adviser says, and in the car whenever that does not give a result."""

import asyncio
import functools
import os
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, Self

from onboard.car.calls import ENCODED, LIGHT, Adviser, Attempt, Call, Model
from onboard.car.functions import Arguments, Function
from onboard.car.notices import Notices
from onboard.car.server import Encoded, InferenceServer, Reply, Request, UnusableResult
from onboard.car.servers import Servers
from onboard.car.threads import in_thread, wait_for_first
from onboard.car.turns import Busy, is_car_busy, turn_in_the_car
from onboard.wire.identity import OFFLOADS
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
        self.examples: dict[Model, Any] = {}
        """Each function's last result in the car that had something in it."""
        self._owners: dict[tuple[str, str | None], tuple[int, str | None]] = {}
        self._process = os.getpid()

    @property
    def is_forked(self) -> bool:
        """A child has none of the threads, and any lock may have been held as it was forked."""
        return os.getpid() != self._process

    def wrap(self, function: Function) -> Callable[..., Any]:
        if not self.is_forked:
            self.servers.look_for(function.kind.model)

        def plain(*args: Any, **kwargs: Any) -> Any:
            if self._must_stay():
                return function.in_car(*args, **kwargs)
            with _PlainCall(self, function, args, kwargs) as call:
                return call.race() if call.races else call.run()

        async def awaited(*args: Any, **kwargs: Any) -> Any:
            if self._must_stay():
                return await function.in_car(*args, **kwargs)
            with _AsyncCall(self, function, args, kwargs) as call:
                return await (call.race() if call.races else call.run())

        wrapper = functools.wraps(function.given)(awaited if function.is_async else plain)
        setattr(wrapper, OFFLOADS, function.given)
        return wrapper

    def check_name(self, model: Model, owner: object) -> None:
        """With a version, the user vouches for what a name stands for."""
        mine = (id(owner), model.code)
        if self._owners.setdefault(model[:2], mine) != mine and model.version is None:
            message = (
                f"two functions, or two objects' methods, are named {model.name}, and servers run one for both; "
                "give each a name of its own"
            )
            self.notices.warn("name", model.name, message=message)

    def _must_stay(self) -> bool:
        if is_forked := self.is_forked:
            message = "calls run in the car, because this process was forked from the Vehicle's; make one here instead"
            self.notices.warn("fork", message=message)
        return is_forked


class _Call:
    """One call from its advice to its record. Subclasses add the waiting, which differs with `async`."""

    def __init__(
        self, dispatcher: Dispatcher, function: Function, args: tuple[Any, ...], kwargs: dict[str, Any]
    ) -> None:
        self._started = time.perf_counter()
        self._dispatcher, self._function, self._model = dispatcher, function, function.kind.model
        self._in_car = functools.partial(function.in_car, *args, **kwargs)
        self._arguments = arguments = function.arguments(args, kwargs)
        dispatcher.check_name(self._model, arguments.owner)
        self._size_mb = _size_mb(*arguments.args, *arguments.kwargs.values())
        self._advice = dispatcher.adviser.advise(function.kind, self._size_mb)
        self.races = (function.race or self._advice.probe) and not is_car_busy()
        self._remote: Future[Reply] | None = None
        self._encoded_mb: float | None = None
        self._encoding_s = 0.0
        self._attempts: list[Attempt] = []
        self._record: Call | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, error: object, traceback: object) -> None:
        if self._remote:
            self._remote.cancel()
        if isinstance(error, Busy) and self._attempts:  # The frame is left out, but its failure still teaches.
            self._record = self._call_of(self._attempts, 0.0)
        self._dispatcher.adviser.record(self._function.kind, self._advice, self._record)

    def _send(self) -> Future[Reply] | None:
        """None if the call stays in the car."""
        dispatcher, model = self._dispatcher, self._model
        if self._advice.target == "local" or not (server := dispatcher.servers.advised(self._advice, model)):
            return None
        if not dispatcher.offloads.acquire(blocking=False):
            return None
        try:
            request, example = self._request(server, self._arguments), dispatcher.examples.get(model)
            with suppress(RecursionError):
                self._function.classes.note([*self._arguments.args, self._arguments.kwargs, example])
            self._remote = dispatcher.servers.start(lambda: server.infer(request, self._function.classes, example))
        except WireError as error:
            dispatcher.notices.warn("arguments", model.name, message=f"{model.name} runs in the car, because {error}")
        finally:
            if self._remote:
                self._remote.add_done_callback(lambda _: dispatcher.offloads.release())
            else:
                dispatcher.offloads.release()
        return self._remote

    def _request(self, server: InferenceServer, arguments: Arguments) -> Request:
        values, began = self._function.parameters.by_name(arguments.args, arguments.kwargs), time.perf_counter()
        if server.needs_codecs(self._model) or (self._advice.variant == ENCODED and server.decodes(self._model)):
            for name, codec in self._function.codecs.items():
                try:
                    values |= {name: Encoded(codec.name, bytes(codec.encode(values[name])))} if name in values else {}
                except Exception as error:  # A user's codec may raise anything.
                    raise WireError(f"the codec {codec.name} failed on '{name}': {error}") from None
            self._encoded_mb, self._encoding_s = _size_mb(*values.values()), time.perf_counter() - began
        return server.request(self._model, values, len(arguments.args))

    def _patience_s(self) -> float:
        give_up_after_s = self._advice.give_up_after_s
        return (self._function.kind.deadline_s if give_up_after_s is None else give_up_after_s) - self._elapsed_s()

    def _settle(self, remote: Future[Reply]) -> Reply | None:
        """End the attempt at the server, now. None unless it has given a result."""
        server, name, variant = self._advice.server, self._model.name, ENCODED if self._encoded_mb else None
        attempt = Attempt(self._advice.target, server, "abandoned", self._elapsed_s())
        attempt = attempt._replace(variant=variant, encoded_mb=self._encoded_mb)
        if remote.cancel():
            self._attempts.append(attempt)
            return None
        if error := remote.exception():
            where = server or "the cloud"
            if isinstance(error, UnusableResult):
                message = f"{name} is not sent to {where} for a minute, because its result cannot be used: {error}"
            else:
                message = f"{name} runs in the car, because it failed on {where}: {error}"
                self._attempts.append(attempt._replace(status="failed"))
            self._dispatcher.notices.warn("call", name, where, message=message)
            return None
        reply = remote.result()
        run_s = None if reply.run_s is None else reply.run_s + self._encoding_s
        self._finish(attempt._replace(status="finished", upload_s=reply.upload_s, run_s=run_s), reply.result)
        return reply

    def _finish_in_car(self, began: float, result: Any) -> Any:
        variant = None if self._function.kind.light_quality is None else LIGHT
        run_s = time.perf_counter() - began
        self._finish(Attempt("local", None, "finished", self._elapsed_s(), run_s=run_s, variant=variant), result)
        if result is not None and not (type(result) is list and not result):
            self._dispatcher.examples[self._model] = result
        return result

    def _finish(self, attempt: Attempt, result: object) -> None:
        self._record = self._call_of([*self._attempts, attempt], size_bytes(result) / 1e6)
        self._dispatcher.calls.append(self._record)

    def _call_of(self, attempts: list[Attempt], result_mb: float) -> Call:
        return Call(self._model.name, self._function.kind.deadline_s, self._size_mb, result_mb, tuple(attempts))

    def _elapsed_s(self) -> float:
        return time.perf_counter() - self._started


class _PlainCall(_Call):
    def run(self) -> Any:
        if remote := self._send():
            wait_for_first([remote], self._patience_s())
            if reply := self._settle(remote):
                return reply.result
        return self._finish_in_car(*self._run_in_car())

    def race(self) -> Any:
        racers = self._dispatcher.racers
        if not racers.acquire(blocking=False):
            return self._finish_in_car(*self._run_in_car())
        if not (remote := self._send()):
            racers.release()
            return self._finish_in_car(*self._run_in_car())
        local = in_thread(self._run_in_car, "roadtwin-race")
        local.add_done_callback(lambda _: racers.release())
        wait_for_first([remote, local], None)
        if reply := self._settle(remote):
            return reply.result
        return self._finish_in_car(*local.result())

    def _run_in_car(self) -> tuple[float, Any]:
        with turn_in_the_car(can_block=True):
            return time.perf_counter(), self._in_car()


class _AsyncCall(_Call):
    async def run(self) -> Any:
        if remote := self._send():
            await asyncio.wait([_watched(asyncio.wrap_future(remote))], timeout=self._patience_s())
            if reply := self._settle(remote):
                return reply.result
        return self._finish_in_car(*await self._run_in_car())

    async def race(self) -> Any:
        if not (remote := self._send()):
            return self._finish_in_car(*await self._run_in_car())
        local = _watched(asyncio.ensure_future(self._run_in_car()))
        try:
            await asyncio.wait([_watched(asyncio.wrap_future(remote)), local], return_when=asyncio.FIRST_COMPLETED)
            if reply := self._settle(remote):
                return reply.result
            return self._finish_in_car(*await local)
        finally:
            local.cancel()

    async def _run_in_car(self) -> tuple[float, Any]:
        with turn_in_the_car(can_block=False):
            return time.perf_counter(), await self._in_car()


def _size_mb(*values: object) -> float:
    return (_HEADER_BYTES + sum(map(size_bytes, values))) / 1e6


def _watched(attempt: asyncio.Future[Any]) -> asyncio.Future[Any]:
    """The error of an attempt that is not needed is no fault, so asyncio must not log it as never retrieved."""
    attempt.add_done_callback(lambda _: attempt.cancelled() or attempt.exception())
    return attempt
