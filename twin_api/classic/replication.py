"""This replica's copy of the experience of twins with a slot rule. It learns at once, and sends the sums it added."""

import asyncio
import os

import msgspec
import numpy as np

from offloading.classic.experience import CHANGE, Experience
from offloading.compiled import Records
from twin_api.exchange.pubsub import PubSub
from twin_api.learning.following import Follower, packed, unpacked
from twin_api.problems import problem
from twin_api.store.journal import Journal


class _Change(msgspec.Struct, array_like=True):
    """A snapshot has the same form."""

    sender: bytes
    outcomes: int
    names: list[str]
    rows: bytes


class SharedSums(Follower):
    most_changes = 1000

    def __init__(self, journal: Journal, pubsub: PubSub) -> None:
        super().__init__(journal, pubsub)
        self._reset()

    def note(self, outcomes: int, names: set[str]) -> None:
        """Count outcomes that were learned here, and keep the names that their rows have only as codes."""
        self.outcomes += outcomes
        self._unsent_outcomes += outcomes
        self._unsent_names |= names - self._sent_names
        self._name(names)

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
        self._unsent_outcomes = 0
        self._sent_names: set[str] = set()
        self._unsent_names: set[str] = set()
        self._sender = os.urandom(8)

    async def _send(self, is_snapshot_due: bool) -> None:
        table = self.experience.table
        if not len(table) or not len(rows := table.take_changes()):
            return
        change = _encoded(self._sender, self._unsent_outcomes, list(self._unsent_names), rows)
        names, self._unsent_outcomes, self._unsent_names = self._unsent_names, 0, set()
        snapshot, position = b"", self._position
        if is_snapshot_due:
            whole = table.rows()
            used = self._keep_names(whole["label"]["name"], whole["label"]["detail"])
            snapshot = await asyncio.to_thread(_encoded, b"", self.outcomes, used, whole)
        await self._journal.add(position, change, snapshot)
        self._sent_names |= names

    async def _catch_up(self) -> None:
        before = self._last
        await super()._catch_up()
        if before is None or self._last is None or self._last.base != before.base:
            self._sent_names.clear()  # A snapshot drops the names of rows that are gone.

    def _start_over(self) -> bytes:
        """The table that knew these is gone, so they come back as anybody's change would."""
        rows = self.experience.table.take_changes()
        unsent = _encoded(b"", self._unsent_outcomes, list(self._unsent_names), rows) if len(rows) else b""
        self._reset()
        return unsent

    def _take(self, change: bytes) -> None:
        taken = msgspec.msgpack.decode(change, type=_Change)
        if taken.sender != self._sender:
            self.experience.table.apply(unpacked(taken.rows, CHANGE))
            self.outcomes += taken.outcomes
            self._name(taken.names)


def _encoded(sender: bytes, outcomes: int, names: list[str], rows: Records) -> bytes:
    return msgspec.msgpack.encode(_Change(sender, outcomes, names, packed(rows)))
