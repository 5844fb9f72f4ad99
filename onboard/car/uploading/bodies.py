"""A part of a spooled file as a request's body, written at the pace that live calls leave."""

import asyncio
import os
import time
from typing import Any

from onboard.car.reaching.connections import Watched
from onboard.car.reaching.pacing import Pacer
from onboard.car.uploading.spool import SpooledFile

_BLOCK_BYTES = 2**20
_HEARING_S = 1.0


class PartBody(Watched):
    """If it `listens`, it pauses after its first byte: a store that refuses and hangs up at once is then heard."""

    def __init__(self, entry: SpooledFile, number: int, pacer: Pacer, listens: bool) -> None:
        super().__init__(b"")
        self.part, self.written, self.written_at, self.was_paced = entry.manifest.parts[number], 0, 0.0, listens
        self._path, self._start, self._size = entry.data, number * entry.manifest.parts[0].size, self.part.size
        self._pacer, self._listens = pacer, listens

    async def write_with_length(self, writer: Any, content_length: int | None) -> None:
        self.transport, self.written, block = writer.transport, 0, memoryview(b"")
        while self.written < self.part.size:
            block = block or memoryview(await asyncio.to_thread(self._read))
            is_pausing = self._listens and not self.written
            size = 1 if is_pausing else await self._pacer.next_slice(self.unacknowledged)
            piece, block = block[:size], block[size:]
            self.written, self.written_at = self.written + len(piece), time.monotonic()
            self.was_paced |= self._pacer.is_shared
            await writer.write(piece)
            await asyncio.sleep(_HEARING_S if is_pausing else 0)

    def _read(self) -> bytes:
        with self._path.open("rb") as file:
            block = os.pread(
                file.fileno(), min(_BLOCK_BYTES, self.part.size - self.written), self._start + self.written
            )
        if not block:
            raise OSError(f"{self._path} has become shorter")
        return block
