"""Accepted files on disk, until they have arrived.

    SPOOL/OWNER/ENTRY/data            the copy
                     /manifest.json   written last, and then replaced whole, so a kill or a power cut leaves it true
                     /cancelled       there if it was; any process may put it there

A process holds a lock on its OWNER folder while it lives. Others take over the entries of a folder that is not locked.
"""

import fcntl
import hashlib
import os
import re
import shutil
import stat
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO, Literal, NamedTuple

import msgspec

from offloading.errors import UploadError

LEAST_PART_BYTES, _MOST_PARTS = 5 * 2**20, 10_000
"""S3's limits."""
_BLOCK_BYTES = 2**20
_OWNERS = "owner-" + "[0-9a-f]" * 12
_DATA, _MANIFEST, _CANCELLED = "data", "manifest.json", "cancelled"

_held: set[int] = set()


def _release_in_child() -> None:
    """A forked child would keep its parent's locks, and so its uploads, beyond the parent's end."""
    while _held:
        os.close(_held.pop())


os.register_at_fork(after_in_child=_release_in_child)


class Part(NamedTuple):
    size: int
    md5: str
    sha256: str


class Manifest(msgspec.Struct):
    format: Literal[1]
    to: str
    accepted_at: float
    """Unix time."""
    within_s: float
    parts: list[Part]
    upload_id: str | None = None
    etags: list[str] = []
    """Of the parts that the store has."""


class SpooledFile:
    def __init__(self, folder: Path, manifest: Manifest) -> None:
        self.folder, self.manifest, self.data = folder, manifest, folder / _DATA
        self.size = sum(part.size for part in manifest.parts)

    @property
    def sent(self) -> int:
        return sum(part.size for part in self.manifest.parts[: len(self.manifest.etags)])

    @property
    def is_cancelled(self) -> bool:
        return (self.folder / _CANCELLED).exists()

    def save(self) -> None:
        with (new := self.folder / f"{_MANIFEST}.new").open("wb") as file:
            file.write(msgspec.json.encode(self.manifest))
            file.flush()
            os.fsync(file.fileno())
        new.replace(self.folder / _MANIFEST)
        _sync(self.folder)

    def is_intact(self, number: int) -> bool:
        with suppress(FileNotFoundError), self.data.open("rb") as file:
            file.seek(number * self.manifest.parts[0].size)
            return _next_part(file, self.manifest.parts[number].size) == self.manifest.parts[number]
        return False

    def cancel(self) -> None:
        """Its manifest stays until the store's parts are gone too."""
        _cancel(self.folder)

    def remove(self) -> None:
        (self.folder / _MANIFEST).unlink(missing_ok=True)
        shutil.rmtree(self.folder, ignore_errors=True)


