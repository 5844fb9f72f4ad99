"""Numbers as people write them: decimal commas, group separators, and the many spellings of nothing."""

import math
import re
from collections.abc import Collection
from itertools import islice

MISSING = frozenset({"", "-", "--", "\u2013", "\u2014", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "?"})
POINT = re.compile(r"(?:POINT)? ?\( ?([+-]?\d+\.?\d*)[ ,]+([+-]?\d+\.?\d*) ?\)", re.ASCII | re.IGNORECASE)
"""Two coordinates in one cell."""

_GROUP_SPACES = re.compile(r"(?<=\d)[ '\u2019\u00a0\u202f\u2009](?=\d{3}(?!\d))")
_WITH_POINT = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(,\d{3})+)?(\.\d*)?([eE][+-]?\d+)?", re.ASCII)
_WITH_COMMA = re.compile(r"[+-]?(\d+|[1-9]\d{0,2}(\.\d{3})+)?(,\d*)?([eE][+-]?\d+)?", re.ASCII)


def readings(text: str) -> dict[str, float]:
    """What `text` is worth under each decimal mark that it fits: `1,234` fits both, and `1,5` one."""
    text = _GROUP_SPACES.sub("", text.replace("\u2212", "-"))
    found = {}
    for mark, group, pattern in ((".", ",", _WITH_POINT), (",", ".", _WITH_COMMA)):
        if pattern.fullmatch(text):
            try:
                found[mark] = float(text.replace(group, "").replace(mark, "."))
            except ValueError:
                continue
    return found


def decimal_marks(cells: Collection[str]) -> set[str]:
    """The marks that these cells show beyond doubt."""
    shown = (next(iter(found)) for found in map(readings, cells) if len(found) == 1)
    # Without a comma anywhere, the first that shows a mark settles it.
    return set(shown if any("," in cell for cell in cells) else islice(shown, 1))


def parse_number(text: str, marks: set[str]) -> float:
    """NaN for a missing value. `marks` are the file's decimal marks. A ValueError says what is wrong."""
    if "," not in marks and "_" not in text:
        try:
            if math.isfinite(value := float(text)):
                return value
        except ValueError:
            pass
    if text.lower() in MISSING:
        return math.nan
    found = readings(text)
    values = set(found.values())
    if len(values) > 1 and len(marks) == 1:
        values = {found[mark] for mark in marks}
    if len(values) > 1:
        raise ValueError(f"may be {found['.']:g} or {found[',']:g}; say which with --decimal point or --decimal comma")
    if not values or not math.isfinite(value := values.pop()):
        raise ValueError("is not a finite number")
    return value
