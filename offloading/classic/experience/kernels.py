"""The loops over a batch's vehicles and outcomes."""

import math
from typing import Annotated

from offloading.arrays import Floats, Ints
from offloading.classic.experience import belief, runs, uploads, witness
from offloading.classic.experience.belief import Lesson
from offloading.classic.experience.context import Memo
from offloading.classic.experience.results import LOST
from offloading.classic.experience.table import Row, Store, fade, key_of, place_of, read
from offloading.classic.experience.witness import Own
from offloading.compiled import Record, Rows, jitable, kernel
from offloading.experience.keyed import Bucket, find
from offloading.model.actions import LOCAL

_ABSURD_STATED, _ABSURD_UNSTATED = math.log(200), math.log(1e4)
"""A time that is this far from the reported figures, in logarithms, teaches only its own vehicle."""
_NOISE_S = 0.01
"""Times far below this say little when they are compared by their ratio."""
_SHORTEST_S = 1e-6
_FORETOLD = 0.1
"""An upload with this much risk from the cell's geometry says nothing of other losses."""

ByAction = Annotated[Floats, ("<f8", 3)]


class Found(Record):
    """One vehicle's part of `Learned`, and the rows that it rests on."""

    upload_factor: ByAction
    upload_spread: ByAction
    by_signal: ByAction
    stall_spread: ByAction
    run_factor: ByAction
    run_spread: ByAction
    loss_risk: ByAction
    failure_risk: ByAction
    samples: ByAction
    run_samples: ByAction
    work_factor: float
    trust: float
    upload_places: Annotated[Ints, ("<i8", (2, uploads.LEVELS))]
    run_places: Annotated[Ints, ("<i8", (3, runs.LEVELS))]


class Ended(Record):
    """An outcome, with its time laid on its phases."""

    vehicle: int
    action: int
    status: int
    unjudged: int
    upload_s: float
    run_s: float
    server_fault: float
    surprising: bool


@kernel
def consult(buckets: Rows[Bucket], rows: Rows[Row], memos: Rows[Memo], owns: Rows[Own], out: Rows[Found]) -> None:
    for number in range(len(memos)):
        memo, own, found = memos[number], owns[number], out[number]
        for action in range(3):
            places, key = found.run_places[action], 0
            for level in range(runs.LEVELS):
                key = key_of(runs.label(memo, action, level), memo.scope)
                places[level] = find(buckets, key)
            run = runs.believe(rows, places, memo.sized, action)
            log_factor, risk = witness.as_seen_by(own, memo.decisions, action, key, run)
            found.run_factor[action], found.run_spread[action] = math.exp(log_factor), run.spread
            found.failure_risk[action] = 0.0 if action == LOCAL else risk
            found.samples[action], found.run_samples[action] = run.samples, run.latest.samples
        found.upload_factor[LOCAL] = 1
        for side in range(2):
            places, key, action = found.upload_places[side], 0, side + 1
            for level in range(uploads.LEVELS):
                key = key_of(uploads.label(memo, side, level), memo.scope)
                places[level] = find(buckets, key)
            upload = uploads.believe(rows, places, memo, side)
            log_factor, risk = witness.as_seen_by(own, memo.decisions, _link_topic(memo, side), key, upload)
            found.upload_factor[action], found.upload_spread[action] = math.exp(log_factor), upload.spread
            found.loss_risk[action], found.by_signal[action] = risk, not memo.rated[side]
            found.samples[action] = max(found.samples[action], upload.latest.samples)
            if uploads.has_snr(memo, side):  # A few good uploads do not make a weak signal safe.
                at_snr = belief.spread(read(rows[places[uploads.SNR]]), upload.spread, 4.0)
                found.stall_spread[action] = max(at_snr, upload.spread)
        found.work_factor = runs.work_factor(rows[found.run_places[LOCAL, runs.WORK]], memo.sized)
        found.trust = witness.trust(own, memo.decisions, 0)


@kernel
def fade_evidence(rows: Rows[Row], consulted: Rows[Found]) -> None:
    for number in range(len(consulted)):
        found = consulted[number]
        for side in range(2):
            for level in range(uploads.LEVELS):
                fade(rows[found.upload_places[side, level]], found.trust / uploads.MEMORY_DECISIONS[level])
        for action in range(3):
            for level in range(runs.LEVELS):
                fade(rows[found.run_places[action, level]], found.trust / runs.MEMORY_DECISIONS[level])


