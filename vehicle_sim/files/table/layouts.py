"""Public data sets that are recognised by the look of their rows."""

import re
from collections.abc import Callable
from dataclasses import dataclass

from vehicle_sim.files.table.base import Table

# Patterns for `shaped`.
WHOLE = r"\d+"
NUMBER = r"[+-]?\d+([.,]\d*)?([eE][+-]?\d+)?"
DEGREES = r"[+-]?1?\d?\d([.,]\d+)?([eE][+-]?0*[0-2])?"
UNIX_S = r"[12]\d{9}"
DATE = r".{6,}[ T]\d?\d:\d\d.*"
_SHAPE_ROWS = 25


@dataclass(frozen=True)
class DataSet:
    """A public data set whose columns have no names, or names that do not tell their units."""

    name: str
    columns: str
    """As --columns would give them."""
    fits: Callable[[Table], bool]
    coordinates: str | None = None


def shaped(*patterns: str) -> Callable[[Table], bool]:
    """For a layout: whether a table has no header, and columns whose first cells match these patterns."""

    def fits(table: Table) -> bool:
        if table.header or table.width < len(patterns) or any(map(table.sample, range(len(patterns), table.width))):
            return False
        return all(_mostly(pattern, table.sample(column)[:_SHAPE_ROWS]) for column, pattern in enumerate(patterns))

    return fits


def _mostly(pattern: str, cells: list[str]) -> bool:
    """Real files have stray rows, such as a position of 0."""
    return 2 * sum(bool(re.fullmatch(pattern, cell)) for cell in cells) > len(cells)
