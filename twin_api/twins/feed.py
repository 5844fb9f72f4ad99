"""The event stream. Twice a second each replica publishes a digest of what it saw, and hands every
replica's digests to its own readers, so one stream shows the whole fleet."""

import asyncio
import os
import time
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import islice

import msgspec

from offloading.model.actions import Target
from twin_api.answers import PolicyName
from twin_api.exchange.pubsub import Listener, PubSub
from twin_api.messages import Telemetry
from twin_api.problems import problem
from twin_api.replica.auth import Caller
from twin_api.replica.metrics import Metrics
from twin_api.replica.shares import place_to_give_up
from twin_api.store import keys
from twin_api.twins.digest import Digest, Figures, cells_of, seen
from twin_api.twins.operations import Decide, NewOutcome, Operation
from twin_api.twins.rollout import Rollout

_MAX_VEHICLES = 5000
_MAX_READERS = 100
_BACKLOG_BYTES = 8_000_000
_BACKLOG_DIGESTS = 200
_SILENCE_S = 5.0


class _Reader:
    def __init__(self, caller: Caller, twin_id: str | None) -> None:
        self.caller, self.twin_id = caller, twin_id
        self.backlog: list[bytes] = []
        self.wake = asyncio.Event()


class Feed:
    def __init__(self, pubsub: PubSub, database_number: int, rollout: Rollout, metrics: Metrics) -> None:
        self._pubsub, self._rollout, self._metrics = pubsub, rollout, metrics
        self._channel = keys.events_channel(database_number)
        self._replica = os.urandom(4).hex()
        self._readers: list[_Reader] = []
        self._digests_heard = 0
        self._watched = False
        self._figures, self._since = Figures(), time.monotonic()
        self._latest: dict[str, Telemetry] = {}
        self._outcomes: dict[str, Sequence[NewOutcome]] = {}

    def add(self, operations: Iterable[Operation]) -> None:
        """Take note of operations that have been stored."""
        reports = 0
        decided: defaultdict[tuple[Target, str | None], int] = defaultdict(int)
        for operation in operations:
            if (report := operation.news) is not None:
                reports += 1
                if self._watched:
                    self._note(operation.twin_id, report, operation.outcomes)
            if isinstance(operation, Decide) and (decision := operation.result):
                decided[decision.target, decision.degraded] += 1
        self._figures.reports += reports
        self._metrics.reports.inc(reports)
        for (target, degraded), count in decided.items():
            self._figures.decisions[target] += count
            self._metrics.decisions.labels(target).inc(count)
            if degraded:
                self._figures.degraded += count
                self._metrics.degraded.labels(degraded).inc(count)

    async def publish(self) -> None:
        """Vehicles are noted only while some replica has a reader, so an unwatched service pays nothing."""
        latest = {twin_id: self._latest.pop(twin_id) for twin_id in list(islice(self._latest, _MAX_VEHICLES))}
        vehicles = [seen(twin_id, report, self._outcomes.pop(twin_id, ())) for twin_id, report in latest.items()]
        cells, status = cells_of(latest.values()), self._rollout.status()
        policy = PolicyName(status.name, status.version)
        self._figures.seconds = time.monotonic() - self._since
        digest = Digest(self._replica, time.time(), policy, status.shadow, self._figures, vehicles, cells)
        self._figures, self._since = Figures(), time.monotonic()
        (replicas_with_readers,) = await self._pubsub.publish([(self._channel, msgspec.json.encode(digest))])
        self._watched = replicas_with_readers > 0

    @contextmanager
    def stream(self, caller: Caller, twin_id: str | None, until: float) -> Iterator[AsyncIterator[bytes]]:
        """Server-sent events, of one twin or all, until the given time or until the reader falls behind.

        When all places are taken, the oldest stream of a caller who has more than a fair share ends to make room.
        """
        if len(self._readers) >= _MAX_READERS:
            place = place_to_give_up([each.caller for each in self._readers], caller)
            if place is None:
                raise problem("overloaded", f"{_MAX_READERS} event streams are open already")
            self._drop(self._readers[place])
        if not self._readers:
            self._pubsub.subscribe(self._channel, Listener(self._heard, lambda live: None))
        self._readers.append(reader := _Reader(caller, twin_id))
        try:
            yield self._events(reader, until)
        finally:
            self._drop(reader)

    def close(self) -> None:
        for reader in list(self._readers):
            self._drop(reader)

    async def _events(self, reader: _Reader, until: float) -> AsyncIterator[bytes]:
        yield b"retry: 1000\n\n"
        while reader in self._readers and (left_s := until - time.time()) > 0:
            if reader.backlog:
                yield b"event: digest\ndata: " + reader.backlog.pop(0) + b"\n\n"
                continue
            reader.wake.clear()
            heard = self._digests_heard
            try:
                await asyncio.wait_for(reader.wake.wait(), min(_SILENCE_S, left_s))
            except TimeoutError:
                if left_s <= _SILENCE_S:
                    return
                # A replica hears its own digests too, so none at all means that it is cut off from Redis.
                yield b": no digest\n\n" if heard == self._digests_heard else b": no report\n\n"

    def _drop(self, reader: _Reader) -> None:
        if reader in self._readers:
            self._readers.remove(reader)
            reader.backlog.clear()
            reader.wake.set()
            if not self._readers:
                self._pubsub.unsubscribe(self._channel)

    def _heard(self, message: bytes) -> None:
        self._digests_heard += 1
        digest = None
        for reader in list(self._readers):
            if len(reader.backlog) >= _BACKLOG_DIGESTS or sum(map(len, reader.backlog)) > _BACKLOG_BYTES:
                self._metrics.dropped_readers.inc()
                self._drop(reader)
            elif reader.twin_id is None:
                reader.backlog.append(message)
            else:
                digest = digest or msgspec.json.decode(message, type=Digest)
                if own := [each for each in digest.vehicles if each.id == reader.twin_id]:
                    part = msgspec.structs.replace(digest, shadow=None, figures=None, vehicles=own, cells=[])
                    reader.backlog.append(msgspec.json.encode(part))
            if reader.backlog:
                reader.wake.set()

    def _note(self, twin_id: str, report: Telemetry, outcomes: Sequence[NewOutcome]) -> None:
        self._latest[twin_id] = report
        self._figures.dropped += report.dropped
        if outcomes:
            self._outcomes[twin_id] = outcomes
            for outcome in outcomes:
                self._figures.count(outcome)
