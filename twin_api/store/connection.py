"""One connection to one Redis server, shared by every request and never waiting for a reply before the next.

hiredis packs and parses. The ready-made clients cost over a tenth of the throughput, above all in a cluster, where a
batch is a call for each hash slot: docs/results/service.md has the figures.
"""

import asyncio
import time
from collections import deque
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, cast

import hiredis

from twin_api.store.address import SENTINEL_ADVICE, Access, Address

Command = tuple[Any, ...]
ErrorReply = hiredis.ReplyError

_OLDEST_VERSION = 7
_LAST_LOOK_S = 0.02
"""A replica that was busy itself may not have read a reply that came in time."""


class _Request(NamedTuple):
    expected: int
    replies: list[Any]
    done: "asyncio.Future[list[Any]]"


class Connection(asyncio.Protocol):
    """An error reply is a value like any other. Only a lost or silent connection raises, with OSError."""

    def __init__(self, timeout_s: float) -> None:
        self._timeout_s, self._loop = timeout_s, asyncio.get_running_loop()
        self._reader = hiredis.Reader()
        self._requests: deque[_Request] = deque()
        self._heard_at = 0.0
        self._watching = False
        self.is_cluster = self.is_standby = False
        self.trouble: str | None = None
        """Why it is closed."""
        self.pushed: Callable[[Any], bool] | None = None
        """Sees each reply first, and keeps it by returning True: for messages, which nobody asked for."""
        self.lost: Callable[[str], object] | None = None

    def ask(self, commands: Sequence[Command]) -> "asyncio.Future[list[Any]]":
        """Send the commands now. The future has a reply for each."""
        done: asyncio.Future[list[Any]] = self._loop.create_future()
        if self.trouble:
            _fail(done, self.trouble)
            return done
        self._transport.write(b"".join(map(hiredis.pack_command, commands)))
        if not self._requests:
            self._heard_at = time.monotonic()
        self._requests.append(_Request(len(commands), [], done))
        if not self._watching:
            self._watching = True
            self._loop.call_later(self._timeout_s, self._watch, False)
        return done

    async def check_role(self) -> None:
        """Bring `is_standby` up to date. A failover demotes a server without a word to its clients."""
        (reply,) = await self.ask([("HELLO", 2)])
        self.is_standby = isinstance(reply, list) and _fields(reply).get(b"role") == b"replica"

    def close(self, trouble: str = "the connection was closed") -> None:
        if self.trouble is None:
            self.trouble = trouble
            self._transport.abort()
            while self._requests:
                _fail(self._requests.popleft().done, trouble)
            if self.lost:
                self.lost(trouble)

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self.close(str(exc or "the server closed the connection"))

    def data_received(self, data: bytes) -> None:
        self._heard_at = time.monotonic()
        self._reader.feed(data)
        next_reply, requests, pushed = self._reader.gets, self._requests, self.pushed
        try:
            while (reply := next_reply()) is not False:
                if pushed and pushed(reply):
                    continue
                if not requests:
                    return self.close(f"it said, unasked: {reply}")
                count, replies, done = requests[0]
                replies.append(reply)
                if len(replies) == count:
                    requests.popleft()
                    if not done.cancelled():
                        done.set_result(replies)
        except hiredis.ProtocolError:
            self.close("it does not speak Redis's protocol")

    def _watch(self, is_last_look: bool) -> None:
        left_s = self._heard_at + self._timeout_s - time.monotonic()
        if not self._requests:
            self._watching = False
        elif left_s <= 0 and is_last_look:
            self.close(f"no answer within {self._timeout_s:g} s")
        else:
            self._loop.call_later(max(left_s, _LAST_LOOK_S), self._watch, left_s <= 0)


async def connect(access: Access, address: Address, timeout_s: float) -> Connection:
    """A connection that is signed in. Raises OSError with the cause if there can be none."""
    loop, connection = asyncio.get_running_loop(), Connection(timeout_s)
    try:
        async with asyncio.timeout(timeout_s):
            if address.port:
                await loop.create_connection(lambda: connection, address.host, address.port, ssl=access.tls)
            else:
                await loop.create_unix_connection(lambda: connection, address.host)
    except TimeoutError:
        raise ConnectionError(f"no connection within {timeout_s:g} s") from None
    except UnicodeError:
        raise ConnectionError("that is no host name") from None
    try:
        await _sign_in(connection, access)
    except BaseException:
        connection.close()
        raise
    return connection


async def _sign_in(connection: Connection, access: Access) -> None:
    """HELLO tells the kind of server, as INFO does, but every user may send it."""
    hello: Command = ("HELLO", 2)
    if access.username or access.password:
        hello += ("AUTH", access.username or "default", access.password or "")
    if access.client_name:
        hello += ("SETNAME", access.client_name)
    (reply,) = await connection.ask([hello])
    if not isinstance(reply, list):
        if str(reply).startswith("NOAUTH"):
            raise ConnectionError("it wants a password, and the URL has none")
        # An old server's refusal quotes the arguments.
        raise ConnectionError(str(reply).partition(", with args")[0])
    server = _fields(reply)
    if server.get(b"mode") == b"sentinel":
        raise ConnectionError(f"it is a Sentinel, and {SENTINEL_ADVICE}")
    if int((version := server.get(b"version", b"0").decode()).partition(".")[0]) < _OLDEST_VERSION:
        raise ConnectionError(f"it is version {version}, and roadtwin needs {_OLDEST_VERSION} or later")
    connection.is_cluster, connection.is_standby = server.get(b"mode") == b"cluster", server.get(b"role") == b"replica"
    if access.database:
        (reply,) = await connection.ask([("SELECT", access.database)])
        if isinstance(reply, ErrorReply):
            raise ConnectionError(f"it refuses database {access.database}: {reply}")


def _fields(reply: list[Any]) -> dict[bytes, Any]:
    return dict(zip(reply[::2], reply[1::2], strict=False))


def _fail(done: "asyncio.Future[list[Any]]", trouble: str) -> None:
    if not done.cancelled():
        done.set_exception(ConnectionError(trouble))
        done.exception()  # Whoever asked may have been cancelled since; that is no reason for a traceback.
