"""The fleet's experience: consulted before decisions, and taught by their outcomes."""

from dataclasses import dataclass, replace

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience import runs, uploads, witness
from offloading.classic.experience.advice import hopes
from offloading.classic.experience.belief import Belief, Lesson
from offloading.classic.experience.context import Context, circumstances
from offloading.classic.experience.results import LOST, Results, phases_of
from offloading.classic.experience.table import MAX_ROWS, Labels, Records, Table
from offloading.classic.situation import Learned, Situation
from offloading.model.actions import LOCAL, TARGETS

_ABSURD_STATED, _ABSURD_UNSTATED = np.log(200), np.log(1e4)
"""A time that is this far from the reported figures, in logarithms, teaches only its own vehicle."""
_NOISE_S = 0.01
"""Times far below this say little when they are compared by their ratio."""
_SHORTEST_S = 1e-6


@dataclass(frozen=True)
class Consultation:
    """One batch's situation with what was learned. Use it before the experience learns or is changed again."""

    situation: Situation
    learned: Learned
    _circumstances: Records
    _upload_rows: Ints
    _run_rows: Ints
    _trust: Floats

    def memos(self) -> Records:
        """One MEMO a vehicle, to hand back with the outcome, whichever action it then took."""
        memos, phases = self._circumstances.take(np.arange(len(self.situation))), self.situation.phases
        memos["upload_s"], memos["run_s"], memos["service_s"] = phases.upload_s[:, 1:], phases.run_s, phases.service_s
        memos["reported_upload_s"] = (phases.upload_s / self.learned.upload_factor)[:, 1:]
        memos["reported_run_s"] = phases.run_s / self.learned.run_factor
        memos["edge_of_cell_risk"], memos["waited_s"] = phases.edge_of_cell_risk[:, 1:], phases.waited_s
        return memos


