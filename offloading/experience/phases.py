"""How much of an outcome can be laid on its upload, and how much on its run."""

import math
from typing import NamedTuple

from offloading.compiled import jitable
from offloading.model.attempts import ABANDONED, FAILED, FINISHED, LOST, Attempt, Outcome

_LEAST_SHARE = 0.1
"""Of a time, for what is left of it when other, merely foreseen, times are taken away."""
_FORETOLD = 0.1
"""An upload with this much risk from the cell's geometry says nothing of other losses."""
_IN_FULL = 0.9
"""An attempt that had this share of its time before it was given up was not called off early."""


class Phase(NamedTuple):
    """Each is NaN where the outcome does not tell."""

    time_s: float
    failed: float
    """From 0 to 1: how far it is to blame for an attempt with no result."""


@jitable
def phases_of(attempt: Attempt, outcome: Outcome) -> tuple[Phase, Phase]:
    """The upload and the run. A time that was not reported is what the latency leaves for it."""
    status, lost = outcome.status, 1.0 if outcome.status == LOST else 0.0
    lost = lost if attempt.edge_of_cell_risk < _FORETOLD else math.nan
    if status == LOST:
        return Phase(math.nan, lost), Phase(math.nan, math.nan)
    if status == FAILED:
        return Phase(outcome.upload_s, lost if attempt.run_s else 1.0), Phase(math.nan, 1.0)

    upload_s, run_s = outcome.upload_s, outcome.run_s if status == FINISHED else math.nan
    spent_s = _less(outcome.latency_s, attempt.waited_s)
    both_s = _less(spent_s, attempt.trip_s)
    # Time saved is shared by the phases' lengths, and time lost by their variances.
    excess_s = both_s - attempt.upload_s - attempt.run_s
    upload_variance = (attempt.upload_s * attempt.upload_spread + 0.0) ** 2
    by_variance = upload_variance / (upload_variance + (attempt.run_s * attempt.run_spread + 0.0) ** 2)
    share = by_variance if excess_s > 0 else attempt.upload_s / (attempt.upload_s + attempt.run_s + 0.0)
    left_upload_s = attempt.upload_s + share * excess_s if math.isnan(run_s) else _less(both_s, run_s)
    left_run_s = attempt.run_s + (1 - share) * excess_s if math.isnan(upload_s) else _less(both_s, upload_s)

    failed = 0.0
    if status == ABANDONED:
        left_upload_s = _beyond(left_upload_s, attempt.upload_s, attempt.upload_spread)
        left_run_s = _beyond(left_run_s, attempt.run_s, attempt.run_spread)
        failed = 1 - by_variance if math.isnan(upload_s) else 1.0
        if spent_s < _IN_FULL * attempt.give_up_after_s or math.isinf(attempt.give_up_after_s):
            failed = math.nan  # It lost a race, which shows only that it takes longer than that.
    return (
        Phase(left_upload_s if math.isnan(upload_s) else upload_s, lost),
        Phase(left_run_s if math.isnan(run_s) else run_s, failed),
    )


@jitable
def _less(whole_s: float, part_s: float) -> float:
    return _LEAST_SHARE * whole_s if whole_s - part_s < _LEAST_SHARE * whole_s else whole_s - part_s


@jitable
def _beyond(spent_s: float, foreseen_s: float, spread: float) -> float:
    """The typical log-normal time among those above `spent_s`; NaN while that is less than was foreseen anyway.

    It is foreseen x exp(spread x h(z)), where h(z) = (z + sqrt(z^2 + 8 / pi)) / 2 is close to the normal hazard.
    """
    if not spent_s > foreseen_s > 0:
        return math.nan
    z = math.log(spent_s / foreseen_s) / spread
    return foreseen_s * math.exp(spread * (z + math.sqrt(z * z + 8 / math.pi)) / 2)
