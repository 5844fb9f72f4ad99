"""How many connections a replica holds, and how it refuses the rest.

With no file left, the event loop would close each new connection unanswered and say nothing, and the replica could
not reconnect to Redis. So the limit on files is raised, and some of it is kept back.
"""

import asyncio
import logging
import math
import resource
import time
from contextlib import suppress
from typing import Any, cast

import msgspec
from prometheus_client import CollectorRegistry, Counter, Gauge
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol
from uvicorn.server import ServerState

from twin_api.problems import problem

_MOST_FILES = 2**20
"""Linux's usual ceiling. It stands in for a hard limit of "unlimited", which no system grants."""
_MOST_FILES_ON_MACOS = 10_240
_KEPT_FILES = 256
"""For Redis, the dashboard's files, and connections that are being refused."""
_MOST_REFUSALS_WAITING = 64
_REQUEST_WAIT_S = 1.0
"""A refusal stays open a moment, because closing on an unread request resets the connection and loses the answer."""
_LOG_EVERY_S = 1.0

log = logging.getLogger("roadtwin")


def raise_file_limit() -> int:
    """Raise this process's soft limit on open files as far as it may go, and return it."""
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY:
        return _MOST_FILES
    for most in (_MOST_FILES, _MOST_FILES_ON_MACOS):
        wanted = max(soft, most if hard == resource.RLIM_INFINITY else min(most, hard))
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            return wanted
    return soft


class Admission:
    """Makes each new connection's protocol: HTTP while there is room, and a refusal after that."""

    def __init__(self, file_limit: int, registry: CollectorRegistry) -> None:
        self.limit = max(file_limit - _KEPT_FILES, file_limit // 2)
        self._file_limit = file_limit
        self._refusals: set[_Refusal] = set()
        self._logged_at = -math.inf
        self._refused = Counter("roadtwin_refused_connections", "Connections beyond the limit", registry=registry)
        self.held = Gauge("roadtwin_connections", "Open connections", registry=registry)
        Gauge("roadtwin_connection_limit", "Connections that the file limit allows", registry=registry).set(self.limit)
        body = msgspec.json.encode(problem("overloaded", f"{self.limit:,} connections are open already").document)
        self._answer = (
            b"HTTP/1.1 503 Service Unavailable\r\ncontent-type: application/problem+json\r\n"
            b"retry-after: 1\r\nconnection: close\r\ncontent-length: %d\r\n\r\n%s" % (len(body), body)
        )

    def __call__(self, server_state: ServerState, **uvicorns: Any) -> asyncio.Protocol:
        if len(server_state.connections) < self.limit:
            return HttpToolsProtocol(server_state=server_state, **uvicorns)
        self._refused.inc()
        if (now := time.monotonic()) - self._logged_at >= _LOG_EVERY_S:
            self._logged_at = now
            remedy = f"add replicas, or raise the hard limit on open files (ulimit -Hn) from {self._file_limit}"
            log.warning("too many connections", extra={"fields": {"limit": self.limit, "remedy": remedy}})
        return _Refusal(self._answer, self._refusals)


class _Refusal(asyncio.Protocol):
    """Answers at once, and closes when the peer has read that or has had its time."""

    def __init__(self, answer: bytes, waiting: set["_Refusal"]) -> None:
        self._answer, self._waiting = answer, waiting

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        cast(asyncio.Transport, transport).write(self._answer)
        if len(self._waiting) < _MOST_REFUSALS_WAITING:
            self._waiting.add(self)
            asyncio.get_running_loop().call_later(_REQUEST_WAIT_S, transport.close)
        else:
            transport.close()

    def connection_lost(self, exc: Exception | None) -> None:
        self._waiting.discard(self)
