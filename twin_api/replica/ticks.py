"""A replica's chores share one clock, so that it wakes once for all of them."""

import asyncio

_TICK_S = 0.5


def until_tick_s() -> float:
    """At least a tenth of a tick, since a timer may fire just before its time."""
    return _TICK_S * (1.1 - (asyncio.get_running_loop().time() / _TICK_S + 0.1) % 1)
