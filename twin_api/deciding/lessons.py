"""From the outcomes of twins in continuous time to their own memories, and to lessons for the fleet."""

import math
import struct
from collections.abc import Sequence

import msgspec

from offloading.compiled import Records, dtype_of, from_bytes, table
from offloading.decide import foresee
from offloading.experience.fleet import Experience
from offloading.experience.memories import MEMORIES, Memory
from offloading.model import attempts as model
from offloading.model.actions import LOCAL, MEC
from offloading.model.names import code
from offloading.model.spread import P90
from twin_api.deciding.batches import Batching
from twin_api.deciding.questions import Asked
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import Outcome
from twin_api.store.memories import BLANK
from twin_api.store.twin import Twin

STATUSES = {"finished": model.FINISHED, "handover": model.LOST, "failed": model.FAILED, "abandoned": model.ABANDONED}

_ATTEMPT_BYTES = dtype_of(model.Attempt).itemsize
_names_in = struct.Struct(f"<qqqb{_ATTEMPT_BYTES - 25}x").iter_unpack
"""An attempt begins with its link, server, variant and action."""


class Ended(msgspec.Struct, gc=False):
    """An outcome with the way that it took. A server or link of None is whichever one fits, if only one does."""

    asked: Asked
    """Its task, with the state after the report that brought the outcome."""
    outcome: Outcome
    action: int
    server: str | None
    link: str | None
    variant: str | None
    memo: bytes
    """The attempts that were foreseen when it was decided, if they are for this task."""
    was_probe: bool
    foreseen_s: tuple[float, float, float] | None = None
    """Set here: the latency, its 90th percentile, and the upload."""


def draw_lessons(
    all_ended: Sequence[Ended], exchange: Exchange, experience: Experience, generation: int
) -> tuple[list[Ended], Records]:
    """Those that can teach, and a lesson for each. Their twins' memories take them in at once.

    An attempt that was not foreseen at a decision is taken to have been made in the state of its report.
    """
    found = [_attempt_in(each.memo, each) for each in all_ended]
    if unforeseen := [number for number, attempt in enumerate(found) if attempt is None]:
        batching = Batching([all_ended[number].asked for number in unforeseen], exchange, generation)
        options = foresee(batching.batch, experience)
        listed, offsets = options.candidates["attempt"].tobytes(), (options.offsets * _ATTEMPT_BYTES).tolist()
        for place, number in enumerate(unforeseen):
            found[number] = _attempt_in(listed[offsets[place] : offsets[place + 1]], all_ended[number])
    teaching = [each for each, attempt in zip(all_ended, found, strict=True) if attempt]
    attempts = from_bytes(model.Attempt, filter(None, found))
    if any(each.was_probe for each in teaching):
        attempts["give_up_after_s"][[each.was_probe for each in teaching]] = math.inf
    _note_foreseen(teaching, attempts)

    twins = {twin: place for place, twin in enumerate(dict.fromkeys(each.asked.twin for each in teaching))}
    memories = from_bytes(Memory, [twin.memories.table(generation) for twin in twins])
    outcomes = table(model.Outcome, [_outcome_of(each, twins) for each in teaching])
    lessons, after = experience.lessons_of(attempts, outcomes, memories), memories.tobytes()
    for twin, place in twins.items():
        twin.memories.keep(after[place * len(BLANK) : (place + 1) * len(BLANK)], generation)
    return teaching, lessons


def _attempt_in(attempts: bytes, ended: Ended) -> bytes | None:
    """One that was ruled out is all zeros, and so passes only for the car, where it teaches nothing."""
    variant, server = code(ended.variant), code(ended.server) if ended.action == MEC else 0
    link = 0 if ended.action == LOCAL else code(ended.link)
    fitting = [
        place
        for place, (its_link, its_server, its_variant, action) in enumerate(_names_in(attempts))
        if action == ended.action and its_variant == variant and link in (0, its_link) and server in (0, its_server)
    ]
    if not fitting or (len(fitting) > 1 and ended.action != LOCAL):
        return None
    return attempts[fitting[0] * _ATTEMPT_BYTES : (fitting[0] + 1) * _ATTEMPT_BYTES]


def _outcome_of(ended: Ended, twins: dict[Twin, int]) -> model.Outcome:
    asked, given = ended.asked, ended.outcome
    return model.Outcome(
        vehicle=code(asked.twin.id),
        first_memory=MEMORIES * twins[asked.twin],
        time_s=asked.state.report.time_s,
        status=STATUSES[given.status],
        latency_s=math.nan if given.latency_s is None else given.latency_s,
        upload_s=math.nan if given.upload_s is None else given.upload_s,
        run_s=math.nan if given.run_s is None else given.run_s,
    )


def _note_foreseen(teaching: list[Ended], attempts: Records) -> None:
    times = attempts[["waited_s", "upload_s", "run_s", "trip_s", "upload_spread", "run_spread"]].tolist()
    for ended, (waited_s, upload_s, run_s, trip_s, upload_spread, run_spread) in zip(teaching, times, strict=True):
        if 0 < (service_s := upload_s + run_s + trip_s) < math.inf:
            spread = math.hypot(upload_s * upload_spread, run_s * run_spread) / service_s
            ended.foreseen_s = waited_s + service_s, waited_s + service_s * math.exp(P90 * spread), upload_s
