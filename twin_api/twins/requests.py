"""Everything that can be asked of the twins, by name. A route is a few lines that call one of these."""

from collections.abc import Sequence
from typing import Any

import msgspec

from offloading.classic.observation import TWIN
from offloading.model.profile import Profile
from twin_api import answers
from twin_api.compat import first_fields
from twin_api.deciding.questions import UNREPORTED
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.ways import link_site, links_of, sites_of
from twin_api.messages import MAX_ID_LENGTH, BatchDecide, BatchReport, DecideRequest, ForecastRequest, Telemetry, WhatIf
from twin_api.problems import Problem, problem
from twin_api.replica.auth import ROLES, Caller
from twin_api.replica.rate_limit import RateLimit
from twin_api.replica.settings import ServiceSettings
from twin_api.store.directory import Directory
from twin_api.store.finder import Filter
from twin_api.store.repository import Store, existing
from twin_api.store.twin import Twin, terms_of
from twin_api.twins import views
from twin_api.twins.decisions import Decider
from twin_api.twins.decoding import ReadBatch, Unreadable, checked_id, decode_profile
from twin_api.twins.engine import Engine
from twin_api.twins.operations import Decide, Edit, Operation, Report, checked_for, named

_MOST_ROUNDS = 10
"""Of candidates for one page. If they leave it short, it is answered as it is, with a `next`."""


