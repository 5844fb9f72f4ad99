"""Units of length and speed, and which one a column of speeds is in, going by the positions."""

FOOT_M = 0.3048
PER_MPS = {"m/s": 1.0, "km/h": 3.6, "mph": 2.237}
FASTEST_MPS = 55.0
"""Of traffic as a whole."""
MAX_CHORD_S = 30.0
"""Between rows that are further apart, the road is so much longer than the straight line that the two say little."""
_TOLERANCE = 1.25


def speed_unit(ratio: float) -> str | None:
    """`ratio` is the column's speed over the m/s between the positions."""
    return next((unit for unit, per_mps in PER_MPS.items() if 1 / _TOLERANCE < ratio / per_mps < _TOLERANCE), None)
