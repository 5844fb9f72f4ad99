"""Times that vary log-normally: a median, and a spread that is the standard deviation of the logarithm."""

import numpy as np

from offloading.arrays import Floats

P90 = 1.2816
"""Standard deviations from the median to the 90th percentile."""

_TINY = 1e-9


def expected_excess(median: Floats, spread: Floats, limit: Floats) -> Floats:
    """E[max(T - limit, 0)] = median exp(s^2 / 2) Phi(d + s) - limit Phi(d), with d = ln(median / limit) / s."""
    margin = np.log((median + _TINY) / (limit + _TINY)) / np.maximum(spread, _TINY)
    excess = median * np.exp(spread**2 / 2) * _normal_cdf(margin + spread) - limit * _normal_cdf(margin)
    return np.asarray(np.maximum(excess, np.maximum(median - limit, 0)))


def _normal_cdf(z: Floats) -> Floats:
    """Page's approximation (1977), within 0.0002. SciPy's is exact, but a vehicle need not load SciPy."""
    return np.asarray(0.5 + 0.5 * np.tanh(z * (0.7978846 + 0.0356774 * z * z)))
