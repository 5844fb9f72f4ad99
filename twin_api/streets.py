"""The streets that the dashboard draws under the fleet."""

from collections.abc import Iterable
from typing import Annotated

import numpy as np
from msgspec import Meta
from numpy.typing import ArrayLike

from twin_api.messages import Metres, Request

MAX_STREETS_BYTES = 16 * 1024 * 1024
"""About a million points, which is a large city."""
_DECIMALS = 1
"""A tenth of a metre is finer than the map can show."""

Point = Annotated[list[Metres], Meta(min_length=2, max_length=2)]


class Streets(Request):
    """Each line is a list of [x, y]: metres, as in the vehicles' reports, or longitude and latitude if `degrees`."""

    lines: list[Annotated[list[Point], Meta(min_length=2)]]
    degrees: bool = False

    def __post_init__(self) -> None:
        if self.degrees and any(abs(lon) > 180 or abs(lat) > 90 for line in self.lines for lon, lat in line):
            raise ValueError("Field `lines` must hold [longitude, latitude] when `degrees` is true")


def streets_in_metres(lines: Iterable[ArrayLike]) -> Streets:
    """From arrays of shape [points, 2]."""
    rounded = (np.round(np.asarray(line, dtype=float), _DECIMALS).tolist() for line in lines)
    return Streets([line for line in rounded if len(line) > 1])
