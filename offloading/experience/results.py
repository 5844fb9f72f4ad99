"""What became of attempts, and how much of that can be laid on the upload and how much on the run."""

from typing import NamedTuple

import numpy as np

from offloading.actions import LOCAL
from offloading.arrays import Floats, Ints
from offloading.experience.table import Records

FINISHED, LOST, FAILED, ABANDONED = range(4)
"""An upload is LOST to a handover. A server FAILED if it refused or broke off, or was ABANDONED as too slow."""

_LEAST_SHARE = 0.1
"""Of its foreseen time, for a phase that is known only as what the others leave."""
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


def phase_times_s(memos: Records, results: Results) -> tuple[Floats, Floats]:
    """The upload's and the run's time. One that was not reported is what the latency leaves for it, if anything."""
    each, action, status = np.arange(len(memos)), results.action, results.status
    upload_s, run_s = results.upload_s, np.where(status == FINISHED, results.run_s, np.nan)
    foreseen_upload_s = memos["upload_s"][each, action - 1] * (action != LOCAL)
    foreseen_run_s, foreseen_s = memos["run_s"][each, action], memos["service_s"][each, action]
    spent_s = np.maximum(results.latency_s - memos["waited_s"], _LEAST_SHARE * results.latency_s)
    rest_s = np.maximum(foreseen_s - foreseen_upload_s - foreseen_run_s, 0)
    both_s = np.maximum(spent_s - rest_s, _LEAST_SHARE * spent_s)

    # With only a latency, both phases are taken to be off by the same factor.
    alike = both_s / (foreseen_upload_s + foreseen_run_s + 1e-12)
    left_upload_s = np.where(np.isnan(run_s), foreseen_upload_s * alike, both_s - run_s)
    left_run_s = np.where(np.isnan(upload_s), foreseen_run_s * alike, both_s - upload_s)

    def inferred(left_s: Floats, foreseen_s: Floats) -> Floats:
        at_least_s = np.where(left_s > foreseen_s, left_s * _BEYOND, np.nan)
        finished_s = np.maximum(left_s, _LEAST_SHARE * np.minimum(foreseen_s, both_s))
        return np.where(status == FINISHED, finished_s, np.where(status == ABANDONED, at_least_s, np.nan))

    return (
        np.where(
            status == LOST, np.nan, np.where(np.isnan(upload_s), inferred(left_upload_s, foreseen_upload_s), upload_s)
        ),
        np.where(np.isnan(run_s), inferred(left_run_s, foreseen_run_s), run_s),
    )
