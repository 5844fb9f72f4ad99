"""Both kinds of experience: that of twins in continuous time, and that of twins with a slot rule."""

import asyncio
import logging
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from offloading.compiled import Records
from offloading.errors import PolicyError
from offloading.model.names import code
from offloading.policies.policy import Feedback, Policy
from twin_api import answers
from twin_api.classic import learner, replication
from twin_api.classic import summary as classic_summary
from twin_api.compat.experience_1 import migrated
from twin_api.deciding.lessons import Ended, draw_lessons
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.pubsub import PubSub
from twin_api.exchange.ways import links_of
from twin_api.learning.replication import SharedExperience
from twin_api.learning.summary import merged, summarise
from twin_api.messages import Outcome
from twin_api.replica.metrics import Metrics
from twin_api.store import keys
from twin_api.store.database import Database
from twin_api.store.journal import Journal

log = logging.getLogger("roadtwin")


class Taught(NamedTuple):
    """What a turn's outcomes hold, to be taught once their twins are stored."""

    outcomes: list[tuple[str, int, Outcome]]
    """Each with its twin's id and its action."""
    classic: list[learner.Lesson]
    ended: list[Ended]
    lessons: Records | None
    """One for each of `ended`."""

    def without(self, twin_ids: set[str]) -> "Taught":
        kept = [each.asked.twin.id not in twin_ids for each in self.ended]
        return Taught(
            [each for each in self.outcomes if each[0] not in twin_ids],
            [each for each in self.classic if each.twin.id not in twin_ids],
            [each for each, is_kept in zip(self.ended, kept, strict=True) if is_kept],
            None if self.lessons is None else self.lessons[np.array(kept, dtype=bool)],
        )


class Learning:
    def __init__(
        self, database: Database, pubsub: PubSub, exchange: Exchange, metrics: Metrics, live: Callable[[], Policy]
    ) -> None:
        self._exchange, self._metrics, self._live = exchange, metrics, live
        self.shared = SharedExperience(Journal(database, keys.LESSONS), pubsub)
        self.classic_shared = replication.SharedSums(Journal(database, keys.EXPERIENCE), pubsub)
        self.classic = learner.Learner(self.classic_shared, exchange, metrics)
        self._may_migrate, self._last_failure = True, ""

    @property
    def rows(self) -> int:
        return len(self.shared.experience) + len(self.classic_shared.experience.table)

    def lessons_of(self, ended: Sequence[Ended]) -> tuple[list[Ended], Records]:
        return draw_lessons(ended, self._exchange, self.shared.experience, self.shared.generation)

    def teach(self, taught: Taught) -> None:
        self.classic.teach(taught.classic)
        if taught.ended and taught.lessons is not None:
            self.shared.teach(taught.lessons, {name for each in taught.ended for name in _names_in(each) if name})
            self._metrics.learned.inc(len(taught.ended))
        if taught.outcomes and self._live().has_memory:
            self._tell_policy(taught.outcomes)

    async def sync(self) -> None:
        self.classic.learn()
        await self.classic_shared.sync()
        await self.shared.sync()
        await self.migrate()

    async def migrate(self) -> None:
        """Once, when both have first been read: an experience that was never written starts from the earlier one."""
        if self._may_migrate and self.shared.has_been_read and self.classic_shared.has_been_read:
            if self.shared.is_untouched and len(self.classic_shared.experience.table):
                await self.inherit()
            self._may_migrate = False

    async def inherit(self) -> None:
        """Rows of the first version fill in what twins in continuous time do not know yet."""
        rows, names = self.classic_shared.experience.table.rows(), list(self.classic_shared.names.values())
        await self.shared.take_over(await asyncio.to_thread(migrated, rows), names, 0, replace=False)

    async def clear(self) -> None:
        await self._learned()
        await self.classic_shared.clear()
        await self.shared.clear()

    async def catch_up(self) -> None:
        await self._learned()
        await self.classic_shared.catch_up()
        await self.shared.catch_up()

    async def summary(self, limit: int) -> answers.Experience:
        """Each list has at most `limit` items, the best known first."""
        await self._learned()
        classic, table, experience = self.classic_shared, self.classic_shared.experience.table, self.shared.experience
        counts = (classic.outcomes + self.shared.outcomes, self.rows, table.max_rows + experience.max_rows)
        sums, rows, names = table.rows(), experience.used.copy(), (classic.names, self.shared.names)

        def summarised() -> answers.Experience:
            lists = merged(classic_summary.summarise(sums, names[0], limit), summarise(rows, names[1], limit), limit)
            return answers.Experience(*counts, *lists)

        return await asyncio.to_thread(summarised)  # A full table would hold up decisions.

    async def _learned(self) -> None:
        self.classic.learn()
        await self.shared.settled()

    def _tell_policy(self, heard: list[tuple[str, int, Outcome]]) -> None:
        vehicle, action = np.array([(code(twin_id), action) for twin_id, action, _ in heard]).T
        outcomes = [outcome for _, _, outcome in heard]
        finished = np.array([each.status == "finished" for each in outcomes])
        figures = np.array([(each.latency_s, each.energy_j, each.rent, each.cost) for each in outcomes], dtype=float)
        try:
            self._live().observe(Feedback(np.zeros_like(vehicle), vehicle, action, finished, *figures.T))
        except PolicyError as error:
            if str(error) != self._last_failure:
                log.error("policy failed", extra={"fields": {"cause": str(error)}})
            self._last_failure = str(error)


def _names_in(ended: Ended) -> list[str | None]:
    """All that its rows may hold as codes."""
    task, report = ended.asked.task, ended.asked.state.report
    names = [task.kind, ended.server, *(each.kind for each in task.variants)]
    names += [link.network or (name if link in report.links else None) for name, link in links_of(report).items()]
    if ended.server is None:
        names += [report.rsu.id if report.rsu else None, *(each.id for each in report.servers)]
    return names
