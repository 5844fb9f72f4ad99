"""A vehicle's edge servers and its cloud, and the thread that talks to them."""

import asyncio
import threading
from collections.abc import Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from onboard.car.calls import Advice
from onboard.car.notices import Notices
from onboard.car.server import InferenceServer, Reply
from onboard.wire.bodies import Body

_CHECK_EVERY_S = 1.0


class Reach(NamedTuple):
    """The servers that answer now and serve one function."""

    edges: tuple[InferenceServer, ...]
    cloud: InferenceServer | None


class Servers:
    def __init__(self, edges: Mapping[str, str], cloud: str | None, token: str | None, notices: Notices) -> None:
        self._edges = {name: InferenceServer(name, url, token, notices) for name, url in edges.items()}
        self._cloud = None if cloud is None else InferenceServer("the cloud", cloud, token, notices)
        self._check_now = {server: asyncio.Event() for server in filter(None, [*self._edges.values(), self._cloud])}
        self._functions: frozenset[str] = frozenset()
        self._closing = asyncio.Event()
        self._closed, self._lock = False, threading.Lock()
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._run, name="roadtwin-servers", daemon=True)
        self._thread.start()

    def close(self) -> None:
        """Calls that are on their way are cancelled."""
        with self._lock:
            if not self._closed:
                self._closed = True
                self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join()

    def look_for(self, function: str) -> None:
        with self._lock:
            self._functions |= {function}
            for event in () if self._closed else self._check_now.values():
                self._loop.call_soon_threadsafe(event.set)

    def reach(self, function: str) -> Reach:
        edges = tuple(server for server in self._edges.values() if server.serves(function))
        return Reach(edges, self._cloud if self._cloud and self._cloud.serves(function) else None)

    def advised(self, advice: Advice, function: str) -> InferenceServer | None:
        """None if that server has been lost since the advice was given."""
        server = self._cloud if advice.target == "cloud" else self._edges.get(advice.server or "")
        return server if server and server.serves(function) else None

    def send(self, server: InferenceServer, function: str, body: Body) -> Future[Reply] | None:
        with self._lock:
            return None if self._closed else asyncio.run_coroutine_threadsafe(server.infer(function, body), self._loop)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        watchers = {asyncio.create_task(self._watch(*pair)) for pair in self._check_now.items()}
        await self._closing.wait()
        tasks = watchers | {task for task in asyncio.all_tasks() if task is not asyncio.current_task()}
        while tasks:  # anyio may swallow a cancellation that meets one of its own.
            for task in tasks:
                task.cancel()
            _, tasks = await asyncio.wait(tasks, timeout=0.1)
        for server in self._check_now:
            await server.close()

    async def _watch(self, server: InferenceServer, check_now: asyncio.Event) -> None:
        while True:
            check_now.clear()
            await server.check(self._functions)
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_EVERY_S):
                    await check_now.wait()
