"""A twin's kept decisions, and the outcomes that it has heard.

A decision's position counts from 0. The newest ones are open, each in fields of its own, since their outcomes are
still to come. Older ones are sealed in compressed blocks, which are read only when they are needed.
"""

import zlib
from collections.abc import Iterable, Mapping

import msgspec

from offloading.classic.experience import MEMO, MEMO_VERSION
from offloading.compiled import dtype_of
from offloading.model.actions import NO_ACTION
from offloading.model.attempts import Attempt
from twin_api.store.entries import KEY_BYTES
from twin_api.store.own import check_layout

REMEMBERED_OUTCOMES = 256
ATTEMPTS_VERSION = 2
"""Of a memo in continuous time, which is an Attempt for each of some options. With a slot rule it is MEMO_VERSION."""
BLOCK = b"B"
"""The first byte of the fields that are not loaded with the twin."""
DELETED = b""

_COUNTS, _OPEN, _OUTCOME, _BLOCK_KEYS, _HEARD = b"n", b"d", b"o", b"k", b"h"
_BLOCK_ENTRIES = 8
_LEAST_OPEN = 2
_MARK_BYTES = 4
_MARKS_A_FIELD = 8
_MARK_FIELDS = REMEMBERED_OUTCOMES // _MARKS_A_FIELD + 1
_RAW_DEFLATE = -12
"""No header, and a window of 4 KB, which holds a block."""
_LEVEL = 4
_MEMORY_LEVEL = 6
"""The default's tables take longer to clear than a block does to compress."""

_encode = msgspec.msgpack.Encoder().encode


class Kept(msgspec.Struct, array_like=True, gc=False):
    entry: bytes
    memo: bytes
    """What experience needs to learn from the outcome; empty once that has come."""
    outcome: bytes = b""
    memo_version: int = 1
    """What was stored without one is of the first."""

    def checked(self) -> "Kept":
        if self.memo_version == ATTEMPTS_VERSION:
            if len(self.memo) % dtype_of(Attempt).itemsize:
                raise ValueError(f"a memo of {len(self.memo)} bytes is no whole number of attempts")
        elif self.memo:
            check_layout("a memo", self.memo, self.memo_version, MEMO_VERSION, MEMO.itemsize)
        return self


_decode_kept = msgspec.msgpack.Decoder(Kept).decode
_decode_block = msgspec.msgpack.Decoder(list[Kept]).decode
_decode_counts = msgspec.msgpack.Decoder(tuple[int, int, int, int, int]).decode


