"""Run times: what a kind of task took on this very target, or else its work times the target's speed."""

import math
from typing import Any

import numpy as np

from offloading.classic.experience.belief import Belief, Lesson, borne_out, mean, risk, spread
from offloading.classic.experience.context import Memo
from offloading.classic.experience.table import NO_LABEL, Label, Row, read
from offloading.compiled import Rows, jitable
from offloading.experience.keyed import ABSENT
from offloading.model.actions import CLOUD, LOCAL, MEC

LEVELS = 3
WORK, SERVER, PAIR = range(LEVELS)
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


@jitable
def label(memo: Memo, action: int, level: int) -> Label:
    """Vehicles with the same processor in their profiles are taken to be alike."""
    sized = SIZED * memo.sized
    if level == WORK:
        return Label(FIRST_LEVEL + level, sized, 0, memo.kind)
    name = round(memo.cpu_ghz * np.float32(1000)) if action == LOCAL else memo.server if action == MEC else 0
    if level == PAIR:
        return Label(FIRST_LEVEL + level, action + sized, name, memo.kind)
    return NO_LABEL if action == LOCAL else Label(FIRST_LEVEL + level, action, name, 0)


@jitable
def believe(rows: Rows[Row], places: Any, sized: bool, action: int) -> Belief:
    work, server, pair = read(rows[places[WORK]]), read(rows[places[SERVER]]), read(rows[places[PAIR]])
    general = mean(work, _PRIOR_SAMPLES) + mean(server, _PRIOR_SAMPLES)
    log_factor = mean(pair, _PRIOR_SAMPLES) + general * _PRIOR_SAMPLES / (pair.timed + _PRIOR_SAMPLES)
    deviation = spread(pair, _STATED_SPREADS[action] if sized else _UNSTATED_SPREAD, 4.0)
    # Once its evidence has faded, a mean rests on the last outcome or two, however many came before.
    evidence = min(pair.timed, 2 * pair.weight + 1) if pair.timed > 0 else max(work.timed, server.timed)
    return Belief(
        log_factor=log_factor,
        in_force=borne_out(log_factor, deviation, evidence, _TOLERANCE) if sized else log_factor,
        lasting=0.0,
        spread=deviation,
        risk=max(risk(pair, 0.5), risk(server, 0.5) / (1 + pair.samples)),
        samples=max(pair.samples, server.samples if sized else 0.0),
        latest=pair,
    )


@jitable
def work_factor(row: Row, sized: bool) -> float:
    """The real gigacycles over those in the facts, for what the cloud will charge."""
    work = read(row)
    log_factor, deviation = mean(work, _PRIOR_SAMPLES), spread(work, _STATED_SPREADS[CLOUD], 4.0)
    return math.exp(borne_out(log_factor, deviation, work.timed, _TOLERANCE) if sized else log_factor)


@jitable
def prepare(rows: Rows[Row], lesson: Lesson, sized: bool, action: int) -> None:
    """A slow server says nothing of the work, and a run of unknown work nothing of the server's speed."""
    work = read(rows[lesson.places[WORK]])
    lesson.residuals[WORK], lesson.timed[WORK] = lesson.tempered, action == LOCAL
    lesson.residuals[SERVER] = lesson.tempered - mean(work, _PRIOR_SAMPLES)
    lesson.timed[SERVER] = sized or work.timed > 0
    lesson.residuals[PAIR], lesson.timed[PAIR] = lesson.log_factor, 1
    if action != LOCAL:
        lesson.places[WORK] = ABSENT
