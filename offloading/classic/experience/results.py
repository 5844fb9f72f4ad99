"""What became of attempts, and how much of that can be laid on the upload and how much on the run."""

from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.compiled import Records
from offloading.model.actions import LOCAL

FINISHED, LOST, FAILED, ABANDONED = range(4)
"""An upload is LOST to a handover. A server FAILED if it refused or broke off, or was ABANDONED as too slow."""

_LEAST_SHARE = 0.1
"""Of its foreseen time, for a phase that is known only as what the others leave."""
_UNSTATED_DOUBT = 3.0
"""An upload at a rate that nobody stated is about this many times less certain than a run."""
_BEYOND = 1.5
"""A phase that was given up would have taken longer. This many times what it had taken is assumed."""


class Results(NamedTuple):
    """Each array has one value an outcome. A time that is not known is NaN."""

    action: Ints
    """The one that the vehicle really took."""
    status: Ints
    latency_s: Floats
    """With the time waited before the decision, if the profile counts that."""
    upload_s: Floats
    run_s: Floats


class Phases(NamedTuple):
    upload_s: Floats
    run_s: Floats
    server_fault: Floats
    """From 0 to 1: how far the server is to blame for an attempt that brought no result."""


def phases_of(memos: Records, results: Results) -> Phases:
    """A time that was not reported is what the latency leaves for it, if anything."""
    each, action, status = np.arange(len(memos)), results.action, results.status
    upload_s, run_s = results.upload_s, np.where(status == FINISHED, results.run_s, np.nan)
    foreseen_upload_s = memos["upload_s"][each, action - 1] * (action != LOCAL)
    foreseen_run_s, foreseen_s = memos["run_s"][each, action], memos["service_s"][each, action]
    spent_s = np.maximum(results.latency_s - memos["waited_s"], _LEAST_SHARE * results.latency_s)
    rest_s = np.maximum(foreseen_s - foreseen_upload_s - foreseen_run_s, 0)
    both_s = np.maximum(spent_s - rest_s, _LEAST_SHARE * spent_s)

    # With only a latency, time saved is shared by the phases' lengths, and time lost by their variances.
    excess_s = both_s - foreseen_upload_s - foreseen_run_s
    doubt_s = foreseen_upload_s * np.where(memos["rated"][each, action - 1], 1, _UNSTATED_DOUBT)
    by_variance = doubt_s**2 / (doubt_s**2 + foreseen_run_s**2 + 1e-24)
    share = np.where(excess_s > 0, by_variance, foreseen_upload_s / (foreseen_upload_s + foreseen_run_s + 1e-12))
    left_upload_s = np.where(np.isnan(run_s), foreseen_upload_s + share * excess_s, both_s - run_s)
    left_run_s = np.where(np.isnan(upload_s), foreseen_run_s + (1 - share) * excess_s, both_s - upload_s)
    fault = np.where((status == ABANDONED) & np.isnan(upload_s), 1 - by_variance, status != FINISHED)

    def inferred(left_s: Floats, foreseen_s: Floats) -> Floats:
        at_least_s = np.where(left_s > foreseen_s, left_s * _BEYOND, np.nan)
        finished_s = np.maximum(left_s, _LEAST_SHARE * np.minimum(foreseen_s, both_s))
        return np.where(status == FINISHED, finished_s, np.where(status == ABANDONED, at_least_s, np.nan))

    return Phases(
        np.where(
            status == LOST, np.nan, np.where(np.isnan(upload_s), inferred(left_upload_s, foreseen_upload_s), upload_s)
        ),
        np.where(np.isnan(run_s), inferred(left_run_s, foreseen_run_s), run_s),
        fault * (action != LOCAL),
    )
