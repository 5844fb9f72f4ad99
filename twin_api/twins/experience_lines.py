"""The lines of an export that hold the fleet's experience, and the part of a twin's line that holds its own."""

import math
from collections.abc import Iterator, Sequence
from typing import Annotated, Any, Literal

import msgspec
import numpy as np
from msgspec import Meta

from offloading.classic.experience import CHANGE, FADING
from offloading.classic.experience.table import LARGEST_LOG, Sums, mended
from offloading.compiled import Records, dtype_of, from_bytes
from offloading.experience.beliefs import VOTERS, Row
from offloading.experience.coverage import END_OF_TERMS
from offloading.experience.fleet import with_keys
from offloading.experience.memories import MEMORIES, Memory
from offloading.experience.subjects import RUN
from twin_api.messages import Name, Request
from twin_api.problems import problem
from twin_api.store.memories import BLANK
from twin_api.twins.decoding import decode

_ROWS_A_LINE = 2000
_LARGEST_SUM = 1e12
_MEAN_FOR_PEOPLE = Sums._fields.index("log_amount")

Counter = Annotated[int, Meta(ge=0, le=2**53)]
Byte = Annotated[int, Meta(ge=0, le=255)]
Code = Annotated[int, Meta(ge=-(2**63), le=2**63 - 1)]
Sum = Annotated[float, Meta(ge=-_LARGEST_SUM, le=_LARGEST_SUM)] | None
"""An earlier release could hold a `log_amount` that was not finite, which JSON has as null."""
Log = Annotated[float, Meta(ge=-LARGEST_LOG, le=LARGEST_LOG)]
Variance = Annotated[float, Meta(ge=0, le=LARGEST_LOG)]
Risk = Annotated[float, Meta(ge=0, le=1)]
Samples = Annotated[float, Meta(ge=0, le=_LARGEST_SUM)]
Vote = tuple[Annotated[int, Meta(ge=0, lt=2**16)], Log | None, Risk]


class SummedRows(Request):
    """Of twins with a slot rule. A row is its label (level, flags, name and detail) and its sums."""

    outcomes: Counter
    names: list[Name]
    """They spell out the labels' codes."""
    rows: list[
        tuple[Byte, Byte, Code, Code, Annotated[list[Sum], Meta(min_length=len(FADING), max_length=len(FADING))]]
    ]

    def records(self) -> Records:
        by_label = {tuple(label): (tuple(label), np.inf, np.array(sums, float)) for *label, sums in self.rows}
        return mended(np.array(list(by_label.values()), dtype=CHANGE))


class ExportedRow(Request):
    """As `offloading.experience.beliefs.Row`. A vote is a tag, a value and a risk."""

    label: tuple[
        Annotated[int, Meta(ge=0, le=RUN)],
        Annotated[int, Meta(ge=0, lt=END_OF_TERMS)],
        Annotated[int, Meta(ge=0, le=2)],
        Annotated[int, Meta(ge=0, le=1)],
        Code,
        Code,
        Code,
    ]
    taught: Counter
    value: Log
    variance: Variance
    load: Variance
    spread: Annotated[float, Meta(ge=0, le=10)]
    risk: Risk
    samples: Samples
    log_amount: Log
    amounts: Annotated[int, Meta(ge=0, le=100)]
    votes: Annotated[tuple[Vote, ...], Meta(max_length=VOTERS)] = ()

    def __post_init__(self) -> None:
        if self.votes and not self.spread:
            raise ValueError("Field `spread` must be above 0 in a row with votes")


class Rows(Request):
    """Of twins in continuous time."""

    outcomes: Counter
    names: list[Name]
    rows: list[ExportedRow]

    def records(self) -> Records:
        rows = []
        for row in {each.label: each for each in self.rows}.values():
            tags, values, risks = zip(*row.votes, *[(0, 0.0, 0.0)] * (VOTERS - len(row.votes)), strict=True)
            known = [math.nan if value is None else value for value in values]
            rows.append((0, *msgspec.structs.astuple(row)[:-1], len(row.votes), tags, known, risks))
        return with_keys(np.array(rows, dtype=dtype_of(Row)))


