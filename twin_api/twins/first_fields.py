"""Links, tasks and outcomes cut down to what the first client can read, with the whole ones beside them.

That client refuses a field that it does not know in any of these, and a status other than its two.
"""

from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from offloading.radio import ASSUMED_MBPS
from twin_api.answers import FullEntry, FullState, HistoryEntry, TwinState
from twin_api.learning.situations import ASSUMED_GIGACYCLES
from twin_api.messages import BaseStation, Outcome, Rsu, Task

Link = TypeVar("Link", Rsu, BaseStation)

_UNNAMED = "unnamed"
_OUTCOME_FIELDS = Outcome.__struct_fields__[: Outcome.__struct_fields__.index("upload_s")]


def state(whole: TwinState) -> TwinState:
    known = whole.parameters
    full = FullState(known.rsu, known.base_station, whole.tasks)
    cut = FullState(
        known.rsu and link(known.rsu), known.base_station and link(known.base_station), list(map(task, whole.tasks))
    )
    if cut == full:
        return whole
    return replace(
        whole, tasks=cut.tasks, parameters=replace(known, rsu=cut.rsu, base_station=cut.base_station), full=full
    )


def entry(whole: HistoryEntry) -> HistoryEntry:
    first = outcome(whole.outcome) if whole.outcome else None
    is_whole = task(whole.task) == whole.task and (first and Outcome(**first)) == whole.outcome
    full = None if is_whole else FullEntry(whole.task, whole.outcome)
    return replace(whole, task=task(whole.task), outcome=first, full=full)


def link(whole: Link) -> Link:
    cut = replace(whole, id=whole.id or _UNNAMED, rsrp_dbm=None, rsrq_db=None, network=None)
    if (cut.uplink_mbps, cut.snr_db, cut.gain_db) == (None, None, None):
        cut.uplink_mbps = ASSUMED_MBPS
    if isinstance(cut, Rsu):
        cut.rtt_s = _DEFAULTS[Rsu]["rtt_s"]
    return cut


def task(whole: Task) -> Task:
    name = _UNNAMED if whole.id is None else str(whole.id)
    return Task(name, whole.size_mb, whole.gigacycles or ASSUMED_GIGACYCLES, whole.deadline_s, whole.arrived_s)


def outcome(whole: Outcome) -> dict[str, Any] | None:
    """With every field spelled out, as it was at first."""
    return (
        {name: getattr(whole, name) for name in _OUTCOME_FIELDS} if whole.status in ("finished", "handover") else None
    )


def with_defaults(message: Any) -> Any:
    """A copy whose values that equal their defaults are those very objects: only then does msgspec leave them out."""
    if isinstance(message, tuple):
        return tuple(map(with_defaults, message))
    if not isinstance(message, msgspec.Struct):
        return message
    defaults = _DEFAULTS.get(type(message)) or _DEFAULTS.setdefault(type(message), _defaults(type(message)))
    values = {name: getattr(message, name) for name in message.__struct_fields__}
    return replace(
        message,
        **{name: defaults[name] if value == defaults[name] else with_defaults(value) for name, value in values.items()},
    )


def _defaults(kind: type[msgspec.Struct]) -> dict[str, Any]:
    return {field.name: field.default for field in msgspec.structs.fields(kind)}


_DEFAULTS: dict[type, dict[str, Any]] = {Rsu: _defaults(Rsu)}
