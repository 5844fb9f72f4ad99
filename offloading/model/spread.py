"""Times that vary log-normally: a median, and a spread that is the standard deviation of the logarithm."""

import math

from offloading.compiled import jitable

P90 = 1.2816
"""Standard deviations from the median to the 90th percentile."""

_TINY = 1e-9


@jitable
def expected_excess(median: float, spread: float, limit: float) -> float:
    """E[max(T - limit, 0)] = median exp(s^2 / 2) Phi(d + s) - limit Phi(d), with d = ln(median / limit) / s."""
    margin = math.log((median + _TINY) / (limit + _TINY)) / max(spread, _TINY)
    excess = median * math.exp(spread**2 / 2) * normal_cdf(margin + spread) - limit * normal_cdf(margin)
    return max(excess, median - limit, 0.0)


@jitable
def normal_cdf(z: float) -> float:
    """Page's approximation (1977), within 0.0002. Released observations rest on it."""
    return 0.5 + 0.5 * math.tanh(z * (0.7978846 + 0.0356774 * z * z))


@jitable
def patience_s(offloaded_p90_s: float, in_car_p90_s: float, in_car_s: float, left_s: float) -> float:
    """When the wait past the 90th percentile has cost as much as the run in the car will: the ski-rental rule.

    It is sooner if that run can then still meet the deadline. It is never later than both the deadline and the time
    that the run in the car takes, whatever has been learned of the server.
    """
    patient_s, last_s = offloaded_p90_s + in_car_p90_s, left_s - in_car_p90_s
    return min(min(last_s, patient_s) if last_s > offloaded_p90_s else patient_s, max(left_s, in_car_s))
