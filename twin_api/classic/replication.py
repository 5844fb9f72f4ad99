"""This replica's copy of the fleet's experience, and how it stays like the others'."""

import asyncio
import logging
import os
import struct
import zlib
from contextlib import suppress

import msgspec
import numpy as np

from offloading.classic.experience import CHANGE, Experience
from offloading.compiled import Records
from offloading.model.names import code
from twin_api.exchange.pubsub import Listener, PubSub
from twin_api.problems import Problem, problem
from twin_api.store.journal import Journal, Position, Reading

_EVERY_S = 0.5
_PUBLISHED = struct.Struct("<II")
"""A published change begins with its Position."""
_MOST_CHANGES = 1000
_LEAST_CHANGES_BYTES = 256_000
_CHANGES_OVER_SNAPSHOT = 4
"""A snapshot is written once the changes take this many times its size, so snapshots add a quarter to the writes."""
_MOST_NAMES = 2**17

log = logging.getLogger("roadtwin")


class _Change(msgspec.Struct, array_like=True):
    """A snapshot has the same form."""

    sender: bytes
    outcomes: int
    names: list[str]
    rows: bytes


class SharedExperience:
    def __init__(self, journal: Journal, pubsub: PubSub) -> None:
        self._journal = journal
        self._lock, self._behind = asyncio.Lock(), asyncio.Event()
        self._position = Position(0, -1)
        self._last: Reading | None = None
        self._reset()
        pubsub.subscribe(journal.channel, Listener(self._heard, lambda live: None))

    @property
    def generation(self) -> int:
        return self._position.generation

    def note(self, outcomes: int, names: set[str]) -> None:
        """Count outcomes that were learned here, and keep the names that their rows have only as codes."""
        self.outcomes += outcomes
        self._unsent_outcomes += outcomes
        self._unsent_names |= names - self._sent_names
        self._name(names)

    async def run(self) -> None:
        while True:
            with suppress(TimeoutError):
                async with asyncio.timeout(_EVERY_S):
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
                if self._journal.is_reachable and self._last is not None:
                    await self._send(self._last)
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

    async def take_over(self, rows: Records, names: list[str], outcomes: int, replace: bool) -> int:
        """Add exported rows. Returns how many: those that are known here stay as they are, unless `replace`."""
        await self.sync()
        async with self._lock:
            if not replace:
                known = set(self.experience.table.rows()["label"].tolist())
                rows = rows[np.array([label not in known for label in rows["label"].tolist()], dtype=bool)]
            change = _encoded(b"", max(outcomes - self.outcomes, 0), names, rows)
            if len(rows) and not await self._journal.add(self._position, change, b""):
                raise problem("overloaded", "The experience was cleared during the import")
            await self._catch_up()
        return len(rows)

    def _reset(self) -> None:
        self.experience = Experience()
        self.outcomes = self._unsent_outcomes = 0
        self.names: dict[int, str] = {}
        self._sent_names: set[str] = set()
        self._unsent_names: set[str] = set()
        self._sender = os.urandom(8)

    async def _send(self, last: Reading) -> None:
        table = self.experience.table
        if not len(rows := table.take_changes()):
            return
        change = _encoded(self._sender, self._unsent_outcomes, list(self._unsent_names), rows)
        names, self._unsent_outcomes, self._unsent_names = self._unsent_names, 0, set()
        snapshot, position = b"", self._position
        most_bytes = max(_CHANGES_OVER_SNAPSHOT * last.snapshot_bytes, _LEAST_CHANGES_BYTES)
        if last.changes_bytes > most_bytes or last.last - last.base > _MOST_CHANGES:
            whole = table.rows()
            used = {*whole["label"]["name"].tolist(), *whole["label"]["detail"].tolist()}
            self.names = {key: name for key, name in self.names.items() if key in used}
            snapshot = await asyncio.to_thread(_encoded, b"", self.outcomes, list(self.names.values()), whole)
        await self._journal.add(position, change, snapshot)
        self._sent_names |= names

    async def _catch_up(self) -> None:
        asked = self._position
        reading = await self._journal.read(asked)
        if reading.snapshot is None:
            # Some of these may have been heard while they were being fetched.
            changes = reading.changes[self._position.number - asked.number :]
            self._position = Position(reading.generation, max(reading.last, self._position.number))
        else:
            unsent = self.experience.table.take_changes()
            kept = (self._unsent_outcomes, list(self._unsent_names), unsent)
            self._reset()
            changes, self._position = [reading.snapshot, *reading.changes], Position(reading.generation, reading.last)
        for change in changes:
            self._apply(change)
        if self._last is None or reading.base != self._last.base:
            self._sent_names.clear()  # A snapshot drops the names of rows that are gone.
        self._last = reading._replace(snapshot=None, changes=[])
        if reading.snapshot is not None and reading.generation == asked.generation and len(unsent):
            # The table that knew these is gone, so they come back as anybody's change would.
            await self._journal.add(self._position, _encoded(b"", *kept), b"")
            self._behind.set()

    def _heard(self, message: bytes) -> None:
        (generation, number), known = _PUBLISHED.unpack_from(message), self._position
        if generation == known.generation and number == known.number + 1:
            self._position = Position(generation, number)
            self._apply(message[_PUBLISHED.size :])
        elif generation != known.generation or number > known.number:
            self._behind.set()

    def _apply(self, stored: bytes) -> None:
        if not stored:
            return
        try:
            change = msgspec.msgpack.decode(stored, type=_Change)
            if change.sender == self._sender:
                return
            columns = np.frombuffer(zlib.decompress(change.rows), dtype=np.uint8).reshape(CHANGE.itemsize, -1)
        except (ValueError, zlib.error) as error:
            log.warning("unreadable experience", extra={"fields": {"cause": str(error)}})
            return
        self.experience.table.apply(np.frombuffer(columns.T.tobytes(), dtype=CHANGE))
        self.outcomes += change.outcomes
        self._name(set(change.names))

    def _name(self, names: set[str]) -> None:
        if len(self.names) < _MOST_NAMES:
            self.names.update({code(name): name for name in names})


def _encoded(sender: bytes, outcomes: int, names: list[str], rows: Records) -> bytes:
    """Rows compress far better with like bytes together: every row's first, then every row's second, and so on."""
    columns = np.frombuffer(rows.tobytes(), dtype=np.uint8).reshape(-1, CHANGE.itemsize).T
    packer = zlib.compressobj(strategy=zlib.Z_RLE)  # Looking for longer repeats takes long, and finds few.
    return msgspec.msgpack.encode(_Change(sender, outcomes, names, packer.compress(columns.tobytes()) + packer.flush()))
