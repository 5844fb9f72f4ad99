"""Run one replica on uvicorn."""

import gc
import ipaddress
import signal
import socket
import ssl
from contextlib import suppress

import uvicorn

from offloading.errors import InputError
from twin_api.http.app import create_app
from twin_api.http.connections import Admission, raise_file_limit
from twin_api.twins.service import Service

_DRAIN_S = 5


def listen(host: str, port: int, may_be_public: bool) -> socket.socket:
    """A listening socket. One that others can reach needs a secret, or the user's explicit word."""
    try:
        family, _, _, _, address = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)[0]
        if not may_be_public and not ipaddress.ip_address(address[0]).is_loopback:
            raise InputError(
                f"--host {host} would let anyone on the network use this server; "
                "set ROADTWIN_SECRET, or pass --allow-open if the network is closed"
            )
        return socket.create_server(address, family=family, backlog=2048)
    except (OSError, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or str(error)
        raise InputError(f"cannot listen on {host}:{port}: {cause.partition(' (')[0]}; see --port and --host") from None


def url_of(listener: socket.socket, tls: ssl.SSLContext | None = None) -> str:
    """Where a program on this machine reaches the service."""
    host, port = listener.getsockname()[:2]
    host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    scheme = "https" if tls else "http"
    return f"{scheme}://[{host}]:{port}" if ":" in host else f"{scheme}://{host}:{port}"


def run(service: Service, listener: socket.socket, tls: ssl.SSLContext | None = None) -> None:
    """Serve until SIGTERM or Ctrl-C, then finish the requests in progress, for up to five seconds."""
    # uvicorn raises the signal again once it has drained, which would end the process before its clean-up.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt):
        Server(service, tls).run([listener])


class Server(uvicorn.Server):
    def __init__(self, service: Service, tls: ssl.SSLContext | None = None) -> None:
        self._service = service
        admission = Admission(raise_file_limit(), service.metrics.registry)
        super().__init__(
            uvicorn.Config(
                create_app(service),
                http=admission,  # type: ignore[arg-type]  # It only calls this, so it need not be a class.
                log_config=None,
                access_log=False,
                proxy_headers=False,
                server_header=False,
                ws="none",
                timeout_keep_alive=75,
                timeout_graceful_shutdown=_DRAIN_S,
            )
        )
        self.config.load()
        self.config.ssl = tls
        admission.held.set_function(lambda: len(self.server_state.connections))

    async def startup(self, sockets: list[socket.socket] | None = None) -> None:
        await super().startup(sockets)
        # Full collections would walk every module and cached twin, in pauses longer than a slot allows.
        gc.freeze()
        gc.set_threshold(20_000, 20, 100)

    async def shutdown(self, sockets: list[socket.socket] | None = None) -> None:
        self._service.feed.close()  # An event stream never ends by itself.
        await super().shutdown(sockets)
