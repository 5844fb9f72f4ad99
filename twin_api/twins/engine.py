"""Applies operations in turns. A turn takes whatever is waiting, so a lone request never waits for company,
and under load many share one pass of the policy and one write. Nothing is answered before it is stored.
"""

import asyncio
import logging
import random
import time
from collections import deque
from collections.abc import Sequence
from functools import partial
from itertools import islice

from twin_api.classic.learner import Verdict
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import Simulation
from twin_api.problems import Problem, problem
from twin_api.replica.metrics import Metrics
from twin_api.replica.settings import ServiceSettings
from twin_api.store.repository import Store
from twin_api.store.twin import HEAD, Twin
from twin_api.twins import answering, outcomes
from twin_api.twins.decisions import Decider
from twin_api.twins.feed import Feed
from twin_api.twins.learning import Learning, Taught
from twin_api.twins.operations import Decide, Edit, Operation, Turn

_TURN_OPERATIONS = 500
"""A pass of the policy costs as much as a hundred reports, so a replica that is behind catches up in long turns."""
_OVERLAP_OPERATIONS = 200
_WRITTEN_AHEAD_OPERATIONS = 30
"""With this many on twins that ask nothing, those are written first: Redis then works while the policy does."""
_GATHERING_ROUNDS = 3
"""Of the event loop, in which requests that have already arrived are read, and join the turn."""
_MAX_WAITING_OPERATIONS = 20_000
_MAX_ATTEMPTS = 30
_CACHED_TWINS = 20_000
_UNSURE_FOR = 20
"""A twin that another replica has changed is read before each use, until it has been found unchanged this often."""
_OUTDATED = b"outdated"
"""A version that no stored twin has."""

log = logging.getLogger("roadtwin")


