"""Twins in Redis. A write succeeds only if nobody else has changed the twin since it was read."""

from collections.abc import Sequence
from itertools import chain
from typing import Any

from twin_api.problems import Problem, problem
from twin_api.store import keys
from twin_api.store.database import Database, Item, Script
from twin_api.store.twin import FIELDS, Twin

_LOAD = Script(f"""
local found = {{}}
for i, key in ipairs(KEYS) do
  if (redis.call('HGET', key, 'head') or '') == ARGV[i] then found[i] = 0
  else found[i] = redis.call('HMGET', key, '{"', '".join(FIELDS)}') end
end
return found
""")

_SAVE = Script("""
local saved, at = {}, 1
local function section()
  local first, last = at + 1, at + tonumber(ARGV[at])
  at = last + 1
  return first, last
end
for k = 1, #KEYS, 3 do
  local twin, history, index = KEYS[k], KEYS[k + 1], KEYS[k + 2]
  local id, expected, erase, ttl_ms = ARGV[at], ARGV[at + 1], ARGV[at + 2], ARGV[at + 3]
  at = at + 4
  local write_first, write_last = section()
  local forget_first, forget_last = section()
  local add_first, add_last = section()
  local unchanged = (redis.call('HGET', twin, 'head') or '') == expected
  saved[#saved + 1] = unchanged and 1 or 0
  if unchanged then
    local fresh = erase == '1' or expected == ''
    if fresh then
      redis.call('DEL', twin, history)
      redis.call('ZREM', index, id)
    end
    if write_last > write_first then
      redis.call('HSET', twin, unpack(ARGV, write_first, write_last))
      if fresh then redis.call('ZADD', index, 0, id) end
      for i = forget_first, forget_last, 1000 do
        redis.call('HDEL', history, unpack(ARGV, i, math.min(i + 999, forget_last)))
      end
      if add_last > add_first then redis.call('HSET', history, unpack(ARGV, add_first, add_last)) end
      if ttl_ms ~= '0' then
        redis.call('PEXPIRE', twin, ttl_ms)
        redis.call('PEXPIRE', history, ttl_ms)
      elseif redis.call('PERSIST', twin) == 1 then
        redis.call('PERSIST', history)
      end
    end
  end
end
return saved
""")

_PAGE = Script("""
local pages = {}
for i, index in ipairs(KEYS) do
  pages[i] = redis.call('ZRANGEBYLEX', index, ARGV[2 * i - 1], '+', 'LIMIT', 0, ARGV[2 * i])
end
return pages
""")

_UNLIST_EXPIRED = Script("""
local removed = {}
for i, id in ipairs(ARGV) do
  removed[i] = redis.call('EXISTS', KEYS[3 * i - 2]) == 0 and redis.call('ZREM', KEYS[3 * i], id) or 0
end
return removed
""")


class Store:
    def __init__(self, database: Database, expire_after_s: float) -> None:
        self._database = database
        self._ttl_ms = b"%d" % max(expire_after_s * 1000, expire_after_s > 0)

    async def refreshed(self, twins: Sequence[Twin]) -> list[Twin | Problem]:
        """Each twin as it is stored now: the same object if it has not changed, which costs no transfer."""
        found = await self._database.run(_LOAD, [(twin.keys[:1], (twin.stored_head,)) for twin in twins])
        return [twin if fields == 0 else _opened(twin.id, fields) for twin, fields in zip(twins, found, strict=True)]

    async def get(self, twin_id: str) -> Twin:
        (twin,) = await self.refreshed([Twin(twin_id)])
        if isinstance(twin, Problem):
            raise twin
        return existing(twin)

    async def save(self, twins: Sequence[Twin]) -> list[int]:
        """Store each twin's pending changes. 0 marks one that another replica changed first."""
        return await self._database.run(_SAVE, [self._changes(twin) for twin in twins])

    async def history(self, twin: Twin, fields: Sequence[bytes]) -> list[bytes | None]:
        return list(await self._database.call("HMGET", twin.keys[1], *fields)) if fields else []

    async def ids(self, after: str, limit: int) -> tuple[list[str], bool]:
        """Up to `limit` ids in order, and whether more may follow. Some may be of twins that have expired."""
        each = 2 * limit // keys.BUCKETS + 10
        items = [((keys.index(bucket),), (b"(" + after.encode(), each)) for bucket in range(keys.BUCKETS)]
        pages = await self._database.run(_PAGE, items)
        # Past the end of a bucket that was cut short, the order is not known yet.
        ends = [page[-1] for page in pages if len(page) == each]
        ids = sorted(chain.from_iterable(pages))
        known = ids[: ids.index(min(ends)) + 1] if ends else ids
        return [each.decode() for each in known[:limit]], bool(ends) or len(known) > limit

    async def unlist_expired(self, bucket: int) -> None:
        """Redis expires a twin's own keys, but not its entry in the index."""
        ids = await self._database.call("ZRANDMEMBER", keys.index(bucket), 500)
        await self._database.run(_UNLIST_EXPIRED, [(keys.of_twin(each.decode()), (each,)) for each in ids or ()])

    def _changes(self, twin: Twin) -> Item:
        writes: list[Any] = [b"head", twin.head(), *chain.from_iterable(twin.writes.items())] if twin.writes else []
        return twin.keys, (
            *(twin.id, twin.stored_head, b"1" if twin.erased else b"0", self._ttl_ms),
            *(len(writes), *writes),
            *(len(twin.history_deletes), *twin.history_deletes),
            *(2 * len(twin.history_writes), *chain.from_iterable(twin.history_writes.items())),
        )


def existing(twin: Twin) -> Twin:
    if not twin.revision:
        raise problem("twin_not_found", f"There is no twin {twin.id}", "id")
    return twin


def _opened(twin_id: str, fields: list[bytes | None]) -> Twin | Problem:
    try:
        return Twin(twin_id, fields)
    except Problem as refusal:
        return refusal
