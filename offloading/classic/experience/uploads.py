"""Upload times: a sum of offsets in log time, one for each thing that is known of the upload."""

import math
from typing import Any

import numpy as np

from offloading.arrays import Ints
from offloading.classic.experience.belief import Belief, Lesson, borne_out, end_batch, enter, mean, risk, spread
from offloading.classic.experience.context import NO_READING, SNR_STEP_DB, Memo
from offloading.classic.experience.table import NO_LABEL, Label, Row, read
from offloading.compiled import Rows, jitable
from offloading.experience.keyed import ABSENT
from offloading.model.geometry import NO_SQUARE

LEVELS = 7
ROOT, SIZE, SNR, RSRP, DISTRICT, SQUARE, CELL = range(LEVELS)
"""All but the last are within one network; where the vehicle states its rate, within one cell."""
BASE_STATION, RATED, IN_DEGREES = 1, 2, 4
"""A label's flags."""

PRIOR_SAMPLES = np.array([0.2, 3, 3, 3, 2, 2, 2])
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


@jitable
def label(memo: Memo, side: int, level: int) -> Label:
    """`side` is 0 for the link to the edge, and 1 for the link to the cloud."""
    rated = bool(memo.rated[side])
    flags = BASE_STATION * bool(memo.base_station[side]) + RATED * rated
    name = memo.cell[side] if rated else memo.network[side]
    if level == CELL:
        return Label(level, flags, memo.cell[side], memo.network[side])
    if level in (ROOT, SIZE):
        return Label(level, flags, name, math.floor(np.log2(memo.size_mb)) if level == SIZE else 0)
    if rated and level != SQUARE:  # A stated rate has the signal in it, and its cell is the district.
        return NO_LABEL
    if level in (SNR, RSRP):
        steps, steps_a_row = (memo.snr[side], _SNR_STEPS_A_ROW) if level == SNR else (memo.rsrp[side], 1)
        return NO_LABEL if steps == NO_READING else Label(level, flags, name, steps // steps_a_row)
    if memo.column == NO_SQUARE:
        return NO_LABEL
    side_squares = _DISTRICT_SQUARES if level == DISTRICT else 1
    square = (memo.column // side_squares << _ROW_BITS) + memo.row // side_squares
    return Label(level, flags + IN_DEGREES * memo.in_degrees, name, square)


def square_of(detail: Ints) -> tuple[Ints, Ints]:
    """The column and row in a label of the level SQUARE."""
    column = (detail + (1 << _ROW_BITS - 1)) >> _ROW_BITS
    return column, detail - (column << _ROW_BITS)


@jitable
def promise(memo: Memo, side: int) -> float:
    """The log factor that takes the SNR's doubtful part out of a reported time again."""
    if not has_snr(memo, side):
        return 0.0
    bits_per_hz = math.log2(1 + 10 ** ((memo.snr[side] + 0.5) * SNR_STEP_DB / 10))
    return (1 - _SHANNON_KEPT) * math.log(bits_per_hz / _USUAL_BITS_PER_HZ)


@jitable
def has_snr(memo: Memo, side: int) -> bool:
    return bool(memo.snr[side] != NO_READING and not memo.rated[side])


@jitable
def believe(rows: Rows[Row], places: Any, memo: Memo, side: int) -> Belief:
    root, square, cell = read(rows[places[ROOT]]), read(rows[places[SQUARE]]), read(rows[places[CELL]])
    rated = memo.rated[side]
    deviation = spread(cell, spread(root, _STATED_SPREAD if rated else _UNSTATED_SPREAD, 4.0), 20.0)
    log_factor = _offsets(rows, places) + promise(memo, side) * root.timed / (root.timed + PRIOR_SAMPLES[ROOT])
    return Belief(
        log_factor=log_factor,
        in_force=borne_out(log_factor, deviation, root.timed, _TOLERANCE) if rated else log_factor,
        lasting=log_factor - mean(cell, PRIOR_SAMPLES[CELL]),
        spread=deviation,
        risk=max(risk(square, 4.0), risk(cell, 4.0)),
        samples=root.samples,
        latest=cell,
    )


@jitable
def teach(rows: Rows[Row], lessons: Rows[Lesson]) -> None:
    """One sweep of backfitting: each level in turn learns what all the others leave unexplained.

    A lesson's `left` comes in as its promise. Its `seen` leaves without what `Belief.lasting` has become.
    """
    for number in range(len(lessons)):
        lesson = lessons[number]
        if lesson.teaches:
            lesson.left = lesson.tempered - lesson.left - _offsets(rows, lesson.places)
    for level in range(CELL):
        for number in range(len(lessons)):
            lesson = lessons[number]
            if lesson.teaches:
                row = rows[lesson.places[level]]
                lesson.residuals[level] = lesson.left + mean(read(row), PRIOR_SAMPLES[level])
                row.batch_weight += lesson.weight
                row.batch_sum += lesson.weight * lesson.residuals[level]
        for number in range(len(lessons)):
            lesson = lessons[number]
            if lesson.teaches and lesson.places[level] != ABSENT:
                row = rows[lesson.places[level]]
                sums = read(row)
                offset = (sums.log_factor + row.batch_sum) / max(sums.weight + row.batch_weight, 1e-9)
                timed = sums.timed + row.batch_weight
                lesson.left = lesson.residuals[level] - offset * timed / (timed + PRIOR_SAMPLES[level])
        end_batch(rows, lessons, level)
    for number in range(len(lessons)):
        lesson = lessons[number]
        if lesson.teaches:
            lasting = lesson.tempered - lesson.left - mean(read(rows[lesson.places[CELL]]), PRIOR_SAMPLES[CELL])
            lesson.residuals[CELL] = lesson.log_factor - lasting
            lesson.seen -= lasting
            for level in range(LEVELS):
                lesson.timed[level] = 1
    enter(rows, lessons, LEVELS)


@jitable
def own_weight(memo: Memo, side: int) -> float:
    """The less a vehicle tells of its link, the better a guide its own last uploads are."""
    if memo.rated[side]:
        return 0.0
    return _OWN_WHEN_BLIND if memo.snr[side] == memo.rsrp[side] == NO_READING else _OWN_BESIDE_SIGNAL


@jitable
def _offsets(rows: Rows[Row], places: Any) -> float:
    total = 0.0
    for level in range(LEVELS):
        if places[level] != ABSENT:
            total += mean(read(rows[places[level]]), PRIOR_SAMPLES[level])
    return total
