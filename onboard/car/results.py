"""What a vehicle's own last calls say of its links, its servers and its processor."""

import math
from typing import NamedTuple

from offloading.experience.forecasts import RATE_LASTS_S
from onboard.car.calls import Advice, Call, Model, Way

LOAD_LASTS_S = 2.0
"""The time in which news of a server's queue, or of a failure, falls to 1/e."""
LEAST_MEASURED_MB = 0.01
"""A smaller upload is a few packets, and its time says nothing of the rate."""
_NEWEST_SHARE = 0.3


class Seen(NamedTuple):
    value: float
    at: float

    def weight(self, now: float, lasts_s: float = RATE_LASTS_S) -> float:
        return math.exp((self.at - now) / lasts_s)


class Results:
    def __init__(self) -> None:
        self.seconds_a_mb: dict[str | None, Seen] = {}
        """By link."""
        self.runs_s: dict[tuple[Model, str | None, str | None], Seen] = {}
        """By function, server and variant, with no wait. Another maker's server has its upload in it."""
        self.in_car_s: dict[Model, float] = {}
        self.failed_at: dict[Way, float] = {}
        self.tried_at: dict[Way, float] = {}

    def note(self, model: Model, advice: Advice, call: Call, now: float, others_in_car: int) -> None:
        for attempt in call.attempts:
            if attempt.target == "local":
                run_s = (attempt.run_s or 0.0) / (1 + others_in_car)
                self.in_car_s[model] = _moved(self.in_car_s.get(model), run_s)
                continue
            self.tried_at[attempt.way] = now
            if attempt.status != "finished":
                is_slow = not attempt.is_backup and attempt.latency_s > advice.slow_after_s
                if attempt.status == "failed" or is_slow:
                    self.failed_at[attempt.way] = now
                    self.seconds_a_mb.pop(attempt.link, None)
                continue
            self.failed_at.pop(attempt.way, None)
            size_mb, key = attempt.encoded_mb or call.size_mb, (model, attempt.server, attempt.variant)
            if attempt.upload_s and size_mb >= LEAST_MEASURED_MB:
                self.seconds_a_mb[attempt.link] = Seen(attempt.upload_s / size_mb, now)
            if attempt.run_s is None:
                run_s = max(attempt.latency_s - advice.upload_s, 0.0)
            else:
                run_s = attempt.run_s - (attempt.waited_s or 0.0)
            self.runs_s[key] = Seen(_moved(before.value if (before := self.runs_s.get(key)) else None, run_s), now)


def _moved(average: float | None, newest: float) -> float:
    return newest if average is None else average + _NEWEST_SHARE * (newest - average)
