"""Twins as the first release stored them. One is converted as it is read, and stored anew when it next changes.

The twin's hash has `head` (the format, a stamp, the revision, the number of decisions and the last action), `profile`
as JSON, `state` as MessagePack, and `decided`, the keys of the kept decisions. A second hash has each decision as
JSON under its key, and its outcome under the key and an "o".
"""

import struct
from collections.abc import Iterable, Mapping

import msgspec

from twin_api.answers import HistoryEntry
from twin_api.messages import Outcome
from twin_api.store.entries import KEY_BYTES, decision_key, encode_entry, encode_outcome, figures_of
from twin_api.store.history import Kept
from twin_api.store.state import State
from twin_api.store.twin import HEAD, VERSION, Twin, terms_of

FORMAT = 1
SUMMARY_FIELDS = (b"state",)

_HEAD = struct.Struct("<BQQQb")
_decode_state = msgspec.msgpack.Decoder(State).decode


def load_summary(twin: Twin, fields: Mapping[bytes, bytes]) -> None:
    _, twin.stamp, twin.revision, _, _ = _HEAD.unpack(fields[HEAD])
    twin.version = fields[HEAD][: VERSION.size]
    if b"state" in fields:
        twin.set_state(_decode_state(fields[b"state"]))


def load(twin: Twin, fields: Mapping[bytes, bytes], history: Mapping[bytes, bytes]) -> None:
    """Decisions that are missing from the history, as after an eviction, are forgotten."""
    load_summary(twin, fields)
    twin.terms, decided, entries = terms_of(fields[b"profile"]), fields.get(b"decided", b""), []
    for key in (decided[start : start + KEY_BYTES] for start in range(0, len(decided), KEY_BYTES)):
        if key in history:
            entries.append(entry := msgspec.json.decode(history[key], type=HistoryEntry))
            if outcome := history.get(key + b"o"):
                entry.outcome = msgspec.json.decode(outcome, type=Outcome)
    restore_history(twin, entries, len(entries))
    _, _, _, twin.history.decisions, twin.history.last_action = _HEAD.unpack(fields[HEAD])
    twin.history.count()


def restore_history(twin: Twin, entries: Iterable[HistoryEntry], size: int) -> None:
    history = twin.history
    for each in entries:
        figures = figures_of(each.decision)
        entry = encode_entry(each.number, each.trip, each.time_s, each.attempt, each.task, each.decision, figures)
        kept = Kept(entry, b"", encode_outcome(each.outcome) if each.outcome else b"")
        history.decisions = max(history.decisions, each.number - 1)
        history.record(decision_key(each.trip, str(each.task.id), each.attempt), each.decision.action, kept, size)
