"""Where the uploader and the reporter's thread meet: a question for the twin, and the parts that it should hear of."""

import asyncio
import threading
import time
from collections import deque
from collections.abc import Callable, Collection
from concurrent.futures import Future
from contextlib import suppress
from typing import NamedTuple

from onboard.car.readings import Readings
from twin_api import Attempt, Decision, Outcome, Task

_LEAST, _MOST = 0.001, 1e6
"""Of a task's size and times."""
_KEPT_PARTS = 8


class Wish(NamedTuple):
    size_mb: float
    left_s: float
    wait_s: float
    links: tuple[str, ...]
    down: tuple[str, ...]
    """Those of them that do not lead to the store now."""

    def task(self, task_id: str, in_use: Collection[str | None]) -> Task | None:
        """A link that is down for the store, yet `in_use` for calls, cannot be reported as down. It is left out."""
        via = tuple(each for each in self.links if each not in self.down or each not in in_use)
        size_mb, left_s = (round(min(max(each, _LEAST), _MOST), 3) for each in (self.size_mb, self.left_s))
        wait_s = round(min(max(self.wait_s, 0.0), _MOST), 3)
        return Task(task_id, size_mb, deadline_s=left_s, upload_only=True, wait_s=wait_s, via=via) if via else None


class SentPart(NamedTuple):
    """One that had the link to itself."""

    readings: Readings
    """As it began."""
    link: str
    size_mb: float
    upload_s: float

    def outcome(self, task_id: str) -> Outcome:
        task = Task(size_mb=round(self.size_mb, 6), upload_only=True, via=(self.link,))
        return Outcome(task_id, target="cloud", upload_s=round(self.upload_s, 4), task=task, link=self.link)


class Questions:
    def __init__(self, news: threading.Event, readings: Callable[[], Readings], has_twin: bool) -> None:
        self._news, self.readings = news, readings
        self.is_answered = has_twin
        """The twin is there, as far as is known."""
        self.parts = deque[SentPart](maxlen=_KEPT_PARTS)
        self.sending: tuple[str, float] | None = None
        """The link of a part that has it to itself, and since when."""
        self._open = deque[tuple[Wish, Future[Decision | None]]](maxlen=1)

    async def ask(self, wish: Wish, patience_s: float) -> Decision | None:
        """None if the twin is away, or knows no way."""
        if not self.is_answered:
            return None
        self._open.append((wish, answer := Future[Decision | None]()))
        self._news.set()
        with suppress(TimeoutError):
            return await asyncio.wait_for(asyncio.wrap_future(answer), patience_s)
        return None

    def take(self) -> tuple[Wish, Future[Decision | None]] | None:
        """The question that waits. Its taker must answer it."""
        asked = self._open.pop() if self._open else None
        return asked if asked and asked[1].set_running_or_notify_cancel() else None

    def tell(self, part: SentPart) -> None:
        self.parts.append(part)
        self._news.set()

    def under_way(self) -> list[Attempt]:
        sending = self.sending
        return (
            [Attempt("uploading", "cloud", None, sending[0], round(time.monotonic() - sending[1], 3))]
            if sending
            else []
        )
