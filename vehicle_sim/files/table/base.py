"""What every table offers, whatever it is stored as: named columns of text, read a batch of rows at a time."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from pathlib import Path

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.errors import InputError
from vehicle_sim.files.values.numbers import MISSING, POINT, decimal_marks, parse_number

BATCH_ROWS = 20_000
SAMPLE_ROWS = 200


class NoTableError(InputError):
    """The file has no rows, or not the columns that are needed. In a folder, such a file is skipped."""


def plain(name: str) -> str:
    """A header without case, padding or punctuation: `Speed (km/h)` is `speedkmh`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


class Table(ABC):
    place = "line"
    """What a message calls the place of a row."""

    def __init__(self, path: Path, header: list[str], sample: list[list[str]], width: int, marks: set[str]) -> None:
        self.path, self.header, self.width = path, header, width
        self.first_rows, self._marks = sample, marks
        self.units: list[str] = []
        """The row under the header, if it holds units."""
        self._marks_by_column: dict[int, set[str]] = {}
        self.counts: Counter[str] = Counter()
        """What was passed over or guessed. Complete once `batches` has been read to its end."""

    @abstractmethod
    def batches(self) -> Iterator["Batch"]:
        """The data rows, from the first."""

    @abstractmethod
    def describe(self) -> str: ...

    def sample(self, column: int) -> list[str]:
        """The column's first cells, without the missing ones."""
        return [
            cells[column] for cells in self.first_rows if column < len(cells) and cells[column].lower() not in MISSING
        ]

    def find(self, names: Iterable[str]) -> int | None:
        """The column of the first of these plain names that the header has, with its unit or without."""
        header = self.plain_header
        for name in names:
            if header.count(name) > 1:
                raise InputError(f"{self.path}: two columns are called '{self.header[header.index(name)]}'")
            if name in header:
                return header.index(name)
            if name in self.with_units:
                return self.with_units.index(name)
        return None

    @cached_property
    def plain_header(self) -> list[str]:
        return [plain(name) for name in self.header]

    @cached_property
    def with_units(self) -> list[str]:
        return [plain(name + unit) for name, unit in zip(self.header, chain(self.units, repeat("")), strict=False)]

    def name(self, column: int) -> str:
        return f"'{self.header[column]}'" if self.header else f"column {column + 1}"

    def contents(self) -> str:
        """For a message that asks which column is which."""
        if self.header:
            return f"its columns are {', '.join(self.header[: self.width])}"
        cells = (f"{number}: {cell[:40]}" for number, cell in enumerate(self.first_rows[0], 1))
        return f"it has no header, and its first row is {', '.join(cells)}"

    def marks(self, column: int) -> set[str]:
        """The decimal marks that the user gave, or the column's own evidence, or failing that the whole file's."""
        if column not in self._marks_by_column:
            self._marks_by_column[column] = self._marks or decimal_marks(self.sample(column)) or self._all_marks
        return self._marks_by_column[column]

    @cached_property
    def _all_marks(self) -> set[str]:
        return decimal_marks({cell for cells in self.first_rows for cell in cells})


@dataclass(frozen=True)
class Batch:
    table: Table
    lines: Sequence[int]
    cells: Callable[[int], Sequence[str]]
    """A column's cells, maybe padded."""

    def texts(self, column: int) -> list[str]:
        return [cell.strip() for cell in self.cells(column)]

    def numbers(self, column: int) -> Floats:
        """NaN where a value is missing."""
        marks, cells = self.table.marks(column), self.cells(column)
        if "," not in marks and "_" not in "".join(cells):
            with suppress(ValueError):
                if np.isfinite(values := np.array(cells, dtype=float)).all():
                    return values
        return self.parsed(column, lambda text: parse_number(text, marks))

    def points(self, column: int) -> Floats:
        """Cells such as `POINT(1.5 2.5)`, as an array of shape [2, rows]."""

        def parse(text: str) -> complex:
            if text.lower() in MISSING:
                return complex(np.nan, np.nan)
            if not (match := POINT.fullmatch(text)):
                raise ValueError("is not a pair of numbers, such as POINT(48.1 11.5)")
            return complex(float(match[1]), float(match[2]))

        points = self.parsed(column, parse)
        return np.array([points.real, points.imag])

    def parsed(self, column: int, parse: Callable[[str], complex]) -> Floats:
        """Each distinct cell is parsed once. `parse` says what is wrong with one in a ValueError."""
        cells = self.cells(column)
        values: dict[str, complex] = dict.fromkeys(cells, 0)
        for cell in values:
            try:
                values[cell] = parse(cell.strip())
            except ValueError as error:
                raise self.fault(cells.index(cell), column, str(error)) from None
        return np.array([values[cell] for cell in cells])

    def refuse(self, wrong: Bools, column: int, problem: str) -> None:
        """Raise for the first row that is wrong, if any is."""
        if wrong.any():
            raise self.fault(int(wrong.argmax()), column, problem)

    def fault(self, row: int, column: int, problem: str) -> InputError:
        table, cell = self.table, self.cells(column)[row].strip()[:40]
        return InputError(f"{table.path}, {table.place} {self.lines[row]}: {cell!r} in {table.name(column)} {problem}")
