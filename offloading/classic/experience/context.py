"""The circumstances of a decision, and the memo of them that is kept until its outcome comes."""

from typing import Annotated, NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.facts import Facts
from offloading.compiled import Record, Records, dtype_of
from offloading.model.geometry import DEGREE_M, NO_SQUARE, SQUARE_M, metres_a_degree_east

NO_READING = -128
SNR_STEP_DB, _RSRP_STEP_DB = 0.5, 5.0
"""A memo counts each signal in these steps."""


class Uplink(NamedTuple):
    """The radio link that an upload would take. Each field has shape [vehicles], and names are `code`s."""

    cell: Ints
    network: Ints
    base_station: Bools
    """Or else an RSU."""
    rated: Bools
    """The vehicle stated a rate. One worked out from the signal, or assumed, is believed far less."""
    snr_db: Floats
    """NaN if not known, as is the next."""
    rsrp_dbm: Floats


class Context(NamedTuple):
    """What experience needs besides the facts. Each array has shape [vehicles], and names are `code`s."""

    edge_link: Uplink
    cloud_link: Uplink
    server: Ints
    """The edge server. An RSU's own has the RSU's name."""
    kind: Ints
    sized: Bools
    """The vehicle stated the gigacycles. If not, the facts hold a guess that is the same for every task of the kind."""
    x: Floats
    """Metres east, or the longitude; NaN if not known."""
    y: Floats
    in_degrees: Bools
    decisions: Ints
    """How many the vehicle has asked for. It paces the probes, and the fading of what the vehicle alone has seen."""
    own: Records
    """Each vehicle's OWN, which starts as zeros."""
    scope: Ints | int = 0
    """Vehicles of different scopes, such as two seeds' roads, learn nothing from each other."""


_Single = Annotated[float, "<f4"]
_Pair = Annotated[Floats, ("<f4", 2)]
_Triple = Annotated[Floats, ("<f4", 3)]


class Memo(Record):
    """One decision's circumstances and foreseen times. Pairs are for the edge and the cloud, and triples by action."""

    cell: Annotated[Ints, ("<i8", 2)]
    network: Annotated[Ints, ("<i8", 2)]
    base_station: Annotated[Ints, ("u1", 2)]
    rated: Annotated[Ints, ("u1", 2)]
    snr: Annotated[Ints, ("i1", 2)]
    rsrp: Annotated[Ints, ("i1", 2)]
    server: int
    kind: int
    column: Annotated[int, "<i4"]
    row: Annotated[int, "<i4"]
    scope: Annotated[int, "<i4"]
    decisions: Annotated[int, "<i4"]
    sized: bool
    in_degrees: bool
    size_mb: _Single
    cpu_ghz: _Single
    waited_s: _Single
    reported_upload_s: _Pair
    upload_s: _Pair
    edge_of_cell_risk: _Pair
    reported_run_s: _Triple
    run_s: _Triple
    service_s: _Triple


MEMO = dtype_of(Memo)
MEMO_VERSION = 1
"""Twins store memos, so a change to their layout or meaning needs a new version, and a migration from this one."""


def circumstances(facts: Facts, context: Context) -> Records:
    """Memos without the foreseen times."""
    memos = np.zeros(len(facts), dtype=MEMO)
    for side, link in enumerate((context.edge_link, context.cloud_link)):
        for name in ("cell", "network", "base_station", "rated"):
            memos[name][:, side] = getattr(link, name)
        memos["snr"][:, side] = _steps(link.snr_db, SNR_STEP_DB)
        memos["rsrp"][:, side] = _steps(link.rsrp_dbm, _RSRP_STEP_DB)
    for name in ("server", "kind", "sized", "in_degrees", "scope"):
        memos[name] = getattr(context, name)
    memos["decisions"] = context.decisions % 2**31
    memos["size_mb"], memos["cpu_ghz"] = facts.task.size_mb, facts.profile.cpu_ghz
    east_m, north_m = context.x, context.y
    if context.in_degrees.any():
        east_m = np.where(context.in_degrees, context.x * metres_a_degree_east(context.y), east_m)
        north_m = np.where(context.in_degrees, context.y * DEGREE_M, north_m)
    memos["column"], memos["row"] = np.fmax(np.floor(np.array([east_m, north_m]) / SQUARE_M), NO_SQUARE)
    return memos


def _steps(decibels: Floats, step_db: float) -> Floats:
    return np.asarray(np.fmax(np.minimum(np.floor(decibels / step_db), -NO_READING - 1), NO_READING))
