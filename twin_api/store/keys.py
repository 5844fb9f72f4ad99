"""Every Redis key and channel. An id always comes last, so no id can spell another's key.

A twin's keys share one of 256 hash tags with an index of that bucket's ids. In a cluster, one script can
then change a twin, its history and the index together.
"""

from zlib import crc32

BUCKETS = 256
POLICY = b"roadtwin:policy"
STREETS = b"roadtwin:streets"

Site = tuple[str, str]
"""A kind, `rsu` or `base_station`, and an id."""


def bucket_of(twin_id: str) -> int:
    return crc32(twin_id.encode()) % BUCKETS


def index(bucket: int) -> bytes:
    return b"roadtwin:{%d}:ids" % bucket


def of_twin(twin_id: str) -> tuple[bytes, bytes, bytes]:
    """The keys of a twin's state, its history and its bucket's index."""
    names = (bucket_of(twin_id), twin_id.encode())
    return b"roadtwin:{%d}:twin:%s" % names, b"roadtwin:{%d}:history:%s" % names, index(names[0])


# Pub/sub ignores the database number, so the channels' names carry it.
def site_channel(database: int, site: Site) -> bytes:
    return f"roadtwin:{database}:{site[0]}:{site[1]}".encode()


def events_channel(database: int) -> bytes:
    return b"roadtwin:%d:events" % database
