"""How a vehicle goes about a start that was put off. Real and simulated ones both go by this."""

_LEAST_PAUSE_S, _PAUSE_SHARE = 2.0, 0.1


def ask_again_after_s(start_after_s: float) -> float:
    """More often as the planned place comes near."""
    return min(max(_PAUSE_SHARE * start_after_s, _LEAST_PAUSE_S), start_after_s)
