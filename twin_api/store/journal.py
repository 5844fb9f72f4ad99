"""The fleet's experience in Redis: a snapshot, and the changes that replicas have added since, in one order.

Redis does no arithmetic on it. Every replica applies the same changes with the same code, and now and then one of
them writes its table as the new snapshot.
"""

from typing import NamedTuple

from twin_api.store import keys
from twin_api.store.database import Database, Script

_HEADER = """
local key = KEYS[1]
local header = redis.call('HMGET', key, 'generation', 'last', 'base', 'bytes', 'included', 'format')
local generation, last, base = tonumber(header[1]) or 0, tonumber(header[2]) or 0, tonumber(header[3]) or 0
local function publish(message)
  local kind = string.sub(ARGV[1], 1, 1) == 's' and 'SPUBLISH' or 'PUBLISH'
  redis.pcall(kind, string.sub(ARGV[1], 2), message)
end
"""
_KNOWN_FORMAT = "if (header[6] or '1') ~= '1' then return redis.error_reply('ERR experience of a later format') end"

_READ = Script(f"""#!lua flags=no-writes
{_HEADER}{_KNOWN_FORMAT}
local known, snapshot, skipped, changes = tonumber(ARGV[2]), false, nil, {{}}
if tonumber(ARGV[1]) ~= generation or known < base or known > last then
  known, snapshot, skipped = base, redis.call('HGET', key, 'snapshot') or '', tonumber(header[5])
end
for number = known + 1, last do
  if number ~= skipped then changes[#changes + 1] = redis.call('HGET', key, number) or '' end
end
local snapshot_bytes = redis.call('HSTRLEN', key, 'snapshot')
return {{{{generation, last, base, tonumber(header[4]) or 0, snapshot_bytes, snapshot, changes}}}}
""")

_ADD = Script(f"""#!lua
{_HEADER}{_KNOWN_FORMAT}
if tonumber(ARGV[2]) ~= generation then return {{0}} end
local change, upto, snapshot = ARGV[3], tonumber(ARGV[4]), ARGV[5]
last = last + 1
redis.call('HSET', key, 'format', 1, 'last', last, last, change, 'bytes', (tonumber(header[4]) or 0) + #change)
if snapshot ~= '' and upto > base and upto < last then
  for number = base + 1, upto do redis.call('HDEL', key, number) end
  redis.call('HSET', key, 'snapshot', snapshot, 'base', upto, 'included', last, 'bytes', 0)
end
publish(struct.pack('<I4I4', generation, last % 4294967296) .. change)
return {{last}}
""")

_CLEAR = Script(f"""#!lua flags=allow-oom
{_HEADER}
redis.call('DEL', key)
redis.call('HSET', key, 'format', 1, 'generation', generation + 1)
publish(struct.pack('<I4I4', generation + 1, 0))
return {{1}}
""")


class Position(NamedTuple):
    generation: int
    """It rises whenever the experience is cleared."""
    number: int
    """Of the last change."""


class Reading(NamedTuple):
    generation: int
    last: int
    base: int
    """The number of the last change that the snapshot stands for."""
    changes_bytes: int
    snapshot_bytes: int
    snapshot: bytes | None
    """None if the changes follow on from what the reader knows. Otherwise they follow this, which may be empty."""
    changes: list[bytes]


class Journal:
    def __init__(self, database: Database, key: bytes) -> None:
        self._database, self._key = database, key
        self.channel = keys.journal_channel(database.number, key)

    @property
    def is_reachable(self) -> bool:
        return self._database.nodes.of(self._key).connection is not None

    async def read(self, known: Position) -> Reading:
        (reply,) = await self._database.run(_READ, [((self._key,), tuple(known))])
        return Reading(*reply)

    async def add(self, known: Position, change: bytes, snapshot: bytes) -> int:
        """Store and publish a change. Returns its number, or 0 if the experience was cleared.

        A snapshot holds `known` and this change.
        """
        arguments = (self._outlet(), known.generation, change, known.number, snapshot)
        return int(*await self._database.run(_ADD, [((self._key,), arguments)]))

    async def clear(self) -> None:
        await self._database.run(_CLEAR, [((self._key,), (self._outlet(),))])

    def _outlet(self) -> bytes:
        """The channel, after a letter that says whether it is sharded."""
        return (b"s" if self._database.is_cluster else b"-") + self.channel
