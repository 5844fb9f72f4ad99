"""The plans in hand, the calls under way and those that have ended. Callers and the reporter's thread meet here."""

import itertools
import math
import threading
import time
import uuid
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

from onboard.car.advising.following import Asking, Following
from onboard.car.advising.tasks import task_of
from onboard.car.advising.unsent import Unsent, sample
from onboard.car.calls import ENCODED, IN_THE_CAR, Advice, Call, Kind, Model
from onboard.car.reaching.routes import Route
from onboard.car.reaching.servers import IDLE_AFTER_S
from onboard.car.readings import Readings, with_measured_rate
from onboard.car.results import LOAD_LASTS_S, Results
from onboard.car.turns import is_car_busy
from twin_api import BaseStation, Decision, Location, RoutePoint, Task

_KEPT_CALLS = 256
"""For the next report's sample."""
_SIZE_RATIO, _DEADLINE_RATIO = 2.0, 1.25
"""Calls of one function share a plan while their sizes and their deadlines are within these factors."""
_SIZE_CLASSES, _MOST_FUNCTIONS = 4, 100
"""Of one function, and of one vehicle. The one that was used longest ago makes room."""
_GUESSED_COMPRESSION = 0.1
"""Until a call has been encoded."""
_PROBE_EVERY = 20
"""Calls, while there is no twin to say when."""
_RACES_A_CALL, _SAVED_RACES, _WORTH_A_RACE = 0.14, 3.0, 0.08
"""A second upload is made for at most this share of the calls, and only if it should save this share of the cost."""


@dataclass(eq=False)
class SizeClass:
    """Calls of one function that are of about one size."""

    kind: Kind
    size_mb: float
    used_at: float
    result_mb: float = 0.0
    compression: float = _GUESSED_COMPRESSION
    following: Following = field(default_factory=Following)
    firm: Advice | None = None
    """For every call, where the twin leaves the vehicle no choice."""
    decided: Advice | None = None
    """For the next call alone: it carries the decision's id, and may be a probe."""
    calls: int = 0

    def task(self, task_id: str, may_encode: bool) -> Task:
        encoded_mb = self.size_mb * self.compression if may_encode else None
        return task_of(self.kind, self.size_mb, self.result_mb, encoded_mb, task_id)

    def takes(self, kind: Kind, size_mb: float) -> bool:
        is_like_size = 1 / _SIZE_RATIO < size_mb / self.size_mb < _SIZE_RATIO
        is_like_deadline = 1 / _DEADLINE_RATIO < kind.deadline_s / self.kind.deadline_s < _DEADLINE_RATIO
        return is_like_size and is_like_deadline and kind._replace(deadline_s=self.kind.deadline_s) == self.kind


