"""Upload times: a sum of offsets in log time, each learned from what the levels before it leave unexplained."""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.experience.belief import Belief, Lesson, borne_out, mean, risk, spread
from offloading.experience.context import NO_READING, NOWHERE
from offloading.experience.table import Labels, Records, Sums, Table

ROOT, SIZE, SNR, RSRP, DISTRICT, SQUARE, CELL = LEVELS = range(7)
"""All but the last are within one network; where the vehicle states its rate, within one cell."""
BASE_STATION, RATED, IN_DEGREES = 1, 2, 4
"""A label's flags."""

_PRIOR_SAMPLES = np.array([0.2, 8, 8, 8, 3, 2, 3])
"""By level: the outcomes at which half of a row's mean is believed."""
MEMORY_DECISIONS = np.array([500, 2000, 2000, 2000, 300, 100, 32])
"""By level: the decisions that consult a row while its evidence falls to 1/e. The cell's row holds the present."""
_DISTRICT_SQUARES = 3
_STATED_SPREAD, _UNSTATED_SPREAD = 0.25, 0.7
_TOLERANCE = 0.15
"""A stated rate that is right within this share stays in force."""
_ROW_BITS = 32


def labels(memos: Records, side: Ints) -> Labels:
    """Shape [levels, memos]. `side` is 0 for the link to the edge, and 1 for the link to the cloud."""
    each = np.arange(len(memos))
    cell, network, base_station, rated, snr, rsrp = (
        memos[name][each, side] for name in ("cell", "network", "base_station", "rated", "snr", "rsrp")
    )
    column, row = memos["column"].astype(np.int64), memos["row"].astype(np.int64)
    level, flags, name, detail = np.zeros((4, len(LEVELS), len(memos)), dtype=np.int64)
    present = np.ones(level.shape, dtype=bool)
    level += np.array(LEVELS)[:, None]
    flags += base_station * BASE_STATION + rated * RATED
    flags[DISTRICT:CELL] += memos["in_degrees"] * IN_DEGREES
    name[:CELL], name[CELL] = np.where(rated, cell, network), cell
    detail[SIZE] = np.floor(np.log2(memos["size_mb"]))
    detail[SNR], detail[RSRP], detail[CELL] = snr, rsrp, network
    detail[DISTRICT] = (column // _DISTRICT_SQUARES << _ROW_BITS) + row // _DISTRICT_SQUARES
    detail[SQUARE] = (column << _ROW_BITS) + row
    present[SNR], present[RSRP], present[DISTRICT:CELL] = snr != NO_READING, rsrp != NO_READING, column != NOWHERE
    present[SNR:SQUARE] &= ~rated  # A stated rate has the signal in it, and its cell is the district.
    return Labels(level, flags, name, detail, present)


def square_of(detail: Ints) -> tuple[Ints, Ints]:
    """The column and row in a label of the level SQUARE."""
    column = (detail + (1 << _ROW_BITS - 1)) >> _ROW_BITS
    return column, detail - (column << _ROW_BITS)


def believe(sums: Sums, of: Labels) -> Belief:
    rated = of.flags[ROOT] & RATED > 0
    offsets = mean(sums, _PRIOR_SAMPLES[:, None])
    root, square, cell = (Sums(*(column[level] for column in sums)) for level in (ROOT, SQUARE, CELL))
    deviation = spread(cell, spread(root, np.where(rated, _STATED_SPREAD, _UNSTATED_SPREAD)), prior_samples=20)
    log_factor = offsets.sum(axis=0)
    return Belief(
        log_factor=log_factor,
        in_force=np.where(rated, borne_out(log_factor, deviation, root.timed, _TOLERANCE), log_factor),
        lasting=log_factor - offsets[CELL],
        spread=deviation,
        risk=np.maximum(risk(square, prior_samples=4), risk(cell, prior_samples=4)),
        samples=root.samples,
        latest=cell,
    )


def teach(table: Table, rows: Ints, sums: Sums, lesson: Lesson) -> None:
    """Each level learns what is left once the levels before it have learned from the same outcome."""
    left, residuals = lesson.tempered, np.empty(rows.shape)
    for level in LEVELS[:CELL]:
        residuals[level] = left
        weight, timed = sums.weight[level] + lesson.weight, sums.timed[level] + lesson.weight
        offset = (sums.log_factor[level] + lesson.weight * left) / np.maximum(weight, 1e-9)
        left = left - offset * timed / (timed + _PRIOR_SAMPLES[level]) * (rows[level] > 0)
    residuals[CELL] = left + lesson.log_factor - lesson.tempered
    lesson.enter(table, rows, residuals)


def is_blind(of: Labels) -> Floats:
    """1 where the vehicle tells nothing of the link, so that its own last uploads are the best guide."""
    return np.asarray((of.flags[ROOT] & RATED == 0) & ~of.present[SNR] & ~of.present[RSRP], dtype=float)
