"""What is learned of an attempt, and which rows hold it.

Each of three quantities is a time, modelled as

    log(time / base) = level + crowding x log(1 + others) + the sum of the effects that apply.

A level belongs to a member of a group: a cell of a network, or a kind of task on a server.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from offloading.compiled import jitable
from offloading.model.actions import CLOUD, LOCAL
from offloading.model.attempts import Attempt, Small
from offloading.model.geometry import NO_SQUARE
from offloading.model.radio import ASSUMED_MBPS

UPLOAD, STATED_UPLOAD, RUN = range(3)
"""The quantities: an upload by its place and signal, the same beside the rate that was stated, and a run."""
TERMS = 8
GROUP, MEMBER, CROWDING, SIZE, SNR, RSRP, DISTRICT, SQUARE = range(TERMS)
"""The first two are levels, and the rest effects."""

CLOSE, GUESS = 0.2**2, 1.5**2
"""Variances of a logarithm: about a figure that was stated or is known from its like, and about a guess."""
EFFECT_VARIANCES = np.array([0, 0, 0.6, 0.7, 0.2, 0.2, 0.15, 0.2]) ** 2
"""By term, before any outcome."""

FIRST_SPREADS = (0.4, 0.15, 0.2)
"""By quantity, before any outcome."""
_SNR_STEP_DB, _RSRP_STEP_DB, _DISTRICT_SQUARES = 3.0, 5.0, 3
_SHANNON_EXPONENT, _USUAL_BITS_PER_HZ = 0.25, 2.0
"""A modem's SNR is of the downlink, and power control hides much of it, so the uplink follows it only weakly."""
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F], dtype=np.uint64).view(np.int64)


class Subject(NamedTuple):
    """One quantity of one attempt."""

    quantity: int
    variety: int
    """For an upload, 1 to an RSU and otherwise 0. For a run, its action."""
    group: int
    member: int
    base_s: float
    """0 if the attempt has no such quantity."""
    load: float
    """log(1 + others)."""
    level: float
    """With the next three, what is believed before any outcome."""
    variance: float
    spread: float
    crowding: float
    member_variance: float
    """Of a member's level about its group's."""
    is_own_hardware: bool


class Label(NamedTuple):
    """What a row is about."""

    quantity: Small
    term: Small
    variety: Small
    form: Small
    """1 for a place in degrees, and for a kind whose gigacycles are stated."""
    group: int
    detail: int
    """The member; the step of a size or signal; or a place's column."""
    row: int


@jitable
def subject_of(attempt: Attempt, quantity: int) -> Subject:
    spread, reported_s = FIRST_SPREADS[quantity], np.float64(attempt.reported_upload_s)
    if quantity == RUN:
        return Subject(
            quantity=RUN,
            variety=attempt.action + 0,
            group=attempt.server,
            member=attempt.kind,
            base_s=np.float64(attempt.reported_run_s),
            load=math.log1p(np.float64(attempt.jobs)),
            level=0.0,
            variance=CLOSE if attempt.stated else GUESS,
            spread=spread,
            crowding=0.0 if attempt.action == CLOUD else 1.0,
            member_variance=CLOSE if attempt.sized else GUESS,
            is_own_hardware=attempt.action == LOCAL,
        )
    base_s = attempt.size_mb * 8 / base_mbps(attempt.snr_db) if quantity == UPLOAD else reported_s * attempt.rated
    return Subject(
        quantity=quantity,
        variety=1 if attempt.to_rsu else 0,
        group=attempt.network,
        member=attempt.cell,
        base_s=base_s,
        load=math.log1p(np.float64(attempt.uploads)),
        level=math.log(reported_s / base_s) if base_s > 0 else 0.0,
        variance=GUESS if quantity == UPLOAD else CLOSE,
        spread=spread,
        crowding=1.0,
        member_variance=CLOSE,
        is_own_hardware=False,
    )


@jitable
def base_mbps(snr_db: float) -> float:
    """10 Mbit/s x (log2(1 + SNR) / 2) ^ 0.25."""
    if math.isnan(snr_db):
        return ASSUMED_MBPS
    return float(ASSUMED_MBPS * (math.log2(1 + 10 ** (snr_db / 10)) / _USUAL_BITS_PER_HZ) ** _SHANNON_EXPONENT)


@jitable
def applies(attempt: Attempt, subject: Subject, term: int) -> bool:
    """A stated rate has the signal and the place in it."""
    if term == CROWDING:
        return True
    if term == SIZE:
        return subject.quantity != RUN
    if subject.quantity != UPLOAD:
        return False
    if term in (SNR, RSRP):
        return not math.isnan(attempt.snr_db if term == SNR else attempt.rsrp_dbm)
    return attempt.column != NO_SQUARE


@jitable
def label_of(attempt: Attempt, subject: Subject, term: int) -> Label:
    form = detail = row = 0
    if term == MEMBER:
        form, detail = 1 if subject.quantity == RUN and attempt.sized else 0, subject.member
    elif term == SIZE:
        detail = math.floor(math.log2(attempt.size_mb))
    elif term == SNR:
        detail = math.floor(attempt.snr_db / _SNR_STEP_DB)
    elif term == RSRP:
        detail = math.floor(attempt.rsrp_dbm / _RSRP_STEP_DB)
    elif term in (DISTRICT, SQUARE):
        squares = _DISTRICT_SQUARES if term == DISTRICT else 1
        form, detail, row = 1 if attempt.in_degrees else 0, attempt.column // squares, attempt.row // squares
    return Label(subject.quantity, term, subject.variety, form, subject.group, detail, row)


@jitable
def key_of(label: Label) -> int:
    """A polynomial hash, which is odd so that it is never that of an absent row."""
    key = 0
    for part in (label.quantity + 0, label.term + 0, label.variety + 0, label.form + 0, label.group, label.detail):
        key = mixed(key, part)
    return int(mixed(key, label.row) | 1)


@jitable
def mixed(key: Any, part: Any) -> Any:
    """A hash of two integers of 64 bits, or of two arrays of them."""
    key = (key + part + 1) * _MIXERS[0]
    return (key ^ (key >> 29)) * _MIXERS[1]
