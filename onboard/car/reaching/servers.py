"""A vehicle's edge servers and its cloud, over each of its links, and the thread that talks to them."""

import asyncio
import ssl
import threading
import time
from collections.abc import Callable, Coroutine, Mapping
from concurrent.futures import Future
from contextlib import suppress
from typing import Any, TypeVar

from onboard.car.calls import Model, Way
from onboard.car.links import ONLY_LINK, Link, Urls, checked_links, urls_by_link
from onboard.car.notices import Notices
from onboard.car.reaching.connections import Connections
from onboard.car.reaching.pacing import Pacer
from onboard.car.reaching.routes import Route
from onboard.car.reaching.tokens import Token
from onboard.car.threads import in_thread

Result = TypeVar("Result")

MAX_RESULT_MB = 64.0
IDLE_AFTER_S = 60.0
"""With no call."""
_CHECK_EVERY_S = 1.0
"""A route that is not settled, at first. The pause then doubles, up to that of one which is."""
_SETTLED_CHECKS, _IDLE_CHECKS = 10, 50
"""Pauses, in units of that. The longer one still keeps a connection open."""


class Servers:
    def __init__(
        self,
        edges: Mapping[str, Urls],
        cloud: Urls | None,
        token: str | Callable[[], str] | None,
        notices: Notices,
        tls: ssl.SSLContext | None = None,
        max_result_mb: float = MAX_RESULT_MB,
        links: Mapping[str, Link] | None = None,
    ) -> None:
        self._token, self._renews, links = (
            Token(token, "server_token", notices),
            callable(token),
            links or checked_links(None),
        )
        self.pacers = {name: Pacer() for name in links}
        self._routes: dict[Way, Route] = {}
        for server, urls in [*edges.items(), *([] if cloud is None else [(None, cloud)])]:
            for link, url in urls_by_link(server or "the cloud", urls, links).items():
                way = Way("mec" if server else "cloud", server, link)
                name = (server or "the cloud") + ("" if link == ONLY_LINK else f" over {link}")
                connections = Connections(name, url, links[link], self._token, tls)
                self._routes[way] = Route(name, way, connections, self.pacers[link], max_result_mb, notices)
        self._models: frozenset[Model] = frozenset()
        self._called_at = time.monotonic()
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
        if model not in self._models:
            with self._lock:
                self._models |= {model}
            self.check(*self._routes.values())

    def note_call(self) -> None:
        was_idle, self._called_at = self._is_idle(), time.monotonic()
        if was_idle:
            self.check(*self._routes.values())

    def check(self, *routes: Route) -> None:
        with self._lock:
            for route in () if self._closed else routes:
                self._loop.call_soon_threadsafe(route.check_now.set)

    def reach(self, model: Model) -> tuple[Route, ...]:
        """Those that answer now, and serve it."""
        return tuple(route for route in self._routes.values() if route.serves(model))

    def advised(self, way: Way, model: Model) -> Route | None:
        """None if it has been lost since the advice was given."""
        route = self._routes.get(way._replace(link=way.link or ONLY_LINK))
        return route if route and route.serves(model) else None

    def start(self, work: Callable[[], Coroutine[Any, Any, Result]]) -> Future[Result] | None:
        """On the servers' thread, until it ends or the vehicle closes. None if that has closed already."""
        with self._lock:
            return None if self._closed else asyncio.run_coroutine_threadsafe(work(), self._loop)

    def _run(self) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        tasks = {asyncio.create_task(self._watch(route)) for route in self._routes.values()}
        await self._closing.wait()
        tasks |= {task for task in asyncio.all_tasks() if task is not asyncio.current_task()}
        while tasks:  # A cancellation that meets a timeout may be swallowed.
            for task in tasks:
                task.cancel()
            _, tasks = await asyncio.wait(tasks, timeout=0.1)
        for route in self._routes.values():
            await route.connections.close()

    async def _watch(self, route: Route) -> None:
        """It wakes at every beat, to renew the token, and asks the server only when a check is due."""
        pause = beats = 0
        while True:
            if self._renews:
                await asyncio.wrap_future(in_thread(self._token.renewed, "roadtwin-token", daemon=True))
            if route.check_now.is_set() or beats >= pause:
                pause, beats = 0 if route.check_now.is_set() else pause, 0
                route.check_now.clear()
                await route.check(self._models)
                longest = _IDLE_CHECKS if self._is_idle() else _SETTLED_CHECKS
                pause = longest if route.is_settled(self._models) else min(2 * pause or 1, longest)
            beats += 1
            with suppress(TimeoutError):
                async with asyncio.timeout(_CHECK_EVERY_S):
                    await route.check_now.wait()

    def _is_idle(self) -> bool:
        return time.monotonic() - self._called_at > IDLE_AFTER_S
