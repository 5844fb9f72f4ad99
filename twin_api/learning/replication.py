"""The fleet's experience on this replica. It changes only by the journal, so all replicas hold the same rows."""

import asyncio
from contextlib import suppress

import msgspec
import numpy as np

from offloading.compiled import Records, dtype_of
from offloading.experience.beliefs import Row
from offloading.experience.fleet import Experience
from offloading.experience.lessons import Lesson
from twin_api.exchange.pubsub import PubSub
from twin_api.learning.following import Follower, packed, unpacked
from twin_api.problems import Problem, problem
from twin_api.store.journal import Journal, Position

_LONGEST_WAIT_S = 0.05
_MOST_UNSENT_BATCHES = 1000


class _Change(msgspec.Struct, array_like=True):
    """Lessons, or whole rows, as in a snapshot."""

    outcomes: int
    names: list[str]
    lessons: bytes = b""
    rows: bytes = b""
    replace: bool = True
    taught: int = 0


class SharedExperience(Follower):
    most_changes = 10_000

    def __init__(self, journal: Journal, pubsub: PubSub) -> None:
        super().__init__(journal, pubsub)
        self.experience = Experience()
        self._unsent: list[Records] = []
        self._unsent_names: set[str] = set()
        self._sending: asyncio.Task[None] | None = None

    @property
    def is_untouched(self) -> bool:
        """Nothing has ever been written to its journal."""
        return self._position == (0, 0)

    def teach(self, lessons: Records, names: set[str]) -> None:
        """They are sent at once, or together with others if some are on their way already."""
        self._unsent = [*self._unsent[-_MOST_UNSENT_BATCHES:], lessons]
        self._unsent_names |= names
        if self._sending is None and self._journal.is_reachable:
            self._sending = asyncio.create_task(self._keep_sending())

    async def settled(self, longest_s: float | None = _LONGEST_WAIT_S) -> None:
        """Wait until what was taught here is in the table."""
        if self._sending:
            await asyncio.wait([self._sending], timeout=longest_s)

    async def take_over(self, rows: Records, names: list[str], outcomes: int, replace: bool) -> int:
        """Add rows from elsewhere. Returns how many: those that are known here stay as they are, unless `replace`."""
        await self.sync()
        async with self._lock:
            if not replace:
                rows = rows[~np.isin(rows["key"], self.experience.used["key"])]
            outcomes, taught = max(outcomes - self.outcomes, 0), int(rows["taught"].max(initial=0))
            change = msgspec.msgpack.encode(_Change(outcomes, names, b"", packed(rows), replace, taught))
            if len(rows) and not await self._journal.add(self._position, change, b""):
                raise problem("overloaded", "The experience was cleared during the import")
            await self._catch_up()
        return len(rows)

    async def _keep_sending(self) -> None:
        try:
            with suppress(Problem):
                while self._unsent:
                    await self._send_lessons()
        finally:
            self._sending = None

    async def _send_lessons(self) -> None:
        lessons, names, generation = self._unsent, list(self._unsent_names), self.generation
        self._unsent, self._unsent_names = [], set()
        together = lessons[0] if len(lessons) == 1 else np.concatenate(lessons)
        change = msgspec.msgpack.encode(_Change(len(together), names, packed(together)))
        if number := await self._journal.add(self._position, change, b""):
            self._follow(Position(generation, number), change)
            if self._position.number < number:  # Another replica's change came first, and has not been heard yet.
                self._behind.set()

    async def _send(self, is_snapshot_due: bool) -> None:
        if self._sending:
            await self._sending
        if self._unsent:
            await self._send_lessons()
        if is_snapshot_due:
            position, rows = self._position, self.experience.used.copy()
            names = self._keep_names(rows["label"]["group"], rows["label"]["detail"])
            snapshot = _Change(self.outcomes, names, taught=self.experience.taught)
            snapshot.rows = await asyncio.to_thread(packed, rows)
            await self._journal.add(position, b"", msgspec.msgpack.encode(snapshot))

    def _start_over(self) -> bytes:
        self.experience = Experience()
        return b""

    def _take(self, change: bytes) -> None:
        taken, experience = msgspec.msgpack.decode(change, type=_Change), self.experience
        if taken.lessons:
            experience.learn(unpacked(taken.lessons, dtype_of(Lesson)))
        if taken.rows:
            experience.taught = max(experience.taught, taken.taught)
            experience.take(unpacked(taken.rows, dtype_of(Row)), taken.replace)
        self.outcomes += taken.outcomes
        self._name(taken.names)
