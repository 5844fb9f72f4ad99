"""Redis pub/sub that mends itself: one connection a node, sharded in a cluster."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple

from redis.asyncio.connection import AbstractConnection

from twin_api.store.database import FAILURES, Database, Script

_PING_EVERY_S = 1.0
_RETRY_S = 0.25
_PUBLISH = {
    sharded: Script(f"""
local heard = {{}}
for i, channel in ipairs(KEYS) do heard[i] = redis.call('{"S" * sharded}PUBLISH', channel, ARGV[i]) end
return heard
""")
    for sharded in (False, True)
}

log = logging.getLogger("roadtwin")


class Listener(NamedTuple):
    heard: Callable[[bytes], object]
    live: Callable[[bool], object]
    """Called with True when Redis confirms the subscription, and with False when it is lost."""


class PubSub:
    """Subscriptions are wishes: `run` makes them true, and again after every failure.

    It reads the connections itself, because redis-py's cluster subscriber polls its nodes in turn.
    """

    def __init__(self, database: Database) -> None:
        self._database = database
        self._listeners: dict[bytes, Listener] = {}
        self._changed: set[bytes] = set()
        self._wake = asyncio.Event()
        self._heard_at: dict[str, float] = {}
        self._leaving: Counter[bytes] = Counter()
        self.connected = False

    def subscribe(self, channel: bytes, listener: Listener) -> None:
        self._listeners[channel] = listener
        self._changed.add(channel)
        self._wake.set()

    def unsubscribe(self, channel: bytes) -> None:
        del self._listeners[channel]
        self._changed.add(channel)
        self._wake.set()

    async def publish(self, messages: Sequence[tuple[bytes, bytes]]) -> list[int]:
        """Send (channel, message) pairs, and return how many subscribers heard each."""
        script = _PUBLISH[self._database.cluster is not None]
        return await self._database.run(script, [((channel,), (message,)) for channel, message in messages])

    async def run(self) -> None:
        while True:
            connections: dict[str, AbstractConnection] = {}
            try:
                if self._database.trouble is None:
                    async with asyncio.TaskGroup() as readers:
                        await self._keep_subscribed(connections, readers)
            except* FAILURES as failures:
                log.warning("subscriptions lost", extra={"fields": {"cause": repr(failures.exceptions[0])}})
                self._database.suspect()
            finally:
                self.connected = False
                for listener in self._listeners.values():
                    listener.live(False)
                for connection in connections.values():
                    await connection.disconnect(nowait=True)
            await asyncio.sleep(_RETRY_S)

    async def _keep_subscribed(self, connections: dict[str, AbstractConnection], readers: asyncio.TaskGroup) -> None:
        database, pinged_at = self._database, time.monotonic()
        prefix, subscribed = "S" if database.cluster else "", dict[bytes, str]()
        self._changed, self._heard_at, self.connected = set(self._listeners), {}, True
        self._leaving.clear()
        while True:
            self._wake.clear()
            changed, self._changed = self._changed, set()
            commands: dict[str, list[tuple[str, bytes]]] = {}
            for channel in changed:
                if channel in self._listeners:
                    node = subscribed[channel] = database.node_of(channel)
                    commands.setdefault(node, []).append((f"{prefix}SUBSCRIBE", channel))
                elif channel in subscribed:
                    self._leaving[channel] += 1
                    commands.setdefault(subscribed.pop(channel), []).append((f"{prefix}UNSUBSCRIBE", channel))
            if (now := time.monotonic()) - pinged_at >= _PING_EVERY_S:
                if any(
                    pinged_at - heard_at > _PING_EVERY_S + database.timeout_s for heard_at in self._heard_at.values()
                ):
                    raise TimeoutError("the subscriber's pings go unanswered")
                pinged_at = now
                for node in connections:
                    commands.setdefault(node, []).append(("PING", b"alive"))
            async with asyncio.timeout(database.timeout_s):
                for node, some in commands.items():
                    if node not in connections:
                        connections[node], self._heard_at[node] = database.connection_to(node), now
                        await connections[node].connect()  # type: ignore[no-untyped-call]
                        readers.create_task(self._read(node, connections[node]))
                    await connections[node].send_packed_command(connections[node].pack_commands(some), False)
            timer = asyncio.get_running_loop().call_later(_PING_EVERY_S, self._wake.set)
            await self._wake.wait()
            timer.cancel()

    async def _read(self, node: str, connection: AbstractConnection) -> None:
        while True:
            reply = await connection.read_response(timeout=math.inf, push_request=True)
            self._heard_at[node] = time.monotonic()
            if not isinstance(reply, list) or len(reply) != 3:
                continue
            kind, channel, content = reply
            if kind.endswith(b"unsubscribe"):
                if not self._leaving[channel]:
                    raise ConnectionError("a channel's slot has moved to another node")
                self._leaving -= Counter([channel])
            elif listener := self._listeners.get(channel):
                if kind.endswith(b"message"):
                    listener.heard(content)
                else:
                    listener.live(True)
