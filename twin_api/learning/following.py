"""A replica's copy of a table that is kept in a journal: a snapshot, and changes that all apply in one order."""

import asyncio
import logging
import struct
import zlib
from abc import ABC, abstractmethod
from contextlib import suppress
from typing import Any

import numpy as np

from offloading.compiled import Records
from offloading.model.names import code
from twin_api.exchange.pubsub import Listener, PubSub
from twin_api.problems import Problem
from twin_api.replica.ticks import until_tick_s
from twin_api.store.journal import Journal, Position, Reading

_PUBLISHED = struct.Struct("<II")
"""A published change begins with its Position."""
_LEAST_CHANGES_BYTES = 256_000
_CHANGES_OVER_SNAPSHOT = 4
"""A snapshot is written once the changes take this many times its size, so snapshots add a quarter to the writes."""
_MOST_NAMES = 2**17

log = logging.getLogger("roadtwin")


class Follower(ABC):
    """It hears changes as they are published, and fetches whatever it has missed twice a second."""

    most_changes: int
    """Before a snapshot, whatever their size."""

    def __init__(self, journal: Journal, pubsub: PubSub) -> None:
        self._journal = journal
        self._lock, self._behind = asyncio.Lock(), asyncio.Event()
        self._position = Position(0, -1)
        self._last: Reading | None = None
        self.outcomes = 0
        self.names: dict[int, str] = {}
        """What the rows hold only as codes."""
        pubsub.subscribe(journal.channel, Listener(self._heard, lambda live: None))

    @property
    def generation(self) -> int:
        return self._position.generation

    @property
    def has_been_read(self) -> bool:
        return self._last is not None

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(until_tick_s()):
                    await self._behind.wait()
            self._behind.clear()
            with suppress(Problem):
                await self.sync()

    async def sync(self) -> None:
        """Send what was learned here, and fetch whatever was not heard of the others'.

        A change whose fate is unknown is not sent again, since it must not count twice.
        """
        async with self._lock:
            try:
                if self._journal.is_reachable and (last := self._last) is not None:
                    most_bytes = max(_CHANGES_OVER_SNAPSHOT * last.snapshot_bytes, _LEAST_CHANGES_BYTES)
                    await self._send(last.changes_bytes > most_bytes or last.last - last.base > self.most_changes)
            finally:
                await self._catch_up()

    async def catch_up(self) -> None:
        """Only fetch, which works while Redis is full."""
        async with self._lock:
            await self._catch_up()

    async def clear(self) -> None:
        async with self._lock:
            await self._journal.clear()
            await self._catch_up()

    @abstractmethod
    async def _send(self, is_snapshot_due: bool) -> None: ...

    @abstractmethod
    def _start_over(self) -> bytes:
        """Empty the table. Returns a change with whatever it knew that the journal does not, or nothing."""

    @abstractmethod
    def _take(self, change: bytes) -> None:
        """Apply a change or a snapshot."""

    async def _catch_up(self) -> None:
        asked, unsent = self._position, b""
        reading = await self._journal.read(asked)
        if reading.snapshot is None:
            # Some of these may have been heard while they were being fetched.
            changes = reading.changes[self._position.number - asked.number :]
            self._position = Position(reading.generation, max(reading.last, self._position.number))
        else:
            unsent, self.outcomes, self.names = self._start_over(), 0, {}
            changes, self._position = [reading.snapshot, *reading.changes], Position(reading.generation, reading.last)
        for change in changes:
            self._apply(change)
        self._last = reading._replace(snapshot=None, changes=[])
        if unsent and reading.generation == asked.generation:
            await self._journal.add(self._position, unsent, b"")
            self._behind.set()

    def _heard(self, message: bytes) -> None:
        self._follow(Position(*_PUBLISHED.unpack_from(message)), message[_PUBLISHED.size :])

    def _follow(self, position: Position, change: bytes) -> None:
        known = self._position
        if position == (known.generation, known.number + 1):
            self._position = position
            self._apply(change)
        elif position.generation != known.generation or position.number > known.number:
            self._behind.set()

    def _apply(self, change: bytes) -> None:
        try:
            if change:
                self._take(change)
        except (ValueError, zlib.error) as error:
            log.warning("unreadable experience", extra={"fields": {"cause": str(error)}})

    def _name(self, names: Any) -> None:
        if len(self.names) < _MOST_NAMES:
            self.names.update({code(name): name for name in names})

    def _keep_names(self, *columns: Records) -> list[str]:
        """Only those that these columns of codes still use."""
        used = set(np.concatenate(columns).tolist())
        self.names = {key: name for key, name in self.names.items() if key in used}
        return list(self.names.values())


def packed(rows: Records) -> bytes:
    """Rows compress far better with like bytes together: every row's first, then every row's second, and so on."""
    columns = np.frombuffer(rows.tobytes(), dtype=np.uint8).reshape(-1, rows.dtype.itemsize).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # Looking for longer repeats takes long, and finds few.
    return packer.compress(columns.tobytes()) + packer.flush()


def unpacked(stored: bytes, dtype: np.dtype[Any]) -> Records:
    columns = np.frombuffer(zlib.decompress(stored), dtype=np.uint8).reshape(dtype.itemsize, -1)
    return np.frombuffer(bytearray(columns.T.tobytes()), dtype=dtype)
