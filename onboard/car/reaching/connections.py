"""HTTP to one server, with bounds: on a reply's size, and on what a call that was given up leaves behind."""

import asyncio
import fcntl
import math
import socket
import ssl
import struct
import sys
import termios
from collections.abc import Mapping
from contextlib import suppress
from time import perf_counter
from typing import Any, NamedTuple

import aiohttp
import httpx
from yarl import URL

from offloading.errors import InputError, RoadtwinError
from onboard.car.links import Link
from onboard.car.reaching.tokens import Token
from onboard.wire.bodies import Body
from twin_api.client import bearer, default_tls

_KEEP_ALIVE_S = 60.0
_RESET_ON_CLOSE = struct.pack("ii", 1, 0)
"""Otherwise the kernel would go on sending an upload that was given up, and keep the link from the next."""
_QUOTED_LENGTH = 300


class ServerError(RoadtwinError):
    """No usable result came from a server."""


class ConnectionLost(ServerError):
    pass


class Response(NamedTuple):
    status: int
    headers: Mapping[str, str]
    content: bytearray
    first_byte_s: float

    def successful(self) -> "Response":
        if self.status // 100 != 2:
            raise ServerError(f"it answered {self.status} {self.content[:_QUOTED_LENGTH].decode(errors='replace')!r}")
        return self


class Connections:
    """It uses no proxy, keeps no cookies and follows no redirection. Its coroutines run on one event loop."""

    def __init__(self, name: str, url: str, link: Link, token: Token, tls: ssl.SSLContext | None) -> None:
        try:
            address = httpx.URL(url)
            if address.scheme not in ("http", "https") or not address.host:
                raise ValueError("it must start with http:// or https://")
        except (httpx.InvalidURL, ValueError, TypeError) as error:
            raise InputError(f"cannot use the URL '{url}' of {name}: {error}") from None
        self._url, self._token, self._tls = str(address).rstrip("/"), token, tls or default_tls(address)
        self._link = link
        self._session: aiohttp.ClientSession | None = None

    async def request(self, path: str, most_bytes: float, upload: "Payload | None" = None) -> Response:
        """Cancelling this resets the connection, which tells the server that its caller has gone."""
        headers = (upload.sent_with if upload else {}) | (
            {} if "@" in self._url.split("/")[2] else bearer(self._token.last)
        )
        return await self.exchange("POST" if upload else "GET", URL(self._url + path), headers, most_bytes, upload)

    async def exchange(
        self, method: str, url: URL, headers: Mapping[str, str], most_bytes: float, upload: "Watched | None" = None
    ) -> Response:
        """With any URL of this server, and no token."""
        started = perf_counter()
        try:
            async with self._opened().request(
                method, url, data=upload, headers=headers, allow_redirects=False
            ) as response:
                first_byte_s, content = perf_counter() - started, bytearray()
                async for chunk in response.content.iter_any():
                    content += chunk
                    if len(content) > most_bytes:
                        raise ServerError(f"its reply is over {most_bytes / 1e6:g} MB")
                return Response(response.status, response.headers, content, first_byte_s)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            raise ConnectionLost(str(error) or "the connection was lost") from error
        finally:
            if upload and upload.transport and upload.transport.is_closing():
                upload.transport.abort()  # Closing would wait until all that it has buffered has gone.

    async def close(self) -> None:
        if self._session:
            await self._session.close()

    def _opened(self) -> aiohttp.ClientSession:
        """The dispatcher bounds the calls, and a call must never wait for a connection."""
        self._session = self._session or aiohttp.ClientSession(
            connector=aiohttp.TCPConnector(
                limit=0,
                keepalive_timeout=_KEEP_ALIVE_S,
                ssl=self._tls,
                socket_factory=self._socket,
                resolver=aiohttp.ThreadedResolver(),
                happy_eyeballs_delay=None,
            ),
            timeout=aiohttp.ClientTimeout(),
            cookie_jar=aiohttp.DummyCookieJar(),
            skip_auto_headers=("User-Agent", "Accept", "Accept-Encoding", "Content-Type"),
            auto_decompress=False,
        )
        return self._session

    def _socket(self, address: aiohttp.AddrInfoType) -> socket.socket:
        made = self._link.socket(*address[:3])
        made.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _RESET_ON_CLOSE)
        return made


class Watched(aiohttp.BytesPayload):
    """A request's body, which knows its connection once it is being sent."""

    transport: asyncio.Transport | None = None

    def unacknowledged(self) -> int:
        """The bytes that have been written, and that the far end may not have. Any thread may ask."""
        if transport := self.transport:
            with suppress(OSError, ValueError, AttributeError):  # It has just been closed.
                queued = fcntl.ioctl(transport.get_extra_info("socket").fileno(), termios.TIOCOUTQ, bytes(4))
                return transport.get_write_buffer_size() + int.from_bytes(queued, sys.byteorder)
        return 0


class Payload(Watched):
    """Of a call, which is overdue after `slow_after_s`."""

    def __init__(self, body: Body, slow_after_s: float = math.inf) -> None:
        super().__init__(body.content)
        self.sent_with, self.slow_after_s = body.headers, slow_after_s

    async def write_with_length(self, writer: Any, content_length: int | None) -> None:
        self.transport = writer.transport
        await super().write_with_length(writer, content_length)

    def has_arrived(self) -> bool:
        return self.transport is not None and not self.unacknowledged()
