"""Upload times: a sum of offsets in log time, one for each thing that is known of the upload."""

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience.belief import Belief, Lesson, borne_out, mean, risk, spread
from offloading.classic.experience.context import NO_READING, NOWHERE, SNR_STEP_DB
from offloading.classic.experience.table import Labels, Records, Sums, Table

ROOT, SIZE, SNR, RSRP, DISTRICT, SQUARE, CELL = LEVELS = range(7)
"""All but the last are within one network; where the vehicle states its rate, within one cell."""
BASE_STATION, RATED, IN_DEGREES = 1, 2, 4
"""A label's flags."""

_PRIOR_SAMPLES = np.array([0.2, 3, 3, 3, 2, 2, 2])
"""By level: the outcomes at which half of a row's mean is believed."""
MEMORY_DECISIONS = np.array([500, 2000, 2000, 2000, 300, 100, 32])
"""By level: the decisions that consult a row while its evidence falls to 1/e. The cell's row holds the present."""
_DISTRICT_SQUARES = 3
_STATED_SPREAD, _UNSTATED_SPREAD = 0.15, 0.7
_TOLERANCE = 0.15
"""A stated rate that is right within this share stays in force."""
_OWN_BESIDE_SIGNAL, _OWN_WHEN_BLIND = 0.25, 0.7
_ROW_BITS = 32
_SNR_STEPS_A_ROW = 6
_SHANNON_KEPT = 0.25
"""A modem's SNR is of the downlink, and its power control hides much of it. So once there are outcomes, only this
share of the slope of Shannon's formula stays in force, and the rows of the SNR learn the rest."""
_USUAL_BITS_PER_HZ = 2.0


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
    detail[SNR], detail[RSRP], detail[CELL] = snr // _SNR_STEPS_A_ROW, rsrp, network
    detail[DISTRICT] = (column // _DISTRICT_SQUARES << _ROW_BITS) + row // _DISTRICT_SQUARES
    detail[SQUARE] = (column << _ROW_BITS) + row
    present[SNR], present[RSRP], present[DISTRICT:CELL] = snr != NO_READING, rsrp != NO_READING, column != NOWHERE
    present[SNR:SQUARE] &= ~rated  # A stated rate has the signal in it, and its cell is the district.
    return Labels(level, flags, name, detail, present)


def square_of(detail: Ints) -> tuple[Ints, Ints]:
    """The column and row in a label of the level SQUARE."""
    column = (detail + (1 << _ROW_BITS - 1)) >> _ROW_BITS
    return column, detail - (column << _ROW_BITS)


def promise(memos: Records, side: Ints) -> Floats:
    """The log factor that takes the SNR's doubtful part out of a reported time again."""
    each = np.arange(len(memos))
    steps, rated = memos["snr"][each, side], memos["rated"][each, side]
    bits_per_hz = np.log2(1 + 10 ** ((steps + 0.5) * SNR_STEP_DB / 10))
    return np.asarray((1 - _SHANNON_KEPT) * np.log(bits_per_hz / _USUAL_BITS_PER_HZ) * ((steps != NO_READING) & ~rated))


def believe(sums: Sums, of: Labels, promised: Floats) -> Belief:
    rated = ~is_unrated(of)
    offsets = mean(sums, _PRIOR_SAMPLES[:, None])
    root, square, cell = (Sums(*(column[level] for column in sums)) for level in (ROOT, SQUARE, CELL))
    deviation = spread(cell, spread(root, np.where(rated, _STATED_SPREAD, _UNSTATED_SPREAD)), prior_samples=20)
    log_factor = offsets.sum(axis=0) + promised * root.timed / (root.timed + _PRIOR_SAMPLES[ROOT])
    return Belief(
        log_factor=log_factor,
        in_force=np.where(rated, borne_out(log_factor, deviation, root.timed, _TOLERANCE), log_factor),
        lasting=log_factor - offsets[CELL],
        spread=deviation,
        risk=np.maximum(risk(square, prior_samples=4), risk(cell, prior_samples=4)),
        samples=root.samples,
        latest=cell,
    )


def stall_spread(sums: Sums, of: Labels, belief: Belief) -> Floats:
    """The spread at this SNR, stalls included, or 0 with none. A few good uploads do not make a weak signal safe."""
    at_snr = spread(Sums(*(column[SNR] for column in sums)), belief.spread)
    return np.asarray(np.maximum(at_snr, belief.spread) * of.present[SNR])


def teach(table: Table, rows: Ints, sums: Sums, promised: Floats, lesson: Lesson) -> Floats:
    """One sweep of backfitting: each level in turn learns what all the others leave unexplained.

    Returns what `Belief.lasting` has become.
    """
    offsets, residuals = mean(sums, _PRIOR_SAMPLES[:, None]), np.empty(rows.shape)
    left = lesson.tempered - promised - offsets.sum(axis=0)
    for level in LEVELS[:CELL]:
        residuals[level] = left = left + offsets[level]
        added, moved = (np.bincount(rows[level], each)[rows[level]] for each in (lesson.weight, lesson.weight * left))
        weight, timed = sums.weight[level] + added, sums.timed[level] + added
        offset = (sums.log_factor[level] + moved) / np.maximum(weight, 1e-9)
        left = left - offset * timed / (timed + _PRIOR_SAMPLES[level]) * (rows[level] > 0)
    residuals[CELL] = left + offsets[CELL] + lesson.log_factor - lesson.tempered
    lesson.enter(table, rows, residuals)
    return np.asarray(lesson.tempered - left - offsets[CELL])


def is_unrated(of: Labels) -> Bools:
    return np.asarray(of.flags[ROOT] & RATED == 0)


def own_weight(of: Labels) -> Floats:
    """The less a vehicle tells of its link, the better a guide its own last uploads are."""
    return np.where(of.present[SNR] | of.present[RSRP], _OWN_BESIDE_SIGNAL, _OWN_WHEN_BLIND) * is_unrated(of)
