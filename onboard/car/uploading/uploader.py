"""A vehicle's uploads, one part at a time, on the servers' thread."""

import asyncio
import math
import ssl
import threading
import time
from collections.abc import Awaitable, Mapping
from contextlib import suppress
from pathlib import Path

from yarl import URL

from offloading.errors import InputError, UploadError
from onboard.car.links import Link
from onboard.car.notices import Notices, log
from onboard.car.questions import Questions, SentPart
from onboard.car.reaching.connections import ServerError
from onboard.car.reaching.servers import Servers
from onboard.car.results import LEAST_MEASURED_MB
from onboard.car.uploading.bodies import PartBody
from onboard.car.uploading.handle import Upload, UploadJob
from onboard.car.uploading.s3 import S3
from onboard.car.uploading.spool import Spool
from onboard.car.uploading.stores import ObjectStore, S3Store, Spoiled, in_parts, shown
from onboard.car.uploading.timing import NextPart, PartTiming, StoreLink

_TAKE_OVER_EVERY_S = 30.0
_WATCH_EVERY_S, _LEAST_SILENCE_S = 0.25, 30.0
_MOST_SPOILED = 3
_CLEAN_UP_S = 2.0


class Uploader:
    def __init__(
        self,
        spool: Spool,
        s3: S3,
        links: Mapping[str, Link],
        tls: ssl.SSLContext | None,
        servers: Servers,
        questions: Questions,
        notices: Notices,
    ) -> None:
        self._spool, self._s3, self._links, self._tls = spool, s3, links, tls
        self._servers, self._questions, self._notices = servers, questions, notices
        self._jobs: dict[UploadJob, Upload] = {}
        """All that this process has in the spool."""
        self._timings: dict[str, PartTiming] = {}
        self._lock, self._wake, self._is_running, self._is_closed = threading.RLock(), asyncio.Event(), False, False
        self._silence_s = _LEAST_SILENCE_S
        if self._take_over():
            self._poke()

    def uploads(self) -> list[Upload]:
        return [upload for job, upload in self._jobs.copy().items() if not job.is_cancelled]

    def upload(self, path: Path, to: str, within_s: float) -> Upload:
        if self._is_closed:
            raise UploadError(f"cannot upload {path}: the vehicle is closed")
        self._timing(to)
        same = [job for job in self._jobs.copy() if job.entry.manifest.to == to and not job.is_cancelled]
        earlier = same[-1] if same and not same[-1].entry.is_cancelled else None
        entry = self._spool.accept(path, to, within_s, in_parts(to), earlier.entry if earlier else None)
        with self._lock:
            is_same = earlier is not None and entry is earlier.entry
            if earlier and is_same:
                manifest = entry.manifest
                manifest.within_s = min(manifest.within_s, time.monotonic() - earlier.accepted_at + within_s)
                if not (earlier.outcome.done() and earlier.outcome.exception()):
                    self._poke(to)
                    return self._jobs.get(earlier) or Upload(earlier, self._cancel)
                self._jobs.pop(earlier, None)  # It was refused, and gets another try.
            for each in () if is_same else same:
                self._cancel(each, "a newer file for that address took its place", is_forced=True)
            job = UploadJob(entry)
            self._jobs[job] = upload = Upload(job, self._cancel)
        self._poke(to)
        return upload

    def wind_down(self) -> None:
        """Before the servers' thread ends: cancelled uploads get a moment to clean up."""
        self._is_closed, give_up_at = True, time.monotonic() + _CLEAN_UP_S
        while self._is_running and any(job.is_cancelled for job in self._jobs.copy()) and time.monotonic() < give_up_at:
            time.sleep(0.01)

    def close(self) -> None:
        """After it has."""
        self._is_running = False
        for job in self._jobs.copy():
            job.fail(f"the vehicle closed before {shown(job.entry.manifest.to)} had arrived; {self._kept()}")
        self._spool.close()

    def _cancel(self, job: UploadJob, cause: str = "it was cancelled", is_forced: bool = False) -> bool:
        """The loop removes it, since a part may be in flight."""
        if job not in self._jobs or (job.is_landing and not is_forced):
            return job.is_cancelled
        job.is_cancelled = True
        job.entry.cancel()
        job.fail(f"{shown(job.entry.manifest.to)} was not sent, because {cause}")
        self._poke()
        return True

    def _poke(self, to: str | None = None) -> None:
        """With the address of an upload that is new, or has a new deadline."""

        async def wake() -> None:
            if to:
                self._timing(to).forget_advice()
            self._wake.set()

        with self._lock:
            self._servers.start(wake if self._is_running else self._run)
            self._is_running = not self._is_closed or self._is_running

    def _take_over(self) -> bool:
        """Whether there is a spool."""

        def can_send(to: str) -> bool:
            with suppress(InputError):
                return bool(self._timing(to))
            return False

        def complain(message: str) -> None:
            self._notices.warn("spool", message, message=message)

        try:
            for job in map(UploadJob, self._spool.take_over(can_send, complain)):
                self._jobs[job] = Upload(job, self._cancel)
                if job.entry.is_cancelled:
                    job.is_cancelled = True
                    job.fail("it was cancelled")
        except FileNotFoundError:
            return False
        except OSError as error:
            complain(f"cannot look for earlier uploads in {self._spool.folder}: {error.strerror}")
        return True

    def _timing(self, to: str) -> PartTiming:
        """Of the address's store."""
        origin = "s3" if in_parts(to) else str(URL(to).origin())
        with self._lock:
            if origin not in self._timings:
                rest = (self._links, self._tls, self._notices)
                store = (
                    S3Store(self._s3, *rest) if in_parts(to) else ObjectStore(dict.fromkeys(self._links, origin), *rest)
                )
                reaches = {
                    name: StoreLink(self._links[name].price_per_mb, self._servers.pacers[name]) for name in store.urls
                }
                self._timings[origin] = PartTiming(store, reaches, self._questions)
            return self._timings[origin]

    async def _run(self) -> None:
        taken_over_at = time.monotonic()
        try:
            while True:
                self._wake.clear()
                if time.monotonic() > taken_over_at + _TAKE_OVER_EVERY_S:
                    await asyncio.to_thread(self._take_over)
                    taken_over_at = time.monotonic()
                if (pause_s := await self._next_step()) > 0:
                    with suppress(TimeoutError):
                        await asyncio.wait_for(self._wake.wait(), min(pause_s, _TAKE_OVER_EVERY_S))
        finally:
            for timing in list(self._timings.values()):
                await timing.store.close()

    async def _next_step(self) -> float:
        """For the most pressing upload that may go now. Otherwise, returns how long to pause."""
        by_store: dict[PartTiming, list[UploadJob]] = {}
        for job in sorted(self._jobs.copy(), key=lambda each: (not each.is_cancelled, each.left_s)):
            if job.is_cancelled and not job.entry.manifest.upload_id:
                await self._remove(job)
            elif job.is_cancelled or not job.outcome.done():
                by_store.setdefault(self._timing(job.entry.manifest.to), []).append(job)
        pause_s = math.inf
        for timing, jobs in by_store.items():
            jobs.sort(key=lambda each: each.entry.sent < each.entry.size and not each.is_cancelled)
            is_small = jobs[0].is_cancelled or jobs[0].entry.sent == jobs[0].entry.size
            turn: NextPart = await (timing.any_link(jobs[0]) if is_small else timing.turn(jobs))
            for job in jobs:
                job.cause = turn.cause
            if turn.link:
                await self._attempt(jobs[0], timing, turn.link)
                return 0.0
            pause_s = min(pause_s, max(turn.pause_s, 0.01))
        return pause_s

    async def _attempt(self, job: UploadJob, timing: PartTiming, link: str) -> None:
        to, reach = shown(job.entry.manifest.to), timing.reaches[link]
        try:
            await self._step(job, timing, link)
            reach.note()
        except Spoiled as error:
            job.spoiled += 1
            if job.spoiled >= _MOST_SPOILED:
                job.fail(f"{to} was spoiled on its way {job.spoiled} times: {error}; {self._kept()}")
        except ServerError as error:
            if not job.is_cancelled:
                self._notices.warn("upload", to, link, message=f"the upload to {to} will be tried again: {error}")
            reach.note(str(error))
        except _Cancelled:
            pass
        except (UploadError, OSError) as error:
            self._notices.warn("upload", to, message=str(error))
            job.fail(f"{error}; {self._kept()}")
            if job.is_cancelled:
                await self._remove(job)
        except Exception as error:  # With this loop gone, no upload would ever end.
            log.exception("the upload to %s failed", to)
            self._jobs.pop(job, None)
            job.fail(f"the upload to {to} failed: {error!r}; {self._kept()}")
        finally:
            job.body, job.is_finishing, self._questions.sending = None, False, None

    async def _step(self, job: UploadJob, timing: PartTiming, link: str) -> None:
        entry, manifest, store = job.entry, job.entry.manifest, timing.store
        if job.is_cancelled:
            if manifest.upload_id:
                await self._watched(store.abort(entry, link))
            return await self._remove(job)
        if (number := len(manifest.etags)) < len(manifest.parts):
            is_intact = await asyncio.to_thread(entry.is_intact, number)
            self._check_wanted(job)
            if not is_intact:
                message = f"the spool's copy for {shown(manifest.to)} is damaged, and is dropped; upload the file again"
                self._notices.warn("spool", message, message=message)
                job.fail(message)
                self._cancel(job)
                return None
            if not (number or manifest.upload_id):
                await self._watched(store.begin(entry, link))
                await asyncio.to_thread(entry.save)
            await self._send(job, timing, link, number)
        if len(manifest.etags) == len(manifest.parts):
            job.is_finishing = True
            if manifest.upload_id:
                self._check_wanted(job)
            if not await self._watched(store.finish(entry, link)):
                raise Spoiled("the store has forgotten its parts")
            await self._remove(job)
            job.deliver()
        return None

    async def _send(self, job: UploadJob, timing: PartTiming, link: str, number: int) -> None:
        reach, readings, began = timing.reaches[link], self._questions.readings(), time.monotonic()
        job.body = body = PartBody(job.entry, number, reach.pacer, listens=reach.failures > 0)
        self._questions.sending = None if reach.pacer.is_shared else (link, began)
        await self._watched(timing.store.send(job.entry, link, body), job)
        job.is_finishing, job.body = job.entry.sent == job.entry.size, None
        size_mb, took_s = body.part.size / 1e6, time.monotonic() - began
        job.mb_by_link[link], self._silence_s = (
            job.mb_by_link.get(link, 0.0) + size_mb,
            max(_LEAST_SILENCE_S, 3 * took_s),
        )
        if size_mb >= LEAST_MEASURED_MB:
            reach.rate = body.part.size / took_s
            reach.pacer.part_ended(body.part.size, took_s, time.monotonic() - body.written_at)
            if not body.was_paced:
                self._questions.tell(SentPart(readings, link, size_mb, took_s))
        await asyncio.to_thread(job.entry.save)

    async def _watched(self, request: Awaitable[object], job: UploadJob | None = None) -> object:
        """It is broken off if its job is cancelled, or if nothing moves for too long, which then doubles."""
        task, moved_at, last = asyncio.ensure_future(request), time.monotonic(), None
        try:
            while not (await asyncio.wait([task], timeout=_WATCH_EVERY_S))[0]:
                if job and job.body:
                    self._check_wanted(job)
                    if last != (last := job.body.written - job.body.unacknowledged()):
                        moved_at = time.monotonic()
                if time.monotonic() > moved_at + self._silence_s:
                    self._silence_s *= 2
                    raise ServerError(f"nothing has moved for {self._silence_s / 2:.0f} s")
            if job and task.exception():
                self._check_wanted(job)
            return task.result()
        finally:
            task.cancel()

    def _check_wanted(self, job: UploadJob) -> None:
        if not job.is_cancelled and job.entry.is_cancelled:
            self._cancel(job, "another process cancelled it, or has a newer file for that address", is_forced=True)
        if job.is_cancelled:
            raise _Cancelled

    async def _remove(self, job: UploadJob) -> None:
        with suppress(OSError):
            await asyncio.to_thread(job.entry.remove)
        self._jobs.pop(job, None)

    def _kept(self) -> str:
        return f"it stays in the spool {self._spool.folder} for the next start, unless it is cancelled"


class _Cancelled(Exception):
    pass
