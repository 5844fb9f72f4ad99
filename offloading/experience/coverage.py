"""The fleet's map: what an upload gets at a place, before any signal there is known.

Each network has a row of what is usual, one for each octave of size, and one for each square of 900, 300 and 100 m.
A level is log(time / the time at 10 Mbit/s), under whatever load was met.

A square's row changes for others only when three vehicles have each cast a vote, and then by their median. So the map
shows no single vehicle's passage (k-anonymity; Sweeney, 2002). A vehicle also sees its own vote, at once.
"""

import math
from typing import NamedTuple

from offloading.compiled import Rows, jitable
from offloading.experience.beliefs import VOTERS, Row, Store, known_or, median, touched, wide
from offloading.experience.keyed import find
from offloading.experience.subjects import GROUP, TERMS, UPLOAD, Label, key_of, mixed
from offloading.model.attempts import Attempt
from offloading.model.geometry import NO_SQUARE, SQUARE_M
from offloading.model.radio import ASSUMED_MBPS

SIDES = (9, 3, 1)
"""Of the map's squares, in the smallest ones."""
USUAL, BY_SIZE, FIRST_PLACE = range(TERMS, TERMS + 3)
END_OF_TERMS = FIRST_PLACE + len(SIDES)
MAP_ROWS_A_LESSON = END_OF_TERMS - TERMS

_FIRST_SPREAD = 0.8
_LARGE_MB = 4.0
"""Larger uploads are past TCP's slow start, and get the same rate."""
_FIRST_SAMPLES, _MOST_SAMPLES, _MOST_ROUNDS = 4, 1000, 10
"""A running mean starts as if from the first number, and forgets beyond the others."""
_TAG = 0xFFFF


class Layer(NamedTuple):
    """One network's map, as one vehicle sees it."""

    network: int
    to_rsu: bool
    in_degrees: bool
    voter: int
    """From `voter_of`."""


class Coverage(NamedTuple):
    level: float
    spread: float
    """Of one upload's level about this."""
    risk: float
    """Of an outage."""
    samples: float
    """The votes behind it. For a place, those in the smallest squares."""


@jitable
def voter_of(network: int, to_rsu: bool, vehicle: int) -> int:
    """A vote's `group_tag`."""
    return int(mixed(key_of(Label(UPLOAD, GROUP, 1 if to_rsu else 0, 0, network, 0, 0)), vehicle) >> 48 & _TAG)


@jitable
def base_s(size_mb: float) -> float:
    return size_mb * 8 / ASSUMED_MBPS


@jitable
def usual_coverage(store: Store, layer: Layer, otherwise: float) -> Coverage:
    """`otherwise` is the level of a network that nobody has used."""
    row = _row(store, _label(layer, USUAL, 0, 0))
    if not row.samples:
        return Coverage(otherwise, _FIRST_SPREAD, 0.0, 0.0)
    return Coverage(wide(row.value), math.sqrt(wide(row.variance)), wide(row.risk), wide(row.samples))


@jitable
def size_effect(store: Store, layer: Layer, size_mb: float) -> float:
    """To be added to a level."""
    row, usual = _row(store, _size_label(layer, size_mb)), _row(store, _label(layer, USUAL, 0, 0))
    return wide(row.value - usual.value) * row.samples / (row.samples + _FIRST_SAMPLES)


@jitable
def coverage_at(store: Store, layer: Layer, usual: Coverage, east_m: float, north_m: float) -> Coverage:
    """From coarse to fine, each size's four nearest squares are weighed bilinearly against what is believed so far,
    which counts as one vote. The spread moves likewise, from the network's to that of its well known places.
    """
    level, risk, doubt, samples = usual.level, usual.risk, 1.0, 0.0
    if math.isnan(east_m):
        return Coverage(level, usual.spread, risk, samples)
    for scale in range(len(SIDES)):
        x, y = east_m / (SQUARE_M * SIDES[scale]) - 0.5, north_m / (SQUARE_M * SIDES[scale]) - 0.5
        timed = samples = 0.0
        for column in range(math.floor(x), math.floor(x) + 2):
            for row in range(math.floor(y), math.floor(y) + 2):
                near = (1 - abs(x - column)) * (1 - abs(y - row))
                seen = _as_seen(_row(store, _label(layer, FIRST_PLACE + scale, column, row)), layer)
                timed, samples = timed + near * seen.timed, samples + near * seen.votes
                level += near * seen.timed * (seen.level - level) / (1 + timed)
                risk += near * seen.votes * (seen.risk - risk) / (1 + samples)
        doubt /= math.sqrt(1 + timed)
    known = min(wide(_row(store, _label(layer, USUAL, 0, 0)).spread), usual.spread) if usual.samples else usual.spread
    return Coverage(level, known + doubt * (usual.spread - known), risk, samples)


class Sighting(NamedTuple):
    """What one outcome tells the map. A figure is NaN where it says nothing."""

    voter: int
    level: float
    lost: float
    agrees: bool
    """With the rest of experience. One that does not has a say only about its place."""


