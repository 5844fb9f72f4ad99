"""Links, tasks and outcomes cut down to what the first client can read, with the whole ones beside them.

That client refuses a field that it does not know in any of these, and a status other than its two. So each is built
from a list of the fields that it does know, and never by taking others away.
"""

from typing import Any

from msgspec.structs import replace

from offloading.model.options import ASSUMED_GIGACYCLES
from offloading.model.radio import ASSUMED_MBPS
from twin_api.answers import FullEntry, FullState, HistoryEntry, TwinState, WholeState
from twin_api.compat import second_fields
from twin_api.messages import BaseStation, Outcome, Rsu, Task

Fields = dict[str, Any]

_UNNAMED = "unnamed"
_RATES = ("uplink_mbps", "snr_db", "gain_db")
_RSU = (*_RATES, "x_m", "y_m", "lat", "lon", "radius_m", "capacity_ghz")
_BASE_STATION = (*_RATES, "rtt_s")
_TASK = ("size_mb", "gigacycles", "deadline_s", "arrived_s")
_OUTCOME = ("task_id", "attempt", "status", "target", "latency_s", "energy_j", "rent", "cost", "missed_deadline")


def state(whole: TwinState) -> TwinState:
    known, tasks = whole.parameters, list(map(second_fields.task, whole.tasks))
    rsu, station = known.rsu and link(known.rsu), known.base_station and link(known.base_station)
    servers = list(map(second_fields.server, known.servers))
    return replace(
        whole,
        tasks=list(map(task, whole.tasks)),
        parameters=replace(known, rsu=rsu, base_station=station, servers=servers),
        full=None
        if all(map(fits, [known.rsu, known.base_station, *tasks]))
        else FullState(known.rsu, known.base_station, tasks),
        whole=None if (tasks, servers) == (whole.tasks, known.servers) else WholeState(whole.tasks, known.servers),
    )


def entry(whole: HistoryEntry) -> HistoryEntry:
    second = FullEntry(second_fields.task(whole.task), whole.outcome and second_fields.outcome(whole.outcome))
    return replace(
        whole,
        task=task(whole.task),
        outcome=whole.outcome and outcome(whole.outcome),
        full=None if fits(second.task) and fits(second.outcome) else second,
        whole=None if second_fields.hold_entry(whole.task, whole.outcome) else FullEntry(whole.task, whole.outcome),
    )


def fits(whole: Rsu | BaseStation | Task | Outcome | None) -> bool:
    """Whether its first fields say all there is."""
    if whole is None:
        return True
    cut = task(whole) if isinstance(whole, Task) else outcome(whole) if isinstance(whole, Outcome) else link(whole)
    return cut is not None and type(whole)(**cut) == whole


def link(whole: Rsu | BaseStation) -> Fields:
    cut = {"id": whole.id or _UNNAMED} | _given(whole, _RSU if isinstance(whole, Rsu) else _BASE_STATION)
    return cut | {"uplink_mbps": ASSUMED_MBPS} if cut.keys().isdisjoint(_RATES) else cut


def task(whole: Task) -> Fields:
    name = _UNNAMED if whole.id is None else str(whole.id)
    return {"id": name, "gigacycles": ASSUMED_GIGACYCLES} | _given(whole, _TASK)


def outcome(whole: Outcome) -> Fields | None:
    """With every field spelled out, as it was at first."""
    return {name: getattr(whole, name) for name in _OUTCOME} if whole.status in ("finished", "handover") else None


def _given(message: object, names: tuple[str, ...]) -> Fields:
    return {name: value for name in names if (value := getattr(message, name)) is not None}
