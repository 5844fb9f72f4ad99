"""When the next part goes to one store, and over which link. A cheap link comes first, and then the twin's advice."""

import asyncio
import itertools
import math
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from offloading.model.waits import ask_again_after_s
from onboard.car.questions import Questions, Wish
from onboard.car.reaching.connections import ServerError
from onboard.car.reaching.pacing import Pacer
from onboard.car.uploading.handle import UploadJob
from onboard.car.uploading.stores import ObjectStore
from twin_api import Decision

_PROBE_S, _RETRY_S, _LONGEST_RETRY_S = 3.0, 0.5, 10.0
_HEARD_LASTS_S, _ADVICE_LASTS_S, _TWIN_PATIENCE_S = 5.0, 5.0, 4.0
_GUESSED_RATE, _SLOWDOWN = 125_000.0, 3.0
"""A link that may have to take over is counted on for this many bytes a second, or for a third of its last rate."""
_SPARE_S, _CHOOSING_S = 30.0, 120.0
"""Kept in hand; and left to the twin for finding a good place on a dear link. Each is at most a quarter of all."""


@dataclass
class StoreLink:
    """One link to the store."""

    price_per_mb: float
    pacer: Pacer
    is_up: bool = True
    checked_at: float = -math.inf
    failures: int = 0
    rate: float | None = None
    """Of its last part, in bytes a second."""
    trouble: str = ""

    @property
    def check_at(self) -> float:
        pause_s = min(_RETRY_S * 2 ** min(self.failures, 10), _LONGEST_RETRY_S) if self.failures else _HEARD_LASTS_S
        return self.checked_at + pause_s

    def note(self, trouble: str = "") -> None:
        self.is_up, self.trouble, self.checked_at = not trouble, trouble, time.monotonic()
        self.failures = self.failures + 1 if trouble else 0


class NextPart(NamedTuple):
    """A link to send on now; or else how long to pause, and what for."""

    link: str | None
    pause_s: float = 0.0
    cause: str = ""


class Backlog(NamedTuple):
    """The uploads up to the one whose deadline presses most."""

    size: int
    left_s: float
    within_s: float


class _Advised(NamedTuple):
    wish: Wish
    answer: Decision | None
    until: float