class History:
    """Its changes go into `writes`, the fields that its twin has yet to store."""

    __slots__ = (
        "_heard",
        "_keys",
        "_marks",
        "_open",
        "_sealed",
        "_writes",
        "blocks",
        "decisions",
        "end",
        "last_action",
    )

    def __init__(self, writes: dict[bytes, bytes]) -> None:
        self._writes = writes
        self.decisions = self.end = self._sealed = self._heard = 0
        self.last_action: int = NO_ACTION
        self._keys = self._marks = b""
        self._open: list[Kept] = []
        self.blocks: dict[int, list[Kept]] = {}
        """Those that have been read for the work in hand."""

    @property
    def start(self) -> int:
        return self.end - len(self._keys) // KEY_BYTES

    def position(self, key: bytes) -> int | None:
        # A false match across two keys is as unlikely as one of a whole key.
        found = self._keys.rfind(key)
        return None if found < 0 else self.end - (len(self._keys) - found) // KEY_BYTES

    def sealed_position(self, key: bytes) -> int | None:
        position = self.position(key)
        return position if position is not None and position < self._sealed else None

    def at(self, position: int) -> Kept | None:
        """None if its block has not been read, or is gone."""
        if position >= self._sealed:
            return self._open[position - self._sealed]
        number = position // _BLOCK_ENTRIES
        if number not in self.blocks and (unstored := self._writes.get(_field(BLOCK, number))):
            self.take_block(number, unstored)
        block = self.blocks.get(number)
        return block[position % _BLOCK_ENTRIES] if block else None

    def unread(self, positions: Iterable[int]) -> dict[int, bytes]:
        """The fields of the blocks that these positions need, by block."""
        numbers = {position // _BLOCK_ENTRIES for position in positions if position < self._sealed}
        fields = {number: _field(BLOCK, number) for number in numbers - self.blocks.keys()}
        return {number: field for number, field in fields.items() if field not in self._writes}

    def take_block(self, number: int, stored: bytes) -> None:
        self.blocks[number] = [kept.checked() for kept in _decode_block(zlib.decompress(stored, _RAW_DEFLATE))]

    def record(self, key: bytes, action: int, kept: Kept, size: int, awaits_outcomes: bool = False) -> None:
        """Add a decision, and forget the oldest beyond `size`.

        Memos are sealed with their decisions only if outcomes are awaited, or a recent decision has one.
        """
        writes, first = self._writes, self.start
        writes[_field(_OPEN, self.end)] = key + _encode(kept)
        self._open.append(kept)
        self._keys += key
        self.decisions, self.end, self.last_action = self.decisions + 1, self.end + 1, action
        if len(self._open) >= _BLOCK_ENTRIES + _LEAST_OPEN:
            self._seal(awaits_outcomes or any(each.outcome for each in self._open))
        if self.end - first > size:
            self._keys = self._keys[-size * KEY_BYTES :]
            for number in range(first // _BLOCK_ENTRIES, min(self.end - size, self._sealed) // _BLOCK_ENTRIES):
                writes[_field(BLOCK, number)] = writes[_field(_BLOCK_KEYS, number)] = DELETED
        self.count()

    def settle(self, position: int, kept: Kept, outcome: bytes) -> None:
        """Give the decision at this position its outcome."""
        kept.outcome, kept.memo = outcome, b""
        if position >= self._sealed:
            self._writes[_field(_OUTCOME, position)] = outcome
        else:
            self._write_block(number := position // _BLOCK_ENTRIES, self.blocks[number])

    def has_heard(self, key: bytes) -> bool:
        return key[:_MARK_BYTES] in self._marks

    def hear(self, key: bytes) -> None:
        """Remember an outcome apart from its decision, which may never have been made or may soon be forgotten."""
        field, filled = divmod(self._heard, _MARKS_A_FIELD)
        self._marks = self._marks[-(REMEMBERED_OUTCOMES - 1) * _MARK_BYTES :] + key[:_MARK_BYTES]
        self._writes[_field(_HEARD, field % _MARK_FIELDS)] = self._marks[-(filled + 1) * _MARK_BYTES :]
        self._heard += 1
        self.count()

    def marks(self) -> list[bytes]:
        """What `hear` has kept, oldest first."""
        return [self._marks[at : at + _MARK_BYTES] for at in range(0, len(self._marks), _MARK_BYTES)]

    def count(self) -> None:
        counts = (self.decisions, self.end, len(self._keys) // KEY_BYTES, self.last_action, self._heard)
        self._writes[_COUNTS] = _encode(counts)

    def load(self, fields: Mapping[bytes, bytes]) -> None:
        if _COUNTS not in fields:
            return
        self.decisions, self.end, length, self.last_action, self._heard = _decode_counts(fields[_COUNTS])
        blocks = max(self.end - _LEAST_OPEN, 0) // _BLOCK_ENTRIES
        self._sealed = blocks * _BLOCK_ENTRIES
        keys = [fields[_field(_BLOCK_KEYS, number)] for number in range((self.end - length) // _BLOCK_ENTRIES, blocks)]
        for position in range(self._sealed, self.end):
            stored = fields[_field(_OPEN, position)]
            keys.append(stored[:KEY_BYTES])
            self._open.append(kept := _decode_kept(stored[KEY_BYTES:]).checked())
            if outcome := fields.get(_field(_OUTCOME, position)):
                kept.outcome, kept.memo = outcome, b""
        self._keys = b"".join(keys)[-length * KEY_BYTES :]
        used = -(-self._heard // _MARKS_A_FIELD)
        marks = [fields[_field(_HEARD, number % _MARK_FIELDS)] for number in range(max(used - _MARK_FIELDS, 0), used)]
        self._marks = b"".join(marks)[-REMEMBERED_OUTCOMES * _MARK_BYTES :]

    def _seal(self, with_memos: bool) -> None:
        number, writes = self._sealed // _BLOCK_ENTRIES, self._writes
        if self._sealed + _BLOCK_ENTRIES > self.start:
            block = self._open[:_BLOCK_ENTRIES]
            if not with_memos:
                block = [Kept(kept.entry, b"") for kept in block]
            self._write_block(number, block)
            writes[_field(_BLOCK_KEYS, number)] = self._keys[-len(self._open) * KEY_BYTES : -_LEAST_OPEN * KEY_BYTES]
        for position, kept in enumerate(self._open[:_BLOCK_ENTRIES], start=self._sealed):
            writes[_field(_OPEN, position)] = DELETED
            if kept.outcome:
                writes[_field(_OUTCOME, position)] = DELETED
        del self._open[:_BLOCK_ENTRIES]
        self._sealed += _BLOCK_ENTRIES

    def _write_block(self, number: int, block: list[Kept]) -> None:
        packer = zlib.compressobj(_LEVEL, wbits=_RAW_DEFLATE, memLevel=_MEMORY_LEVEL)
        self._writes[_field(BLOCK, number)] = packer.compress(_encode(block)) + packer.flush()


def _field(kind: bytes, number: int) -> bytes:
    return b"%b%x" % (kind, number)
