"""Matches a turn's outcomes with their decisions, keeps each once, and finds what experience can learn from it."""

from collections.abc import Sequence

import numpy as np

from offloading.classic.experience import MEMO
from offloading.model.actions import LOCAL, MEC, TARGETS
from twin_api.classic.learner import Learner, Lesson
from twin_api.classic.situations import Question, edge_servers
from twin_api.messages import Task
from twin_api.store.entries import decode_entry, encode_outcome
from twin_api.twins.operations import Heard, NewOutcome

_ACTIONS = {target: action for action, target in enumerate(TARGETS)}

_Unforeseen = tuple[Question, Lesson, NewOutcome]


def settle(all_heard: Sequence[Heard], learner: Learner) -> list[Lesson]:
    """Give each operation its new outcomes. The lessons are to be taught once their twins are stored."""
    lessons: list[Lesson] = []
    unforeseen: list[_Unforeseen] = []
    for heard in all_heard:
        twin, outcome, history = heard.twin, heard.outcome, heard.twin.history
        position = history.position(heard.key)
        kept = None if position is None else history.at(position)
        if not twin.revision or (kept.outcome if kept else history.has_heard(heard.key)):
            continue
        if outcome.task or not kept:
            history.hear(heard.key)
        twin.touch()
        new, task, server, memo, waited_s = NewOutcome(outcome, outcome.target), outcome.task, outcome.server, b"", 0.0
        if kept and position is not None:
            entry, memo = decode_entry(kept.entry), kept.memo
            history.settle(position, kept, encode_outcome(outcome))
            new.advised, decided = TARGETS[entry.action], Task(*entry.task)
            new.target, task, server = outcome.target or new.advised, task or decided, server or entry.server
            foreseen = entry.times_s(_ACTIONS[new.target])
            is_as_decided = (task is decided or task.work == decided.work) and (
                new.target != "mec" or server == entry.server
            )
            if foreseen and is_as_decided:
                new.latency_s, new.latency_p90_s, new.upload_s = foreseen
            elif memo:
                memo, waited_s = b"", float(np.frombuffer(memo, dtype=MEMO)["waited_s"][0])
        heard.operation.outcomes += (new,)
        if new.target is None:
            continue
        rsu, station = heard.state.report.rsu, heard.state.report.base_station
        names = (
            task.kind if task else None,
            server,
            rsu.network if rsu else None,
            station.network if station else None,
        )
        lessons.append(lesson := Lesson(twin, outcome, _ACTIONS[new.target], memo, names))
        if task and not memo and (question := _question(heard, task, waited_s, lesson.action, server)):
            lesson.names += (question.server_id,)
            unforeseen.append((question, lesson, new))
    if unforeseen:
        _foresee(unforeseen, learner)
    for lesson in lessons:
        if lesson.memo:
            lesson.number = lesson.twin.own.hear()
    return lessons


def _question(heard: Heard, task: Task, waited_s: float, action: int, server_id: str | None) -> Question | None:
    """The task as if it were decided now. None if the report does not show the way that it took."""
    twin, state = heard.twin, heard.state
    questions = [Question(twin, state, task, waited_s, server) for server in edge_servers(state.report)]
    if action == MEC:
        possible = [each for each in questions if server_id in (None, each.server_id)]
        return possible[0] if len(possible) == 1 else None
    return Question(twin, state, task, waited_s) if action == LOCAL or state.report.base_station else None


def _foresee(unforeseen: list[_Unforeseen], learner: Learner) -> None:
    consultation = learner.consult([question for question, _, _ in unforeseen])
    situation, memos = consultation.situation, consultation.memos()
    estimates, phases = situation.estimates, situation.phases
    for row, (_, lesson, new) in enumerate(unforeseen):
        if estimates.allowed[at := (row, lesson.action)]:
            lesson.memo = memos[row].tobytes()
            if new.latency_s is None:
                times_s = (estimates.latency_s, phases.latency_p90_s, phases.upload_s)
                new.latency_s, new.latency_p90_s, new.upload_s = (float(each[at]) for each in times_s)
