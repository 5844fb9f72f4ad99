"""How long an attempt counts as load. The service's twins and the simulator's both go by this."""

from typing import NamedTuple

from offloading.compiled import jitable

MOST_UNDER_WAY = 64
"""Attempts that a twin keeps of its vehicle. The oldest make room."""
LONGEST_HOLD_S = 60.0


class Hold(NamedTuple):
    """A share of a link or server. It counts in full until `fade_s` before its end, and then less and less."""

    until: float
    fade_s: float


@jitable
def weight(until: float, fade_s: float, now: float) -> float:
    left_s = until - now
    return 0.0 if left_s <= 0 else 1.0 if left_s >= fade_s else left_s / fade_s


@jitable
def holds_of_choice(
    now: float, upload_s: float, run_s: float, service_s: float, deadline_s: float
) -> tuple[Hold, Hold]:
    """Of its link and its server, for as long as was foreseen; but however slow that is, only until its deadline."""
    longest_s = min(deadline_s, LONGEST_HOLD_S)
    upload_s, run_s, service_s = min(upload_s, longest_s), min(run_s, longest_s), min(service_s, longest_s)
    return Hold(now + upload_s, upload_s), Hold(now + service_s, run_s)


@jitable
def hold_of_report(seen_at: float, elapsed_s: float) -> Hold:
    """What is met at a random moment has, on average, as long to go as it has lasted. This fade has that mean."""
    fade_s = min(2 * elapsed_s, LONGEST_HOLD_S)
    return Hold(seen_at + fade_s, fade_s)


@jitable
def counted(load: float) -> float:
    """A sum of weights without its rounding errors, which would make a load of what is none."""
    return max(round(load * 1e9), 0) / 1e9
