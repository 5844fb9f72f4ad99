"""A cap on the requests a second for each twin."""

import time

from twin_api.problems import problem


class RateLimit:
    """Counts start again every second, so it remembers only the twins that were heard in this one."""

    def __init__(self, per_s: int) -> None:
        self._per_s = per_s
        self._ends_at = 0.0
        self._counts: dict[str, int] = {}

    def count(self, twin_id: str) -> None:
        if (now := time.monotonic()) >= self._ends_at:
            self._ends_at, self._counts = now + 1, {}
        self._counts[twin_id] = count = self._counts.get(twin_id, 0) + 1
        if count > self._per_s:
            raise problem("rate_limited", f"A twin takes {self._per_s} requests a second", "id")
