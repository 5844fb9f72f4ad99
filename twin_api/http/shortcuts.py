"""A short way to the routes that vehicles call in every slot.

FastAPI's middleware, routing and dependency solving cost more than a decision does. These routes need none, so the
same functions are called directly. They stay registered, for the API page, for a query and for other methods' 405.
"""

import re
from collections.abc import Awaitable, Callable
from typing import NamedTuple

from fastapi import FastAPI, Response
from starlette.requests import Request
from starlette.types import Receive, Scope, Send

from twin_api.http.guard import Guard
from twin_api.http.routes import fleet, one_twin

_PER_TWIN = re.compile(r"/twin/([^/]+)/(telemetry|decide)")


class _Route(NamedTuple):
    path: str
    """For the metrics."""
    handle: Callable[..., Awaitable[Response]]


_ROUTES = {
    "telemetry": _Route("/twin/{id}/telemetry", one_twin.report),
    "decide": _Route("/twin/{id}/decide", one_twin.decide),
}
_BATCH = _Route("/twins/batch", fleet.batch)


class Shortcuts:
    """Every other request goes to `app`, which has the same guard among its middleware."""

    def __init__(self, app: FastAPI, guard: Guard) -> None:
        self._app, self._guard = app, guard

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"] if scope.get("method") == "POST" and not scope["query_string"] else ""
        if match := _PER_TWIN.fullmatch(path):
            scope["route"], scope["arguments"] = _ROUTES[match[2]], (match[1],)
        elif path == _BATCH.path:
            scope["route"], scope["arguments"] = _BATCH, ()
        else:
            return await self._app(scope, receive, send)
        scope["app"] = self._app
        return await self._guard(_respond, scope, receive, send)


async def _respond(scope: Scope, receive: Receive, send: Send) -> None:
    response = await scope["route"].handle(Request(scope, receive), *scope["arguments"])
    await response(scope, receive, send)
