"""Which twins there are: by the indexes, which are quick, and by Redis's own keys, which are the truth."""

import itertools
import time
from collections.abc import Sequence

import msgspec

from twin_api.problems import Problem
from twin_api.store import finder, keys
from twin_api.store.database import Database, Script
from twin_api.store.nodes import Node
from twin_api.store.repository import Store
from twin_api.store.scripts import EACH, REMOVE
from twin_api.store.twin import Twin

_CHECKED_A_TURN = 200
"""Of keys, and again of an index's ids."""
_SCANNED_A_CALL = 2000
_REST_S = 3.0
"""After a pass through all the keys, which for a small fleet is one turn."""
_LISTED = finder.LISTED.removeprefix(finder.WRITE).decode()

_PAGE = Script(f"""#!lua flags=no-writes
local after, count, lists, pages = '(' .. ARGV[1], tonumber(ARGV[2]), cjson.decode(ARGV[3]), {{}}
local function candidates(ids, finder)
  local passed
  for _, ranges in ipairs(lists) do
    local now = {{}}
    for _, range in ipairs(ranges) do
      for _, member in ipairs(redis.call('ZRANGE', finder, range[1], range[2], 'BYSCORE')) do
        local id = string.sub(member, 2)
        now[id] = not passed or passed[id] or nil
      end
    end
    passed = now
  end
  if redis.call('ZCOUNT', finder, 0, 0) < redis.call('ZCARD', ids) then
    for _, id in ipairs(redis.call('ZRANGE', ids, 0, -1)) do
      if not redis.call('ZSCORE', finder, '{_LISTED}' .. id) then passed[id] = true end
    end
  end
  return passed
end
local function page(ids, finder)
  if #lists == 0 then return redis.call('ZRANGE', ids, after, '+', 'BYLEX', 'LIMIT', 0, count) end
  local passed, found = candidates(ids, finder), {{}}
  for id in pairs(passed) do found[#found + 1] = id end
  if #found < count then return found end
  found = {{}}
  for _, id in ipairs(redis.call('ZRANGE', ids, after, '+', 'BYLEX')) do
    if passed[id] and #found < count then found[#found + 1] = id end
  end
  return found
end
for k = 1, #KEYS, 2 do pages[#pages + 1] = page(KEYS[k], KEYS[k + 1]) end
return pages
""")

_UNLIST_IF_GONE = Script(f"""#!lua flags=allow-oom
{EACH}{REMOVE}
return each(function(twin)
  if redis.call('EXISTS', twin) == 1 then return 0 end
  local id, ids, finder, history = names(twin)
  redis.call('DEL', history)
  unlist(id, finder)
  return redis.call('ZREM', ids, id)
end, 1)
""")

_IS_LISTED = Script(f"""#!lua flags=no-writes
{EACH}{REMOVE}
return each(function(twin)
  local id, ids, finder = names(twin)
  return redis.call('ZSCORE', ids, id) and redis.call('ZSCORE', finder, '{_LISTED}' .. id) and 1 or 0
end, 1)
""")

_LIST = Script(f"""#!lua
{EACH}{REMOVE}
return each(function(twin, listing)
  if redis.call('EXISTS', twin) == 0 then return 0 end
  local id, ids, finder = names(twin)
  redis.call('ZADD', ids, 0, id)
  for name, score in pairs(cjson.decode(listing)) do
    redis.call('ZADD', finder, 'NX', score, string.sub(name, 2) .. id)
  end
  return 1
end, 1)
""")


class Directory:
    def __init__(self, database: Database, store: Store) -> None:
        self._database, self._store = database, store
        self._buckets = itertools.cycle(range(keys.BUCKETS))
        self._resting_until = 0.0
        self._cursors: dict[Node, bytes] = {}

    async def page(self, after: str, limit: int, wanted: finder.Filter) -> tuple[list[str], bool, Problem | None]:
        """Up to `limit` candidates in order, whether more may follow, and why some buckets are missing, if any are."""
        each, start = 2 * limit // keys.BUCKETS + 10, after.encode()
        # As text, because Lua would write a large number with too few digits.
        ranges = [[list(map(str, pair)) for pair in some] for some in wanted.ranges()]
        items = [((keys.index(bucket), keys.finder(bucket)), ()) for bucket in range(keys.BUCKETS)]
        results = await self._database.attempt(_PAGE, items, (start, each, msgspec.json.encode(ranges)))
        pages = [page for page in results if not isinstance(page, Problem)]
        failure = next((each for each in results if isinstance(each, Problem)), None)
        if failure and not pages:
            raise failure
        # Past the end of a bucket that was cut short, the order is not known yet.
        ends = [page[-1] for page in pages if len(page) == each]
        ids = sorted(found for found in itertools.chain.from_iterable(pages) if found > start)
        known = ids[: ids.index(min(ends)) + 1] if ends else ids
        return [each.decode() for each in known[:limit]], bool(ends) or len(known) > limit, failure

    async def every_id(self) -> list[str]:
        """In order. An index may have been evicted, and a scan may miss a key whose slot moves, so both are asked."""
        ids: set[str] = set()
        after, more = "", True
        while more:
            some, more, failure = await self.page(after, 10_000, finder.Filter())
            if failure:
                raise failure
            ids.update(some)
            after = some[-1] if some else after
        for node in self._database.nodes.primaries:
            cursor = None
            while cursor != b"0":
                cursor, found = await self._scan(node, cursor or b"0", _SCANNED_A_CALL)
                ids.update(found)
        return sorted(ids, key=str.encode)

    async def unlist_gone(self) -> None:
        """Redis expires and evicts a twin's own key, but not its entries in the indexes."""
        ids = await self._database.call("ZRANDMEMBER", keys.index(next(self._buckets)), _CHECKED_A_TURN)
        await self._for_each(_UNLIST_IF_GONE, [each.decode() for each in ids or ()])

    async def list_missing(self) -> int:
        """Go on through every server's keys, and list the twins that the indexes lack. Returns how many there were."""
        ids: list[str] = []
        if time.monotonic() < self._resting_until:
            return 0
        for node in (node for node in self._database.nodes.primaries if node.connection):
            self._cursors[node], found = await self._scan(node, self._cursors.get(node, b"0"), _CHECKED_A_TURN)
            ids += found
        if set(self._cursors.values()) == {b"0"}:
            self._resting_until = time.monotonic() + _REST_S
        missing = [each for each, listed in zip(ids, await self._for_each(_IS_LISTED, ids), strict=True) if listed == 0]
        twins = [twin for twin in await self._store.summaries(missing) if isinstance(twin, Twin) and twin.revision]
        listings = [
            {name.decode(): score.decode() for name, score in finder.scores(each.state).items()} for each in twins
        ]
        await self._for_each(_LIST, [twin.id for twin in twins], list(map(msgspec.json.encode, listings)))
        return len(twins)

    async def _scan(self, node: Node, cursor: bytes, count: int) -> tuple[bytes, list[str]]:
        cursor, found = await self._database.call_on(node, "SCAN", cursor, "MATCH", keys.EVERY_TWIN, "COUNT", count)
        return cursor, [twin_id for key in found if keys.of_twin(twin_id := keys.id_in(key)).twin == key]

    async def _for_each(self, script: Script, ids: Sequence[str], arguments: Sequence[bytes] = ()) -> list[object]:
        all_keys = list(map(keys.of_twin, ids))
        items = [(each[:1], (given,)) for each, given in zip(all_keys, arguments or [b""] * len(ids), strict=True)]
        return await self._database.attempt(script, items, also=[each[1:] for each in all_keys])
