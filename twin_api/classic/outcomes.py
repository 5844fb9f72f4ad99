"""What the outcomes of twins with a slot rule hold for their experience."""

import numpy as np

from offloading.classic.experience import MEMO
from offloading.model.actions import LOCAL, MEC
from twin_api.classic.learner import Learner, Lesson
from twin_api.classic.situations import Question, edge_servers
from twin_api.deciding.lessons import Ended
from twin_api.store.entries import Entry


class SlotOutcomes:
    """Those of one turn."""

    def __init__(self) -> None:
        self._lessons: list[Lesson] = []
        self._unforeseen: list[tuple[Question, Lesson, Ended]] = []

    def add(self, ended: Ended, memo: bytes, entry: Entry | None) -> None:
        """`memo` is its decision's, which holds only if the vehicle took one of that decision's three actions."""
        rsu, station = ended.asked.state.report.rsu, ended.asked.state.report.base_station
        names = (ended.asked.task.kind, ended.server, *(link.network for link in (rsu, station) if link))
        self._lessons.append(lesson := Lesson(ended.asked.twin, ended.outcome, ended.action, ended.memo, names))
        if (
            entry
            and ended.memo
            and entry.times_s(ended.action)
            and (ended.action != MEC or ended.server == entry.server)
        ):
            return
        lesson.memo, waited_s = b"", float(np.frombuffer(memo, dtype=MEMO)["waited_s"][0]) if memo else 0.0
        if question := _question(ended, waited_s):
            lesson.names += (question.server_id,)
            self._unforeseen.append((question, lesson, ended))

    def lessons(self, learner: Learner) -> list[Lesson]:
        if self._unforeseen:
            self._foresee(learner)
        lessons = [lesson for lesson in self._lessons if lesson.memo]
        for lesson in lessons:
            lesson.number = lesson.twin.own.hear()
        return lessons

    def _foresee(self, learner: Learner) -> None:
        consultation = learner.consult([question for question, _, _ in self._unforeseen])
        situation, memos = consultation.situation, consultation.memos()
        estimates, phases = situation.estimates, situation.phases
        for row, (_, lesson, ended) in enumerate(self._unforeseen):
            if estimates.allowed[at := (row, lesson.action)]:
                lesson.memo = memos[row].tobytes()
                ended.foreseen_s = (
                    float(estimates.latency_s[at]),
                    float(phases.latency_p90_s[at]),
                    float(phases.upload_s[at]),
                )


def _question(ended: Ended, waited_s: float) -> Question | None:
    """The task as if it were decided now. None if the report does not show the way that it took."""
    twin, state, task = ended.asked.twin, ended.asked.state, ended.asked.task
    if ended.action == MEC:
        questions = [Question(twin, state, task, waited_s, server) for server in edge_servers(state.report)]
        possible = [each for each in questions if ended.server in (None, each.server_id)]
        return possible[0] if len(possible) == 1 else None
    return Question(twin, state, task, waited_s) if ended.action == LOCAL or state.report.base_station else None