@jitable
def teach_map(store: Store, count: Rows[int], attempt: Attempt, seen: Sighting, now: int) -> None:
    """What is usual is a mean over visits to squares, so that a vehicle which stands and reports gains no weight."""
    layer = Layer(attempt.network, attempt.to_rsu, attempt.in_degrees, seen.voter)
    if attempt.column == NO_SQUARE or math.isnan(known_or(seen.level, seen.lost)):
        return
    level = seen.level - size_effect(store, layer, wide(attempt.size_mb))
    smallest = _row(store, _label(layer, END_OF_TERMS - 1, attempt.column + 0, attempt.row + 0))
    if seen.agrees and _seat(smallest, layer) == smallest.voters:
        _teach_usual(store, count, attempt, layer, seen, level, now)
    for scale in range(len(SIDES)):
        label = _label(layer, FIRST_PLACE + scale, attempt.column // SIDES[scale], attempt.row // SIDES[scale])
        _cast(touched(store, count, label, now), layer, level, known_or(seen.lost, 0.0))


class _Seen(NamedTuple):
    level: float
    timed: float
    """The votes that had a time."""
    risk: float
    votes: float


@jitable
def _as_seen(row: Row, layer: Layer) -> _Seen:
    """In a square's row, `amounts` counts the rounds of votes, and `variance` is 1 over those that had a time."""
    level, timed = wide(row.value), VOTERS / wide(row.variance) if row.variance else 0.0
    risk, votes, seat = wide(row.risk), VOTERS * wide(row.amounts), _seat(row, layer)
    if seat < row.voters:
        risk, votes = risk + (row.risks[seat] - risk) / (votes + 1), votes + 1
        if not math.isnan(row.values[seat]):
            level, timed = level + (row.values[seat] - level) / (timed + 1), timed + 1
    return _Seen(level, timed, risk, votes)


@jitable
def _cast(row: Row, layer: Layer, level: float, lost: float) -> None:
    """A vehicle's later outcomes move its vote half of the way. The third vehicle's first one ends the round."""
    seat, row.samples, row.spread = _seat(row, layer), row.samples + 1, _FIRST_SPREAD
    if seat < row.voters:
        row.values[seat] = _mean(wide(row.values[seat]), level)
        row.risks[seat] = _mean(wide(row.risks[seat]), lost)
        return
    row.tags[seat], row.values[seat], row.risks[seat], row.voters = _tag(row, layer), level, lost, seat + 1
    if row.voters < VOTERS:
        return
    row.voters, row.amounts = 0, min(row.amounts + 1, _MOST_ROUNDS)
    row.risk += (median(wide(row.risks[0]), wide(row.risks[1]), lost) - row.risk) / row.amounts
    first, second = wide(row.values[0]), wide(row.values[1])
    middle = _mean(_mean(first, second), level) if math.isnan(first + second + level) else median(first, second, level)
    if not math.isnan(middle):
        row.variance = max(row.variance / (1 + row.variance), 1 / _MOST_ROUNDS) if row.variance else 1.0
        row.value += (middle - row.value) * row.variance
    row.tags[:], row.values[:], row.risks[:] = 0, 0.0, 0.0


@jitable
def _teach_usual(
    store: Store, count: Rows[int], attempt: Attempt, layer: Layer, seen: Sighting, level: float, now: int
) -> None:
    """The network's `variance` is about its mean, and its `spread` about the map where that knows the place."""
    usual = usual_coverage(store, layer, seen.level)
    here = coverage_at(store, layer, usual, (attempt.column + 0.5) * SQUARE_M, (attempt.row + 0.5) * SQUARE_M)
    if math.isnan(usual.level):
        return
    row = touched(store, count, _label(layer, USUAL, 0, 0), now)
    if not row.samples:
        row.value, row.variance, row.spread = usual.level, _FIRST_SPREAD**2, _FIRST_SPREAD
    row.samples += 1
    gain = 1 / min(row.samples + _FIRST_SAMPLES, _MOST_SAMPLES)
    row.risk += gain * (known_or(seen.lost, 0.0) - row.risk)
    if math.isnan(level):
        return
    row.variance += gain * ((level - row.value) ** 2 - row.variance)
    row.value += (seen.level - row.value) / min(row.samples, _MOST_SAMPLES)
    if here.samples:
        row.spread = math.sqrt(row.spread**2 + gain * ((level - here.level) ** 2 - row.spread**2))
    of_size = touched(store, count, _size_label(layer, wide(attempt.size_mb)), now)
    of_size.samples += 1
    of_size.value += (seen.level - of_size.value) / min(of_size.samples, _MOST_SAMPLES)


@jitable
def _seat(row: Row, layer: Layer) -> int:
    """That of this vehicle's vote, or else the first free one."""
    seat, tag = 0, _tag(row, layer)
    while seat < min(row.voters, VOTERS - 1) and row.tags[seat] != tag:
        seat += 1
    return seat


@jitable
def _tag(row: Row, layer: Layer) -> int:
    """Another in each square."""
    return int(mixed(row.key, layer.voter) >> 48 & _TAG)


@jitable
def _mean(first: float, second: float) -> float:
    return (known_or(first, second) + known_or(second, first)) / 2


@jitable
def _row(store: Store, label: Label) -> Row:
    return store.rows[find(store.buckets, key_of(label))]


@jitable
def _size_label(layer: Layer, size_mb: float) -> Label:
    return _label(layer, BY_SIZE, math.floor(math.log2(min(size_mb, _LARGE_MB))), 0)


@jitable
def _label(layer: Layer, term: int, column: int, row: int) -> Label:
    form = 1 if layer.in_degrees and term >= FIRST_PLACE else 0
    return Label(UPLOAD, term, 1 if layer.to_rsu else 0, form, layer.network, column, row)
