"""Applies operations in turns. A turn takes whatever is waiting, so a lone request never waits for company,
and under load many share one read, one pass of the policy and one write. Nothing is answered before it is stored.
"""

import asyncio
import logging
import random
from collections import OrderedDict, deque
from collections.abc import Sequence

import msgspec

from twin_api.answers import HistoryEntry
from twin_api.exchange.neighbours import Exchange
from twin_api.problems import Problem, problem
from twin_api.store.repository import Store
from twin_api.store.twin import Twin
from twin_api.twins.decisions import Decider
from twin_api.twins.feed import Feed
from twin_api.twins.operations import Decide, Operation
from twin_api.twins.situations import Question

_TURN_OPERATIONS = 200
_OVERLAP_OPERATIONS = 100
_MAX_WAITING_OPERATIONS = 20_000
_MAX_ATTEMPTS = 30
_CACHED_TWINS = 20_000

log = logging.getLogger("roadtwin")


class Engine:
    def __init__(self, store: Store, exchange: Exchange, decider: Decider, feed: Feed, history_size: int):
        self._store, self._exchange, self._decider, self._feed = store, exchange, decider, feed
        self._history_size = history_size
        self._jobs: deque[tuple[Sequence[Operation], asyncio.Future[None]]] = deque()
        self._waiting = 0
        self._wake = asyncio.Event()
        self._cache: OrderedDict[str, Twin] = OrderedDict()

    async def perform(self, operations: Sequence[Operation]) -> None:
        """Give each operation its result or refusal. Raises a Problem if that could not be done for all."""
        if self._waiting + len(operations) > _MAX_WAITING_OPERATIONS:
            raise problem("overloaded", f"{self._waiting} operations are waiting already")
        if operations:
            done = asyncio.get_running_loop().create_future()
            self._jobs.append((operations, done))
            self._waiting += len(operations)
            self._wake.set()
            await done

    async def run(self) -> None:
        """With much waiting, a turn on other twins starts while the last one is still with Redis."""
        previous, previous_ids = asyncio.create_task(asyncio.sleep(0)), set[str]()
        while True:
            self._wake.clear()
            if not self._jobs:
                await self._wake.wait()
            if self._waiting < _OVERLAP_OPERATIONS:
                await previous
            operations, futures = list[Operation](), []
            while self._jobs and len(operations) < _TURN_OPERATIONS:
                some, done = self._jobs.popleft()
                operations += some
                futures.append(done)
            self._waiting -= len(operations)
            ids = {operation.twin_id for operation in operations}
            if not ids.isdisjoint(previous_ids):
                await previous
            current = asyncio.create_task(self._answer(operations, futures))
            await previous
            previous, previous_ids = current, ids

    async def _answer(self, operations: list[Operation], futures: list[asyncio.Future[None]]) -> None:
        failure = await self._turn(operations)
        for done in futures:
            if done.cancelled():
                continue
            if failure:
                done.set_exception(Problem(failure.document))
            else:
                done.set_result(None)

    async def _turn(self, operations: list[Operation]) -> Problem | None:
        try:
            for attempt in range(_MAX_ATTEMPTS):
                if not (operations := await self._attempt(operations)):
                    return None
                # A random pause, so that two replicas that want one twin do not stay in step.
                await asyncio.sleep(random.uniform(0, 0.001 * attempt))
        except Problem as failure:
            return failure
        except Exception:
            log.exception("turn failed")
            return problem("internal_error", "The operation failed")
        for operation in operations:
            operation.refusal = problem("overloaded", "Other replicas keep changing this twin", "id")
        return None

    async def _attempt(self, operations: list[Operation]) -> list[Operation]:
        """Read, change and write the twins. Returns the operations on those that another replica wrote first."""
        ids = dict.fromkeys([operation.twin_id for operation in operations])
        # A twin is out of the cache while it has changes that are not stored, so a failure leaves none there.
        cached = [self._cache.pop(twin_id) if twin_id in self._cache else Twin(twin_id) for twin_id in ids]
        twins = dict(zip(ids, await self._store.refreshed(cached), strict=True))

        asked: list[tuple[Twin, Decide]] = []
        for operation in operations:
            twin = twins[operation.twin_id]
            operation.result = operation.refusal = operation.news = None
            if isinstance(twin, Problem):
                operation.refusal = twin
                continue
            try:
                operation.apply(twin, self._exchange)
            except Problem as refusal:
                operation.refusal = refusal.with_traceback(None)
            else:
                if isinstance(operation, Decide) and not twin.remembers(operation.key):
                    asked.append((twin, operation))
        if asked:
            await self._decide(asked)

        readable = [twin for twin in twins.values() if isinstance(twin, Twin)]
        changed = [twin for twin in readable if twin.writes or twin.erased]
        outrun = {twin.id for twin, saved in zip(changed, await self._store.save(changed), strict=True) if not saved}
        for twin in changed:
            twin.stored()
        self._cache.update({twin.id: twin for twin in readable if twin.revision and twin.id not in outrun})
        while len(self._cache) > _CACHED_TWINS:
            self._cache.popitem(last=False)
        self._feed.add([each for each in operations if each.twin_id not in outrun] if outrun else operations)
        return [each for each in operations if each.twin_id in outrun] if outrun else []

    async def _decide(self, asked: list[tuple[Twin, Decide]]) -> None:
        questions = [Question(twin, operation.task) for twin, operation in asked]
        answers = self._decider.decide(questions, await self._decider.situation(questions), shadowed=True)
        for (twin, operation), answer in zip(asked, answers, strict=True):
            if isinstance(answer, Problem):
                operation.refusal = answer
            elif not twin.revision:
                operation.refusal = problem("twin_not_found", f"Twin {twin.id} has just been deleted", "id")
            elif not twin.remembers(operation.key):
                answer.revision, time_s = twin.revision + 1, twin.state.report.time_s if twin.state else None
                entry = HistoryEntry(
                    twin.decisions + 1, operation.trip, time_s, operation.attempt, operation.task, answer
                )
                is_news = answer.action != twin.last_action
                twin.record(operation.key, answer.action, msgspec.json.encode(entry), self._history_size)
                operation.result = answer
                if is_news:
                    self._exchange.share(twin, twin.state)
