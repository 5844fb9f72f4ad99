"""Which rows of SUMO's tables are persons and containers, which it writes under the same columns as vehicles."""

from collections.abc import Callable

import numpy as np

from offloading.arrays import Bools
from vehicle_sim.files.table import Batch
from vehicle_sim.files.table.roles import Columns
from vehicle_sim.files.traces.recording import NOT_VEHICLES

_PREFIXES = ("vehicle", *NOT_VEHICLES, "")
"""The header is named after whatever came first."""
_DEFAULT_TYPES = ("DEFAULT_PEDTYPE", "DEFAULT_CONTAINERTYPE")


def persons_in(columns: Columns) -> Callable[[Batch], Bools]:
    """By their tag; or else they are on an edge but in no lane; or else by their type."""
    table = columns.table
    if "tag" in columns:
        return lambda batch: np.isin(np.char.lower(batch.texts(columns["tag"])), NOT_VEHICLES)
    lane, edge, kind = (table.find([prefix + name for prefix in _PREFIXES]) for name in ("lane", "edge", "type"))
    is_sumo = "timesteptime" in table.plain_header or {"lane", "edge", "pos", "slope"} <= set(table.plain_header)
    # In the mesoscopic model, no vehicle has a lane either.
    if is_sumo and lane is not None and edge is not None and any(any(each.texts(lane)) for each in table.batches()):
        return lambda batch: (np.array(batch.texts(lane)) == "") & (np.array(batch.texts(edge)) != "")
    if is_sumo and (lane is None or edge is not None):
        known = "only by SUMO's default type" if kind is not None else "by nothing"
        columns.notes.append(f"persons, if it has any, can be told from vehicles {known}; SUMO's XML output names them")
    if is_sumo and kind is not None:
        return lambda batch: np.isin(batch.texts(kind), _DEFAULT_TYPES)
    return lambda batch: np.zeros(len(batch.lines), dtype=bool)
