"""Exports and imports, for backups and for moving between servers."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from functools import partial

from offloading.profile import Profile
from twin_api.answers import Imported
from twin_api.learning.replication import SharedExperience
from twin_api.problems import Problem, problem
from twin_api.store.directory import Directory
from twin_api.store.repository import Store
from twin_api.store.twin import Twin
from twin_api.twins import lines
from twin_api.twins.engine import Engine
from twin_api.twins.operations import Edit
from twin_api.twins.views import history_entries

_TWINS_A_CALL = 50


class Backups:
    def __init__(
        self, store: Store, directory: Directory, engine: Engine, shared: SharedExperience, hosted: str | None
    ) -> None:
        self._store, self._directory, self._engine, self._shared = store, directory, engine, shared
        self._hosted = hosted

    async def export(self) -> AsyncIterator[bytes]:
        """Raises a Problem unless every server can be asked. A later failure breaks the stream off.

        So an incomplete export is never taken for a whole one.
        """
        if self._hosted:
            return self._lines([self._hosted])
        ids = await self._directory.every_id()
        await self._shared.catch_up()
        return self._lines(ids)

    async def import_lines(self, given: Sequence[bytes], replace: bool) -> Imported:
        """Nothing is imported unless every line is right."""

        def change(exported: lines.ExportedTwin, profile: Profile, twin: Twin) -> bool:
            if wanted := replace or not twin.revision:
                lines.restore(twin, exported, profile)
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
            if isinstance(each, lines.Rows):
                done.experience_rows += await self._shared.take_over(each.records(), each.names, each.outcomes, replace)
        return done

    async def _lines(self, ids: Sequence[str]) -> AsyncIterator[bytes]:
        for start in range(0, len(ids), _TWINS_A_CALL):
            for twin in await self._store.refreshed(list(map(Twin, ids[start : start + _TWINS_A_CALL]))):
                if isinstance(twin, Problem):
                    raise twin
                if twin.revision:
                    positions = range(twin.history.start, twin.history.end)
                    yield lines.twin_line(twin, await history_entries(self._store, twin, positions))
                    await asyncio.sleep(0)  # Vehicles come first.
        if not self._hosted:
            shared = self._shared
            for line in lines.experience_lines(shared.experience.table.rows(), dict(shared.names), shared.outcomes):
                yield line
                await asyncio.sleep(0)
