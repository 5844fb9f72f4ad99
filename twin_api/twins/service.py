"""One replica: its parts, how they are wired, and their background work."""

import asyncio
import itertools
import logging
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress

from offloading.policy import Policy
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.pubsub import PubSub
from twin_api.problems import Problem
from twin_api.replica.metrics import Metrics
from twin_api.replica.settings import ServiceSettings
from twin_api.store import keys
from twin_api.store.database import Database
from twin_api.store.repository import Store
from twin_api.twins.decisions import Decider
from twin_api.twins.engine import Engine
from twin_api.twins.feed import Feed
from twin_api.twins.requests import Twins
from twin_api.twins.rollout import Rollout

_TICK_S = 0.5

log = logging.getLogger("roadtwin")


class Service:
    def __init__(self, settings: ServiceSettings, policy: Policy) -> None:
        self.settings = settings
        self.metrics = metrics = Metrics()
        self.database = database = Database(settings.redis_url, settings.redis_timeout_s)
        self.rollout = Rollout(database, policy)
        self._pubsub = PubSub(database)
        self._store = Store(database, settings.expire_after_s)
        self._exchange = exchange = Exchange(self._pubsub, database.number, settings.neighbour_ttl_s, metrics)
        self.feed = Feed(self._pubsub, database.number, self.rollout, metrics)
        decider = Decider(exchange, self.rollout, settings.stale_after_s)
        self._engine = Engine(self._store, exchange, decider, self.feed, settings.history_size)
        self.twins = Twins(self._store, self._engine, exchange, decider, settings)
        self._buckets = itertools.cycle(range(keys.BUCKETS))
        metrics.sites.set_function(lambda: len(exchange.views))
        metrics.redis_up.set_function(lambda: database.trouble is None)

    @asynccontextmanager
    async def running(self) -> AsyncIterator[None]:
        """It starts without Redis too, and says that it is not ready until Redis is there."""
        await self._follow_redis()
        works = (self._engine.run, self._pubsub.run, self._exchange.run, self._follow_redis, self._chores)
        tasks = [asyncio.create_task(_repeated(work)) for work in works]
        try:
            yield
        finally:
            for task in tasks:
                task.cancel()
            await asyncio.wait(tasks, timeout=1)
            await self.database.close()

    async def _follow_redis(self) -> None:
        await self.database.check()
        with suppress(Problem):
            await self.rollout.sync()

    async def _chores(self) -> None:
        self._exchange.tidy()
        with suppress(Problem):
            await self.feed.publish()
            await self._store.unlist_expired(next(self._buckets))


async def _repeated(work: Callable[[], Awaitable[None]]) -> None:
    """Run it again, a tick after it ends or fails."""
    while True:
        try:
            await work()
        except Exception:
            log.exception("background work failed")
        await asyncio.sleep(_TICK_S)
