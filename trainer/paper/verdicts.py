"""The three verdicts, and the rules that give them."""

from enum import StrEnum
from typing import NamedTuple

from trainer.paper.evidence import Mean


class Verdict(StrEnum):
    HOLDS = "holds"
    FAILS = "does not hold"
    UNSETTLED = "not settled at this budget"


class OtherChoice(NamedTuple):
    """A claim tried again, with a point that the paper leaves open settled another way."""

    ours: str
    choice: str
    verdict: Verdict
    measured: str


class Claim(NamedTuple):
    claim: str
    verdict: Verdict
    measured: str
    why_not: str = ""
    """What in the model stands in the claim's way. Shown only if it does not hold."""
    other: OtherChoice | None = None


def all_above_zero(*leads: Mean) -> Verdict:
    """Holds if each 95% interval lies above zero, and fails if one lies at or below it.

    A single sample has no interval, so it settles nothing.
    """
    if any((lead.value + lead.ci95 <= 0).any() for lead in leads):
        return Verdict.FAILS
    return Verdict.HOLDS if all((lead.value - lead.ci95 > 0).all() for lead in leads) else Verdict.UNSETTLED


def observed(holds: object) -> Verdict:
    """For a claim that something never happens, which one case refutes."""
    return Verdict.HOLDS if holds else Verdict.FAILS
