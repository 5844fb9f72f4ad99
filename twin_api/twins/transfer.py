"""Twins as JSON Lines, one twin a line, for backups and for moving between servers."""

from collections.abc import Iterable, Iterator
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from offloading.profile import Profile
from offloading.situation import HISTORY_SLOTS
from twin_api.answers import HistoryEntry
from twin_api.messages import Amount, Name, Request, Telemetry
from twin_api.problems import Problem, problem
from twin_api.store.twin import OUTCOME_SUFFIX, SLOT, State, Twin, decision_key
from twin_api.twins.decoding import checked_id, decode, decode_profile

Counter = Annotated[int, Meta(ge=0, le=2**53)]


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
    format: Literal[1]
    id: str
    revision: Counter
    profile: dict[str, Any]
    state: ExportedState | None
    history: Annotated[list[HistoryEntry], Meta(max_length=1000)]


def export_line(twin: Twin, history: list[HistoryEntry]) -> bytes:
    exported = None
    if state := twin.state:
        report = msgspec.structs.replace(state.report, extra=msgspec.json.decode(state.extra) if state.extra else None)
        series: list[Any] = list(SLOT.iter_unpack(state.series))
        exported = ExportedState(report, state.received_at, state.trips, state.battery_j, series, state.known_slots)
    return (
        msgspec.json.encode(ExportedTwin(1, twin.id, twin.revision, twin.terms.profile.model_dump(), exported, history))
        + b"\n"
    )


def read_lines(lines: Iterable[bytes]) -> Iterator[tuple[ExportedTwin, Profile]]:
    """Each twin of an export, checked. A problem names the line."""
    for number, line in enumerate(lines, start=1):
        if not line.strip():
            continue
        try:
            exported = decode(line, ExportedTwin)
            checked_id(exported.id)
            if any(not 0 <= entry.decision.action <= 2 or not 0 < entry.number <= 2**53 for entry in exported.history):
                raise problem("invalid_field", "history: an action or a number is out of range", "history")
            yield exported, decode_profile(msgspec.json.encode(exported.profile))
        except Problem as refused:
            raise problem(
                refused.document.code, f"line {number}: {refused.document.detail}", refused.document.field
            ) from None


def restore(twin: Twin, exported: ExportedTwin, profile: Profile) -> None:
    """Make `twin` what was exported, with all of its history."""
    twin.erase()
    twin.set_profile(profile)
    if state := exported.state:
        extra = msgspec.json.encode(state.report.extra) if state.report.extra else b""
        report = msgspec.structs.replace(state.report, extra=None, outcomes=())
        series = b"".join(SLOT.pack(*slot) for slot in state.series)
        twin.set_state(State(report, extra, state.received_at, state.trips, state.battery_j, series, state.known_slots))
    for entry in exported.history:
        key = decision_key(entry.trip, entry.task.id, entry.attempt)
        stored = msgspec.json.encode(msgspec.structs.replace(entry, outcome=None))
        twin.record(key, entry.decision.action, stored, len(exported.history))
        twin.decisions = max(twin.decisions, entry.number)
        if entry.outcome:
            twin.history_writes[key + OUTCOME_SUFFIX] = msgspec.json.encode(entry.outcome)
    twin.revision = max(exported.revision, 1)
