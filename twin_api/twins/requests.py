"""Everything that can be asked of the twins, by name. A route is a few lines that call one of these."""

from collections.abc import AsyncIterator, Sequence
from functools import partial
from typing import Any

import msgspec

from offloading.observation import TWIN
from offloading.profile import Profile
from twin_api import answers
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import BatchDecide, BatchReport, DecideRequest, Telemetry, WhatIf
from twin_api.problems import Problem, problem
from twin_api.replica.auth import Caller
from twin_api.replica.rate_limit import RateLimit
from twin_api.replica.settings import ServiceSettings
from twin_api.store.repository import Store, existing
from twin_api.store.twin import Twin, terms_of
from twin_api.twins import transfer, views
from twin_api.twins.decisions import Decider
from twin_api.twins.decoding import Unreadable, checked_id, decode_profile
from twin_api.twins.engine import Engine
from twin_api.twins.operations import Decide, Edit, Operation, Report
from twin_api.twins.situations import Question, sites_of


class Twins:
    def __init__(
        self, store: Store, engine: Engine, exchange: Exchange, decider: Decider, settings: ServiceSettings
    ) -> None:
        self._store, self._engine, self._exchange, self._decider = store, engine, exchange, decider
        self._hosted, self._rate_limit = settings.twin, RateLimit(settings.rate_limit)

    def permitted(self, caller: Caller, twin_id: str, *, write: bool) -> str:
        """The id, if it is a proper one that this process hosts, the caller may use, and is within its rate."""
        caller.require(write=write, twin_id=checked_id(twin_id))
        if self._hosted not in (None, twin_id):
            raise problem("twin_not_hosted", f"This process hosts only twin {self._hosted}", "id")
        self._rate_limit.count(twin_id)
        return twin_id

    async def report(self, twin_id: str, telemetry: Telemetry) -> answers.Receipt:
        receipt: answers.Receipt = await self._one(Report(twin_id, telemetry))
        return receipt

    async def decide(self, twin_id: str, request: DecideRequest) -> answers.Decision:
        operation = Decide(twin_id, request)
        return await self._one(operation) or await self._first_answer(operation)

    async def batch(
        self, caller: Caller, reports: Sequence[BatchReport | Unreadable], decisions: Sequence[BatchDecide | Unreadable]
    ) -> answers.BatchResults:
        caller.require(write=True, twin_id=caller.twin_id)
        operations = [self._batched(caller, item) for item in (*reports, *decisions)]
        await self._engine.perform([each for each in operations if each.refusal is None])
        for operation in operations[len(reports) :]:
            if isinstance(operation, Decide) and not (operation.result or operation.refusal):
                operation.result = await self._first_answer(operation)

        def results(kind: Any, some: list[Operation]) -> list[Any]:
            return [
                kind(each.twin_id or None, each.refusal.document.status, None, each.refusal.document)
                if each.refusal
                else kind(each.twin_id, 200, each.result)
                for each in some
            ]

        return answers.BatchResults(
            results(answers.ReportResult, operations[: len(reports)]),
            results(answers.DecisionResult, operations[len(reports) :]),
        )

    async def set_profile(
        self, twin_id: str, profile: Profile, if_match: str | None
    ) -> tuple[answers.TwinState, str, bool]:
        """The twin, its new ETag, and whether it was created."""

        def change(twin: Twin) -> tuple[answers.TwinState, str, bool]:
            _check_match(twin, if_match)
            created = not twin.revision
            twin.set_profile(profile)
            return views.five_tuple(twin), twin.terms.etag, created

        result: tuple[answers.TwinState, str, bool] = await self._one(Edit(twin_id, change))
        return result

    async def delete(self, twin_id: str, if_match: str | None) -> None:
        def change(twin: Twin) -> None:
            _check_match(existing(twin), if_match)
            twin.erase()

        await self._one(Edit(twin_id, change))

    async def state(self, twin_id: str) -> tuple[answers.TwinState, str]:
        twin = await self._store.get(twin_id)
        return views.five_tuple(twin), twin.terms.etag

    async def neighbours(self, twin_id: str) -> answers.Neighbourhood:
        sites = sites_of(await self._store.get(twin_id))
        await self._exchange.settle(sites)
        loads = {site[0]: views.site_load(site[1], self._exchange.view(site), twin_id) for site in sites}
        stale = not all(self._exchange.view(site).live for site in sites)
        return answers.Neighbourhood(loads.get("rsu"), loads.get("base_station"), stale)

    async def history(self, twin_id: str, before: int | None, limit: int) -> answers.HistoryPage:
        twin = await self._store.get(twin_id)
        newest_first = twin.decision_keys()[::-1][max(twin.decisions + 1 - before, 0) if before else 0 :]
        entries = await views.history_entries(self._store, twin, newest_first[:limit])
        return answers.HistoryPage(entries, entries[-1].number if entries and len(newest_first) > limit else None)

    async def what_if(self, twin_id: str, request: WhatIf) -> answers.Trial:
        twin = await self._store.get(twin_id)  # A copy of its own, which is never saved.
        values = twin.terms.profile.model_dump()
        values["weights"] |= request.weights
        twin.terms = terms_of(decode_profile(msgspec.json.encode(values)).model_dump_json().encode())
        questions = [Question(twin, request.task)]
        situation = await self._decider.situation(questions)
        (decision,) = self._decider.decide(questions, situation, shadowed=False)
        if isinstance(decision, Problem):
            raise decision
        observation = TWIN(situation)[0]
        return answers.Trial(decision, {name: observation[columns].tolist() for name, columns in TWIN.columns.items()})

    async def page(self, after: str, limit: int) -> answers.TwinPage:
        twins, last = await self._load_page(after, limit)
        return answers.TwinPage([views.summary(twin) for twin in twins if isinstance(twin, Twin)], last)

    async def export(self) -> AsyncIterator[bytes]:
        """A failure breaks the stream off, so that an incomplete export is never taken for a whole one."""
        after: str | None = ""
        while after is not None:
            twins, after = await self._load_page(after, 500)
            for twin in twins:
                if isinstance(twin, Problem):
                    raise twin
                yield transfer.export_line(twin, await views.history_entries(self._store, twin, twin.decision_keys()))

    async def import_lines(self, caller: Caller, lines: Sequence[bytes], replace: bool) -> answers.Imported:
        """Nothing is imported unless every line is right."""

        def change(exported: transfer.ExportedTwin, profile: Profile, twin: Twin) -> bool:
            if wanted := replace or not twin.revision:
                transfer.restore(twin, exported, profile)
            return wanted

        edits = [
            Edit(self.permitted(caller, exported.id, write=True), partial(change, exported, profile))
            for exported, profile in transfer.read_lines(lines)
        ]
        await self._engine.perform(edits)
        if refused := next((edit.refusal for edit in edits if edit.refusal), None):
            raise refused
        return answers.Imported(sum(edit.result for edit in edits), [edit.twin_id for edit in edits if not edit.result])

    async def _one(self, operation: Operation) -> Any:
        await self._engine.perform((operation,))
        if operation.refusal:
            raise operation.refusal
        return operation.result

    async def _first_answer(self, operation: Decide) -> answers.Decision:
        if entries := await views.history_entries(self._store, Twin(operation.twin_id), [operation.key]):
            return entries[0].decision
        raise problem("overloaded", "The first answer left the history while it was being looked up")

    def _batched(self, caller: Caller, item: BatchReport | BatchDecide | Unreadable) -> Operation:
        try:
            if isinstance(item, Unreadable):
                raise item.problem
            twin_id = self.permitted(caller, item.id, write=True)
        except Problem as refused:
            operation = Operation(item.id or "")
            operation.refusal = refused
            return operation
        return Report(twin_id, item.telemetry) if isinstance(item, BatchReport) else Decide(twin_id, item)

    async def _load_page(self, after: str, limit: int) -> tuple[list[Twin | Problem], str | None]:
        if self._hosted:
            ids, more = [self._hosted] * (self._hosted > after), False
        else:
            ids, more = await self._store.ids(after, limit)
        twins = await self._store.refreshed([Twin(twin_id) for twin_id in ids])
        return [twin for twin in twins if isinstance(twin, Problem) or twin.revision], ids[-1] if more else None


def _check_match(twin: Twin, if_match: str | None) -> None:
    tags = [tag.strip() for tag in (if_match or "").split(",")]
    if if_match is not None and not (twin.revision and ("*" in tags or twin.terms.etag in tags)):
        raise problem("profile_changed", "If-Match does not name the twin's current profile", "If-Match")
