"""Calls that the twin has yet to hear of. A busy vehicle tells it only a sample."""

from collections import defaultdict
from collections.abc import Iterable
from itertools import chain, islice, zip_longest
from typing import NamedTuple

from onboard.car.advising.tasks import task_of
from onboard.car.calls import Call, Kind
from onboard.car.readings import Readings
from twin_api import Outcome


class Unsent(NamedTuple):
    kind: Kind
    call: Call
    task_id: str
    was_decided: bool
    """It is the call that followed a decision of the twin's, whose history shows its outcome."""
    readings: Readings
    ended_at: float
    cut_off: bool = False
    """The twin could not be reached either, just after the call: so it was the link that failed, not the server."""

    def outcomes(self) -> list[Outcome]:
        """A backup that lost says little, as it did not have the whole time."""
        call = self.call
        encoded_mb = next((each.encoded_mb for each in call.attempts if each.encoded_mb), None)
        task = task_of(self.kind, _short(call.size_mb), _short(call.result_mb), encoded_mb and _short(encoded_mb))
        told = [each for each in call.attempts if each.status == "finished" or not each.is_backup]
        return [
            Outcome(
                self.task_id,
                number,
                "handover" if self.cut_off and attempt.status != "finished" else attempt.status,
                attempt.target,
                _short(attempt.latency_s),
                missed_deadline=attempt.status == "finished" and call.missed_deadline,
                upload_s=attempt.upload_s and _short(attempt.upload_s),
                run_s=attempt.run_s and _short(attempt.run_s),
                server=attempt.server,
                link=attempt.link,
                variant=attempt.variant,
                task=task,
            )
            for number, attempt in enumerate(told)
        ]


def sample(calls: Iterable[Unsent], most: int) -> list[Unsent]:
    """The newest of each function, way and ending in turn, so that none is crowded out. In their order of time."""
    alike: dict[object, list[Unsent]] = defaultdict(list)
    for each in sorted(calls, key=lambda each: (not each.was_decided, -each.ended_at)):
        first = each.call.attempts[0]
        alike[each.kind.model, first.way, first.variant, first.status].append(each)
    in_turn = filter(None, chain.from_iterable(zip_longest(*alike.values())))
    return sorted(islice(in_turn, most), key=lambda each: each.ended_at)


def _short(value: float) -> float:
    return float(f"{value:.4g}")
