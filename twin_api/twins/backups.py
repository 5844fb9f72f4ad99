"""Exports and imports, for backups and for moving between servers."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from functools import partial
from itertools import chain

from offloading.model.profile import Profile
from twin_api.answers import Imported
from twin_api.problems import Problem, problem
from twin_api.store.directory import Directory
from twin_api.store.health import Health
from twin_api.store.repository import Store
from twin_api.store.twin import Twin
from twin_api.twins import experience_lines, lines
from twin_api.twins.engine import Engine
from twin_api.twins.learning import Learning
from twin_api.twins.operations import Edit
from twin_api.twins.views import history_entries

_TWINS_A_CALL = 50


class Backups:
    def __init__(
        self,
        store: Store,
        directory: Directory,
        health: Health,
        engine: Engine,
        learning: Learning,
        hosted: str | None,
    ) -> None:
        self._store, self._directory, self._engine, self._learning = store, directory, engine, learning
        self._health, self._hosted = health, hosted

    async def export(self) -> tuple[AsyncIterator[bytes], int]:
        """The lines, and how many keys Redis has evicted before. An incomplete export must never pass for a whole one.

        So this raises a Problem unless every server can be asked, and a later failure or eviction breaks the lines off.
        """
        await self._learning.catch_up()
        evicted = await self._health.evicted_keys()
        return self._lines([self._hosted] if self._hosted else await self._directory.every_id(), evicted), evicted

    async def import_lines(self, given: Sequence[bytes], replace: bool) -> Imported:
        """Nothing is imported unless every line is right."""

        def change(exported: lines.ExportedTwin, profile: Profile, twin: Twin) -> bool:
            if wanted := replace or not twin.revision:
                lines.restore(twin, exported, profile, self._learning.shared.generation)
            return wanted

        read = list(lines.read_lines(given))
        edits = [Edit(each[0].id, partial(change, *each)) for each in read if isinstance(each, tuple)]
        if self._hosted and any(edit.twin_id != self._hosted for edit in edits):
            raise problem("twin_not_hosted", f"This process hosts only twin {self._hosted}", "id")
        await self._engine.perform(edits)
        if refused := next((edit.refusal for edit in edits if edit.refusal), None):
            raise refused
        done = Imported(sum(edit.result for edit in edits), [edit.twin_id for edit in edits if not edit.result])
        for each in read:
            if isinstance(each, experience_lines.Rows | experience_lines.SummedRows):
                rows, is_summed = each.records(), isinstance(each, experience_lines.SummedRows)
                shared = self._learning.classic_shared if is_summed else self._learning.shared
                done.experience_rows += await shared.take_over(rows, each.names, each.outcomes, replace)
        if any(isinstance(each, experience_lines.SummedRows) for each in read):
            await self._learning.inherit()
        return done

    async def _lines(self, ids: Sequence[str], evicted: int) -> AsyncIterator[bytes]:
        is_any_gone = False
        for start in range(0, len(ids), _TWINS_A_CALL):
            for twin in await self._store.refreshed(list(map(Twin, ids[start : start + _TWINS_A_CALL]))):
                if isinstance(twin, Problem):
                    raise twin
                is_any_gone |= not twin.revision
                if twin.revision:
                    positions = range(twin.history.start, twin.history.end)
                    entries = await history_entries(self._store, twin, positions)
                    yield lines.twin_line(twin, entries, self._learning.shared.generation)
                    await asyncio.sleep(0)  # Vehicles come first.
        if is_any_gone and not evicted and await self._health.evicted_keys():
            raise problem("store_unavailable", "Redis began to evict keys during the export")
        if not self._hosted:
            shared, classic = self._learning.shared, self._learning.classic_shared
            for line in chain(
                experience_lines.lines(shared.experience.used.copy(), dict(shared.names), shared.outcomes),
                experience_lines.summed_lines(classic.experience.table.rows(), dict(classic.names), classic.outcomes),
            ):
                yield line
                await asyncio.sleep(0)
