"""What a vehicle in continuous time has seen for itself, stored in pages so that an outcome rewrites few of them."""

from collections.abc import Mapping

import msgspec

from offloading.compiled import dtype_of
from offloading.experience.memories import MEMORIES, Memory
from twin_api.store.own import check_layout

VERSION = 1
BLANK = bytes(MEMORIES * dtype_of(Memory).itemsize)

_HEADER = b"m"
_PAGE_BYTES = 2 * dtype_of(Memory).itemsize
_PAGES = {b"m%x" % number: slice(at, at + _PAGE_BYTES) for number, at in enumerate(range(0, len(BLANK), _PAGE_BYTES))}
_BLANK_PAGE = bytes(_PAGE_BYTES)

_decode_header = msgspec.msgpack.Decoder(tuple[int, int]).decode


class Memories:
    """Its changes go into `writes`, the fields that its twin has yet to store."""

    __slots__ = ("_generation", "_table", "_writes")

    def __init__(self, writes: dict[bytes, bytes]) -> None:
        self._writes, self._table, self._generation = writes, BLANK, -1

    @property
    def has_learned(self) -> bool:
        return self._table is not BLANK

    def table(self, generation: int) -> bytes:
        """MEMORIES records. They are forgotten when the fleet's experience is cleared, which starts a generation."""
        return self._table if generation == self._generation else BLANK

    def keep(self, table: bytes, generation: int) -> None:
        before, self._table = self._table, table
        for name, page in _PAGES.items():
            if table[page] != before[page]:
                self._writes[name] = table[page]
            elif table[page] == _BLANK_PAGE and generation == self._generation:
                break  # They are used in order.
        if generation != self._generation:
            self._generation, self._writes[_HEADER] = generation, msgspec.msgpack.encode((VERSION, generation))

    def load(self, fields: Mapping[bytes, bytes]) -> None:
        if _HEADER in fields:
            version, self._generation = _decode_header(fields[_HEADER])
            self._table = b"".join([fields.get(name, _BLANK_PAGE) for name in _PAGES])
            check_layout("its memories", self._table, version, VERSION, len(BLANK))
