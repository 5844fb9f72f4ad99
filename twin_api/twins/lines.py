"""The lines of an export: one a twin, then some of the fleet's experience, which `experience_lines` has."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from offloading.classic.situation import HISTORY_SLOTS
from offloading.experience.memories import MEMORIES
from offloading.model.profile import Profile
from twin_api.answers import Decision, Estimate, HistoryEntry
from twin_api.compat import first_fields, second_fields
from twin_api.compat.format_1 import restore_history
from twin_api.messages import Amount, Name, Request, Telemetry, with_defaults
from twin_api.problems import Problem, problem
from twin_api.store.history import REMEMBERED_OUTCOMES
from twin_api.store.series import SLOT
from twin_api.store.state import State
from twin_api.store.twin import Twin, terms_of
from twin_api.twins.decoding import checked_id, decode, decode_profile
from twin_api.twins.experience_lines import (
    Counter,
    ExportedMemory,
    Rows,
    SummedRows,
    exported_memories,
    memories_table,
    read_rows,
)

_ESTIMATED = frozenset(field.name for field in msgspec.structs.fields(Estimate) if field.type is float)

Mark = Annotated[str, Meta(pattern="^[0-9a-f]{8}$", max_length=8)]


class ExportedState(Request):
    """`series` has a row a slot: RSU and base-station Mbit/s, capacity in GHz, arrivals."""

    report: Telemetry
    received_at: Amount
    trips: Annotated[tuple[Name, ...], Meta(max_length=16)]
    battery_j: Amount | None
    series: Annotated[
        list[tuple[Amount, Amount, Amount, Amount]], Meta(min_length=HISTORY_SLOTS, max_length=HISTORY_SLOTS)
    ]
    known_slots: Annotated[int, Meta(ge=1, le=HISTORY_SLOTS)]


class ExportedTwin(Request):
    """`heard` marks the outcomes that must not count again."""

    format: Literal[1, 2, 3]
    id: str
    revision: Counter
    profile: dict[str, Any]
    state: ExportedState | None
    history: Annotated[list[HistoryEntry], Meta(max_length=1000)]
    heard: Annotated[tuple[Mark, ...], Meta(max_length=REMEMBERED_OUTCOMES)] = ()
    memories: Annotated[tuple[ExportedMemory, ...], Meta(max_length=MEMORIES)] = ()


class _Kind(msgspec.Struct):
    experience: msgspec.Raw = msgspec.Raw()
    format: Any = None


def twin_line(twin: Twin, history: list[HistoryEntry], generation: int) -> bytes:
    """In the earliest format that holds it all, so that an earlier release can import it."""
    exported = None
    if state := twin.state:
        report = with_defaults(state.report)
        report.extra = msgspec.json.decode(state.extra) if state.extra else None
        series: list[Any] = list(SLOT.iter_unpack(state.series))
        exported = ExportedState(report, state.received_at, state.trips, state.battery_j, series, state.known_slots)
    heard = tuple(mark.hex() for mark in twin.history.marks())
    line = ExportedTwin(2, twin.id, twin.revision, twin.terms.profile.model_dump(), exported, history, heard)
    line.memories = exported_memories(twin.memories.table(generation))
    if line.memories or not _is_second(line):
        return msgspec.json.encode(msgspec.structs.replace(line, format=3)) + b"\n"
    return msgspec.json.encode(_in_format_1(line, twin.terms.profile) or line) + b"\n"


def read_lines(lines: Iterable[bytes]) -> Iterator[tuple[ExportedTwin, Profile] | Rows | SummedRows]:
    """Each line of an export, checked. A problem names the line."""
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            kind = decode(line, _Kind)
            yield read_rows(line, kind.format) if kind.experience else _read_twin(line)
        except Problem as refused:
            raise problem(
                refused.document.code, f"line {number}: {refused.document.detail}", refused.document.field
            ) from None


def restore(twin: Twin, exported: ExportedTwin, profile: Profile, generation: int) -> None:
    """Make `twin` what was exported, with all of its history."""
    twin.erase()
    twin.set_terms(terms_of(profile.model_dump_json().encode()))
    if state := exported.state:
        extra = msgspec.json.encode(state.report.extra) if state.report.extra else b""
        report = msgspec.structs.replace(state.report, extra=None, outcomes=())
        trips = state.trips if report.trip is None or str(report.trip) in state.trips[-1:] else (str(report.trip),)
        series = b"".join(SLOT.pack(*slot) for slot in state.series)
        twin.set_state(State(report, extra, state.received_at, trips, state.battery_j, series, state.known_slots))
    restore_history(twin, exported.history, len(exported.history))
    for mark in exported.heard:
        twin.history.hear(bytes.fromhex(mark))
    if exported.memories:
        twin.memories.keep(memories_table(exported.memories), generation)
    twin.revision = max(exported.revision, 1)


def _read_twin(line: bytes) -> tuple[ExportedTwin, Profile]:
    try:
        exported = decode(line, ExportedTwin)
    except Problem:
        exported = decode(_without_spoiled_estimates(line), ExportedTwin)
    checked_id(exported.id)
    for entry in exported.history:
        decision = entry.decision
        counts = [
            entry.number - 1,
            entry.attempt,
            decision.revision,
            decision.report.revision if decision.report else 0,
        ]
        counts += [each.samples for each in msgspec.structs.astuple(decision.estimates) if each]
        if not 0 <= decision.action <= 2 or not all(0 <= count < 2**53 for count in counts):
            raise problem("invalid_field", "history: an action or a number is out of range", "history")
    return exported, decode_profile(msgspec.json.encode(exported.profile))


def _without_spoiled_estimates(line: bytes) -> bytes:
    """An earlier release could hold an estimate that was not finite, which JSON has as null. It becomes no estimate."""
    try:
        twin = msgspec.json.decode(line)
        for options in (entry["decision"]["estimates"] for entry in twin["history"]):
            for target, estimate in options.items():
                if estimate and any(estimate.get(name, 0) is None for name in _ESTIMATED):
                    options[target] = None
    except (ValueError, TypeError, KeyError, AttributeError):  # The line has another fault, which `decode` will name.
        return line
    return msgspec.json.encode(twin)


def _is_second(line: ExportedTwin) -> bool:
    is_plain = all(second_fields.hold_entry(each.task, each.outcome) for each in line.history)
    return is_plain and (line.state is None or second_fields.hold_report(line.state.report))


def _in_format_1(line: ExportedTwin, profile: Profile) -> dict[str, Any] | None:
    if line.heard or profile.continuous or profile.step_s or (line.state and not _is_first_report(line.state.report)):
        return None
    entries = []
    for whole in line.history:
        entry, decision = first_fields.entry(whole), whole.decision
        # Every decision since then has a 90th percentile for each of its options.
        if entry.full or any(
            each and each.latency_p90_s is not None for each in msgspec.structs.astuple(decision.estimates)
        ):
            return None
        entry.task = with_defaults(whole.task)
        entries.append(plain := msgspec.to_builtins(entry))
        del plain["full"], plain["whole"]
        plain["decision"] = _fields_before(plain["decision"], Decision, "server")
        options = plain["decision"]["estimates"]
        options |= {target: each and _fields_before(each, Estimate, "upload_s") for target, each in options.items()}
    return {**msgspec.to_builtins(msgspec.structs.replace(line, format=1, history=[])), "history": entries}


def _is_first_report(report: Telemetry) -> bool:
    parts = [report.rsu, report.base_station, *(report.queue.tasks if report.queue else ())]
    return report.location is not None and report.cloud and not report.servers and all(map(first_fields.fits, parts))


def _fields_before(values: dict[str, Any], kind: type[msgspec.Struct], first_new: str) -> dict[str, Any]:
    return {name: values[name] for name in kind.__struct_fields__[: kind.__struct_fields__.index(first_new)]}