@kernel
def learn(
    buckets: Rows[Bucket],
    rows: Rows[Row],
    count: Rows[int],
    memos: Rows[Memo],
    outcomes: Rows[Ended],
    owns: Rows[Own],
    lessons: Rows[Lesson],
) -> None:
    """One batch, with at most one outcome of each vehicle. `lessons` is room to work in."""
    store = Store(buckets, rows, count)
    for number in range(len(memos)):
        memo, ended = memos[number], outcomes[number]
        witness.grow_older(owns[ended.vehicle], memo.decisions)
        lessons[number].teaches = ended.action != LOCAL and (ended.status == LOST or not math.isnan(ended.upload_s))
        if lessons[number].teaches:
            _judge_upload(store, memo, ended, owns[ended.vehicle], lessons[number])
    uploads.teach(rows, lessons)
    for number in range(len(memos)):
        memo, ended, lesson = memos[number], outcomes[number], lessons[number]
        own, side = owns[ended.vehicle], ended.action - 1
        if lesson.teaches:
            key, least = rows[lesson.places[uploads.CELL]].key, uploads.own_weight(memo, side)
            witness.remember(own, _link_topic(memo, side), key, lesson, ended.status == LOST, least)
        lesson.teaches = ended.status != LOST
        if lesson.teaches:
            _judge_run(store, memo, ended, own, lesson)
            witness.remember(own, ended.action, rows[lesson.places[runs.PAIR]].key, lesson, ended.server_fault > 0, 0.0)
        witness.judge(own, 1 + ended.unjudged if ended.surprising else 0)
    belief.enter(rows, lessons, runs.LEVELS)


@jitable
def _judge_upload(store: Store, memo: Memo, ended: Ended, own: Own, lesson: Lesson) -> None:
    side = ended.action - 1
    for level in range(uploads.LEVELS):
        lesson.places[level] = place_of(store, uploads.label(memo, side, level), memo.scope)
    real_s = _measure(lesson, ended.upload_s, memo.reported_upload_s[side], bool(memo.rated[side]))
    lesson.log_amount, lesson.left = math.log(memo.size_mb * 8 / real_s), uploads.promise(memo, side)
    lost = math.nan if not memo.edge_of_cell_risk[side] < _FORETOLD else 1.0 if ended.status == LOST else 0.0
    _judge(lesson, uploads.believe(store.rows, lesson.places, memo, side), lost, ended, own)


@jitable
def _judge_run(store: Store, memo: Memo, ended: Ended, own: Own, lesson: Lesson) -> None:
    for level in range(runs.LEVELS):
        lesson.places[level] = place_of(store, runs.label(memo, ended.action, level), memo.scope)
    lesson.log_amount = math.log(_measure(lesson, ended.run_s, memo.reported_run_s[ended.action], memo.sized))
    _judge(lesson, runs.believe(store.rows, lesson.places, memo.sized, ended.action), ended.server_fault, ended, own)
    runs.prepare(store.rows, lesson, memo.sized, ended.action)


@jitable
def _measure(lesson: Lesson, real_s: float, reported_s: float, stated: bool) -> float:
    """Returns the real time as it counts, or NaN."""
    real_s, reported_s = _SHORTEST_S if real_s < _SHORTEST_S else real_s, max(reported_s, _SHORTEST_S)
    off = abs(math.log((real_s + _NOISE_S) / (reported_s + _NOISE_S)))
    lesson.absurd = off > (_ABSURD_STATED if stated else _ABSURD_UNSTATED)
    lesson.seen = math.log(real_s / reported_s)
    return real_s


@jitable
def _judge(lesson: Lesson, believed: belief.Belief, failed: float, ended: Ended, own: Own) -> None:
    usual, if_odd = witness.trust(own, own.decisions, 0), witness.trust(own, own.decisions, ended.unjudged)
    belief.judge(lesson, believed, failed, usual, if_odd)
    ended.surprising = ended.surprising or lesson.odd_time or lesson.odd_fate or lesson.absurd


@jitable
def _link_topic(memo: Memo, side: int) -> int:
    return witness.FIRST_LINK + (1 if memo.base_station[side] else 0)
