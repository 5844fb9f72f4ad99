"""A cap on the requests a second for each twin."""

import time
from collections import Counter
from collections.abc import Sequence

from twin_api.problems import problem


class RateLimit:
    """Counts start again every second, so it remembers only the twins that were heard in this one."""

    def __init__(self, per_s: int) -> None:
        self._per_s = per_s
        self._ends_at = 0.0
        self._counts: Counter[str] = Counter()

    def count(self, twin_id: str) -> None:
        counts = self._this_second()
        counts[twin_id] = count = counts.get(twin_id, 0) + 1
        if count > self._per_s:
            raise problem("rate_limited", f"A twin takes {self._per_s} requests a second", "id")

    def admit_all(self, ids: Sequence[str]) -> bool:
        """Count them all if that leaves every twin within the limit, and otherwise none."""
        counts = self._this_second()
        counts.update(ids)
        if max(map(counts.__getitem__, ids), default=0) <= self._per_s:
            return True
        counts.subtract(ids)
        return False

    def _this_second(self) -> Counter[str]:
        if (now := time.monotonic()) >= self._ends_at:
            self._ends_at, self._counts = now + 1, Counter()
        return self._counts
