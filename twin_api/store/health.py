"""Whether Redis takes writes, and whether its settings put the twins at risk."""

import asyncio
import logging
from typing import NamedTuple

from twin_api.problems import Problem
from twin_api.store import keys
from twin_api.store.database import Database, Script
from twin_api.store.nodes import Node

# A replica, a server that cannot reach its disk and a user who may not write all refuse this. A full server does not:
# the service must stay in reach then, so that twins can be exported and deleted.
_PROBE = Script("return {redis.call('DEL', KEYS[1])}")

log = logging.getLogger("roadtwin")


class Memory(NamedTuple):
    """Of one server. All false and 0 if the user may not ask for INFO."""

    evicts: bool = False
    is_full: bool = False
    evicted_keys: int = 0


class Health:
    def __init__(self, database: Database, twins_expire: bool) -> None:
        self._database, self._twins_expire = database, twins_expire
        self.evicts = False

    async def warnings(self) -> list[str]:
        """What an operator should know. Raises a Problem if no server takes writes."""
        nodes = self._database.nodes
        probes = {nodes.of(key): key for key in map(keys.probe, range(keys.BUCKETS if nodes.by_slot else 1))}
        results = await asyncio.gather(*(self._database.attempt(_PROBE, [((key,), ())]) for key in probes.values()))
        refusals = [result for (result,) in results if isinstance(result, Problem)]
        if len(refusals) == len(probes):
            raise refusals[0]
        memories = await self.memories()
        found = {
            "shard_unavailable": bool(refusals),
            "store_full": any(each.is_full for each in memories),
            "store_evicts": any(each.evicts for each in memories),
        }
        return [code for code, holds in found.items() if holds]

    async def memories(self) -> list[Memory]:
        memories = await asyncio.gather(*map(self._memory, self._database.nodes.primaries))
        evicts = any(each.evicts for each in memories)
        if evicts and not self.evicts:
            remedy = "set maxmemory-policy to noeviction"
            log.warning("redis may evict twins", extra={"fields": {"remedy": remedy}})
        self.evicts = evicts
        return memories

    async def evicted_keys(self) -> int:
        return sum(each.evicted_keys for each in await self.memories())

    async def _memory(self, node: Node) -> Memory:
        try:
            text = await self._database.call_on(node, "INFO", "memory", "stats")
        except Problem:
            return Memory()
        info = dict(line.split(":", 1) for line in text.decode().splitlines() if ":" in line)
        policy, limit = info.get("maxmemory_policy", ""), int(info.get("maxmemory", 0))
        # A volatile policy evicts only keys that expire.
        evicts = policy.startswith("allkeys") or (policy.startswith("volatile") and self._twins_expire)
        used = int(info.get("used_memory", 0)) - int(info.get("mem_not_counted_for_evict", 0))
        return Memory(evicts, not evicts and 0 < limit <= used, int(info.get("evicted_keys", 0)))
