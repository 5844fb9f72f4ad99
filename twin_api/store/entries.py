"""A decision and its outcome as they are stored: by position, and with figures as small whole numbers."""

import math
from hashlib import blake2b
from operator import attrgetter, itemgetter
from typing import Any

import msgspec
from msgspec.structs import astuple

from offloading.model.actions import TARGETS
from twin_api.answers import Backup, Decision, Estimate, Estimates, HistoryEntry, PolicyName, Receipt
from twin_api.messages import Outcome, Task
from twin_api.store.state import task_from, task_part

KEY_BYTES = 8
PROBABILITY_SCALE = 10**7
_TIME_SCALE = 10**5
ESTIMATE_SCALES = tuple(1 if name == "samples" else _TIME_SCALE for name in Estimate.__struct_fields__)
"""Answers round their figures, so each is a whole number of these parts. One that is not is stored as a float."""
LARGEST_WHOLE = 2**53
_MEASURE_SCALE = 10**7
"""For what vehicles measure, which they often round too. A short decimal fills all of a float's bytes."""

_MEASURES = ("latency_s", "energy_j", "rent", "cost", "upload_s", "run_s")
_measures = attrgetter(*_MEASURES)
_times = itemgetter(*map(Estimate.__struct_fields__.index, ("latency_s", "latency_p90_s", "upload_s")))
_encode = msgspec.msgpack.Encoder().encode
_as_json = msgspec.json.Encoder().encode


class Entry(msgspec.Struct, array_like=True, omit_defaults=True, gc=False):
    number: int
    trip: str | None
    time_s: int | float | None
    attempt: int
    task: Any
    action: int
    probabilities: Any
    estimates: Any
    """By action: an Estimate's figures, or None."""
    policy_name: str
    policy_version: str
    revision: int
    server: str | None = None
    give_up_after_s: int | float | None = None
    report: Any = None
    warnings: list[str] = []
    degraded: Any = None
    probe: bool = False
    reason: Any = None
    link: str | None = None
    probability: int | float | None = None
    variant: str | None = None
    backup: Any = None
    start_after_s: float | None = None

    @property
    def decided_s(self) -> float | None:
        """The time of the twin's last report then."""
        return _unscaled(self.time_s, _TIME_SCALE)  # type: ignore[no-any-return]

    def estimate(self, action: int) -> Estimate | None:
        figures = self._figures(action)
        return figures and Estimate(*map(_unscaled, figures, ESTIMATE_SCALES))

    def times_s(self, action: int) -> tuple[float, float | None, float | None] | None:
        """The foreseen latency, its 90th percentile and the upload's time."""
        if (figures := self._figures(action)) is None:
            return None
        latency, p90, upload = _times(figures)
        return _unscaled(latency, _TIME_SCALE), _unscaled(p90, _TIME_SCALE), _unscaled(upload, _TIME_SCALE)

    def _figures(self, action: int) -> Any:
        """None too for an estimate that is not finite, as an earlier release could store."""
        figures = self.estimates[action]
        return figures if figures and math.isfinite(sum(filter(None, figures))) else None


decode_entry = msgspec.msgpack.Decoder(Entry).decode


def decision_key(trip: str | None, task_id: str, attempt: int) -> bytes:
    return blake2b(_as_json((trip, task_id, attempt)), digest_size=KEY_BYTES).digest()


def encode_entry(
    number: int, trip: str | None, time_s: float | None, attempt: int, task: Task, decision: Decision, figures: Any
) -> bytes:
    """`figures` are the decision's probabilities and estimates, scaled."""
    receipt, policy, (probabilities, estimates) = decision.report, decision.policy, figures
    return _encode(
        Entry(
            number,
            trip,
            _scaled(time_s, _TIME_SCALE),
            attempt,
            task_part(task),
            decision.action,
            probabilities,
            estimates,
            policy.name,
            policy.version,
            decision.revision,
            decision.server,
            _scaled(decision.give_up_after_s, _TIME_SCALE),
            receipt and astuple(receipt),
            decision.warnings,
            decision.degraded,
            decision.probe,
            decision.reason,
            decision.link,
            _scaled(decision.probability, PROBABILITY_SCALE),
            decision.variant,
            decision.backup and astuple(decision.backup),
            decision.start_after_s or None,
        )
    )


def figures_of(decision: Decision) -> Any:
    estimates = [each and list(map(_scaled, astuple(each), ESTIMATE_SCALES)) for each in astuple(decision.estimates)]
    return [_scaled(each, PROBABILITY_SCALE) for each in decision.probabilities], estimates


def encode_outcome(outcome: Outcome) -> bytes:
    """Without the task's id and the attempt, which its entry has."""
    measures, task = list(map(_scaled, _measures(outcome))), outcome.task and task_part(outcome.task)
    way = (outcome.link, outcome.variant) if outcome.link or outcome.variant else ()
    return _encode((outcome.status, outcome.target, outcome.missed_deadline, outcome.server, task, measures, *way))


def opened(stored: bytes, stored_outcome: bytes) -> HistoryEntry:
    entry, outcome = decode_entry(stored), None
    task = task_from(entry.task)
    decision = Decision(
        task_id=str(task.id),
        action=entry.action,
        target=TARGETS[entry.action],
        probabilities=[_unscaled(each, PROBABILITY_SCALE) for each in entry.probabilities],
        estimates=Estimates(*map(entry.estimate, range(len(TARGETS)))),
        policy=PolicyName(entry.policy_name, entry.policy_version),
        revision=entry.revision,
        degraded=entry.degraded,
        server=entry.server,
        give_up_after_s=_unscaled(entry.give_up_after_s, _TIME_SCALE),
        probe=entry.probe,
        warnings=entry.warnings,
        report=entry.report and Receipt(*entry.report),
        reason=entry.reason,
        link=entry.link,
        variant=entry.variant,
        probability=_unscaled(entry.probability, PROBABILITY_SCALE),
        backup=entry.backup and Backup(*entry.backup),
        start_after_s=entry.start_after_s or 0.0,
    )
    if stored_outcome:
        status, target, missed, server, own_task, measures, *way = msgspec.msgpack.decode(stored_outcome)
        measured = dict(zip(_MEASURES, map(_unscaled, measures), strict=True))
        outcome = Outcome(
            decision.task_id, entry.attempt, status, target, missed_deadline=missed, server=server, **measured
        )
        outcome.task = own_task and task_from(own_task)
        outcome.link, outcome.variant = way or (None, None)
    return HistoryEntry(entry.number, entry.trip, entry.decided_s, entry.attempt, task, decision, outcome)


def _scaled(value: float | None, scale: int = _MEASURE_SCALE) -> float | None:
    if value is None or abs(value * scale) >= LARGEST_WHOLE:
        return value and float(value)
    whole = round(value * scale)
    return whole if whole / scale == value else value


def _unscaled(value: Any, scale: int = _MEASURE_SCALE) -> Any:
    if scale == 1:
        return int(value)
    return value / scale if type(value) is int else value
