"""One link's time, shared between live calls and an upload that gives way to them.

What has been written to a socket cannot be taken back, and a modem may buffer seconds of it. So while calls use the
link, an upload is written in slices, only in the time that the calls leave, and below the rate that they measure.
"""

import asyncio
import math
import time
from collections import deque
from collections.abc import Callable

from onboard.car.results import LEAST_MEASURED_MB

_SHARED_FOR_S = 60.0
"""After a call."""
_SLICE_S, _SHARE = 0.003, 0.7
"""Of the idle time."""
_UNPACED_BYTES, _PACKET_BYTES = 256_000, 1400
_FIRST_RATE, _LEAST_RATE = 250_000.0, 10_000.0
_LONGEST_PAUSE_S = 1.0
"""A packet goes at least this often, or the store would close the connection."""
_QUEUE_S = 0.025
"""A call that is too small to measure a rate shows a queue if it is this much slower than its like (as in LEDBAT)."""
_BACK_OFF, _GROWTH, _MOST_GROWTH = 0.7, 1.05, 2.0
_IN_FLIGHT_S = 0.1


class Pacer:
    """For the servers' thread alone. Rates are in bytes a second."""

    def __init__(self) -> None:
        self._rate, self._free_at, self._called_at = _FIRST_RATE, 0.0, -math.inf
        self._overdue_at: list[float] = []
        self._delays_s: dict[object, deque[float]] = {}
        self._is_measured = self._is_sending = False

    @property
    def is_shared(self) -> bool:
        return time.monotonic() < self._called_at + _SHARED_FOR_S

    def call_began(self, size: int, slow_after_s: float) -> float:
        """Returns what `call_ended` takes first."""
        self._called_at = now = time.monotonic()
        self._free_at = max(self._free_at, now) + size / self._rate
        self._overdue_at.append(now + slow_after_s)
        return now + slow_after_s

    def call_ended(self, overdue_at: float, kind: object, size: int, elapsed_s: float, upload_s: float | None) -> None:
        """`upload_s` is None if the server did not say, or gave no result."""
        self._overdue_at.remove(overdue_at)
        if upload_s and size >= LEAST_MEASURED_MB * 1e6:
            rate = min(size / upload_s, _MOST_GROWTH * self._rate)
        else:
            delays_s = self._delays_s.setdefault(kind, deque(maxlen=50))
            is_queued = (upload_s or elapsed_s) > min(delays_s, default=math.inf) + _QUEUE_S
            delays_s.append(upload_s or elapsed_s)
            rate = self._rate * (1.0 if not self._is_sending else _BACK_OFF if is_queued else _GROWTH)
        self._rate, self._is_measured, self._is_sending = max(rate, _LEAST_RATE), True, False

    def part_ended(self, size: int, took_s: float, drained_s: float) -> None:
        """It took `drained_s` after its last byte was written. If that is long, the link is no quicker than it was."""
        if not self.is_shared or drained_s > took_s / 4:
            self._rate = max(size / took_s, _LEAST_RATE)
        elif not self._is_measured:
            self._rate *= _MOST_GROWTH
        self._is_measured = False

    async def next_slice(self, unacknowledged: Callable[[], int]) -> int:
        """Wait for the upload's turn, and give the bytes that it may then write."""
        latest = time.monotonic() + _LONGEST_PAUSE_S
        while self.is_shared:
            now, is_backed_up = time.monotonic(), unacknowledged() > self._rate * _IN_FLIGHT_S + 4 * _PACKET_BYTES
            if now >= latest:
                return _PACKET_BYTES
            if now >= self._free_at and not is_backed_up and now < min(self._overdue_at, default=math.inf):
                size = min(max(int(self._rate * _SLICE_S), _PACKET_BYTES), _UNPACED_BYTES)
                self._free_at, self._is_sending = now + size / (self._rate * _SHARE), True
                return size
            await asyncio.sleep(min(self._free_at, latest) - now if self._free_at > now else _SLICE_S)
        return _UNPACED_BYTES
