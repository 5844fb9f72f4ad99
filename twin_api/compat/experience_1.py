"""The first version of experience, as rows of today's.

It kept no votes, so each of its levels counts as agreed by three vehicles. Its rows stay for twins with a slot rule.
"""

import math
from collections import defaultdict

import numpy as np

from offloading.classic.experience import runs, uploads
from offloading.classic.experience.belief import mean, risk, spread
from offloading.classic.experience.table import Sums
from offloading.compiled import Records, zeros
from offloading.experience import subjects
from offloading.experience.beliefs import VOTERS, Row
from offloading.experience.fleet import with_keys
from offloading.experience.subjects import GROUP, MEMBER, RUN, STATED_UPLOAD, UPLOAD, Label
from offloading.model.actions import CLOUD
from offloading.model.profile import Radio

_EFFECTS = {
    uploads.SIZE: subjects.SIZE,
    uploads.SNR: subjects.SNR,
    uploads.RSRP: subjects.RSRP,
    uploads.DISTRICT: subjects.DISTRICT,
    uploads.SQUARE: subjects.SQUARE,
}
_RUN_PRIOR_SAMPLES = 0.05
_MOST_AMOUNTS = 100
_RSU_OFFSET = math.log(Radio().base_station_bandwidth_mhz / Radio().rsu_bandwidth_mhz)
"""Its times by signal were relative to a link's bandwidth, and today's are to the base station's."""

_Rows = dict[tuple[int, int, int, int], Sums]


def migrated(changes: Records) -> Records:
    """From `Table.rows`."""
    old: _Rows = dict(zip(changes["label"].tolist(), map(Sums._make, changes["sums"].tolist()), strict=True))
    by_snr = {(flags, name) for level, flags, name, _ in old if level == uploads.SNR}
    in_cells = _usual_in_cells(old)
    rows, count = zeros(Row, len(old)), 0
    for (level, flags, name, detail), sums in old.items():
        if level < runs.FIRST_LEVEL:
            found = _of_upload(old, level, flags, name, detail, by_snr, in_cells)
        else:
            found = _of_run(old, level - runs.FIRST_LEVEL, flags, name, detail, sums)
        if found and sums.samples > 0:
            _fill(rows[count], *found, sums)
            count += 1
    return with_keys(rows[:count])


def _usual_in_cells(old: _Rows) -> dict[tuple[int, int], float]:
    """Where a rate was stated, a cell had its own offsets by size and by place. This is their sum on average."""
    usual: dict[tuple[int, int], float] = defaultdict(float)
    for (level, flags, name, _), sums in old.items():
        cell = (flags & ~uploads.IN_DEGREES, name)
        if level < uploads.CELL and flags & uploads.RATED and (root := old.get((uploads.ROOT, *cell, 0))):
            usual[cell] += mean(sums, uploads.PRIOR_SAMPLES[level]) * sums.timed / max(root.timed, sums.timed, 1e-9)
    return usual


def _of_upload(
    old: _Rows,
    level: int,
    flags: int,
    name: int,
    detail: int,
    by_snr: set[tuple[int, int]],
    in_cells: dict[tuple[int, int], float],
) -> tuple[Label, float] | None:
    def offset(label: tuple[int, int, int, int]) -> float:
        return mean(old[label], uploads.PRIOR_SAMPLES[label[0]]) if label in old else 0.0

    if level > uploads.CELL:
        return None
    own, to_rsu = offset((level, flags, name, detail)), int(not flags & uploads.BASE_STATION)
    if flags & uploads.RATED:  # All of its rows were within one cell.
        label = Label(STATED_UPLOAD, MEMBER, to_rsu, 0, detail, name, 0)
        return (label, own + in_cells.get((flags, name), 0.0)) if level == uploads.CELL else None
    if level in _EFFECTS:
        is_place = level in (uploads.DISTRICT, uploads.SQUARE)
        column, row = map(int, uploads.square_of(np.array(detail))) if is_place else (detail, 0)
        return Label(UPLOAD, _EFFECTS[level], to_rsu, int(flags & uploads.IN_DEGREES > 0), name, column, row), own
    network = detail if level == uploads.CELL else name
    usual = offset((uploads.ROOT, flags, network, 0)) + (_RSU_OFFSET if to_rsu and (flags, network) in by_snr else 0)
    if level == uploads.CELL:
        return Label(UPLOAD, MEMBER, to_rsu, 0, network, name, 0), usual + own
    return Label(UPLOAD, GROUP, to_rsu, 0, network, 0, 0), usual


def _of_run(old: _Rows, level: int, flags: int, name: int, detail: int, sums: Sums) -> tuple[Label, float] | None:
    """A kind on a target leaned on the kind's work and on the server, as far as it rested on little."""
    action, is_sized, value = flags % runs.SIZED, flags // runs.SIZED, mean(sums, _RUN_PRIOR_SAMPLES)
    if level not in (runs.SERVER, runs.PAIR) or action > CLOUD or is_sized > 1:
        return None
    if level == runs.SERVER:
        return Label(RUN, GROUP, action, 0, name, 0, 0), value
    work, server = (
        (runs.FIRST_LEVEL + runs.WORK, flags - action, 0, detail),
        (runs.FIRST_LEVEL + runs.SERVER, action, name, 0),
    )
    general = sum(mean(old[label], _RUN_PRIOR_SAMPLES) for label in (work, server) if label in old)
    value += general * _RUN_PRIOR_SAMPLES / (sums.timed + _RUN_PRIOR_SAMPLES)
    return Label(RUN, MEMBER, action, is_sized, name, detail, 0), value


def _fill(row: Records, label: Label, value: float, sums: Sums) -> None:
    deviation = spread(sums, subjects.FIRST_SPREADS[label.quantity], 4)
    is_level, timed = label.term in (GROUP, MEMBER), sums.weight > 0
    before = subjects.GUESS if is_level else subjects.EFFECT_VARIANCES[label.term]
    row["label"], row["value"], row["samples"], row["spread"] = label, value, sums.samples, deviation
    row["variance"] = 1 / (1 / before + min(sums.timed, _MOST_AMOUNTS) / deviation**2) if timed else 0
    row["risk"] = risk(sums, 0.5 if label.quantity == RUN else 4)
    if is_level:
        row["voters"], row["values"], row["risks"] = VOTERS, value if timed else math.nan, row["risk"]
    if timed:
        row["amounts"] = min(math.ceil(sums.weight), _MOST_AMOUNTS)
        row["log_amount"] = sums.log_amount / sums.weight - (value if label.quantity == RUN else 0)