class Twins:
    def __init__(
        self,
        store: Store,
        directory: Directory,
        engine: Engine,
        exchange: Exchange,
        decider: Decider,
        settings: ServiceSettings,
    ) -> None:
        self._store, self._engine, self._exchange, self._decider = store, engine, exchange, decider
        self._directory = directory
        self._hosted = settings.twin
        self._rate_limits = {(role, write): RateLimit(settings.rate_limit) for role in ROLES for write in (False, True)}
        """Apart, so that whoever watches a twin cannot use up what its vehicle needs."""

    def permitted(self, caller: Caller, twin_id: str, *, write: bool) -> str:
        """The id, if it is a proper one that this process hosts, the caller may use, and is within its rate."""
        caller.require(write=write, twin_id=checked_id(twin_id))
        if self._hosted not in (None, twin_id):
            raise problem("twin_not_hosted", f"This process hosts only twin {self._hosted}", "id")
        self._rate_limits[caller.role, write].count(twin_id)
        return twin_id

    async def report(self, twin_id: str, telemetry: Telemetry) -> answers.Receipt:
        receipt: answers.Receipt = await self._one(Report(twin_id, telemetry))
        return receipt

    async def decide(self, twin_id: str, request: DecideRequest, explain: bool) -> answers.Decision:
        operation = Decide(twin_id, request, explain=explain)
        decision: answers.Decision = await self._one(operation)
        return operation.first_answer or decision

    async def batch(self, caller: Caller, given: ReadBatch, explain: bool) -> answers.BatchResults:
        reports, decisions, simulation = given
        caller.require(write=True, twin_id=None if simulation else caller.twin_id)
        items = [*reports, *decisions]
        ids = [item.id or "" for item in items]
        if (
            caller.role == "operator"
            and not self._hosted
            and _are_plain(items, ids)
            and self._rate_limits[caller.role, True].admit_all(ids)
        ):
            operations: list[Operation] = [Report(each.id, each.telemetry) for each in reports]  # type: ignore[arg-type, union-attr]
            operations += [Decide(each.id or "", each, explain=explain) for each in decisions]
            admitted = operations
        else:
            operations = [self._batched(caller, item, explain) for item in items]
            admitted = [each for each in operations if each.refusal is None]
        await (self._engine.simulate(admitted, simulation) if simulation else self._engine.perform(admitted))

        def results(kind: Any, some: list[Any]) -> list[Any]:
            return [
                kind(each.twin_id or None, each.refusal.document.status, None, each.refusal.document)
                if each.refusal
                else kind(each.twin_id, 200, each.result or each.first_answer)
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
            twin.set_terms(terms_of(profile.model_dump_json().encode()))
            return views.five_tuple(twin), twin.terms.etag, created

        result: tuple[answers.TwinState, str, bool] = await self._one(Edit(twin_id, change))
        return result

    async def delete(self, twin_id: str, if_match: str | None) -> None:
        def change(twin: Twin) -> None:
            _check_match(existing(twin), if_match)
            twin.erase()

        try:
            await self._one(Edit(twin_id, change))
        except Problem as refused:
            if refused.document.code != "unreadable_twin" or if_match is not None:
                raise
            await self._store.remove_unreadable(twin_id)

    async def state(self, twin_id: str) -> tuple[answers.TwinState, str]:
        twin = await self._store.get(twin_id)
        return views.five_tuple(twin), twin.terms.etag

    async def neighbours(self, twin_id: str) -> answers.Neighbourhood:
        report = ((await self._store.get(twin_id)).state or UNREPORTED).report
        stale = bool(await self._exchange.settle(sites := sites_of(report, twin_id)))
        loads = {site: views.site_load(site[1], self._exchange.view(site), twin_id) for site in sites}
        by_link = {name: loads[site] for name, link in links_of(report).items() if (site := link_site(link))}
        servers = [load for (kind, _), load in loads.items() if kind == "server"]
        return answers.Neighbourhood(
            by_link.pop("rsu", None), by_link.pop("base_station", None), stale, servers, by_link
        )

    async def history(self, twin_id: str, before: int | None, limit: int) -> answers.HistoryPage:
        twin = await self._store.get(twin_id)
        history = twin.history
        newest_first = range(history.start, history.end)[::-1][
            max(history.decisions + 1 - before, 0) if before else 0 :
        ]
        entries = list(map(first_fields.entry, await views.history_entries(self._store, twin, newest_first[:limit])))
        return answers.HistoryPage(entries, entries[-1].number if entries and len(newest_first) > limit else None)

    async def what_if(self, twin_id: str, request: WhatIf) -> answers.Trial:
        twin = await self._store.get(twin_id)  # A copy of its own, which is never saved.
        values = twin.terms.profile.model_dump()
        values["weights"] |= request.weights
        twin.terms = terms_of(decode_profile(msgspec.json.encode(values)).model_dump_json().encode())
        answer, situation = await self._decider.try_out(twin, named(checked_for(twin, request.task)))
        if isinstance(answer, Problem):
            raise answer
        observation = TWIN(situation)[0]
        features = {name: observation[columns].tolist() for name, columns in TWIN.columns.items()}
        return answers.Trial(answer.decision, features)

    async def forecast(self, caller: Caller, twin_id: str, request: ForecastRequest) -> answers.Forecast:
        """A vehicle's own votes would show a viewer where it has been."""
        twin = await self._store.get(twin_id)
        if not twin.terms.profile.continuous:
            raise problem(
                "invalid_field", "A forecast needs a twin in continuous time, and this one has a slot rule", "id"
            )
        return await self._decider.forecast(twin, request, with_own_votes=caller.role != "viewer")

    async def page(self, after: str, limit: int, wanted: Filter) -> answers.TwinPage:
        page = answers.TwinPage([], after)
        for _ in range(_MOST_ROUNDS):
            if page.next is None or len(page.twins) == limit:
                break
            if self._hosted:
                ids, more, failure = [self._hosted] * (self._hosted > after), False, None
            else:
                ids, more, failure = await self._directory.page(page.next, limit - len(page.twins), wanted)
            twins = [twin for twin in await self._store.summaries(ids) if isinstance(twin, Twin)]
            page.twins += [views.summary(twin) for twin in twins if twin.revision and wanted.passes(twin.state)]
            page.next = ids[-1] if more else None
            page.partial |= failure is not None or len(twins) < len(ids)
        return page

    async def _one(self, operation: Operation) -> Any:
        await self._engine.perform((operation,))
        if operation.refusal:
            raise Problem(operation.refusal.document)
        return operation.result

    def _batched(self, caller: Caller, item: BatchReport | BatchDecide | Unreadable, explain: bool) -> Operation:
        try:
            if isinstance(item, Unreadable):
                raise item.problem
            twin_id = self.permitted(caller, item.id, write=True)
        except Problem as refused:
            return Operation(item.id or "", refusal=refused)
        return (
            Report(twin_id, item.telemetry) if isinstance(item, BatchReport) else Decide(twin_id, item, explain=explain)
        )


def _are_plain(items: Sequence[object], ids: Sequence[str]) -> bool:
    """Whether every item could be read and has a proper id: as `is_twin_id`, for all of them at once."""
    text, lengths = "".join(ids), set(map(len, ids))
    if not (text.isprintable() and "/" not in text and 0 not in lengths and max(lengths, default=0) <= MAX_ID_LENGTH):
        return False
    return "." not in ids and ".." not in ids and Unreadable not in map(type, items)


def _check_match(twin: Twin, if_match: str | None) -> None:
    tags = [tag.strip() for tag in (if_match or "").split(",")]
    if if_match is not None and not (twin.revision and ("*" in tags or twin.terms.etag in tags)):
        raise problem("profile_changed", "If-Match does not name the twin's current profile", "If-Match")
