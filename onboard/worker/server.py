"""Run a worker on uvicorn."""

import ssl

import uvicorn
from starlette.applications import Starlette

_DRAIN_S = 5
_KEEP_ALIVE_S = 75
"""Longer than a vehicle keeps a connection, so that the worker never closes one that is about to be used."""


def server_of(app: Starlette, tls: ssl.SSLContext | None = None) -> uvicorn.Server:
    """On SIGTERM or Ctrl-C it finishes the calls in progress, for up to five seconds."""
    server = uvicorn.Server(
        uvicorn.Config(
            app,
            log_config=None,
            access_log=False,
            proxy_headers=False,
            server_header=False,
            ws="none",
            lifespan="off",
            timeout_keep_alive=_KEEP_ALIVE_S,
            timeout_graceful_shutdown=_DRAIN_S,
        )
    )
    server.config.load()
    server.config.ssl = tls
    return server
