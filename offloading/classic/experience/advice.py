"""What follows from the learned estimates besides the action: which server, when to probe, and when to give up."""

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience.context import Context
from offloading.classic.facts import Facts
from offloading.classic.situation import Learned, Situation
from offloading.model.actions import LOCAL, MEC, NO_ACTION
from offloading.model.spread import P90

PROBE_EVERY = 20
"""A vehicle may probe in one of this many decisions."""
_PROBE_UNTRIED_EVERY = 4
"""And in one of this many, while a kind of task with no gigacycles has a target that it has never run on."""
_UNTRIED_HOPE = 0.2
"""An action that nobody has tried may be five times quicker than its reported figures."""
_FAILED_HOPE = 0.5
"""At most. Even a small risk of failing can rule a server out, and only a try shows that it is gone."""
_WORTH_A_PROBE = 0.67
_TRIED_SAMPLES = 0.5


def hopes(facts: Facts, learned: Learned, run_samples: Floats, context: Context) -> Floats:
    """`Learned.hope`: at best, an action is as quick as was reported, or quicker if that was never put to the test."""
    untried = run_samples < _TRIED_SAMPLES
    unknown = untried & ~context.sized[:, None] & ~untried.all(axis=1, keepdims=True)
    due = (context.decisions % PROBE_EVERY == PROBE_EVERY - 1)[:, None]
    eager = unknown & (context.decisions % _PROBE_UNTRIED_EVERY == 1)[:, None]
    if not (due.any() or eager.any()):
        return learned.hope
    # With no gigacycles there is no reported speed, but a server is hardly slower than the vehicle unless it ails.
    in_car = np.where(untried[:, LOCAL], 1, learned.run_factor[:, LOCAL])
    slower = learned.run_factor / np.where(context.sized, learned.work_factor, in_car)[:, None]
    slower[:, MEC:] = np.maximum(slower, _behind_quickest(facts, learned, untried) * ~context.sized[:, None])[:, MEC:]
    # Nor has a signal a reported rate to return to: it may be as good as two spreads better.
    slower_link = np.maximum(learned.upload_factor, np.exp(2 * learned.upload_spread * learned.by_signal))
    slower = np.maximum(slower, slower_link)
    mended = np.where(learned.failure_risk > 0, np.minimum((1 - learned.failure_risk) ** 4, _FAILED_HOPE), 1)
    hope = (1 - learned.loss_risk) * mended / slower * np.where(untried, _UNTRIED_HOPE, 1)
    return np.where(eager, 0, np.where(due & (hope < _WORTH_A_PROBE), hope, 1))


def _behind_quickest(facts: Facts, learned: Learned, untried: Bools) -> Floats:
    """Each run's time over the quickest one seen. A server that was busy then may be as quick as that one now."""
    stated_ghz = np.array([facts.profile.cpu_ghz, facts.history.capacity_ghz[:, -1], facts.profile.cloud_ghz]).T
    times = learned.run_factor / np.maximum(stated_ghz, 1e-9)
    return np.asarray(times / np.where(untried, np.inf, times).min(axis=1, keepdims=True))


def probes(situation: Situation, chosen: Ints) -> Ints:
    """The action to try in place of the policy's, or NO_ACTION: one that looks worse, but would be best if well."""
    if situation.learned is None or (situation.learned.hope == 1).all():
        return np.full(len(situation), NO_ACTION)
    estimates = situation.estimates
    outlook, hoped = np.where(
        estimates.allowed, [estimates.outlook, _hoped_outlook(situation, situation.learned)], np.inf
    )
    # With no gigacycles, even the best outlook may be a guess that a careful policy would never put to the test.
    usual = np.where(situation.learned.sized > 0, outlook.argmin(axis=1), chosen)
    hoped[np.arange(len(usual)), usual] = np.inf
    # Of several, the one whose estimate may be most wrong.
    hope = np.where(hoped < outlook.min(axis=1, keepdims=True), situation.learned.hope, np.inf)
    return np.where(hope.min(axis=1) < np.inf, hope.argmin(axis=1), NO_ACTION)


def best_servers(situation: Situation, question: Ints, decisions: Ints) -> Ints:
    """One row for each question, of a situation with a row for each of a question's servers.

    `question` numbers the rows' questions from 0, in rising order. Servers that are due a probe take turns.
    """
    estimates, learned = situation.estimates, situation.learned
    outlook = np.where(estimates.allowed[:, MEC], estimates.outlook[:, MEC], np.inf)
    starts = np.flatnonzero(np.diff(question, prepend=-1))
    best = np.lexsort((outlook, question))[starts]
    if learned is None or (learned.hope[:, MEC] == 1).all():
        return best
    to_beat = np.where(estimates.allowed, estimates.outlook, np.inf).min(axis=1)[best]
    due = (_hoped_outlook(situation, learned)[:, MEC] < to_beat[question]) & (outlook > to_beat[question])
    for each in np.unique(question[due := due & np.isfinite(outlook)]):
        rows = np.flatnonzero(due & (question == each))
        best[each] = rows[decisions[rows[0]] // PROBE_EVERY % len(rows)]
    return best


def give_up_after_s(situation: Situation, actions: Ints) -> Floats:
    """Time from the decision at which to stop waiting and run in the vehicle. Infinite if that is no way out.

    It is when the wait past the 90th percentile has cost as much as the run in the vehicle will. It is sooner if
    that run can then still meet the deadline, but never before that percentile.
    """
    phases, each = situation.phases, np.arange(len(actions))
    slow_s = phases.service_s * np.exp(P90 * phases.spread)
    offloaded_s, in_car_s = slow_s[each, actions], slow_s[:, LOCAL]
    patient_s, last_s = offloaded_s + in_car_s, situation.task.deadline_s - phases.waited_s - in_car_s
    after_s = np.where(last_s > offloaded_s, np.minimum(last_s, patient_s), patient_s)
    return np.where((actions > LOCAL) & situation.estimates.allowed[:, LOCAL], after_s, np.inf)


def _hoped_outlook(situation: Situation, learned: Learned) -> Floats:
    """Rent and what a try puts at risk stay as they are. Lateness and the queue's wait fall faster than the time."""
    profile, estimates, phases, hope = situation.profile, situation.estimates, situation.phases, learned.hope
    rent = profile.rent_weight[:, None] * estimates.rent
    timed = estimates.cost - rent - (profile.delay_weight * phases.waited_s / profile.slot_s)[:, None]
    at_risk = profile.handover_penalty[:, None] * phases.edge_of_cell_risk + phases.stall_cost
    rest = estimates.outlook - timed - rent - at_risk
    return np.where(hope < 1, at_risk + rent * (hope > 0) + timed * hope + rest * hope**2, np.inf)
