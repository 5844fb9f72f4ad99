"""What the caller of `Vehicle.upload` holds."""

import asyncio
import threading
import time
from collections.abc import Callable, Generator
from concurrent.futures import Future
from typing import Any, Literal, NamedTuple

from offloading.errors import UploadError
from onboard.car.uploading.bodies import PartBody
from onboard.car.uploading.spool import SpooledFile
from onboard.car.uploading.stores import shown

State = Literal["waiting", "sending", "done", "failed", "cancelled"]


class Delivery(NamedTuple):
    """`latency_s` is from the file's acceptance. `mb_by_link` has the parts that this process sent."""

    to: str
    size_mb: float
    latency_s: float
    missed_deadline: bool
    mb_by_link: dict[str, float]


class UploadJob:
    """One entry of the spool, as this process works on it."""

    def __init__(self, entry: SpooledFile) -> None:
        self.entry, self.outcome, self.lock = entry, Future[Delivery](), threading.Lock()
        self.outcome.set_running_or_notify_cancel()
        waited_s = time.time() - entry.manifest.accepted_at
        # A clock that has gone back, as after a boot with no time, cannot say how long is left.
        self.accepted_at = time.monotonic() - (waited_s if waited_s > -1 else entry.manifest.within_s)
        self.body: PartBody | None = None
        self.is_cancelled = self.is_finishing = False
        self.spoiled, self.cause, self.mb_by_link = 0, "", dict[str, float]()

    @property
    def left_s(self) -> float:
        return self.accepted_at + self.entry.manifest.within_s - time.monotonic()

    @property
    def is_landing(self) -> bool:
        """Its last request has gone, so the store may have the object."""
        body = self.body
        return self.is_finishing or (body is not None and body.written == self.entry.size)

    def deliver(self) -> None:
        latency_s, to = time.monotonic() - self.accepted_at, shown(self.entry.manifest.to)
        with self.lock:
            if not self.outcome.done():
                self.outcome.set_result(
                    Delivery(to, self.entry.size / 1e6, latency_s, self.left_s < 0, self.mb_by_link)
                )

    def fail(self, message: str) -> None:
        with self.lock:
            if not self.outcome.done():
                self.outcome.set_exception(UploadError(message))


class Upload:
    """A file on its way. Any thread may use this, and it can be awaited."""

    def __init__(self, job: UploadJob, cancel: Callable[[UploadJob], bool]) -> None:
        self._job, self._cancel = job, cancel
        self.to, self.size_mb = shown(job.entry.manifest.to), job.entry.size / 1e6

    def __repr__(self) -> str:
        return f"<Upload to {self.to}: {self.state}, {self.progress:.0%} of {self.size_mb:.4g} MB>"

    def __await__(self) -> Generator[Any, None, Delivery]:
        return asyncio.wrap_future(self._job.outcome).__await__()

    @property
    def state(self) -> State:
        job = self._job
        if job.outcome.done():
            return "cancelled" if job.is_cancelled else "failed" if job.outcome.exception() else "done"
        return "sending" if job.body or job.is_finishing else "waiting"

    @property
    def waiting_for(self) -> str | None:
        """In words, while its state is `waiting`."""
        return self._job.cause or "its turn" if self.state == "waiting" else None

    @property
    def progress(self) -> float:
        """From 0 to 1. It falls back if a part must be sent again."""
        entry, body = self._job.entry, self._job.body
        sent = entry.sent + (max(body.written - body.unacknowledged(), 0) if body else 0)
        return 1.0 if self.state == "done" else min(sent / (entry.size or 1), 0.999)

    def done(self) -> bool:
        return self._job.outcome.done()

    def result(self, timeout_s: float | None = None) -> Delivery:
        """It raises an UploadError with the cause, or a TimeoutError while the upload goes on."""
        return self._job.outcome.result(timeout_s)

    def cancel(self) -> bool:
        """Remove it from the spool, and its parts from the store. False if it has arrived, or is just arriving."""
        return self._cancel(self._job)
