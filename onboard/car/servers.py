"""A vehicle's edge servers and its cloud, and the thread that talks to them."""

import asyncio
import ssl
import threading
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, NamedTuple, TypeVar

from onboard.car.calls import Advice, Model
from onboard.car.connections import Connections
from onboard.car.notices import Notices
from onboard.car.server import InferenceServer
from onboard.car.threads import in_thread
from onboard.car.tokens import Token

Result = TypeVar("Result")

MAX_RESULT_MB = 64.0
_CHECK_EVERY_S = 1.0


class Reach(NamedTuple):
    """The servers that answer now and serve one function."""

    edges: tuple[InferenceServer, ...]
    cloud: InferenceServer | None

    def decodes(self, model: Model) -> bool:
        return all(server.decodes(model) for server in (*self.edges, self.cloud) if server)


class Servers:
    def __init__(
        self,
        edges: Mapping[str, str],
        cloud: str | None,
        token: str | Callable[[], str] | None,
        notices: Notices,
        tls: ssl.SSLContext | None = None,
        max_result_mb: float = MAX_RESULT_MB,
    ) -> None:
        def server(name: str, url: str) -> InferenceServer:
            return InferenceServer(name, Connections(name, url, self._token, tls), max_result_mb, notices)

        self._token, self._renews = Token(token, "server_token", notices), callable(token)
        self._edges = {name: server(name, url) for name, url in edges.items()}
        self._cloud = None if cloud is None else server("the cloud", cloud)
        self._check_now = {server: asyncio.Event() for server in filter(None, [*self._edges.values(), self._cloud])}
        self._models: frozenset[Model] = frozenset()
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

    def look_for(self, model: Model) -> None:
        with self._lock:
            if model in self._models:
                return
            self._models |= {model}
            for event in () if self._closed else self._check_now.values():
                self._loop.call_soon_threadsafe(event.set)

    def reach(self, model: Model) -> Reach:
        edges = tuple(server for server in self._edges.values() if server.serves(model))
        return Reach(edges, self._cloud if self._cloud and self._cloud.serves(model) else None)

    def advised(self, advice: Advice, model: Model) -> InferenceServer | None:
        """None if that server has been lost since the advice was given."""
        server = self._cloud if advice.target == "cloud" else self._edges.get(advice.server or "")
        return server if server and server.serves(model) else None

    def start(self, work: Callable[[], Coroutine[Any, Any, Result]]) -> Future[Result] | None:
        """On the servers' thread, until it ends or the vehicle closes. None if that has closed already."""
        with self._lock:
            return None if self._closed else asyncio.run_coroutine_threadsafe(work(), self._loop)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        watchers = {asyncio.create_task(self._watch(*pair)) for pair in self._check_now.items()}
        await self._closing.wait()
        tasks = watchers | {task for task in asyncio.all_tasks() if task is not asyncio.current_task()}
        while tasks:  # A cancellation that meets a timeout may be swallowed.
            for task in tasks:
                task.cancel()
            _, tasks = await asyncio.wait(tasks, timeout=0.1)
        for server in self._check_now:
            await server.connections.close()

    async def _watch(self, server: InferenceServer, check_now: asyncio.Event) -> None:
        while True:
            check_now.clear()
            if self._renews:
                await asyncio.wrap_future(in_thread(self._token.renewed, "roadtwin-token", daemon=True))
            await server.check(self._models)
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_EVERY_S):
                    await check_now.wait()
