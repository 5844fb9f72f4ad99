"""The stages in their order."""

import math
from collections.abc import Callable, Iterator
from typing import NamedTuple, Protocol

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.compiled import Records, Rows, kernel, zeros
from offloading.decide.ahead import Stretch
from offloading.decide.batch import Batch, Candidate, Options, Tables
from offloading.decide.choosing import ANY_ACTION, best_of, drawn, prefer, share_out
from offloading.decide.claims import Claim, Claims, claim
from offloading.decide.estimating import estimate_options, way_out
from offloading.decide.hedging import best_backup, give_up_after_s
from offloading.decide.listing import consult, list_options
from offloading.decide.waiting import MOST_STEPS, foresee_waits
from offloading.experience.beliefs import Store
from offloading.experience.fleet import Experience
from offloading.experience.subjects import mixed
from offloading.model.options import ALLOWED, NO_OPTION, NO_SITE, PROBE, Choice

Draw = Callable[[int], Floats]
"""Gives so many uniform numbers from 0 to 1."""

_NO_CANDIDATES = zeros(Candidate, 0)


class Table(NamedTuple):
    """A batch's options. Question q has the candidates from offsets[q] to offsets[q + 1], and choices[q]."""

    batch: Batch
    offsets: Ints
    candidates: Records
    choices: Records

    @property
    def tables(self) -> Tables:
        return Tables(*self.batch[:5], self.offsets, self.candidates, self.choices)

    def allowed(self, questions: Ints) -> tuple[Options, Ints]:
        """The options of these questions that are not ruled out, and their places among the candidates."""
        is_asked = np.zeros(len(self.choices), dtype=bool)
        is_asked[questions] = True
        is_allowed = self.candidates["estimate"]["ruled_out"] == ALLOWED
        places = np.flatnonzero(is_asked[self.candidates["option"]["question"]] & is_allowed)
        return Options(
            self.batch, self.candidates if len(places) == len(is_allowed) else self.candidates.take(places)
        ), places


class Scores(NamedTuple):
    scores: Floats
    """One for each candidate of the table; only those of the questions at hand are read. The highest wins."""
    chances: Floats | None = None
    """Of each candidate, from a policy that draws its choice."""


class Scorer(Protocol):
    """A policy, as the stages see it."""

    takes_turns: bool
    """It may be called several times for one batch, so that it always sees the true load."""
    guarded: bool
    """It keeps to the best quality that is on time, and to options that no other clearly beats."""
    explores: bool

    def __call__(self, table: Table, questions: Ints) -> Scores: ...


class Deciding:
    """One batch on its way through the stages, for a caller that gets its scores from elsewhere.

    Questions are answered as they were asked, and those of one instant in a random order.
    Each choice adds to the load that the next one sees.
    """

    def __init__(self, batch: Batch, experience: Experience, draw: Draw) -> None:
        self.table, count = _listed(batch, experience), len(batch.questions)
        self._tables, self._draws, self._claims = self.table.tables, draw(2 * count), _no_claims(batch)
        self.order = np.lexsort((self._draws[count:], batch.questions["asked_s"]))

    def estimate(self, questions: Ints, guarded: bool) -> None:
        """Each of these sees those before it as taking their cheapest options."""
        _estimate_in_turn(self._tables, questions, Claims(np.array(self._claims.latest), self._claims.rows), guarded)

    def choose(self, questions: Ints, scores: Floats, guarded: bool, explores: bool) -> None:
        """Options of equal score are told apart by their cost under the true load."""
        _choose_in_turn(self._tables, questions, self._claims, scores, self._draws, guarded, explores)

    def conclude(self) -> Table:
        _conclude(self._tables, self._claims)
        return self.table


def decide(batch: Batch, experience: Experience, scorer: Scorer, draw: Draw) -> Table:
    deciding = Deciding(batch, experience, draw)
    table = deciding.table
    for questions in _turns(batch, deciding.order) if scorer.takes_turns else [deciding.order]:
        deciding.estimate(questions, scorer.guarded)
        scores, chances = scorer(table, questions)
        deciding.choose(questions, scores, scorer.guarded, scorer.explores)
        if chances is not None:
            is_drawn = np.isin(
                table.candidates["option"]["question"], questions[~batch.questions["degraded"][questions]]
            )
            table.candidates["probability"][is_drawn] = chances[is_drawn]
    return deciding.conclude()


def step_draws(seed: int, time_s: float, count: int) -> Floats:
    """Uniform numbers for one step of a simulation: the same in the simulator, and in a service that it drives."""
    _hash_draws(seed, round(time_s * 1e6), draws := np.empty(count))
    return draws


def foresee(batch: Batch, experience: Experience) -> Table:
    """Only the estimates, each question's under the load as it is."""
    table = _listed(batch, experience)
    table.choices["option"] = NO_OPTION
    _conclude(table.tables, _no_claims(batch))
    return table


