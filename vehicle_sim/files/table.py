"""Delimited text as people save it: any separator, a title above the header, empty rows, or no header."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from typing import Literal

from offloading.errors import InputError
from vehicle_sim.files.numbers import decimal_marks, parse_number, readings
from vehicle_sim.files.text import TextFile

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_ROWS = 200

Row = tuple[int, list[str]]
"""A line number and its cells, trimmed."""


@dataclass(frozen=True)
class Hints:
    """What the user says of their files, where the files leave it open."""

    columns: str | None = None
    """For drive logs: `role=column,...`, each column by name or 1-based number."""
    coordinates: Literal["metres", "degrees"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None


def plain(name: str) -> str:
    """A header without case, padding or punctuation: `Speed (km/h)` is `speedkmh`."""
    return re.sub(r"[\W_]", "", unicodedata.normalize("NFKC", name).casefold())


class Table:
    """`known` are plain header names, which tell the header from a title."""

    def __init__(self, file: TextFile, known: Collection[str], hints: Hints) -> None:
        self.file = file
        self.set_aside: Counter[str] = Counter()
        sample = list(islice(file.lines(), 20 * _SAMPLE_ROWS))
        self._separator = max(_SEPARATORS, key=lambda each: self._fitness(sample, each))
        rows = list(islice(self._split(sample, self._separator, strict=False), _SAMPLE_ROWS))
        if not rows:
            raise InputError(f"{file.path} is empty")
        self.header: list[str] = []
        first = self._find_header(rows, known)
        if first == len(rows):
            raise InputError(f"{file.path} has no rows of numbers")
        self._first_line = rows[first][0]
        widths = Counter(len(cells) for _, cells in rows[first:]).most_common(1)[0][0]
        self.width = len(_trimmed(self.header)) or widths
        self._least = min(self.width, widths) if not self.header else self.width
        self.sample = rows[first:]
        self._marks = {"point": {"."}, "comma": {","}}.get(hints.decimal or "")
        self._marks_by_column: dict[int, set[str]] = {}

    def describe(self) -> str:
        header = "a header" if self.header else "no header"
        return f"{self.width} columns split by {_SEPARATORS[self._separator]}, {header}, {self.file.describe()}"

    def find(self, names: Iterable[str]) -> int | None:
        """The column of the first of these plain names that the header has."""
        header = [plain(name) for name in self.header]
        for name in names:
            if header.count(name) > 1:
                raise InputError(f"{self.file.path}: two columns are called '{self.header[header.index(name)]}'")
            if name in header:
                return header.index(name)
        return None

    def find_all(self, roles: Mapping[str, Iterable[str]]) -> dict[str, int]:
        return {role: column for role, names in roles.items() if (column := self.find(names)) is not None}

    def rows(self) -> Iterator[Row]:
        """Each data row, of at least `width` cells. A short last row is a write that was cut off."""
        short: Row | None = None
        for line, cells in self._split(self.file.lines(), self._separator, strict=True):
            if line < self._first_line:
                continue
            if short:
                raise self._wrong_width(*short)
            if self.header and cells[: self.width] == self.header[: self.width]:
                self.set_aside["repeated headers"] += 1
            elif len(cells) < self._least:
                short = (line, cells)
            elif any(cells[self.width :]):
                raise self._wrong_width(line, _trimmed(cells))
            else:
                yield line, cells
        if short:
            self.set_aside["cut-off last rows"] += 1

    def number(self, row: Row, column: int) -> float:
        """A cell's value; NaN if it is missing."""
        try:
            return parse_number(row[1][column], self._marks or self._column_marks(column))
        except ValueError as error:
            raise self.fault(row, column, str(error)) from None

    def name(self, column: int) -> str:
        return f"'{self.header[column]}'" if self.header else f"column {column + 1}"

    def fault(self, row: Row, column: int, problem: str) -> InputError:
        return InputError(f"{self.file.path}, line {row[0]}: {row[1][column][:40]!r} in {self.name(column)} {problem}")

    def _column_marks(self, column: int) -> set[str]:
        """The column's own evidence, or failing that the whole file's."""
        if column not in self._marks_by_column:
            own = decimal_marks(cells[column] for _, cells in self.sample if column < len(cells))
            self._marks_by_column[column] = own or decimal_marks(cell for _, cells in self.sample for cell in cells)
        return self._marks_by_column[column]

    def _wrong_width(self, line: int, cells: list[str]) -> InputError:
        hint = (
            "; decimal commas need quotes or another separator"
            if self._separator == "," and len(cells) > self.width
            else ""
        )
        return InputError(f"{self.file.path}, line {line}: {len(cells)} fields where {self.width} are expected{hint}")

    def _find_header(self, rows: list[Row], known: Collection[str]) -> int:
        """Set `header`, and return the index of the first data row."""
        numeric = [sum(bool(readings(cell)) for cell in cells) for _, cells in rows]
        most = max(numeric)
        first = next(index for index, count in enumerate(numeric) if 2 * count >= most) if most else len(rows)
        named = [sum(plain(cell) in known for cell in cells) for _, cells in rows[:first]]
        if named and max(named) >= 2:
            first = len(named) - named[::-1].index(max(named))
            self.header = rows[first - 1][1]
        elif 0 < first < len(rows) and len(_trimmed(rows[first - 1][1])) >= max(len(_trimmed(rows[first][1])), 2):
            self.header = rows[first - 1][1]
        if titles := first - bool(self.header):
            self.set_aside["lines above the table"] = titles
        return first

    def _fitness(self, sample: list[str], separator: str) -> float:
        """The right separator leaves the most cells that are numbers, and the fewest that are debris."""
        rows = [cells for _, cells in islice(self._split(sample, separator, strict=False), 60) if len(cells) > 1]
        filled = [cell for cells in rows for cell in cells if cell]
        numbers = sum(bool(readings(cell)) for cell in filled)
        return len(rows) * (numbers + 0.1) / max(len(filled), 1)

    def _split(self, lines: Iterable[str], separator: str, strict: bool) -> Iterator[Row]:
        if separator == " ":
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)
        line, started = 1, False
        try:
            for cells in reader:
                cells = [cell.strip().strip("\u200b") for cell in cells]
                # A first comment may be the header, as NumPy writes it.
                if any(cells) and not (started and cells[0].startswith("#")):
                    started = started or any(map(readings, cells))
                    if strict and reader.line_num > line + 20:
                        raise csv.Error("a quote is never closed")
                    yield (line, cells[1:] if cells[0] == "#" and separator == " " and len(cells) > 1 else cells)
                line = reader.line_num + 1
        except csv.Error as error:
            if strict:
                raise InputError(f"{self.file.path}, line {line}: {error}") from None


def _trimmed(cells: list[str]) -> list[str]:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]
