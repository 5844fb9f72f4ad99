"""A short way to the routes that vehicles call in every slot.

FastAPI's routing and dependency solving cost more than a decision does. These routes need neither, so the
same functions are called directly. They stay registered, for the API page and for other methods' 405.
"""

import re
from typing import NamedTuple

from starlette.requests import Request
from starlette.types import ASGIApp, Receive, Scope, Send

from twin_api.http.routes import fleet, one_twin

_PER_TWIN = re.compile(r"/twin/([^/]+)/(telemetry|decide)")


class _Route(NamedTuple):
    """What the metrics read of a route."""

    path: str


_HANDLERS = {"telemetry": one_twin.report, "decide": one_twin.decide}
_ROUTES = {name: _Route(f"/twin/{{id}}/{name}") for name in _HANDLERS}
_BATCH = _Route("/twins/batch")


class Shortcuts:
    def __init__(self, app: ASGIApp) -> None:
        self._app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        path = scope["path"] if scope.get("method") == "POST" else ""
        if match := _PER_TWIN.fullmatch(path):
            scope["route"] = _ROUTES[match[2]]
            respond: ASGIApp = await _HANDLERS[match[2]](Request(scope, receive), match[1])
        elif path == _BATCH.path:
            scope["route"] = _BATCH
            respond = await fleet.batch(Request(scope, receive))
        else:
            respond = self._app
        await respond(scope, receive, send)