class Engine:
    def __init__(
        self,
        store: Store,
        exchange: Exchange,
        decider: Decider,
        learning: Learning,
        feed: Feed,
        metrics: Metrics,
        settings: ServiceSettings,
    ) -> None:
        self._store, self._exchange, self._decider, self._learning = store, exchange, decider, learning
        self._feed, self._metrics, self._settings = feed, metrics, settings
        learning.classic.store_verdicts = self._store_verdicts
        self._jobs: deque[tuple[Sequence[Operation], asyncio.Future[None]]] = deque()
        self._waiting = 0
        self._wake = asyncio.Event()
        self._cache: dict[str, Twin] = {}
        """The least recently used first."""

    async def perform(self, operations: Sequence[Operation]) -> None:
        """Give each operation its result or refusal. Raises a Problem if there is no room for them."""
        if self._waiting + len(operations) > _MAX_WAITING_OPERATIONS:
            raise problem("overloaded", f"{self._waiting} operations are waiting already")
        if operations:
            await self._enqueue(operations)

    async def simulate(self, operations: Sequence[Operation], simulation: Simulation) -> None:
        """`perform`, with nothing left to the order in which things happen to finish."""
        for operation in operations:
            operation.simulation = simulation
        for is_question in (False, True):
            await self.perform([each for each in operations if (type(each) is Decide) is is_question])
            await self._learning.shared.settled(longest_s=None)

    async def run(self) -> None:
        """With much waiting, a turn on other twins starts while the last one is still with Redis."""
        previous, previous_ids = asyncio.create_task(asyncio.sleep(0)), set[str]()
        while True:
            self._wake.clear()
            if not self._jobs:
                await self._wake.wait()
            if self._waiting < _OVERLAP_OPERATIONS:
                await previous
            for _ in range(_GATHERING_ROUNDS):
                await asyncio.sleep(0)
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

    def _store_verdicts(self, verdicts: dict[str, Verdict]) -> None:
        """Without waiting: if it fails, the vehicle's next surprise is only trusted less."""

        def change(verdict: Verdict, twin: Twin) -> None:
            twin.own.judge(*verdict)
            if twin.own.is_new:
                twin.touch()

        self._enqueue([Edit(twin_id, partial(change, verdict)) for twin_id, verdict in verdicts.items()])

    def _enqueue(self, operations: Sequence[Operation]) -> asyncio.Future[None]:
        done = asyncio.get_running_loop().create_future()
        self._jobs.append((operations, done))
        self._waiting += len(operations)
        self._wake.set()
        return done

    async def _answer(self, operations: list[Operation], futures: list[asyncio.Future[None]]) -> None:
        asking = {each.twin_id for each in operations if type(each) is Decide}
        ahead = [each for each in operations if each.twin_id not in asking]
        if asking and len(ahead) >= _WRITTEN_AHEAD_OPERATIONS:
            applied = asyncio.Event()
            writing = asyncio.create_task(self._turn(ahead, applied))
            writing.add_done_callback(lambda _: applied.set())
            await applied.wait()  # The decisions must see the load in these reports.
            await self._turn([each for each in operations if each.twin_id in asking])
            await writing
        else:
            await self._turn(operations)
        for done in futures:
            if not done.cancelled():
                done.set_result(None)

    async def _turn(self, operations: list[Operation], applied: asyncio.Event | None = None) -> None:
        refusal = problem("overloaded", "Other replicas keep changing this twin", "id")
        try:
            for attempt in range(_MAX_ATTEMPTS):
                if not (operations := await self._attempt(operations, applied)):
                    return
                for operation in operations:
                    operation.reset()
                # A random pause, so that two replicas that want one twin do not stay in step.
                await asyncio.sleep(random.uniform(0, 0.001 * attempt))
        except _Unexpected:
            by_twin: dict[str, list[Operation]] = {}
            for operation in operations:
                operation.reset()
                by_twin.setdefault(operation.twin_id, []).append(operation)
            if len(by_twin) > 1:  # Nothing was stored, so each twin can try by itself, and only the culprit fails.
                for some in by_twin.values():
                    await self._turn(some)
                return
            log.exception("operation failed")
            refusal = problem("internal_error", "The operation failed")
        except Exception:
            log.exception("turn failed")
            refusal = problem("internal_error", "The operation failed")
        for operation in operations:
            operation.refusal = refusal

    async def _attempt(self, operations: list[Operation], applied: asyncio.Event | None) -> list[Operation]:
        """Change and write the twins. Returns the operations on those that another replica wrote first.

        A cached twin is taken to be current, as it nearly always is. Redis checks that when it is written.
        """
        # A twin is out of the cache while it has changes that are not stored, so a failure leaves none there.
        cache, ids = self._cache, dict.fromkeys([each.twin_id for each in operations])
        twins = {twin_id: cache.pop(twin_id) if twin_id in cache else Twin(twin_id) for twin_id in ids}
        unsure = [twin for twin in twins.values() if twin.unsure_for or not twin.version]
        problems = await self._read(unsure, twins) if unsure else {}
        try:
            taught = await self._apply(operations, twins, problems)
        except Exception as error:
            raise _Unexpected from error
        if applied:
            applied.set()

        changed = [twin for twin in twins.values() if (HEAD in twin.writes or twin.erased) and twin.id not in problems]
        outrun = set[str]()
        for twin, saved in zip(changed, await self._store.save(changed), strict=True):
            if saved == 1:
                twin.stored()
            elif isinstance(saved, Problem):
                problems[twin.id] = saved
            else:
                outrun.add(twin.id)
        if len(changed) < len(twins):  # An answer that changed nothing must not rest on an old copy either.
            settled = {twin.id for twin in (*changed, *unsure)} | problems.keys()
            unchanged = [twin for twin in twins.values() if twin.id not in settled]
            problems |= await self._read(unchanged, twins)
            outrun |= {twin.id for twin in unchanged if twins[twin.id] is not twin}
        return self._conclude(operations, twins, taught, problems, outrun)

    async def _read(self, some: list[Twin], twins: dict[str, Twin]) -> dict[str, Problem]:
        problems = {}
        for old, new in zip(some, await self._store.refreshed(some), strict=True):
            if isinstance(new, Problem):
                problems[old.id] = new
            elif new is old:
                old.unsure_for = max(old.unsure_for - 1, 0)
            else:
                twins[old.id], new.unsure_for = new, _UNSURE_FOR if old.version else 0
        return problems

    async def _apply(self, operations: list[Operation], twins: dict[str, Twin], problems: dict[str, Problem]) -> Taught:
        turn = Turn(self._exchange, time.time_ns() // 1000, self._settings.stale_after_s)
        for operation in operations:
            if operation.twin_id not in problems:
                try:
                    operation.apply(twins[operation.twin_id], turn)
                except Problem as refusal:
                    operation.refusal = refusal.with_traceback(None)
        recalled = [(each.twin, each.key) for each in turn.heard] + [(twin, each.key) for twin, each in turn.asked]
        if sealed := [(twin, at) for twin, key in recalled if (at := twin.history.sealed_position(key)) is not None]:
            problems |= await self._store.read_blocks(sealed)
        taught = outcomes.settle(turn, self._learning)
        if turn.asked:
            await answering.answer(turn, self._decider, self._settings.history_size)
        for twin, _ in sealed:
            twin.history.blocks.clear()
        return taught

    def _conclude(
        self,
        operations: list[Operation],
        twins: dict[str, Twin],
        taught: Taught,
        problems: dict[str, Problem],
        outrun: set[str],
    ) -> list[Operation]:
        again = []
        if problems or outrun:
            for operation in operations:
                operation.refusal = problems.get(operation.twin_id, operation.refusal)
            again, undone = [each for each in operations if each.twin_id in outrun], outrun | problems.keys()
            operations = [each for each in operations if each.twin_id not in undone]
            taught = taught.without(undone)
            for twin_id in undone:
                twins[twin_id] = Twin(twin_id)
            for twin_id in outrun:
                self._cache[twin_id] = twins[twin_id]
                twins[twin_id].version, twins[twin_id].unsure_for = _OUTDATED, _UNSURE_FOR
        self._cache.update({twin_id: twin for twin_id, twin in twins.items() if twin.revision})
        for twin_id in list(islice(self._cache, max(len(self._cache) - _CACHED_TWINS, 0))):
            del self._cache[twin_id]
        self._learning.teach(taught)
        self._feed.add(operations)
        answering.count(operations, self._metrics)
        return again


class _Unexpected(Exception):
    """A fault of the service's own, before anything was written."""