class PartTiming:
    def __init__(self, store: ObjectStore, reaches: Mapping[str, StoreLink], questions: Questions) -> None:
        self.store, self.reaches, self._questions = store, reaches, questions
        self._advised: _Advised | None = None

    def forget_advice(self) -> None:
        self._advised = None

    async def any_link(self, job: UploadJob) -> NextPart:
        await self._check(job, self.reaches)
        up = self._up(self.reaches)
        return NextPart(up[0]) if up else self._pause(self.reaches, "a link to the store")

    async def turn(self, jobs: Sequence[UploadJob]) -> NextPart:
        """`jobs` are in the order of their deadlines."""
        least = min(each.price_per_mb for each in self.reaches.values())
        cheap = [name for name, each in self.reaches.items() if each.price_per_mb == least]
        dear_rates = [_sure_rate(each) for name, each in self.reaches.items() if name not in cheap]
        sure_rate = max(dear_rates or map(_sure_rate, self.reaches.values()))
        backlog = _backlog(jobs, sure_rate)
        spare_s = backlog.left_s - backlog.size / sure_rate - min(_SPARE_S, backlog.within_s / 4)
        if dear_rates:
            await self._check(jobs[0], cheap)
            for name in self._up(cheap):  # It may be a hotspot, which a wait would lose.
                if spare_s > 0 or self._is_in_time(name, backlog):
                    return NextPart(name)
            if spare_s > 0 and await self._holds_out(cheap, backlog, spare_s):
                return self._pause(cheap, f"a cheap link ({', '.join(cheap)})", spare_s)
        await self._check(jobs[0], self.reaches)
        if not (up := self._up(self.reaches)):
            return self._pause(self.reaches, "a link to the store")
        # The twin does not know what live calls will leave of a link.
        wait_s = spare_s if any(self.reaches[name].pacer.is_shared for name in up) else backlog.left_s
        advice = await self._advice(up, backlog, wait_s) if wait_s > 0 or len(up) > 1 else None
        if advice and advice.start_after_s and self._advised:
            return NextPart(
                None, self._advised.until - time.monotonic(), f"a better place, in {advice.start_after_s:.0f} s"
            )
        if advice and advice.link in up and not dear_rates:
            return NextPart(advice.link)
        in_time = [name for name in up if self._is_in_time(name, backlog)]
        return NextPart(in_time[0] if in_time else max(up, key=lambda name: self.reaches[name].rate or math.inf))

    async def _holds_out(self, cheap: Sequence[str], backlog: Backlog, spare_s: float) -> bool:
        """To the last if the twin foresees a cheap link in time, and if there is no twin to make use of the time."""
        is_early = spare_s > min(_CHOOSING_S, backlog.within_s / 4)
        return bool(await self._advice(cheap, backlog, spare_s)) or is_early or not self._questions.is_answered

    async def _advice(self, links: Sequence[str], backlog: Backlog, wait_s: float) -> Decision | None:
        down = tuple(name for name in links if not self.reaches[name].is_up)
        left_s = backlog.left_s - min(_TWIN_PATIENCE_S, backlog.within_s / 4)
        wish = Wish(backlog.size / 1e6, left_s, min(wait_s, left_s), tuple(links), down)
        advised = self._advised
        if not (
            advised
            and (advised.wish.links, advised.wish.down) == (wish.links, down)
            and time.monotonic() < advised.until
        ):
            answer = await self._questions.ask(wish, _TWIN_PATIENCE_S)
            lasts_s = ask_again_after_s(answer.start_after_s) if answer and answer.start_after_s else _ADVICE_LASTS_S
            until = time.monotonic() + (lasts_s if answer or not down else _LONGEST_RETRY_S)
            self._advised = advised = _Advised(wish, answer, until)
        return advised.answer

    async def _check(self, job: UploadJob, links: Sequence[str] | Mapping[str, StoreLink]) -> None:
        """A link that has no rival is simply tried, unless it has failed."""

        async def probe(name: str) -> None:
            try:
                async with asyncio.timeout(_PROBE_S * (1 + min(self.reaches[name].failures, 2))):
                    await self.store.probe(job.entry, name)
            except (ServerError, TimeoutError) as error:
                self.reaches[name].note(str(error) or "it does not answer")
            else:
                self.reaches[name].is_up, self.reaches[name].checked_at = True, time.monotonic()

        due = [name for name in links if time.monotonic() >= self.reaches[name].check_at]
        await asyncio.gather(*(probe(name) for name in due if len(self.reaches) > 1 or not self.reaches[name].is_up))

    def _up(self, links: Sequence[str] | Mapping[str, StoreLink]) -> list[str]:
        """The cheapest first, and among those the quickest."""
        up = [(self.reaches[name], name) for name in links if self.reaches[name].is_up]
        return [name for _, name in sorted(up, key=lambda pair: (pair[0].price_per_mb, -(pair[0].rate or math.inf)))]

    def _is_in_time(self, link: str, backlog: Backlog) -> bool:
        return backlog.size <= (self.reaches[link].rate or math.inf) * backlog.left_s

    def _pause(self, links: Sequence[str] | Mapping[str, StoreLink], cause: str, most_s: float = math.inf) -> NextPart:
        soonest = min((self.reaches[name] for name in links), key=lambda each: each.check_at)
        return NextPart(None, min(soonest.check_at - time.monotonic(), most_s), f"{cause}: {soonest.trouble}")


def _sure_rate(reach: StoreLink) -> float:
    return reach.rate / _SLOWDOWN if reach.rate else _GUESSED_RATE


def _backlog(jobs: Sequence[UploadJob], rate: float) -> Backlog:
    sizes = itertools.accumulate(job.entry.size - job.entry.sent for job in jobs)
    each = (Backlog(size, job.left_s, job.entry.manifest.within_s) for size, job in zip(sizes, jobs, strict=True))
    return min(each, key=lambda backlog: backlog.left_s - backlog.size / rate)
