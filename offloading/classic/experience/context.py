"""The circumstances of a decision, and the memo of them that is kept until its outcome comes."""

from functools import lru_cache
from hashlib import blake2b
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience.table import Records
from offloading.classic.facts import Facts
from offloading.model.geometry import EARTH_RADIUS_M

SQUARE_M = 100.0
"""The side of the smallest place."""
NO_READING = -128
NOWHERE = np.iinfo(np.int32).min

SNR_STEP_DB, _RSRP_STEP_DB = 0.5, 5.0
"""A memo counts each signal in these steps."""
_DEGREE_M = float(np.radians(EARTH_RADIUS_M))


@lru_cache(maxsize=1 << 16)
def code(name: str) -> int:
    """A name as 48 bits, which are all that experience keeps of it. No name is 0."""
    return int.from_bytes(blake2b(name.encode(errors="replace"), digest_size=6).digest()) if name else 0


class Link(NamedTuple):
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

    edge_link: Link
    cloud_link: Link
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


MEMO = np.dtype(
    [
        *((name, "<i8", 2) for name in ("cell", "network")),
        *((name, "?", 2) for name in ("base_station", "rated")),
        *((name, "i1", 2) for name in ("snr", "rsrp")),
        *((name, "<i8") for name in ("server", "kind")),
        *((name, "<i4") for name in ("column", "row", "scope", "decisions")),
        *((name, "?") for name in ("sized", "in_degrees")),
        *((name, "<f4") for name in ("size_mb", "cpu_ghz", "waited_s")),
        *((name, "<f4", 2) for name in ("reported_upload_s", "upload_s", "edge_of_cell_risk")),
        *((name, "<f4", 3) for name in ("reported_run_s", "run_s", "service_s")),
    ]
)
"""One decision's circumstances and foreseen times. Pairs are for the edge and the cloud, and triples by action."""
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
        east_m = np.where(context.in_degrees, context.x * _metres_east(context.y), east_m)
        north_m = np.where(context.in_degrees, context.y * _DEGREE_M, north_m)
    memos["column"], memos["row"] = np.fmax(np.floor(np.array([east_m, north_m]) / SQUARE_M), NOWHERE)
    return memos


def centres(column: Ints, row: Ints, in_degrees: Bools) -> tuple[Floats, Floats]:
    """The middle of each square, in the form of `Context`'s x and y."""
    east_m, north_m = (column + 0.5) * SQUARE_M, (row + 0.5) * SQUARE_M
    lat = np.clip(north_m / _DEGREE_M, -90, 90)
    return np.where(in_degrees, east_m / _metres_east(lat), east_m), np.where(in_degrees, lat, north_m)


def _metres_east(lat: Floats) -> Floats:
    """Of a degree of longitude, at the middle of each degree of latitude, so that the squares line up."""
    return np.asarray(_DEGREE_M * np.cos(np.radians(np.clip(np.floor(lat), -90, 89) + 0.5)))


def _steps(decibels: Floats, step_db: float) -> Floats:
    return np.asarray(np.fmax(np.minimum(np.floor(decibels / step_db), -NO_READING - 1), NO_READING))
