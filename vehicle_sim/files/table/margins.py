"""What stands around a table's data: titles, the header, a row of units, and a spreadsheet's totals."""

import re
from collections import Counter
from collections.abc import Collection, Sequence
from functools import lru_cache
from typing import NamedTuple

from vehicle_sim.files.table.base import plain
from vehicle_sim.files.values.numbers import MISSING, POINT, readings

_UNIT = re.compile(
    r"[\[(].*[\])]|[mun\u00b5\u03bc]?s(ec(onds)?)?|k?m|ft|m/s|km/h|kph|mph|[kmg]?i?b(it)?(/s|ps)|dbm?|deg(rees)?"
    r"|[\u00b0%-]|utc|hh:mm:ss",
    re.IGNORECASE,
)
_LABELS = ("total", "totals", "subtotal", "grand total", "sum", "average", "mean", "median", "min", "max")
TOTAL_LABELS = frozenset(
    case(label) + end
    for label in _LABELS
    for case in (str.lower, str.capitalize, str.title, str.upper)
    for end in ("", ":")
)

Cells = list[str]


class Top(NamedTuple):
    header: Cells
    units: Cells
    first: int
    """The index of the first data row."""


def find_top(rows: Sequence[Cells], known: Collection[str]) -> Top:
    """`known` are plain header names, which tell the header from a title."""
    numeric = [sum(map(is_value, cells)) for cells in rows]
    most = max(numeric)
    first = next(index for index, count in enumerate(numeric) if 2 * count >= most) if most else len(rows)
    named = [sum(plain(cell) in known for cell in cells) for cells in rows[:first]]
    if named and max(named) >= 2:
        at = len(named) - 1 - named[::-1].index(max(named))
    elif 0 < first < len(rows) and len(trimmed(rows[first - 1])) >= len(trimmed(rows[first])):
        at = first - 1 - (first > 1 and len(rows[first - 2]) == len(rows[first - 1]) and _holds_units(rows[first - 1]))
    else:
        return Top([], [], _after_preamble(rows, first))
    units = rows[at + 1] if at + 1 < len(rows) and _holds_units(rows[at + 1]) else []
    return Top(rows[at], units, at + 1 + bool(units))


class TotalRows:
    """Tells a row of totals from a vehicle or a site of that name, by the table's first rows."""

    def __init__(self, rows: Sequence[Cells]) -> None:
        self._data = [cells for cells in rows if not TOTAL_LABELS.intersection(cells)]
        self._fewest_cells = min(map(_filled, self._data), default=0)

    def is_one(self, cells: Cells) -> bool:
        """It has a label in place of a number or a date, or a label and fewer cells than any row of data."""
        if not TOTAL_LABELS.intersection(cells):
            return False
        column = next(index for index, cell in enumerate(cells) if cell)
        others = [row[column] for row in self._data if column < len(row) and row[column]]
        is_misplaced = bool(others) and all(cell.lstrip("+-")[:1].isdigit() for cell in others)
        return cells[column] in TOTAL_LABELS and (is_misplaced or _filled(cells) < self._fewest_cells)


@lru_cache(4096)
def is_value(cell: str) -> bool:
    return bool(readings(cell) or POINT.fullmatch(cell))


def trimmed(cells: Cells) -> Cells:
    return cells[: max((index + 1 for index, cell in enumerate(cells) if cell), default=0)]


def _filled(cells: Cells) -> int:
    return sum(map(bool, cells))


def _holds_units(cells: Cells) -> bool:
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    return 2 * len(units) >= _filled(cells) and not MISSING.issuperset(units) and not any(map(is_value, cells))


def _after_preamble(rows: Sequence[Cells], first: int) -> int:
    """A title may go on with settings, as GeoLife's does: rows of numbers that are not as wide as the table."""
    if not 0 < first < len(rows):
        return first
    ((width, _),) = Counter(len(cells) for cells in reversed(rows[first:])).most_common(1)
    return next(index for index in range(first, len(rows)) if len(rows[index]) == width)
