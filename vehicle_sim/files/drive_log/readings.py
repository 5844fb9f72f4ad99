"""One vehicle's log as it was read, before it is cleaned."""

from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

from offloading.arrays import Floats

MAX_BYTES = 200 * 10**6
"""Logs are held in memory."""


@dataclass
class Readings:
    path: Path
    name: str
    time_s: Floats
    values: dict[str, Floats]
    """By role, NaN where missing. It has `uplink_mbps` or `snr_db`, and maybe `lon` and `lat` or `x_m` and `y_m`."""
    facts: dict[str, str]
    time_form: str
    counts: Counter[str] = field(default_factory=Counter)
    cells: list[str] | None = None
    """Empty where a row has none."""
    network: str = ""
    end_s: float | None = None
    """When the last row stops holding, if the log says."""
    utc_offset_s: float = 0.0
