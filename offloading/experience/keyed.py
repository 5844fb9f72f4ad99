"""Records that are found by their `key`, in a hash table with linear probing that compiled code can use."""

from typing import Any

import numpy as np

from offloading.arrays import Ints
from offloading.compiled import Record, Records, Rows, jitable, kernel, zeros

ABSENT = 0
"""The key, and the place, of a record that is not there. The record at that place is all zeros."""

_LEAST_ROOM = 256


class Bucket(Record):
    key: int
    place: int


class Keyed:
    """`records[1 : len(self) + 1]` are in use. A place is good until the next `keep`."""

    def __init__(self, kind: type[Record]) -> None:
        self.records = zeros(kind, 1)
        self.count = np.zeros(1, dtype=np.int64)
        """In an array, so that compiled code can add to it."""
        self.keep(np.zeros(0, dtype=np.intp))

    def __len__(self) -> int:
        return int(self.count[0])

    @property
    def used(self) -> Records:
        return self.records[1 : len(self) + 1]

    def reserve(self, more: int) -> None:
        """Make room for `find_or_add` to be called this often."""
        if len(self) + more >= len(self.records):
            self.keep(np.arange(len(self)), more)

    def keep(self, some: Ints, more: int = 0) -> None:
        """Only these of `used`, in this order."""
        kept, room = self.used[some], max(2 * len(some) + more + 1, _LEAST_ROOM)
        self.records = np.zeros(room, self.records.dtype)
        self.records[1 : len(kept) + 1], self.count[0] = kept, len(kept)
        self.buckets = zeros(Bucket, 1 << (2 * room).bit_length())
        _index(self.buckets, kept["key"].copy())


@jitable
def find(buckets: Rows[Bucket], key: int) -> int:
    return buckets[_bucket_of(buckets, key)].place


@jitable
def find_or_add(buckets: Rows[Bucket], records: Rows[Any], count: Rows[int], key: int) -> int:
    bucket = buckets[_bucket_of(buckets, key)]
    if bucket.place == ABSENT and key != ABSENT:
        count[0] += 1
        bucket.key, bucket.place, records[count[0]].key = key, count[0], key
    return bucket.place


@jitable
def _bucket_of(buckets: Rows[Bucket], key: int) -> int:
    """Keys are sums of odd multiples, whose high bits are the well mixed ones."""
    at = (key >> 32) & (len(buckets) - 1)
    while buckets[at].place != ABSENT and buckets[at].key != key:
        at = (at + 1) & (len(buckets) - 1)
    return at


@kernel
def _index(buckets: Rows[Bucket], keys: Rows[int]) -> None:
    for number in range(len(keys)):
        bucket = buckets[_bucket_of(buckets, keys[number])]
        bucket.key, bucket.place = keys[number], number + 1
