"""From rows of sums to a belief about one time, and from an outcome back to the sums. Uploads and runs share this."""

from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats, Ints
from offloading.classic.experience.table import Sums, Table

_TINY = 1e-9
_NEGLIGIBLE_RISK = 0.03
_LEAST_SURPRISE, _SURPRISING_SPREADS = np.log(3), 3
"""A time surprises if it is off by this many spreads, and by a factor of three at least."""
_HUBER_SPREADS, _LEAST_SPREAD = 1.35, 0.25
"""Rows with a long memory clip errors at Huber's usual bound, so that rare stalls do not drag the median."""
_WORST_ERROR = np.log(30)
_SURPRISING_RISK = 0.7
_KNOWN_SAMPLES, _RECENT_WEIGHT = 2.5, 1.5
_LONE_SHIFT = 0.1
"""The most that one vehicle's surprise moves recent evidence, in log time or in risk."""
_CONFIRMED = 1.6
"""The alarm that takes two trusted vehicles."""
_CALMING = 0.3
"""The share of the alarm that an expected outcome takes away."""


class Belief(NamedTuple):
    """Each array has one value an upload or run."""

    log_factor: Floats
    """Of the real time over the reported one."""
    in_force: Floats
    """The same, but 0 where the outcomes bear the reported figure out."""
    lasting: Floats
    """The part of `log_factor` that is not in the latest row."""
    spread: Floats
    risk: Floats
    samples: Floats
    latest: Sums
    """The row with the shortest memory, where a change shows first."""


def mean(sums: Sums, prior_samples: Floats | float) -> Floats:
    """The recent mean, drawn towards 0 as far as it rests on little."""
    return np.asarray(sums.log_factor / (sums.weight + _TINY) * sums.timed / (sums.timed + prior_samples))


def spread(sums: Sums, prior: Floats | float, prior_samples: float = 4) -> Floats:
    samples = np.minimum(sums.timed, 2 * sums.weight + 1)
    variance = sums.squares / (sums.weight + _TINY) * samples + prior**2 * prior_samples
    return np.asarray(np.sqrt(variance / (samples + prior_samples)))


def risk(sums: Sums, prior_samples: float) -> Floats:
    share = sums.failures / (sums.tries + _TINY) * sums.samples / (sums.samples + prior_samples)
    return np.asarray(np.clip(share, 0, 1) * (share > _NEGLIGIBLE_RISK))


def borne_out(log_factor: Floats, deviation: Floats, samples: Floats, tolerance: float) -> Floats:
    """0 within the tolerance and two standard errors, and nearly all of `log_factor` at twice that."""
    noise = tolerance**2 + 4 * deviation**2 / (samples + _TINY)
    return np.asarray(log_factor * np.maximum(1 - (noise / (log_factor**2 + _TINY)) ** 2, 0))


class Lesson:
    """What a batch of outcomes may teach, given what was believed and how far each vehicle is trusted.

    A surprise moves recent evidence only a little, until a second vehicle confirms it. Then it replaces that evidence.
    """

    def __init__(self, belief: Belief, log_factor: Floats, failed: Floats, log_amount: Floats, trusts: Floats) -> None:
        """`log_factor` is NaN where the outcome has no time, and `failed` where it does not tell of a failure.

        `trusts` is [2, outcomes]: the trust in an outcome that was expected, and in one that surprises.
        """
        timed, tried, latest = ~np.isnan(log_factor), ~np.isnan(failed), belief.latest
        error = np.where(timed, log_factor - belief.log_factor, 0)
        risk_error = np.where(tried, failed - belief.risk, 0)
        limit = np.maximum(_SURPRISING_SPREADS * belief.spread, _LEAST_SURPRISE)
        known = belief.samples > _KNOWN_SAMPLES
        self.odd_time: Bools = known & (np.abs(error) > limit)
        self.odd_fate: Bools = known & (np.abs(risk_error) > _SURPRISING_RISK)
        odd = self.odd_time | self.odd_fate
        trust = np.where(odd, trusts[1], trusts[0])

        direction = np.sign(np.where(self.odd_time, error, risk_error))
        confirmed = odd & (trust > 0.5) & (latest.alarm * direction + trust >= _CONFIRMED)
        guarded = odd & ~confirmed & (latest.tries > _RECENT_WEIGHT)
        most = np.where(guarded, _LONE_SHIFT * (latest.tries + 1), np.inf)
        self.log_factor = belief.log_factor + np.clip(error, -most, most)
        """For the latest row."""
        bound = _HUBER_SPREADS * np.maximum(belief.spread, _LEAST_SPREAD)
        self.tempered = np.where(known, belief.log_factor + np.clip(error, -bound, bound), self.log_factor)
        """For the rows with a long memory."""
        self.weight, self._tries = trust * timed, trust * tried
        self._failed = belief.risk + np.clip(risk_error, -most, most)
        self._forgotten = np.where(confirmed, np.log(np.maximum(latest.tries, 1)), 0.0)
        self._alarm = trust * np.where(odd, direction, -_CALMING * latest.alarm)
        # An error that comes from knowing nothing yet is no measure of the spread.
        slow_side = 2 * np.clip(error, 0, limit) ** 2
        self._squares = np.where(known & ~self.odd_time, slow_side, belief.spread**2)
        self._all_squares = np.where(known, 2 * np.clip(error, 0, _WORST_ERROR) ** 2, belief.spread**2)
        self._log_amount = np.where(timed, log_amount, 0)

    def enter(self, table: Table, rows: Ints, residuals: Floats, timed: Bools | bool = True) -> None:
        """`rows` and `residuals` are [levels, outcomes], with the latest row last."""
        if self._forgotten.any():
            latest, first = np.unique(rows[-1][self._forgotten > 0], return_index=True)
            table.fade(latest, self._forgotten[self._forgotten > 0][first])
        ones, alarm = np.ones(rows.shape), np.zeros(rows.shape)
        weight, tries, alarm[-1] = self.weight * timed * ones, self._tries * ones, self._alarm
        squares = self._squares * ones
        squares[1:-1] = self._all_squares  # Surprises too: these rows are to show where they happen.
        # Many calm outcomes in one batch must not swing the alarm past 0.
        alarm[-1] /= np.where(self.odd_time | self.odd_fate, 1, np.bincount(rows[-1])[rows[-1]])
        sums = Sums(
            weight=weight,
            log_factor=weight * residuals,
            squares=weight * squares,
            log_amount=weight * self._log_amount,
            tries=tries,
            failures=tries * self._failed,
            alarm=alarm,
            timed=weight,
            samples=np.maximum(weight, tries),
        )
        table.add(rows, sums)
