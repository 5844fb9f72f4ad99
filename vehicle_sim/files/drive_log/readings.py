"""One vehicle's log as it was read, before it is cleaned."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from offloading.arrays import Floats
from offloading.errors import InputError
from vehicle_sim.files.values.time_units import TimeUnit

MAX_BYTES = 200 * 10**6
"""Logs are held in memory."""


@dataclass
class RawLog:
    path: Path
    name: str
    time_s: Floats
    values: dict[str, Floats]
    """By role, NaN where missing. It has `uplink_mbps` or `snr_db`, and maybe `lon` and `lat` or `x_m` and `y_m`."""
    facts: dict[str, str]
    time_unit: TimeUnit
    counts: Counter[str] = field(default_factory=Counter)
    cells: list[str] | None = None
    """Empty where a row has none."""
    network: str = ""
    end_s: float | None = None
    """When the last row stops holding, if the log says."""
    utc_offset_s: float = 0.0


class TooShortError(InputError):
    """A vehicle with fewer than two rows to use. It is set aside if there are others."""


def held(values: Floats) -> Floats:
    """Each NaN takes the value before it; leading ones take the first value, or 0 if there is none."""
    known = np.flatnonzero(~np.isnan(values))
    if not known.size:
        return np.zeros(len(values))
    return np.asarray(values[known[np.maximum(np.searchsorted(known, np.arange(len(values)), "right") - 1, 0)]])
