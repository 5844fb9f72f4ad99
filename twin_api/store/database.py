"""The way to Redis, standalone or cluster: scripts over many keys, and a fast no while it is away."""

import asyncio
import hashlib
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from typing import Any, TypeVar

import hiredis
from redis.asyncio import Redis, RedisCluster
from redis.asyncio.connection import AbstractConnection
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.crc import key_slot
from redis.exceptions import NoScriptError, RedisClusterException, RedisError

from offloading.errors import InputError
from twin_api.problems import problem

FAILURES = (RedisError, RedisClusterException, OSError)
_MAX_CALLS = 64

Value = TypeVar("Value")
Item = tuple[Sequence[bytes], Sequence[Any]]
"""One item of a script's work: its keys, which share a hash slot, and its arguments."""

log = logging.getLogger("roadtwin")


class Script:
    """Lua that goes through its KEYS and ARGV item by item, and returns one value an item."""

    def __init__(self, source: str) -> None:
        self.source = source
        self.sha = hashlib.sha1(source.encode(), usedforsecurity=False).hexdigest()


class Database:
    """After a failure, every call is refused at once until `check` finds Redis again."""

    def __init__(self, url: str, timeout_s: float) -> None:
        self._url, self.timeout_s = url, timeout_s
        # No retries: a write that is retried may run twice, and the vehicle will not wait for it anyway.
        self._options: dict[str, Any] = {"retry": Retry(NoBackoff(), 0), "protocol": 2, "socket_timeout": None}
        try:
            self._plain = Redis.from_url(url, **self._options)
        except ValueError as error:
            raise InputError(f"--redis-url: {error}") from None
        self.number = int(self._plain.connection_pool.connection_kwargs.get("db", 0))
        self.cluster: RedisCluster | None = None
        self._calls = asyncio.Semaphore(_MAX_CALLS)
        self._suspected = False
        self.trouble: str | None = "not connected yet"
        """Why Redis cannot be used, or None."""

    async def check(self) -> None:
        """Look for Redis again if it was lost. Its kind is found out on the first contact."""
        if self.trouble is None and not self._suspected:
            return
        self._suspected = False
        try:
            async with asyncio.timeout(self.timeout_s):
                if self.cluster is None and (await self._plain.info("cluster")).get("cluster_enabled"):
                    self.cluster = RedisCluster.from_url(self._url, **self._options)
                if self.cluster:
                    await self.cluster.initialize()
                    await self.cluster.nodes_manager.initialize()
                    await self.cluster.ping(target_nodes=RedisCluster.PRIMARIES)
                else:
                    await self._plain.connection_pool.disconnect(inuse_connections=False)
                    await self._plain.dbsize()  # Unlike INFO, this fails while the data is being loaded.
        except FAILURES as error:
            self._lose(error)
        else:
            self.trouble = None
            log.info("redis connected", extra={"fields": {"cluster": self.cluster is not None}})

    def suspect(self) -> None:
        """Have the next `check` look at Redis, and at a cluster's layout, even though calls still work."""
        self._suspected = True

    async def call(self, *command: Any) -> Any:
        client: Any = self.cluster or self._plain
        return await self._guarded(lambda: client.execute_command(*command))

    async def ping(self) -> None:
        await self.call("PING")

    async def run(self, script: Script, items: Sequence[Item]) -> list[Any]:
        """Each item's result. A standalone server takes one call, and a cluster one pipelined call a slot."""
        if not items:
            return []
        if self.cluster is None:
            return await self._guarded(lambda: self._evaluate(script, _arguments(items)))
        return await self._guarded(lambda: self._evaluate_by_slot(script, items))

    def node_of(self, channel: bytes) -> str:
        node = self.cluster.get_node_from_key(channel) if self.cluster else None  # type: ignore[arg-type]
        return node.name if node else ""

    def connection_to(self, node: str) -> AbstractConnection:
        """A connection of its own, for subscribing."""
        if self.cluster and (found := self.cluster.get_node(node_name=node)):
            return found.connection_class(**found.connection_kwargs)
        pool = self._plain.connection_pool
        connection: AbstractConnection = pool.connection_class(**pool.connection_kwargs)
        return connection

    async def close(self) -> None:
        with suppress(*FAILURES):
            async with asyncio.timeout(self.timeout_s):
                await self._plain.aclose()
                if self.cluster:
                    await self.cluster.aclose()

    async def _guarded(self, action: Callable[[], Awaitable[Value]]) -> Value:
        if self.trouble is None:
            try:
                async with asyncio.timeout(self.timeout_s), self._calls:
                    return await action()
            except FAILURES as error:
                self._lose(error)
        raise problem("store_unavailable", f"Redis cannot be used: {self.trouble}")

    def _lose(self, error: Exception) -> None:
        trouble = str(error) or f"no answer within {self.timeout_s:g} s"
        if trouble != self.trouble:
            log.warning("redis unavailable", extra={"fields": {"cause": trouble}})
        self.trouble = trouble

    async def _evaluate(self, script: Script, arguments: list[Any]) -> list[Any]:
        try:
            return list(await self._send(b"EVALSHA", script.sha, *arguments))
        except NoScriptError:  # The cache of scripts does not survive a restart.
            return list(await self._send(b"EVAL", script.source, *arguments))

    async def _send(self, *command: Any) -> Any:
        if self.cluster:
            return await self.cluster.execute_command(command[0].decode(), *command[1:])
        # redis-py encodes each argument in Python, which took a fifth of a batch's time.
        pool: Any = self._plain.connection_pool
        connection = await pool.get_connection()
        try:
            await connection.send_packed_command(hiredis.pack_command(command), check_health=False)
            return await connection.read_response()
        finally:
            await pool.release(connection)

    async def _evaluate_by_slot(self, script: Script, items: Sequence[Item]) -> list[Any]:
        slots: dict[int, list[int]] = {}
        for position, (keys, _) in enumerate(items):
            slots.setdefault(key_slot(keys[0]), []).append(position)
        calls = [_arguments([items[position] for position in positions]) for positions in slots.values()]
        pipeline: Any = self.cluster.pipeline()  # type: ignore[union-attr]
        for arguments in calls:
            pipeline.execute_command("EVALSHA", script.sha, *arguments)
        replies = await pipeline.execute(raise_on_error=False)
        results: list[Any] = [None] * len(items)
        for positions, arguments, reply in zip(slots.values(), calls, replies, strict=True):
            if isinstance(reply, NoScriptError):
                reply = await self._evaluate(script, arguments)
            elif isinstance(reply, Exception):
                raise reply
            for position, result in zip(positions, reply, strict=True):
                results[position] = result
        return results


def _arguments(items: Sequence[Item]) -> list[Any]:
    keys = [key for item_keys, _ in items for key in item_keys]
    return [len(keys), *keys, *[argument for _, arguments in items for argument in arguments]]