def default_spool(twin_id: str) -> Path:
    state = Path(os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state"))  # noqa: PTH111 - never raises
    return state / "roadtwin" / "spool" / f"{re.sub(r'[^A-Za-z0-9_-]', '_', twin_id)[:40]}-{_mark(twin_id)[:8]}"


class Spool:
    """It makes no folder until a file is accepted. Any thread may use it."""

    def __init__(self, folder: Path, most_mb: float) -> None:
        self.folder, self._most_mb = folder, most_mb
        self._own = folder / f"owner-{uuid.uuid4().hex[:12]}"
        self._lock: int | None = None

    def accept(self, path: Path, to: str, within_s: float, in_parts: bool, earlier: SpooledFile | None) -> SpooledFile:
        """`earlier`, if that holds the same bytes. Otherwise a copy, which cancels all others for the same address."""
        try:
            with _opened(path) as source:
                size = os.fstat(source.fileno()).st_size
                part_bytes = max(LEAST_PART_BYTES, -(-size // _MOST_PARTS)) if in_parts else size
                if earlier and earlier.size == size and _parts(path, source, part_bytes) == earlier.manifest.parts:
                    return earlier
                return self._copy(path, source, part_bytes, Manifest(1, to, time.time(), within_s, []))
        except OSError as error:
            raise UploadError(f"cannot copy {path} to the spool {self.folder}: {error.strerror}") from None

    def take_over(self, can_send: Callable[[str], bool], complain: Callable[[str], None]) -> list[SpooledFile]:
        """The entries of processes that have ended, oldest first."""
        entries = list[SpooledFile]()
        with self._locked():
            for owner in self.folder.glob(_OWNERS):
                if owner == self._own or (lock := _lock(owner, wait=False)) is None:
                    continue
                try:
                    entries += filter(None, (self._take(each, can_send, complain) for each in list(owner.iterdir())))
                    with suppress(OSError):
                        owner.rmdir()
                finally:
                    _unlock(lock)
        return sorted(entries, key=lambda each: each.manifest.accepted_at)

    def close(self) -> None:
        if self._lock is not None:
            with suppress(OSError):
                self._own.rmdir()
            _unlock(self._lock)
            self._lock = None

    def _take(
        self, folder: Path, can_send: Callable[[str], bool], complain: Callable[[str], None]
    ) -> SpooledFile | None:
        try:
            manifest = msgspec.json.decode((folder / _MANIFEST).read_bytes(), type=Manifest)
        except FileNotFoundError:  # It was never accepted, or was being removed.
            shutil.rmtree(folder, ignore_errors=True)
        except (OSError, msgspec.DecodeError) as error:
            complain(f"{folder} is left as it is, because its manifest cannot be read: {error}")
        else:
            if can_send(manifest.to):
                return SpooledFile(folder.rename(self._own_folder() / folder.name), manifest)
            complain(f"the upload to {manifest.to} stays in the spool, until a vehicle has `s3`")
        return None

    def _copy(self, path: Path, source: BinaryIO, part_bytes: int, manifest: Manifest) -> SpooledFile:
        self.folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder, size = self._own / f"{_mark(manifest.to)}-{uuid.uuid4().hex[:8]}", os.fstat(source.fileno()).st_size
        try:
            with self._locked():
                if (used := self._used()) + size > self._most_mb * 1e6:
                    raise UploadError(
                        f"the spool {self.folder} is full: {path} has {size / 1e6:.4g} MB, and {used / 1e6:.4g} of its "
                        f"{self._most_mb:g} MB are in use; wait for an upload, cancel one, or raise spool_mb"
                    )
                (self._own_folder() / folder.name).mkdir()
                with (folder / _DATA).open("wb") as copy:
                    copy.truncate(size)
            with (folder / _DATA).open("r+b") as copy:
                manifest.parts = _parts(path, source, part_bytes, copy.write)
                copy.flush()
                os.fsync(copy.fileno())
            with self._locked():
                (entry := SpooledFile(folder, manifest)).save()
                _sync(self._own, self.folder, self.folder.parent)
                for other in self.folder.glob(f"{_OWNERS}/{_mark(manifest.to)}-*/{_MANIFEST}"):
                    if other.parent != folder:
                        _cancel(other.parent)
        except BaseException:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        return entry

    def _used(self) -> int:
        used = 0
        for data in self.folder.glob(f"{_OWNERS}/*/{_DATA}"):
            with suppress(FileNotFoundError):
                used += data.stat().st_size
        return used

    def _own_folder(self) -> Path:
        """Only under `_locked`, or another process could take it for that of one which has ended."""
        if self._lock is None:
            self._own.mkdir(mode=0o700, exist_ok=True)
            self._lock = _lock(self._own, wait=True)
        return self._own

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = _lock(self.folder, wait=True)
        assert lock is not None
        try:
            yield
        finally:
            _unlock(lock)


def _opened(path: Path) -> BinaryIO:
    try:
        if not stat.S_ISREG(path.stat().st_mode):
            raise UploadError(f"cannot upload {path}: it is not a plain file")
        return path.open("rb")
    except (OSError, ValueError) as error:
        raise UploadError(f"cannot upload {path}: {getattr(error, 'strerror', error)}") from None


def _parts(path: Path, source: BinaryIO, part_bytes: int, write: Callable[[bytes], object] = len) -> list[Part]:
    source.seek(0)
    before = os.fstat(source.fileno())
    starts = range(0, before.st_size or 1, part_bytes or 1)
    parts = [_next_part(source, min(part_bytes, before.st_size - start), write) for start in starts]
    after = os.fstat(source.fileno())
    is_whole = sum(part.size for part in parts) == before.st_size == after.st_size and not source.read(1)
    if not is_whole or before.st_mtime_ns != after.st_mtime_ns:
        raise UploadError(f"{path} changed while it was copied to the spool; upload it once it is complete")
    return parts


def _next_part(source: BinaryIO, most: int, write: Callable[[bytes], object] = len) -> Part:
    size, md5, sha256 = 0, hashlib.md5(usedforsecurity=False), hashlib.sha256()
    while block := source.read(min(_BLOCK_BYTES, most - size)):
        for take in (md5.update, sha256.update, write):
            take(block)
        size += len(block)
    return Part(size, md5.hexdigest(), sha256.hexdigest())


def _cancel(folder: Path) -> None:
    with suppress(FileNotFoundError):
        (folder / _CANCELLED).touch()
        _sync(folder)
        (folder / _DATA).unlink()


def _mark(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:32]


def _lock(folder: Path, wait: bool) -> int | None:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
    except BlockingIOError:
        os.close(descriptor)
        return None
    _held.add(descriptor)
    return descriptor


def _unlock(descriptor: int) -> None:
    _held.discard(descriptor)
    os.close(descriptor)


def _sync(*folders: Path) -> None:
    for folder in folders:
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
