"""The event stream. Twice a second each replica publishes a digest of what it saw, and hands every
replica's digests to its own readers, so one stream shows the whole fleet."""

import asyncio
import math
import os
import time
from collections import Counter
from collections.abc import AsyncIterator, Iterable
from itertools import islice

import msgspec

from offloading.actions import TARGETS, Target
from twin_api.answers import Doing, PolicyName, Shadow
from twin_api.exchange.pubsub import Listener, PubSub
from twin_api.messages import Telemetry
from twin_api.problems import problem
from twin_api.replica.metrics import Metrics
from twin_api.store import keys
from twin_api.twins.operations import Decide, Operation
from twin_api.twins.rollout import Rollout

_MAX_VEHICLES = 5000
_MAX_READERS = 100
_BACKLOG_BYTES = 8_000_000
_BACKLOG_DIGESTS = 200
_SILENCE_S = 5.0
_BINS_PER_DECADE = 40


class Figures(msgspec.Struct):
    """Counts and sums since the replica's last digest."""

    seconds: float = 0.0
    reports: int = 0
    decisions: dict[Target, int] = msgspec.field(default_factory=lambda: dict.fromkeys(TARGETS, 0))
    degraded: int = 0
    finished: int = 0
    missed: int = 0
    handovers: int = 0
    dropped: int = 0
    cost: float = 0.0
    latency_bins: dict[int, int] = {}
    """Finished tasks by round(40 x log10(seconds)), so that replicas' percentiles can be merged."""


class Seen(msgspec.Struct, omit_defaults=True, gc=False):
    """A vehicle as of its last report. `x` and `y` are metres, or longitude and latitude if `degrees`."""

    id: str
    x: float
    y: float
    doing: Doing
    rsu: str | None = None
    degrees: bool = False
    handover: bool = False


class Cell(msgspec.Struct, gc=False):
    id: str
    x: float
    y: float
    radius_m: float | None


class Digest(msgspec.Struct):
    replica: str
    time: float
    policy: PolicyName
    shadow: Shadow | None
    figures: Figures | None
    vehicles: list[Seen]
    cells: list[Cell]


class _Reader:
    def __init__(self, twin_id: str | None) -> None:
        self.twin_id = twin_id
        self.backlog: list[bytes] = []
        self.wake = asyncio.Event()


class Feed:
    def __init__(self, pubsub: PubSub, database_number: int, rollout: Rollout, metrics: Metrics) -> None:
        self._pubsub, self._rollout, self._metrics = pubsub, rollout, metrics
        self._channel = keys.events_channel(database_number)
        self._replica = os.urandom(4).hex()
        self._readers: set[_Reader] = set()
        self._watched = False
        self._figures, self._since = Figures(), time.monotonic()
        self._latest: dict[str, Telemetry] = {}
        self._handed_over: set[str] = set()

    def add(self, operations: Iterable[Operation]) -> None:
        """Take note of operations that have been stored."""
        reports, decided = 0, Counter[tuple[Target, str | None]]()
        for operation in operations:
            if (report := operation.news) is not None:
                reports += 1
                if self._watched:
                    self._note(operation.twin_id, report)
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
        rsus = {report.rsu.id: report.rsu for report in latest.values() if report.rsu}
        cells = [
            Cell(rsu.id, x, y, rsu.radius_m)
            for rsu in rsus.values()
            for x, y in ((rsu.x_m, rsu.y_m), (rsu.lon, rsu.lat))
            if x is not None and y is not None
        ]
        status, vehicles = self._rollout.status(), [self._seen(*item) for item in latest.items()]
        policy = PolicyName(status.name, status.version)
        self._figures.seconds = time.monotonic() - self._since
        digest = Digest(self._replica, time.time(), policy, status.shadow, self._figures, vehicles, cells)
        self._figures, self._since, self._handed_over = Figures(), time.monotonic(), set()
        (replicas_with_readers,) = await self._pubsub.publish([(self._channel, msgspec.json.encode(digest))])
        self._watched = replicas_with_readers > 0

    def stream(self, twin_id: str | None, until: float) -> AsyncIterator[bytes]:
        """Server-sent events, of one twin or all, until the given time or until the reader falls behind."""
        if len(self._readers) >= _MAX_READERS:
            raise problem("overloaded", f"{_MAX_READERS} event streams are open already")
        return self._events(_Reader(twin_id), until)

    def close(self) -> None:
        for reader in list(self._readers):
            self._drop(reader)

    async def _events(self, reader: _Reader, until: float) -> AsyncIterator[bytes]:
        if not self._readers:
            self._pubsub.subscribe(self._channel, Listener(self._heard, lambda live: None))
        self._readers.add(reader)
        try:
            yield b"retry: 1000\n\n"
            while reader in self._readers and time.time() < until:
                if reader.backlog:
                    yield b"event: digest\ndata: " + reader.backlog.pop(0) + b"\n\n"
                    continue
                reader.wake.clear()
                try:
                    await asyncio.wait_for(reader.wake.wait(), _SILENCE_S)
                except TimeoutError:
                    yield b": no digest\n\n"
        finally:
            self._drop(reader)

    def _drop(self, reader: _Reader) -> None:
        if reader in self._readers:
            self._readers.remove(reader)
            reader.backlog.clear()
            reader.wake.set()
            if not self._readers:
                self._pubsub.unsubscribe(self._channel)

    def _heard(self, message: bytes) -> None:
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

    def _note(self, twin_id: str, report: Telemetry) -> None:
        figures = self._figures
        self._latest[twin_id] = report
        figures.dropped += report.dropped
        for outcome in report.outcomes:
            if outcome.status == "handover":
                figures.handovers += 1
                self._handed_over.add(twin_id)
                continue
            figures.finished += 1
            figures.missed += outcome.missed_deadline
            figures.cost += outcome.cost or 0
            if outcome.latency_s:
                index = round(_BINS_PER_DECADE * math.log10(max(outcome.latency_s, 1e-4)))
                figures.latency_bins[index] = figures.latency_bins.get(index, 0) + 1

    def _seen(self, twin_id: str, report: Telemetry) -> Seen:
        where, activity = report.location, report.activity
        doing: Doing = "idle"
        if activity and activity.state != "idle":
            doing = "offline" if activity.state == "offline" else activity.target or "local"
        degrees = where.x_m is None
        x, y = (where.lon, where.lat) if degrees else (where.x_m, where.y_m)
        rsu = report.rsu.id if report.rsu else None
        return Seen(twin_id, x or 0.0, y or 0.0, doing, rsu, degrees, twin_id in self._handed_over)