class ExportedMemory(Request):
    """As `offloading.experience.memories.Memory`."""

    key: Code
    time_s: Annotated[float, Meta(ge=0, le=1e12)]
    number: Annotated[int, Meta(ge=1, le=2**53)]
    level: Log
    variance: Variance
    load: Variance
    risk: Risk
    samples: Samples
    error: Log
    fleet_level: Log
    fleet_risk: Risk
    trials: Samples
    onsets: Samples
    is_down: bool
    is_lasting: bool

    def __post_init__(self) -> None:
        if self.onsets > self.trials + 1:
            raise ValueError("Field `onsets` must not be above `trials`")


class _SummedLine(Request):
    format: Literal[2]
    experience: SummedRows


class _Line(Request):
    format: Literal[3]
    experience: Rows


def summed_lines(rows: Records, names: dict[int, str], outcomes: int) -> Iterator[bytes]:
    for start in range(0, len(rows), _ROWS_A_LINE):
        some = rows[start : start + _ROWS_A_LINE]
        labels = some["label"].tolist()
        listed: list[Any] = [(*label, sums) for label, sums in zip(labels, some["sums"].tolist(), strict=True)]
        used = _used(names, some["label"]["name"], some["label"]["detail"])
        yield msgspec.json.encode(_SummedLine(2, SummedRows(outcomes, used, listed))) + b"\n"


def lines(rows: Records, names: dict[int, str], outcomes: int) -> Iterator[bytes]:
    rows = rows[np.argsort(rows["key"])]
    for start in range(0, len(rows), _ROWS_A_LINE):
        some, listed = rows[start : start + _ROWS_A_LINE], []
        votes = zip(*(some[name].tolist() for name in ("voters", "tags", "values", "risks")), strict=True)
        for plain, (voters, *columns) in zip(
            some[list(ExportedRow.__struct_fields__[:-1])].tolist(), votes, strict=True
        ):
            listed.append(ExportedRow(*plain, votes=tuple(zip(*columns, strict=True))[:voters]))  # type: ignore[misc]
        used = _used(names, some["label"]["group"], some["label"]["detail"])
        yield msgspec.json.encode(_Line(3, Rows(outcomes, used, listed))) + b"\n"


def read_rows(line: bytes, version: object) -> Rows | SummedRows:
    if version == 3:
        return decode(line, _Line).experience
    rows = decode(line, _SummedLine).experience
    if any(None in sums[:_MEAN_FOR_PEOPLE] + sums[_MEAN_FOR_PEOPLE + 1 :] for *_, sums in rows.rows):
        raise problem("invalid_field", "experience.rows: a sum that estimates rest on is null", "experience.rows")
    sums = Sums(*rows.records()["sums"].T)
    counts = np.array([sums.weight, sums.squares, sums.tries, sums.timed, sums.samples])
    if (counts < 0).any() or (np.abs(sums.log_factor) > LARGEST_LOG * sums.weight + 1e-30).any():
        raise problem(
            "invalid_field", "experience.rows: a weight is negative, or a mean is out of range", "experience.rows"
        )
    return rows


def exported_memories(table: bytes) -> tuple[ExportedMemory, ...]:
    memories = from_bytes(Memory, [table])
    return tuple(ExportedMemory(*each) for each in memories[memories["number"] > 0].tolist())


def memories_table(exported: Sequence[ExportedMemory]) -> bytes:
    memories = np.array(list(map(msgspec.structs.astuple, exported[:MEMORIES])), dtype=dtype_of(Memory))
    return memories.tobytes().ljust(len(BLANK), b"\0")


def _used(names: dict[int, str], *columns: Records) -> list[str]:
    return sorted({names[code] for code in np.concatenate(columns).tolist() if code in names})
