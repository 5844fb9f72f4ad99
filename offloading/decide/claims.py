"""The load that a batch's own choices add, as each of its questions meets it."""

from typing import NamedTuple

from offloading.compiled import Record, Rows, jitable
from offloading.decide.batch import Tables
from offloading.model.load import holds_of_choice, weight
from offloading.model.options import NO_OPTION, NO_SITE


class Claim(Record):
    """One choice's hold on one site. Question q's are rows 2q + 1 and 2q + 2, and row 0 ends every chain."""

    question: int
    from_s: float
    until_s: float
    fade_s: float
    earlier: int
    """The row of the claim on the same site that came before."""


class Claims(NamedTuple):
    latest: Rows[int]
    """By site, the row of its last claim."""
    rows: Rows[Claim]


@jitable
def claim(tables: Tables, index: int, claims: Claims) -> None:
    """For the option with this index. One that starts later is no load yet."""
    if index == NO_OPTION or tables.candidates[index].option.is_later:
        return
    option, estimate = tables.candidates[index].option, tables.candidates[index].estimate
    question = tables.questions[option.question]
    holds = holds_of_choice(
        question.asked_s, estimate.upload_s, estimate.run_s, estimate.service_s, question.deadline_s
    )
    for part, site in enumerate((tables.links[option.link].site, tables.servers[option.server].site)):
        if site != NO_SITE:
            row = 2 * option.question + 1 + part
            made = claims.rows[row]
            made.question, made.from_s, made.earlier = option.question, question.asked_s, claims.latest[site]
            made.until_s, made.fade_s = holds[part]
            claims.latest[site] = row


@jitable
def claimed(claims: Claims, site: int, number: int, asked_s: float) -> float:
    """By the other questions that were asked no later."""
    load, row = 0.0, claims.latest[site]
    while row:
        made = claims.rows[row]
        if made.question != number and made.from_s <= asked_s:
            load += 1.0 if made.from_s == asked_s else weight(made.until_s, made.fade_s, asked_s)
        row = made.earlier
    return load
