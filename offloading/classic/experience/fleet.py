"""The fleet's experience: consulted before decisions, and taught by their outcomes."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from offloading.arrays import Ints
from offloading.classic.experience import kernels, runs, uploads
from offloading.classic.experience.advice import hopes
from offloading.classic.experience.belief import Lesson
from offloading.classic.experience.context import Context, circumstances
from offloading.classic.experience.results import Results, phases_of
from offloading.classic.experience.table import MAX_ROWS, Table
from offloading.classic.experience.witness import OWN
from offloading.classic.situation import Learned, Situation
from offloading.compiled import Records, zeros

_FOUND = [name for name in Learned._fields if name not in ("hope", "sized")]


@dataclass(frozen=True)
class Consultation:
    """One batch's situation with what was learned. Use it before the experience learns or is changed again."""

    situation: Situation
    learned: Learned
    _circumstances: Records
    _found: Records

    def memos(self) -> Records:
        """One MEMO a vehicle, to hand back with the outcome, whichever action it then took."""
        memos, phases = self._circumstances.take(np.arange(len(self.situation))), self.situation.phases
        memos["upload_s"], memos["run_s"], memos["service_s"] = phases.upload_s[:, 1:], phases.run_s, phases.service_s
        memos["reported_upload_s"] = (phases.upload_s / self.learned.upload_factor)[:, 1:]
        memos["reported_run_s"] = phases.run_s / self.learned.run_factor
        memos["edge_of_cell_risk"], memos["waited_s"] = phases.edge_of_cell_risk[:, 1:], phases.waited_s
        return memos


class Experience:
    """Two copies stay alike by `Table.take_changes` and `Table.apply`."""

    def __init__(self, max_rows: int = MAX_ROWS) -> None:
        self.table = Table(max_rows)

    def consult(self, situation: Situation, context: Context) -> Consultation:
        """This changes nothing."""
        memos, found = circumstances(situation, context), zeros(kernels.Found, len(situation))
        kernels.consult(self.table.buckets, self.table.records, memos, _own_copy(context.own), found)
        parts = {name: found[name] for name in _FOUND}
        learned = Learned(**parts, hope=np.ones((len(situation), 3)), sized=context.sized * 1.0)
        learned = learned._replace(hope=hopes(situation, learned, found["run_samples"], context))
        return Consultation(replace(situation, learned=learned), learned, memos, found)

    def decided(self, consultation: Consultation, which: Ints | slice = slice(None)) -> None:
        """These of its vehicles were given a decision, so the evidence behind it fades, as far as they are trusted."""
        kernels.fade_evidence(self.table.records, consultation._found[which])

    def learn(
        self, memos: Records, results: Results, own: Records, vehicle: Ints | None = None, unjudged: Ints | None = None
    ) -> Records:
        """Learn from outcomes, oldest first, and return `own` as they leave it.

        `vehicle` gives each outcome's index in `own`. Leave it out if there is one outcome for each.
        `unjudged` counts the outcomes just before each one that `own` lacks, because another copy is learning from
        them. If this one surprises, so are they taken to have: a vehicle gains no trust by talking to several copies.
        """
        ended, after, table = zeros(kernels.Ended, len(memos)), _own_copy(own), self.table
        ended["vehicle"] = np.arange(len(memos)) if vehicle is None else vehicle
        ended["action"], ended["status"] = results.action, results.status
        ended["unjudged"] = 0 if unjudged is None else unjudged
        ended["upload_s"], ended["run_s"], ended["server_fault"] = phases_of(memos, results)
        # Every vehicle's first outcome is one batch, then every second one, and so on.
        by_vehicle = np.argsort(ended["vehicle"], kind="stable")
        vehicles = ended["vehicle"][by_vehicle]
        turn = np.arange(len(memos)) - np.searchsorted(vehicles, vehicles)
        order = by_vehicle[np.argsort(turn, kind="stable")]
        memos, ended, lessons = memos.take(order), ended.take(order), zeros(Lesson, len(memos))
        table.reserve(len(memos) * (uploads.LEVELS + runs.LEVELS))
        for first, end in pairwise([0, *np.bincount(turn).cumsum().tolist()]):
            batch = slice(first, end)
            kernels.learn(table.buckets, table.records, table.count, memos[batch], ended[batch], after, lessons[batch])
        table.make_room()
        return after


def _own_copy(own: Records) -> Records:
    return np.frombuffer(bytearray(own.tobytes()), OWN)