def _no_claims(batch: Batch) -> Claims:
    return Claims(np.zeros(batch.sites, dtype=np.int64), zeros(Claim, 2 * len(batch.questions) + 1))


def _listed(batch: Batch, experience: Experience) -> Table:
    questions, offsets = batch.questions, np.zeros(len(batch.questions) + 1, dtype=np.int64)
    list_options(questions, batch.links, batch.servers, batch.variants, offsets, _NO_CANDIDATES)
    table = Table(batch, offsets, zeros(Candidate, offsets[-1]), zeros(Choice, len(questions)))
    list_options(questions, batch.links, batch.servers, batch.variants, offsets, table.candidates)
    consult(table.tables, store := Store(experience.buckets, experience.records), batch.memories)
    if questions["wait_s"].any():
        foresee_waits(table.tables, batch.waypoints, store, zeros(Stretch, MOST_STEPS))
    return table


def _turns(batch: Batch, order: Ints) -> Iterator[Ints]:
    """The questions in groups that share no site, each after all earlier ones that it shares a site with."""
    link_sites, server_sites = batch.links["site"].tolist(), batch.servers["site"].tolist()
    ranges = batch.questions[["first_link", "end_link", "first_server", "end_server"]].tolist()
    free_from, turns = [0] * batch.sites, np.zeros(len(order), dtype=np.int64)
    for place, number in enumerate(order.tolist()):
        first_link, end_link, first_server, end_server = ranges[number]
        sites = {*link_sites[first_link:end_link], *server_sites[first_server:end_server]} - {NO_SITE}
        turns[place] = turn = max((free_from[site] for site in sites), default=0)
        for site in sites:
            free_from[site] = turn + 1
    return (order[turns == turn] for turn in range(turns.max(initial=-1) + 1))


@kernel
def _estimate_in_turn(
    tables: Tables,
    order: Rows[int],
    claims: Claims,
    guarded: bool,
) -> None:
    for place in range(len(order)):
        number = order[place]
        estimate_options(tables, number, claims)
        for action in range(3):
            tables.choices[number].best[action] = best_of(tables, number, action, guarded)
        claim(tables, best_of(tables, number, ANY_ACTION, guarded), claims)


@kernel
def _choose_in_turn(
    tables: Tables,
    order: Rows[int],
    claims: Claims,
    scores: Rows[float],
    draws: Rows[float],
    guarded: bool,
    explores: bool,
) -> None:
    questions, offsets, candidates, choices = tables.questions, tables.offsets, tables.candidates, tables.choices
    for place in range(len(order)):
        number = order[place]
        question, choice = questions[number], choices[number]
        estimate_options(tables, number, claims)
        for index in range(offsets[number], offsets[number + 1]):
            candidates[index].score = scores[index]
        best, choice.reason = prefer(tables, number, guarded)
        choice.option = best
        if best != NO_OPTION:
            may_probe = question.may_probe and not (question.degraded or candidates[best].option.is_later)
            share_out(tables, number, best, explores and may_probe)
            choice.option = drawn(tables, number, draws[number])
            if not candidates[choice.option].is_in_play:
                choice.reason = PROBE
            claim(tables, choice.option, claims)


@kernel
def _conclude(
    tables: Tables,
    claims: Claims,
) -> None:
    """Estimate again, now that each question can allow for all the choices of its instant, and hedge."""
    questions, offsets, candidates, choices = tables.questions, tables.offsets, tables.candidates, tables.choices
    for number in range(len(questions)):
        choice = choices[number]
        estimate_options(tables, number, claims)
        if choice.option != NO_OPTION:  # The others may have made it cost more energy, but it has been chosen.
            candidates[choice.option].estimate.ruled_out = ALLOWED
        in_car = way_out(tables, number)
        for index in range(offsets[number], offsets[number + 1]):
            candidate = candidates[index]
            choice.probabilities[candidate.option.action] += candidate.probability
            if candidate.attempt.size_mb:
                candidate.attempt.give_up_after_s = give_up_after_s(tables, candidate, in_car)
        for action in range(3):
            choice.best[action] = best_of(tables, number, action, False)
        choice.backup, choice.give_up_after_s = NO_OPTION, math.inf
        if choice.option != NO_OPTION:
            chosen = candidates[choice.option]
            choice.best[chosen.option.action] = choice.option
            choice.give_up_after_s = give_up_after_s(tables, chosen, in_car)
            if not (questions[number].degraded or chosen.option.is_later):
                choice.backup, choice.backup_after_s = best_backup(tables, chosen, in_car)
            if choice.reason == PROBE:
                chosen.attempt.give_up_after_s = math.inf


@kernel
def _hash_draws(seed: int, microseconds: int, out: Rows[float]) -> None:
    for number in range(len(out)):
        out[number] = (mixed(mixed(mixed(seed, microseconds), number), 0) >> 11) / 2.0**53 + 0.5
