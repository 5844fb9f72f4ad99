"""Delimited text as people save it: any separator, a title above the header, empty rows, or no header."""

import csv
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from itertools import chain, islice, repeat

from offloading.errors import InputError
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.table.base import BATCH_ROWS, SAMPLE_ROWS, Batch, NoTableError, Table
from vehicle_sim.files.table.margins import TOTAL_LABELS, TotalRows, find_top, is_value, trimmed
from vehicle_sim.files.text import TextFile

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}
_SAMPLE_LINES = 20 * SAMPLE_ROWS
_FITNESS_ROWS = 60
_SPACE_BIAS = 0.95
"""Splitting at spaces splits at tabs too, and must do clearly better to win."""
_MAX_QUOTED_LINES = 20
_NEED_CARE = ('"', "#", "\u200b")
_COMMENT = re.compile(r"#(?!N/A$|[A-Z/0]+[!?]$)")
"""A spreadsheet's error, such as #REF!, is a cell."""

Row = tuple[int, list[str]]
"""A line number and its cells, trimmed."""


class DelimitedTable(Table):
    def __init__(self, file: TextFile, known: Collection[str], hints: Hints) -> None:
        self._file, self.counts = file, Counter()
        lines = list(islice(file.lines(), _SAMPLE_LINES))
        self._separator = max(_SEPARATORS, key=lambda each: self._fitness(lines, each))
        rows = list(islice(self._split(lines, self._separator), SAMPLE_ROWS))
        if not rows:
            raise NoTableError(f"{file.path} is empty")
        header, units, first = find_top([cells for _, cells in rows], known)
        if first == len(rows):
            raise NoTableError(f"{file.path} has no rows of numbers")
        self._titles, self._first_line = first - bool(header) - bool(units), rows[first][0]
        widths = Counter(len(cells) for _, cells in rows[first:])
        data = lines[self._first_line - 1 : rows[-1][0]]
        self._single_spaces = self._separator == " " and _single_spaced(data, len(header) or max(widths))
        if self._single_spaces:
            rows[first:] = self._split(data, " ", self._first_line, single_spaces=True)
            widths = Counter([len(header) or max(widths)])
        marks = {"point": {"."}, "comma": {","}}.get(hints.decimal or "", set())
        width = widths.most_common(1)[0][0]
        if header:  # Its last cell may be empty: a trailing separator, or a column with no name.
            filled = Counter(len(trimmed(cells)) for _, cells in rows[first:]).most_common(1)[0][0]
            width = max(len(trimmed(header)), min(filled, len(header)))
        self._totals = TotalRows([cells for _, cells in rows[first:]])
        sample = [cells for _, cells in rows[first:] if not self._totals.is_one(cells)]
        super().__init__(file.path, header, sample, width, marks)
        self.units = units

    def describe(self) -> str:
        header = "a header" if self.header else "no header"
        return f"{self.width} columns split by {_SEPARATORS[self._separator]}, {header}, {self._file.describe()}"

    def batches(self) -> Iterator[Batch]:
        self.counts = Counter({"lines above the table": self._titles, "rows of units": int(bool(self.units))})
        line, lines = self._first_line, islice(self._file.lines(), self._first_line - 1, None)
        while chunk := list(islice(lines, BATCH_ROWS)):
            if batch := self._if_regular(chunk, line):
                yield batch
            else:
                # A quoted cell may run over the chunk's end, and only the file's last row may be short.
                rows = self._checked(self._split(chain(chunk, lines), self._separator, line, self._single_spaces))
                while some := list(islice(rows, BATCH_ROWS)):
                    numbers, cells = zip(*some, strict=True)
                    yield Batch(self, numbers, list(zip(*cells, strict=False)).__getitem__)
            line += len(chunk)
        self.counts += self._file.guesses()

    def _if_regular(self, chunk: list[str], line: int) -> Batch | None:
        """Lines that need no rule are split all at once, which is several times as fast as one by one."""
        separator, width = self._separator, self.width
        text = separator.join(chunk)
        if set(map(str.count, chunk, repeat(separator))) != {width - 1} or any(map(text.__contains__, _NEED_CARE)):
            return None
        cells = text.split(separator)
        if separator == " " and ("\t" in text or "" in cells):
            return None
        if {"", *self.header[:1], *TOTAL_LABELS} & set(map(str.strip, cells[::width])):
            return None
        return Batch(self, range(line, line + len(chunk)), lambda column: cells[column::width])

    def _checked(self, rows: Iterable[Row]) -> Iterator[Row]:
        """Each data row, of at least `width` cells. A short last row is a write that was cut off."""
        short: Row | None = None
        header = self.header[: self.width]
        for line, cells in rows:
            if self._totals.is_one(cells):
                self.counts["rows of totals set aside"] += 1
            elif short:
                raise self._wrong_width(*short)
            elif (header and cells[: self.width] == header) or cells == self.units:
                self.counts["repeated headers"] += 1
            elif len(cells) < self.width:
                short = (line, cells)
            elif any(cells[self.width :]):
                raise self._wrong_width(line, trimmed(cells))
            else:
                yield line, cells
        if short:
            self.counts["cut-off last rows"] += 1

    def _wrong_width(self, line: int, cells: list[str]) -> InputError:
        too_many_commas = self._separator == "," and len(cells) > self.width and not any("." in each for each in cells)
        hint = "; decimal commas need quotes or another separator" * too_many_commas
        return InputError(f"{self.path}, line {line}: {len(cells)} fields where {self.width} are expected{hint}")

    def _fitness(self, lines: list[str], separator: str) -> float:
        """The right separator leaves the most cells that are numbers, and the fewest that are debris."""
        if separator != " " and not any(separator in line for line in lines):
            return 0
        rows = [cells for _, cells in islice(self._split(lines, separator), _FITNESS_ROWS) if len(cells) > 1]
        filled = [cell for cells in rows for cell in cells if cell]
        bias = _SPACE_BIAS if separator == " " else 1
        return bias * len(rows) * (sum(map(is_value, filled)) + 0.1) / max(len(filled), 1)

    def _split(
        self, lines: Iterable[str], separator: str, first_line: int | None = None, single_spaces: bool = False
    ) -> Iterator[Row]:
        """Without `first_line`, these are the file's first lines, which are only being tried out."""
        if separator == " " and not single_spaces:
            lines = (line.replace("\t", " ").strip() for line in lines)
        reader = csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=not single_spaces)
        line = offset = first_line or 1
        started = in_data = first_line is not None
        try:
            for cells in reader:
                cells = [cell.strip().strip("\u200b") for cell in cells]
                # A first comment may be the header, as NumPy writes it.
                if any(cells) and started and _COMMENT.match(cells[0]):
                    self.counts["comments passed over"] += 1
                elif any(cells):
                    started = started or any(map(is_value, cells))
                    if in_data and offset + reader.line_num > line + _MAX_QUOTED_LINES:
                        raise csv.Error("a quote is never closed")
                    is_mark = separator == " " and cells[0] in ("#", "%") and len(cells) > 1
                    yield line, cells[1:] if is_mark else cells
                line = offset + reader.line_num
        except csv.Error as error:
            if in_data:
                raise InputError(f"{self._file.path}, line {line}: {error}") from None


def _single_spaced(lines: list[str], width: int) -> bool:
    """Whether one space parts the cells, so that two in a row hold an empty one. Aligned columns have more."""
    rows = [line.removesuffix(" ").split(" ") for line in lines[:-1] or lines if line.strip()]
    regular = all(width - 1 <= len(cells) <= width and cells[0] for cells in rows)
    return regular and not any("\t" in line or line.startswith("#") for line in lines)
