"""A list on disk, for data that is written once and read many times but need not fit in memory."""

import pickle
import shutil
import tempfile
import weakref
from collections.abc import Iterator
from pathlib import Path
from typing import Generic, TypeVar

from offloading.errors import InputError

Item = TypeVar("Item")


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
