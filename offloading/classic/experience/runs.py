"""Run times: what a kind of task took on this very target, or else its work times the target's speed."""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.experience.belief import Belief, Lesson, borne_out, mean, risk, spread
from offloading.classic.experience.table import Labels, Records, Sums, Table
from offloading.model.actions import CLOUD, LOCAL, MEC

WORK, SERVER, PAIR = LEVELS = range(3)
"""A kind's work, as vehicles' own processors measure it; a server, over all kinds; a kind on one target."""
FIRST_LEVEL = 8
"""In a label, these levels come after the uploads'."""
SIZED = 4
"""A label's flags are this and the action."""

MEMORY_DECISIONS = np.array([200, 32, 32])
_PRIOR_SAMPLES = 0.05
_STATED_SPREADS = np.array([0.05, 0.3, 0.05])
"""By action. An edge server is shared, so its time is the least certain."""
_UNSTATED_SPREAD = 0.5
_TOLERANCE = 0.12


def labels(memos: Records, action: Ints) -> Labels:
    """Shape [levels, memos]."""
    level, flags, name, detail = np.zeros((4, len(LEVELS), len(memos)), dtype=np.int64)
    present = np.ones(level.shape, dtype=bool)
    level += np.array(LEVELS)[:, None] + FIRST_LEVEL
    sized = memos["sized"] * SIZED
    flags[WORK], flags[SERVER], flags[PAIR] = sized, action, action + sized
    # Vehicles with the same processor in their profiles are taken to be alike.
    name[SERVER:] = np.where(action == LOCAL, np.round(memos["cpu_ghz"] * 1000), memos["server"] * (action == MEC))
    detail[WORK] = detail[PAIR] = memos["kind"]
    present[SERVER] = action != LOCAL
    return Labels(level, flags, name, detail, present)


def believe(sums: Sums, of: Labels) -> Belief:
    work, server, pair = (Sums(*(column[level] for column in sums)) for level in LEVELS)
    sized, action = of.flags[PAIR] & SIZED > 0, of.flags[PAIR] % SIZED
    general = mean(work, _PRIOR_SAMPLES) + mean(server, _PRIOR_SAMPLES)
    log_factor = mean(pair, _PRIOR_SAMPLES) + general * _PRIOR_SAMPLES / (pair.timed + _PRIOR_SAMPLES)
    deviation = spread(pair, np.where(sized, _STATED_SPREADS[action], _UNSTATED_SPREAD))
    # Once its evidence has faded, a mean rests on the last outcome or two, however many came before.
    recent = np.minimum(pair.timed, 2 * pair.weight + 1)
    evidence = np.where(pair.timed > 0, recent, np.maximum(work.timed, server.timed))
    unproven = 1 / (1 + pair.samples)
    return Belief(
        log_factor=log_factor,
        in_force=np.where(sized, borne_out(log_factor, deviation, evidence, _TOLERANCE), log_factor),
        lasting=np.zeros(len(sized)),
        spread=deviation,
        risk=np.maximum(risk(pair, prior_samples=0.5), risk(server, prior_samples=0.5) * unproven),
        samples=np.maximum(pair.samples, server.samples * sized),
        latest=pair,
    )


def work_factor(sums: Sums, of: Labels) -> Floats:
    """The real gigacycles over those in the facts, for what the cloud will charge."""
    work = Sums(*(column[WORK] for column in sums))
    log_factor, deviation = mean(work, _PRIOR_SAMPLES), spread(work, _STATED_SPREADS[CLOUD])
    sized = of.flags[WORK] & SIZED > 0
    return np.asarray(np.exp(np.where(sized, borne_out(log_factor, deviation, work.timed, _TOLERANCE), log_factor)))


def teach(table: Table, rows: Ints, sums: Sums, of: Labels, lesson: Lesson) -> None:
    """A slow server says nothing of the work, and a run of unknown work nothing of the server's speed."""
    in_car = of.flags[PAIR] % SIZED == LOCAL
    work_known = (of.flags[PAIR] & SIZED > 0) | (sums.timed[WORK] > 0)
    work = mean(sums, _PRIOR_SAMPLES)[WORK]
    residuals = np.array([lesson.tempered, lesson.tempered - work, lesson.log_factor])
    rows = rows.copy()
    rows[WORK] *= in_car
    lesson.enter(table, rows, residuals, timed=np.array([in_car, work_known, np.ones_like(in_car)]))
