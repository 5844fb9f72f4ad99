"""The twin service, over whichever link works."""

import socket
import ssl
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any, TypeVar

import httpcore
import httpx
from httpcore._backends.sync import SyncStream

from onboard.car.links import Link, Urls, urls_by_link
from twin_api import TwinClient, Unreachable
from twin_api.client import default_tls, goes_directly

Answer = TypeVar("Answer")

EXCHANGE_TIMEOUT_S = 2.0
_MOST_ANSWER_BYTES = 2e6
_KEEP_ALIVE_S = 60.0
_OVERHEAD_BYTES = 900
"""About what a request and its answer take besides their bodies: headers, a token, and TCP's own."""
_AVOIDED_S = 30.0
"""A link on which the twin did not answer comes last for this long."""


class TwinLine:
    """The cheapest link comes first. For one thread."""

    def __init__(
        self, urls: Urls, links: Mapping[str, Link], token: Callable[[], str | None], tls: ssl.SSLContext | None
    ) -> None:
        by_price = sorted(urls_by_link("`twins`", urls, links).items(), key=lambda pair: links[pair[0]].price_per_mb)
        self._failed_at = {_Client(url, links[name], token, tls): -_AVOIDED_S for name, url in by_price}

    @property
    def bytes_used(self) -> int:
        return sum(client.bytes_used for client in self._failed_at)

    def ask(self, question: Callable[[TwinClient], Answer]) -> Answer:
        long_ago = time.monotonic() - _AVOIDED_S
        *first, last = sorted(self._failed_at, key=lambda each: max(self._failed_at[each], long_ago))
        for client in first:
            try:
                return question(client)
            except Unreachable:
                self._failed_at[client] = time.monotonic()
        return question(last)

    def close(self) -> None:
        for client in self._failed_at:
            client.close()


class _Client(TwinClient):
    """The timeout is for a whole answer, which a twin that trickles bytes would otherwise never reach."""

    def __init__(self, url: str, link: Link, token: Callable[[], str | None], tls: ssl.SSLContext | None) -> None:
        super().__init__(url, token=token, timeout_s=EXCHANGE_TIMEOUT_S, tls=tls)
        self.bytes_used, address = 0, httpx.URL(url)
        if link.is_bound or goes_directly(address):
            self._http.close()
            self._http = httpx.Client(base_url=address, transport=_Transport(link, tls or default_tls(address)))
        for name in ("accept", "accept-encoding", "connection", "user-agent"):
            del self._http.headers[name]

    def _read(self, response: httpx.Response) -> bytes:
        content, give_up_at = b"", time.monotonic() + self.timeout_s
        for chunk in response.iter_bytes():
            content += chunk
            if len(content) > _MOST_ANSWER_BYTES or time.monotonic() > give_up_at:
                raise Unreachable(f"the answer of {self.url} is too slow or too large")
        self.bytes_used += len(response.request.content) + len(content) + _OVERHEAD_BYTES
        return content


class _Transport(httpx.HTTPTransport):
    """httpx sets socket options only once it has connected, which is too late to pick the interface."""

    def __init__(self, link: Link, tls: ssl.SSLContext) -> None:
        self._pool = httpcore.ConnectionPool(tls, keepalive_expiry=_KEEP_ALIVE_S, network_backend=_Backend(link))


class _Backend(httpcore.NetworkBackend):
    def __init__(self, link: Link) -> None:
        self._link = link

    def connect_tcp(self, host: str, port: int, timeout: float | None = None, *_: Any, **__: Any) -> SyncStream:
        try:
            *others, last = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
            for address in others:
                with suppress(OSError):
                    return self._connected(address, timeout)
            return self._connected(last, timeout)
        except (OSError, UnicodeError) as error:
            raise httpcore.ConnectError(str(error)) from error

    def _connected(self, address: tuple[Any, ...], timeout_s: float | None) -> SyncStream:
        made = self._link.socket(*address[:3])
        try:
            made.settimeout(timeout_s)
            made.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            made.connect(address[4])
        except OSError:
            made.close()
            raise
        return SyncStream(made)
