"""Twins in Redis. A write succeeds only if nobody else has changed the twin since it was read."""

import asyncio
import logging
import struct
import zlib
from collections.abc import Iterable, Sequence
from typing import Any

from twin_api.compat import format_1
from twin_api.problems import Problem, problem
from twin_api.store import finder, keys, scripts
from twin_api.store.database import Database
from twin_api.store.twin import FORMAT, HEAD, READABLE_FORMATS, SUMMARY_FIELDS, Twin

_DAMAGE = (struct.error, zlib.error, ValueError, TypeError, LookupError)

log = logging.getLogger("roadtwin")


class Store:
    """Wherever twins go in together, each comes out with its own result or Problem."""

    def __init__(self, database: Database, expire_after_s: float) -> None:
        self._database = database
        self._ttl_ms = b"%d" % max(expire_after_s * 1000, expire_after_s > 0)

    async def refreshed(self, twins: Sequence[Twin]) -> list[Twin | Problem]:
        """Each twin as it is stored now: the same object if it has not changed, which costs no transfer."""
        found = await self._database.attempt(scripts.LOAD, [(twin.own_key, (twin.version,)) for twin in twins])
        return [
            twin if stored == 0 else stored if isinstance(stored, Problem) else await self._opened(twin.id, *stored)
            for twin, stored in zip(twins, found, strict=True)
        ]

    async def get(self, twin_id: str) -> Twin:
        (twin,) = await self.refreshed([Twin(twin_id)])
        if isinstance(twin, Problem):
            raise twin
        return existing(twin)

    async def summaries(self, ids: Sequence[str]) -> list[Twin | Problem]:
        """Twins with only their revisions and last reports."""
        names, twins = (*SUMMARY_FIELDS, *format_1.SUMMARY_FIELDS), list(map(Twin, ids))
        found = await self._database.attempt(scripts.READ, [(twin.own_key, (b" ".join(names),)) for twin in twins])
        return [
            values if isinstance(values, Problem) else _summary(twin, names, values)
            for twin, values in zip(twins, found, strict=True)
        ]

    async def read_blocks(self, wanted: Iterable[tuple[Twin, int]]) -> dict[str, Problem]:
        """Have the twins' decisions at these positions in memory. Returns the problems, by twin."""
        positions: dict[Twin, list[int]] = {}
        for twin, position in wanted:
            positions.setdefault(twin, []).append(position)
        needs = [(twin, blocks) for twin, some in positions.items() if (blocks := twin.history.unread(some))]
        items = [(twin.own_key, (b" ".join(blocks.values()),)) for twin, blocks in needs]
        problems = {}
        for (twin, blocks), values in zip(needs, await self._database.attempt(scripts.READ, items), strict=True):
            if isinstance(values, Problem):
                problems[twin.id] = values
                continue
            try:
                for number, stored in zip(blocks, values, strict=True):
                    if stored:
                        twin.history.take_block(number, stored)
            except _DAMAGE as error:
                problems[twin.id] = _damaged(twin.id, error)
            except Problem as refusal:
                problems[twin.id] = refusal
        return problems

    async def save(self, twins: Sequence[Twin]) -> list[int | Problem]:
        """Store each twin's pending changes. 0 marks one that another replica changed first."""
        if any(twin.erased for twin in twins):
            return await self._save_and_erase(twins)
        return await self._save(twins)

    async def remove_unreadable(self, twin_id: str) -> None:
        twin_keys = keys.of_twin(twin_id)
        (result,) = await self._database.attempt(scripts.ERASE, [(twin_keys[:1], (b"*",))], also=[twin_keys[1:]])
        if isinstance(result, Problem):
            raise result

    async def _save(self, twins: Sequence[Twin]) -> list[int | Problem]:
        items = [(twin.own_key, (twin.changes(),)) for twin in twins]
        also = list(map(_other_keys, twins)) if self._database.is_cluster else ()
        return await self._database.attempt(scripts.SAVE, items, (self._ttl_ms,), also)

    async def _save_and_erase(self, twins: Sequence[Twin]) -> list[int | Problem]:
        """Deletions go apart, as they must work while Redis is full."""
        kept, gone = [twin for twin in twins if twin.revision], [twin for twin in twins if not twin.revision]
        items = [(twin.own_key, (twin.version,)) for twin in gone]
        erasing = self._database.attempt(scripts.ERASE, items, also=[twin.keys[1:] for twin in gone])
        erased, saved = map(iter, await asyncio.gather(erasing, self._save(kept)))
        return [next(saved if twin.revision else erased) for twin in twins]

    async def _opened(self, twin_id: str, names: list[bytes], values: list[bytes]) -> Twin | Problem:
        twin, fields = Twin(twin_id), dict(zip(names, values, strict=True))
        try:
            if (found := _format(twin_id, fields)) in READABLE_FORMATS:
                twin.load(fields)
            elif found == format_1.FORMAT:
                history = await self._database.call("HGETALL", twin.keys.history)
                format_1.load(twin, fields, dict(zip(history[::2], history[1::2], strict=True)))
        except _DAMAGE as error:
            return _damaged(twin_id, error)
        except Problem as refusal:
            return refusal
        return twin


def existing(twin: Twin) -> Twin:
    if not twin.revision:
        raise problem("twin_not_found", f"There is no twin {twin.id}", "id")
    return twin


def _other_keys(twin: Twin) -> Sequence[bytes]:
    """Only those that the write touches: while their slot moves, a call works only if all its keys are on one side."""
    if twin.is_rewritten:
        return twin.keys[1:]
    return () if finder.NAMES.isdisjoint(twin.writes) else (twin.keys.finder,)


def _summary(twin: Twin, names: Sequence[bytes], values: Sequence[Any]) -> Twin | Problem:
    fields = {name: value for name, value in zip(names, values, strict=True) if value}
    try:
        if (found := _format(twin.id, fields)) in READABLE_FORMATS:
            twin.load_summary(fields)
        elif found == format_1.FORMAT:
            format_1.load_summary(twin, fields)
    except _DAMAGE as error:
        return _damaged(twin.id, error)
    except Problem as refusal:
        return refusal
    return twin


def _format(twin_id: str, fields: dict[bytes, bytes]) -> int | None:
    """None for a twin that is not there."""
    if HEAD not in fields:
        return None
    if fields[HEAD][0] not in (format_1.FORMAT, *READABLE_FORMATS):
        raise problem("unreadable_twin", f"Twin {twin_id} is stored in format {fields[HEAD][0]}, not {FORMAT}")
    return fields[HEAD][0]


def _damaged(twin_id: str, error: Exception) -> Problem:
    log.warning("twin damaged", extra={"fields": {"twin": twin_id, "cause": repr(error)}})
    return problem("unreadable_twin", f"Twin {twin_id} is damaged in Redis; the service's log has the cause")
