"""Every Redis key and channel. An id always comes last, so no id can spell another's key.

A twin's key shares one of 256 hash tags with the indexes of that bucket. In a cluster, one script can
then change a twin and the indexes together.
"""

from typing import NamedTuple
from zlib import crc32

BUCKETS = 256
POLICY = b"roadtwin:policy"
EXPERIENCE = b"roadtwin:{experience}"
LESSONS = b"roadtwin:{experience}:lessons"
"""The journals of the experience of twins with a slot rule, and of twins in continuous time."""
EVERY_TWIN = b"roadtwin:{*}:twin:*"
STREETS = b"roadtwin:streets"

Site = tuple[str, str]
"""A kind, `rsu`, `base_station` or `server`, and an id."""

LUA_NAMES = """
local function names(twin)
  local bucket, id = string.match(twin, '^(roadtwin:{%d+}:)twin:(.*)$')
  return id, bucket .. 'ids', bucket .. 'finder', bucket .. 'history:' .. id
end
"""
"""Scripts work the other keys out from a twin's own, so that a report need not carry them."""


class TwinKeys(NamedTuple):
    twin: bytes
    history: bytes
    """Only format 1 has this key."""
    ids: bytes
    finder: bytes


def bucket_of(twin_id: str) -> int:
    return crc32(twin_id.encode()) % BUCKETS


def index(bucket: int) -> bytes:
    """The bucket's ids, in order."""
    return b"roadtwin:{%d}:ids" % bucket


def finder(bucket: int) -> bytes:
    """The bucket's twins by site, place, state and age."""
    return b"roadtwin:{%d}:finder" % bucket


def probe(bucket: int) -> bytes:
    """Never there: deleting it shows whether the bucket's server takes writes."""
    return b"roadtwin:{%d}:probe" % bucket


def of_twin(twin_id: str) -> TwinKeys:
    bucket, name = bucket_of(twin_id), twin_id.encode()
    return TwinKeys(
        b"roadtwin:{%d}:twin:%s" % (bucket, name), b"roadtwin:{%d}:history:%s" % (bucket, name), *_SHARED[bucket]
    )


def id_in(twin_key: bytes) -> str:
    return twin_key.partition(b":twin:")[2].decode(errors="replace")


_SHARED = [(index(bucket), finder(bucket)) for bucket in range(BUCKETS)]


# Pub/sub ignores the database number, so the channels' names carry it.
def site_channel(database: int, site: Site) -> bytes:
    return f"roadtwin:{database}:{site[0]}:{site[1]}".encode()


def events_channel(database: int) -> bytes:
    return b"roadtwin:%d:events" % database


def journal_channel(database: int, key: bytes) -> bytes:
    """In a cluster it shares its journal's slot, so that one script can store a change and publish it."""
    return b"roadtwin:%d:%b" % (database, key.removeprefix(b"roadtwin:"))
