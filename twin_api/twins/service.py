"""One replica: its parts, how they are wired, and their background work."""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from offloading.compiled import compile_all
from offloading.policies.policy import Policy
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.pubsub import PubSub
from twin_api.problems import Problem
from twin_api.replica.metrics import Metrics
from twin_api.replica.settings import ServiceSettings
from twin_api.replica.ticks import until_tick_s
from twin_api.store.database import Database
from twin_api.store.directory import Directory
from twin_api.store.health import Health
from twin_api.store.repository import Store
from twin_api.twins.backups import Backups
from twin_api.twins.decisions import Decider
from twin_api.twins.engine import Engine
from twin_api.twins.feed import Feed
from twin_api.twins.learning import Learning
from twin_api.twins.requests import Twins
from twin_api.twins.rollout import Rollout

_TICKS_TO_CHECK_SETTINGS = 20

log = logging.getLogger("roadtwin")


class Service:
    def __init__(self, settings: ServiceSettings, policy: Policy) -> None:
        compile_all()
        self.settings = settings
        self.metrics = metrics = Metrics()
        self.database = database = Database(settings.redis_url, settings.redis_timeout_s)
        self.health = Health(database, settings.expire_after_s > 0)
        self.rollout = rollout = Rollout(database, policy)
        self._pubsub = pubsub = PubSub(database)
        store = Store(database, settings.expire_after_s)
        self._directory = Directory(database, store)
        self._exchange = exchange = Exchange(pubsub, database.number, settings.neighbour_ttl_s, metrics)
        self.learning = learning = Learning(database, pubsub, exchange, metrics, lambda: rollout.live)
        self.feed = Feed(pubsub, database.number, rollout, metrics)
        decider = Decider(exchange, learning, rollout, settings)
        self._engine = Engine(store, exchange, decider, learning, self.feed, metrics, settings)
        self.twins = Twins(store, self._directory, self._engine, exchange, decider, settings)
        self.backups = Backups(store, self._directory, self.health, self._engine, learning, settings.twin)
        self._ticks = itertools.count()
        policy.reset(0)
        metrics.sites.set_function(lambda: len(exchange.views))
        metrics.redis_up.set_function(lambda: database.trouble is None)
        metrics.redis_evicts.set_function(lambda: self.health.evicts)
        metrics.experience_rows.set_function(lambda: learning.rows)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """It starts without Redis too, and says that it is not ready until Redis is there."""
        await self.database.nodes.check()
        await self._follow_policy()
        with suppress(Problem):
            await self.learning.sync()
        journals = (self.learning.shared.run, self.learning.classic_shared.run)
        loops = (self._engine.run, self._pubsub.run, self._exchange.run, *journals)
        chores = (self.database.nodes.check, self._follow_policy, self._tell, self._tend)
        tasks = [asyncio.create_task(_repeated(work)) for work in (*loops, *chores)]
        try:
            yield
        finally:
            with suppress(Problem):
                await self.learning.sync()
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=1)
            self.database.nodes.close()

    async def _follow_policy(self) -> None:
        with suppress(Problem):
            await self.rollout.sync()

    async def _tell(self) -> None:
        self._exchange.tidy()
        await self.feed.publish()

    async def _tend(self) -> None:
        if next(self._ticks) % _TICKS_TO_CHECK_SETTINGS == 0:
            await self.health.memories()
        with suppress(Problem):
            await self.learning.migrate()
        with suppress(Problem):
            await self._directory.unlist_gone()
        with suppress(Problem):
            self.metrics.relisted.inc(await self._directory.list_missing())


async def _repeated(work: Callable[[], Awaitable[None]]) -> None:
    """Run it again at the next tick after it ends or fails."""
    while True:
        try:
            await work()
        except Exception:
            log.exception("background work failed")
        await asyncio.sleep(until_tick_s())