class Ledger:
    """The `Adviser` that follows the twin. `reach` gives the routes that serve a function now."""

    def __init__(
        self,
        links: Sequence[str],
        reach: Callable[[Model], Sequence[Route]],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.location: Location | None = None
        self.route: tuple[tuple[RoutePoint, ...], float] | None = None
        """With the time when it was given."""
        self.signals = {name: BaseStation(None) for name in links}
        self.news = threading.Event()
        """Set when there is something to tell the twin."""
        self._reach, self._clock, self._lock, self._results = reach, clock, threading.Lock(), Results()
        self._classes: dict[Model, list[SizeClass]] = {}
        self._unsent: deque[Unsent] = deque(maxlen=_KEPT_CALLS)
        self._under_way: list[Advice] = []
        self._races, self._used_at = 1.0, clock()
        self._prefix, self._numbers = uuid.uuid4().hex[:6], itertools.count(1)

    @property
    def readings(self) -> Readings:
        measured, now = self._results.seconds_a_mb, self._clock()
        links = tuple((name, with_measured_rate(each, measured.get(name), now)) for name, each in self.signals.items())
        return Readings(self.location, links)

    def note_reading(self) -> None:
        """It is news only while there are plans to keep fresh."""
        if self._clock() < self._used_at + IDLE_AFTER_S and not self.news.is_set():
            self.news.set()

    def new_task_id(self) -> str:
        """Other processes on the car share its twin."""
        return f"{self._prefix}-{next(self._numbers)}"

    def advise(self, kind: Kind, size_mb: float) -> Advice:
        self._used_at = now = self._clock()
        with self._lock:
            sizes = self._class_of(kind, size_mb, now)
            decided, sizes.decided, sizes.calls = sizes.decided, None, sizes.calls + 1
            advice = self._chosen(sizes, now)._replace(task_id=decided.task_id if decided else None)
            if decided and decided.probe and sizes.following.is_fresh(now):
                advice = self._probing(decided, advice)
            if kind.light_quality is not None and advice.target != "local":
                # The car's result is worth less, so it neither races nor takes over before it must.
                last_s = kind.deadline_s - 2 * self._results.in_car_s.get(kind.model, kind.deadline_s)
                advice = advice._replace(probe=False, give_up_after_s=max(advice.give_up_after_s or 0.0, last_s))
            elif advice.slow_after_s and advice.give_up_after_s:
                # Nothing is gained by dropping an offload while the car runs: it may still be first.
                in_car = IN_THE_CAR._replace(start_after_s=advice.give_up_after_s)
                advice = advice._replace(backups=(*advice.backups, in_car))
            self._under_way.append(advice)
        return advice

    def record(self, kind: Kind, advice: Advice, call: Call | None) -> None:
        now = self._clock()
        with self._lock:
            self._under_way.remove(advice)
            if call is None:
                return
            sizes = self._class_of(kind, call.size_mb, now)
            sizes.result_mb = call.result_mb
            for attempt in call.attempts:
                sizes.compression = attempt.encoded_mb / call.size_mb if attempt.encoded_mb else sizes.compression
            task_id, others_in_car = (
                advice.task_id or self.new_task_id(),
                sum(each.target == "local" for each in self._under_way),
            )
            self._unsent.append(Unsent(kind, call, task_id, advice.task_id is not None, self.readings, now))
            self._results.note(kind.model, advice, call, now, others_in_car)
        self.news.set()

    def size_classes(self) -> list[SizeClass]:
        """Those to ask about."""
        with self._lock:
            return [
                each
                for classes in self._classes.values()
                for each in classes
                if each.used_at > self._clock() - IDLE_AFTER_S
            ]

    def accept(self, sizes: SizeClass, size_mb: float, decision: Decision, asked_at: float) -> None:
        """The answer about calls of this size. A twin with a slot rule gives no plan, and its word is then firm."""
        server, plan = decision.server if decision.target == "mec" else None, decision.plan
        link = decision.link or (None if decision.target == "local" else next(iter(self.signals)))
        advice = Advice(decision.target, server, decision.give_up_after_s, None, decision.probe, decision.variant, link)
        with self._lock:
            sizes.decided, sizes.following = (
                advice._replace(task_id=decision.task_id),
                Following(plan, size_mb, asked_at),
            )
            if plan and not plan.is_firm:
                sizes.firm = None
            elif not decision.probe:
                sizes.firm = advice

    def take_unsent(self, most: int) -> list[Unsent]:
        """A sample. The others are dropped."""
        with self._lock:
            calls, self._unsent = self._unsent, deque(maxlen=_KEPT_CALLS)
        return sample(calls, most)

    def put_back(self, unsent: Sequence[Unsent]) -> None:
        with self._lock:
            self._unsent = deque([*unsent, *self._unsent], _KEPT_CALLS)

    def has_unsent(self) -> bool:
        return bool(self._unsent)

    def _chosen(self, sizes: SizeClass, now: float) -> Advice:
        if firm := sizes.firm:
            failed_at = self._results.failed_at.get(firm.way, -math.inf)
            return IN_THE_CAR if sizes.following.asked_at < failed_at > now - LOAD_LASTS_S else firm
        if not (routes := self._reach(sizes.kind.model)):
            return IN_THE_CAR
        encoded_mb = sizes.size_mb * sizes.compression
        call = Asking(
            sizes.kind, sizes.size_mb, encoded_mb, routes, self._under_way, self._results, not is_car_busy(), now
        )
        advice, backup, gain = sizes.following.choose(call)
        if not sizes.following.is_fresh(now) and sizes.calls % _PROBE_EVERY == 0:
            route = min(routes, key=lambda each: self._results.tried_at.get(each.way, -math.inf))
            variant = ENCODED if sizes.kind.encoded_quality is not None else None
            if route.way != advice.way:
                return Advice(*route.way[:2], probe=True, variant=variant, link=route.way.link)
        self._races = min(self._races + _RACES_A_CALL, _SAVED_RACES)
        if backup and gain > _WORTH_A_RACE and self._races >= 1:
            self._races -= 1
            return advice._replace(backups=(backup,))
        return advice

    def _probing(self, probe: Advice, usual: Advice) -> Advice:
        """A probe races what the call would otherwise have done, so the caller loses no time."""
        if usual.target == "local" or usual.link == probe.link:
            return usual if usual.way == probe.way and usual.variant == probe.variant else probe
        if probe.target == "local":  # Only a whole run measures the car.
            return probe
        if not usual.backups and self._races < 1:
            return usual
        self._races -= not usual.backups
        return probe._replace(probe=False, slow_after_s=math.inf, backups=(usual._replace(backups=()),))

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
