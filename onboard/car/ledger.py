"""The advice in hand, and the outcomes that the twin has yet to get. Callers and the reporter's thread meet here."""

import itertools
import threading
import time
import uuid
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

from onboard.car.calls import IN_THE_CAR, Advice, Call, Kind, Model
from onboard.car.readings import Readings, UplinkMeter
from onboard.car.tasks import task_of
from twin_api import Activity, BaseStation, Decision, Location, Outcome, Task

ADVICE_LASTS_S = 3.0
"""From when it was asked for. It outlives one lost exchange, and then the twin counts as gone."""
MAX_UNSENT_CALLS = 256
"""Older ones are dropped."""
_SIZE_RATIO, _DEADLINE_RATIO = 2.0, 1.25
"""Calls of one function share advice while their sizes and their deadlines are within these factors."""
_SIZE_CLASSES, _MOST_FUNCTIONS = 4, 100
"""Of one function, and of one vehicle. The one that was used longest ago makes room."""
_GUESSED_COMPRESSION = 0.1
"""Until a call has been encoded."""
_FORGET_AFTER_S = 60.0
"""An unused size class is dropped after this long, unless it is the function's latest."""


@dataclass(eq=False)
class SizeClass:
    """Calls of one function that are of about one size."""

    kind: Kind
    size_mb: float
    used_at: float
    result_mb: float = 0.0
    compression: float = _GUESSED_COMPRESSION
    first: Advice | None = None
    """For the next call alone: it carries the decision's id, and may be a probe."""
    first_until: float = 0.0
    shared: Advice = IN_THE_CAR
    shared_until: float = 0.0
    failed_at: float = 0.0

    def task(self, task_id: str, may_encode: bool) -> Task:
        encoded_mb = self.size_mb * self.compression if may_encode else None
        return task_of(self.kind, self.size_mb, self.result_mb, encoded_mb, task_id)

    def takes(self, kind: Kind, size_mb: float) -> bool:
        is_like_size = 1 / _SIZE_RATIO < size_mb / self.size_mb < _SIZE_RATIO
        is_like_deadline = 1 / _DEADLINE_RATIO < kind.deadline_s / self.kind.deadline_s < _DEADLINE_RATIO
        return is_like_size and is_like_deadline and kind._replace(deadline_s=self.kind.deadline_s) == self.kind


class Unsent(NamedTuple):
    kind: Kind
    call: Call
    task_id: str
    readings: Readings
    ended_at: float
    cut_off: bool = False
    """The twin could not be reached either, just after the call: so it was the link that failed, not the server."""

    def outcomes(self) -> list[Outcome]:
        call = self.call
        task = task_of(self.kind, call.size_mb, call.result_mb, call.attempts[0].encoded_mb)
        return [
            Outcome(
                self.task_id,
                number,
                "handover" if self.cut_off and attempt.status != "finished" else attempt.status,
                attempt.target,
                attempt.latency_s,
                missed_deadline=attempt.status == "finished" and call.missed_deadline,
                upload_s=attempt.upload_s,
                run_s=attempt.run_s,
                server=attempt.server,
                variant=attempt.variant,
                task=task,
            )
            for number, attempt in enumerate(call.attempts)
        ]


class Ledger:
    """An `Adviser` that only hands out what the twin has said."""

    def __init__(self) -> None:
        self.location: Location | None = None
        self.link = BaseStation(None)
        self.news = threading.Event()
        """Set when there is something to tell the twin."""
        self._lock = threading.Lock()
        self._meter = UplinkMeter()
        self._classes: dict[Model, list[SizeClass]] = {}
        self._unsent: deque[Unsent] = deque(maxlen=MAX_UNSENT_CALLS)
        self._under_way: list[Advice] = []
        self._prefix, self._numbers = uuid.uuid4().hex[:6], itertools.count(1)

    @property
    def readings(self) -> Readings:
        return Readings(self.location, self._meter.add_to(self.link, time.monotonic()))

    def new_task_id(self) -> str:
        """Other processes on the car share its twin."""
        return f"{self._prefix}-{next(self._numbers)}"

    def advise(self, kind: Kind, size_mb: float) -> Advice:
        now = time.monotonic()
        with self._lock:
            sizes = self._class_of(kind, size_mb, now)
            first, sizes.first = sizes.first, None
            if first and now < sizes.first_until:
                advice = first
            else:
                advice = sizes.shared if now < sizes.shared_until else IN_THE_CAR
            self._under_way.append(advice)
        return advice

    def record(self, kind: Kind, advice: Advice, call: Call | None) -> None:
        now = time.monotonic()
        with self._lock:
            self._under_way.remove(advice)
            if call is None:
                return
            sizes = self._class_of(kind, call.size_mb, now)
            sizes.result_mb = call.result_mb
            if encoded_mb := call.attempts[0].encoded_mb:
                sizes.compression = encoded_mb / call.size_mb
            if call.attempts[0].status != "finished":  # Until the twin has heard of this, its advice is out of date.
                sizes.first, sizes.shared, sizes.failed_at = None, IN_THE_CAR, now
            self._unsent.append(Unsent(kind, call, advice.task_id or self.new_task_id(), self.readings, now))
            self._meter.note(call, now)
        self.news.set()

    def size_classes(self) -> list[SizeClass]:
        """Those to ask about."""
        unused_since = time.monotonic() - _FORGET_AFTER_S
        with self._lock:
            for classes in self._classes.values():
                classes[:-1] = [each for each in classes[:-1] if each.used_at > unused_since]
            return [each for classes in self._classes.values() for each in classes]

    def accept(self, sizes: SizeClass, decision: Decision, asked_at: float) -> None:
        server = decision.server if decision.target == "mec" else None
        advice = Advice(
            decision.target, server, decision.give_up_after_s, probe=decision.probe, variant=decision.variant
        )
        with self._lock:
            if asked_at < sizes.failed_at:
                return
            sizes.first, sizes.first_until = advice._replace(task_id=decision.task_id), asked_at + ADVICE_LASTS_S
            if not decision.probe:
                sizes.shared, sizes.shared_until = advice, sizes.first_until

    def take_unsent(self, most: int) -> list[Unsent]:
        with self._lock:
            return [self._unsent.popleft() for _ in range(min(most, len(self._unsent)))]

    def put_back(self, unsent: list[Unsent]) -> None:
        with self._lock:
            self._unsent = deque([*unsent, *self._unsent], MAX_UNSENT_CALLS)

    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def activity(self) -> Activity:
        with self._lock:
            latest = self._under_way[-1] if self._under_way else None
        return Activity("computing", latest.target, latest.server) if latest else Activity("idle")

    def _class_of(self, kind: Kind, size_mb: float, now: float) -> SizeClass:
        """It becomes the function's latest, and takes this size and deadline."""
        classes = self._classes[kind.model] = self._classes.pop(kind.model, [])
        if len(self._classes) > _MOST_FUNCTIONS:
            del self._classes[next(iter(self._classes))]
        found = next((each for each in classes if each.takes(kind, size_mb)), None)
        if found is None:
            found = SizeClass(kind, size_mb, now)
        else:
            classes.remove(found)
            found.kind, found.size_mb, found.used_at = kind, size_mb, now
        classes.append(found)
        del classes[:-_SIZE_CLASSES]
        return found
