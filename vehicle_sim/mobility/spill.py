"""Data that need not fit in memory: a list on disk, written once and read many times, and a sort built on it."""

import pickle
import shutil
import tempfile
import weakref
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import NDArray

from offloading.errors import InputError

Item = TypeVar("Item")
Records = NDArray[Any]
"""A one-dimensional array, as a rule with named fields."""

RUN_RECORDS = 400_000
"""Sorted in memory at a time: some tens of MB."""
_PAGE_RECORDS = 4096
"""Held of each run while they are merged."""


class Spill(Generic[Item]):
    """It lives in a private temporary folder, which goes when the original does. Copies only read."""

    def __init__(self) -> None:
        self._path = Path(tempfile.mkdtemp(prefix="roadtwin-")) / "spill"
        self._length = 0
        weakref.finalize(self, shutil.rmtree, self._path.parent, ignore_errors=True)

    def append(self, item: Item) -> None:
        try:
            with self._path.open("ab") as file:
                pickle.dump(item, file, protocol=5)
        except OSError as error:
            raise InputError(f"cannot write to {self._path.parent}: {error.strerror}; set TMPDIR") from error
        self._length += 1

    def __iter__(self) -> Iterator[Item]:
        position = 0
        for _ in range(self._length):
            # Opened for each item, so that hundreds of readers hold no files between blocks.
            with self._path.open("rb") as file:
                file.seek(position)
                item, position = pickle.load(file), file.tell()
            yield item


def in_order(batches: Iterable[Records], key: Callable[[Records], Records]) -> Iterator[Records]:
    """A stable merge sort on disk. All of `batches` is read at once; records with one key come in one batch."""
    runs: list[Iterable[Records]] = []
    for records in regrouped(batches, RUN_RECORDS):
        records = records[np.argsort(key(records), kind="stable")]
        if not runs and len(records) < RUN_RECORDS:
            return iter([records])
        runs.append(run := Spill[Records]())
        for first in range(0, len(records), _PAGE_RECORDS):
            run.append(records[first : first + _PAGE_RECORDS])
    return _merged(runs, key)


def regrouped(batches: Iterable[Records], least: int) -> Iterator[Records]:
    """The same records in batches of at least this many, but for the last. None is empty."""
    held: list[Records] = []
    count = 0
    for records in batches:
        held.append(records)
        if (count := count + len(records)) >= least:
            records, held, count = np.concatenate(held), [], 0
            yield records
    if count:
        yield np.concatenate(held)


def _merged(runs: list[Iterable[Records]], key: Callable[[Records], Records]) -> Iterator[Records]:
    unread = dict(enumerate(map(iter, runs)))
    held = [next(pages) for pages in unread.values()]
    keys = [key(records) for records in held]
    while unread:
        # Whatever lies below the last key held of every unfinished run is complete.
        last_keys = np.array([keys[run][-1] for run in unread])
        lowest = list(unread)[int(last_keys.argmin())]
        if (page := next(unread[lowest], None)) is None:
            del unread[lowest]
            continue
        complete = [int(np.searchsorted(each, keys[lowest][-1])) for each in keys]
        if sum(complete) >= _PAGE_RECORDS * len(runs) // 2:
            records = np.concatenate([each[:count] for each, count in zip(held, complete, strict=True)])
            yield records[np.argsort(key(records), kind="stable")]
            held = [each[count:] for each, count in zip(held, complete, strict=True)]
            keys = [each[count:] for each, count in zip(keys, complete, strict=True)]
        held[lowest], keys[lowest] = np.concatenate([held[lowest], page]), np.concatenate([keys[lowest], key(page)])
    for records in regrouped(held, sum(map(len, held)) + 1):
        yield records[np.argsort(key(records), kind="stable")]