class Experience:
    """With `shared`, it keeps the changes that other copies need: see `Table.take_changes` and `Table.apply`."""

    def __init__(self, max_rows: int = MAX_ROWS, *, shared: bool = False) -> None:
        self.table = Table(max_rows, shared)

    def consult(self, situation: Situation, context: Context) -> Consultation:
        """This changes nothing."""
        count, memos = len(situation), circumstances(situation, context)
        actions = np.repeat(np.arange(len(TARGETS)), count)
        thrice, own, decisions = memos.take(np.arange(len(actions)) % count), context.own, memos["decisions"]

        links = (thrice[count:], actions[count:] - 1)
        of_link = uploads.labels(*links)
        link_keys = of_link.keys(thrice["scope"][count:])
        upload_rows = self.table.find(link_keys)
        upload = uploads.believe(link_sums := self.table.read(upload_rows), of_link, uploads.promise(*links))
        upload_log, loss = witness.as_seen_by(own, decisions, _link_topic(of_link), link_keys[-1], upload)

        of_run = runs.labels(thrice, actions)
        run_keys = of_run.keys(thrice["scope"])
        run_sums = self.table.read(run_rows := self.table.find(run_keys))
        run = runs.believe(run_sums, of_run)
        run_log, failing = witness.as_seen_by(own, decisions, actions, run_keys[-1], run)

        def by_action(values: Floats, in_car: float = 0.0) -> Floats:
            return np.concatenate([np.full(len(actions) - len(values), in_car), values]).reshape(-1, count).T

        learned = Learned(
            upload_factor=by_action(np.exp(upload_log), in_car=1),
            upload_spread=by_action(upload.spread),
            by_signal=by_action(uploads.is_unrated(of_link) * 1.0),
            stall_spread=by_action(uploads.stall_spread(link_sums, of_link, upload)),
            run_factor=by_action(np.exp(run_log)),
            run_spread=by_action(run.spread),
            loss_risk=by_action(loss),
            failure_risk=by_action(failing[count:]),
            samples=by_action(np.maximum(run.samples, np.append(np.zeros(count), upload.latest.samples))),
            hope=np.ones((count, len(TARGETS))),
            work_factor=runs.work_factor(run_sums, of_run)[:count],
            sized=context.sized * 1.0,
        )
        learned = learned._replace(hope=hopes(situation, learned, by_action(run.latest.samples), context))
        rows = (upload_rows.reshape(len(uploads.LEVELS), -1, count), run_rows.reshape(len(runs.LEVELS), -1, count))
        return Consultation(replace(situation, learned=learned), learned, memos, *rows, witness.trust(own, decisions))

    def decided(self, consultation: Consultation, which: Ints | slice = slice(None)) -> None:
        """These of its vehicles were given a decision, so the evidence behind it fades, as far as they are trusted."""
        trust = consultation._trust[which]
        self.table.fade(consultation._upload_rows[..., which], trust / uploads.MEMORY_DECISIONS[:, None, None])
        self.table.fade(consultation._run_rows[..., which], trust / runs.MEMORY_DECISIONS[:, None, None])

    def learn(
        self, memos: Records, results: Results, own: Records, vehicle: Ints | None = None, unjudged: Ints | None = None
    ) -> Records:
        """Learn from outcomes, oldest first, and return `own` as they leave it.

        `vehicle` gives each outcome's index in `own`. Leave it out if there is one outcome for each.
        `unjudged` counts the outcomes just before each one that `own` lacks, because another copy is learning from
        them. If this one surprises, so are they taken to have: a vehicle gains no trust by talking to several copies.
        """
        unjudged = np.zeros(len(memos), dtype=np.int64) if unjudged is None else unjudged
        if vehicle is None:
            own = self._learn(memos, results, own, unjudged)
        else:
            own, waiting = own.copy(), np.arange(len(memos))
            while waiting.size:
                whose, first = np.unique(vehicle[waiting], return_index=True)
                now, waiting = waiting[first], np.delete(waiting, first)
                some = Results._make(each[now] for each in results)
                own[whose] = self._learn(memos.take(now), some, own.take(whose), unjudged[now])
        self.table.make_room()
        return own

    def _learn(self, memos: Records, results: Results, own: Records, unjudged: Ints) -> Records:
        own = witness.aged(own, np.maximum(memos["decisions"], own["decisions"]))
        trusts = witness.trust(own, own["decisions"], np.array([0 * unjudged, unjudged]))
        surprising = np.zeros(len(own), dtype=bool)
        phases = phases_of(memos, results)
        upload_s, run_s = np.maximum(phases.upload_s, _SHORTEST_S), np.maximum(phases.run_s, _SHORTEST_S)
        lost = results.status == LOST

        def lesson_of(
            which: Ints, belief: Belief, times_s: tuple[Floats, Floats], stated: Bools, failed: Floats, amount: Floats
        ) -> tuple[Lesson, Floats, Bools]:
            real_s, reported_s = times_s[0], np.maximum(times_s[1], _SHORTEST_S)
            off = np.abs(np.log((real_s + _NOISE_S) / (reported_s + _NOISE_S)))
            absurd = off > np.where(stated, _ABSURD_STATED, _ABSURD_UNSTATED)
            log_factor = np.log(real_s / reported_s)
            lesson = Lesson(belief, log_factor, failed, np.log(amount), trusts[:, which] * ~absurd)
            surprising[which] |= lesson.odd_time | lesson.odd_fate | absurd
            return lesson, log_factor, lesson.odd_time | absurd

        if (which := np.flatnonzero((results.action != LOCAL) & (lost | ~np.isnan(upload_s)))).size:
            some, side, each = memos.take(which), results.action[which] - 1, np.arange(len(which))
            of = uploads.labels(some, side)
            sums = self.table.read(rows := self.table.find_or_add(of, some["scope"]))
            foretold = some["edge_of_cell_risk"][each, side]
            times_s, mbps = (
                (upload_s[which], some["reported_upload_s"][each, side]),
                some["size_mb"] * 8 / upload_s[which],
            )
            failed = np.where(foretold < 0.1, lost[which], np.nan)
            belief = uploads.believe(sums, of, promised := uploads.promise(some, side))
            lesson, seen, odd = lesson_of(which, belief, times_s, some["rated"][each, side], failed, mbps)
            seen -= uploads.teach(self.table, rows, sums, promised, lesson)
            keys, least = of.keys(some["scope"])[-1], uploads.own_weight(of)
            witness.remember(own, (which, _link_topic(of)), keys, seen, odd, lesson.odd_fate & lost[which], least)

        if (which := np.flatnonzero(~lost)).size:
            some, action = memos.take(which), results.action[which]
            of = runs.labels(some, action)
            sums = self.table.read(rows := self.table.find_or_add(of, some["scope"]))
            times_s = (run_s[which], some["reported_run_s"][np.arange(len(which)), action])
            fault = phases.server_fault[which]
            lesson, seen, odd = lesson_of(which, runs.believe(sums, of), times_s, some["sized"], fault, times_s[0])
            runs.teach(self.table, rows, sums, of, lesson)
            witness.remember(
                own, (which, action), of.keys(some["scope"])[-1], seen, odd, lesson.odd_fate & (fault > 0), 0.0
            )
        witness.judge(own, surprising * (1 + unjudged))
        return own


def _link_topic(of: Labels) -> Ints:
    return np.asarray(witness.FIRST_LINK + (of.flags[uploads.ROOT] & uploads.BASE_STATION))
