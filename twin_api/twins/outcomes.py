"""Matches a turn's outcomes with their decisions, keeps each once, and finds what experience can learn from it."""

from collections.abc import Sequence

from offloading.model.actions import MEC, TARGETS
from twin_api.classic.outcomes import SlotOutcomes
from twin_api.deciding.lessons import Ended
from twin_api.deciding.questions import Asked
from twin_api.store.entries import Entry, decode_entry, encode_outcome
from twin_api.store.history import ATTEMPTS_VERSION
from twin_api.store.state import task_from
from twin_api.twins.learning import Learning, Taught
from twin_api.twins.operations import Heard, NewOutcome, Turn

_ACTIONS = {target: action for action, target in enumerate(TARGETS)}


def settle(turn: Turn, learning: Learning) -> Taught:
    """Give each operation its new outcomes. One is learned by the experience that foresaw it, or else by its twin's."""
    taught, in_slots = Taught([], [], [], None), SlotOutcomes()
    news: list[tuple[NewOutcome, Ended]] = []
    for heard in turn.heard:
        twin, outcome, history = heard.twin, heard.outcome, heard.twin.history
        position = history.position(heard.key)
        kept = None if position is None else history.at(position)
        if not twin.revision or (kept.outcome if kept else history.has_heard(heard.key)):
            continue
        if outcome.task or not kept:
            history.hear(heard.key)
        twin.touch()
        entry, memo, is_continuous = None, b"", twin.terms.profile.continuous
        if kept and position is not None:
            entry, memo = decode_entry(kept.entry), kept.memo
            is_continuous = kept.memo_version == ATTEMPTS_VERSION if memo else is_continuous
            history.settle(position, kept, encode_outcome(outcome))
        if twin.under_way:
            turn.exchange.hold(twin, [each for each in twin.under_way if each.key != heard.key])
        new, ended = _matched(heard, entry, memo, turn.now_us / 1e6)
        heard.operation.outcomes += (new,)
        if new.target:
            taught.outcomes.append((twin.id, _ACTIONS[new.target], outcome))
        if ended:
            news.append((new, ended))
            if is_continuous:
                taught.ended.append(ended)
            else:
                in_slots.add(ended, memo, entry)

    taught.classic.extend(in_slots.lessons(learning.classic))
    if taught.ended:
        teaching, lessons = learning.lessons_of(taught.ended)
        taught = taught._replace(ended=teaching, lessons=lessons)
    _note_foreseen(news)
    return taught


def _matched(heard: Heard, entry: Entry | None, memo: bytes, now: float) -> tuple[NewOutcome, Ended | None]:
    """What an outcome leaves out is as it was decided. With no decision and no task, it can teach nothing."""
    outcome = heard.outcome
    new, task = NewOutcome(outcome, outcome.target), outcome.task
    server, link, variant, waited_s, was_probe = outcome.server, outcome.link, outcome.variant, 0.0, False
    if entry:
        new.advised, decided = TARGETS[entry.action], task_from(entry.task)
        new.target, task, server = outcome.target or new.advised, task or decided, server or entry.server
        is_same_task, action = task is decided or task.work == decided.work, _ACTIONS[new.target]
        is_same_server = action != MEC or server == entry.server
        if action == entry.action and is_same_server:
            link, variant, was_probe = link or entry.link, variant or entry.variant, entry.probe
        if is_same_task and is_same_server and (link in (None, entry.link)) and variant in (None, entry.variant):
            new.latency_s, new.latency_p90_s, new.upload_s = entry.times_s(action) or (None, None, None)
        if not is_same_task:
            memo = b""
        if task.arrived_s is not None and (decided_s := entry.decided_s) is not None:
            waited_s = min(
                max(decided_s - task.arrived_s, 0.0) + (entry.start_after_s or 0.0), outcome.latency_s or 0.0
            )
    if task is None or new.target is None:
        return new, None
    simulation = heard.operation.simulation
    asked = Asked(
        heard.twin, heard.state, task, simulation.time_s if simulation else now, waited_s, simulation=simulation
    )
    return new, Ended(asked, outcome, _ACTIONS[new.target], server, link, variant, memo, was_probe)


def _note_foreseen(news: Sequence[tuple[NewOutcome, Ended]]) -> None:
    for new, ended in news:
        if ended.foreseen_s and new.latency_s is None:
            new.latency_s, new.latency_p90_s, new.upload_s = ended.foreseen_s
