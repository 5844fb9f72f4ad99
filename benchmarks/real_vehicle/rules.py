"""The rivals. Each stands in for the twin's advice, in front of the same dispatcher, link and worker."""

from dataclasses import dataclass

from benchmarks.real_vehicle.task import CAR_S
from onboard.car.calls import IN_THE_CAR, Advice

EDGE = "edge"


class Fixed:
    def __init__(self, advice):
        self.advice = advice

    def advise(self, kind, size_mb):
        return self.advice

    def record(self, kind, advice, call):
        pass


def always_in_the_car():
    return Fixed(IN_THE_CAR)


def always_at_the_edge():
    return Fixed(Advice("mec", EDGE, give_up_after_s=5))


@dataclass
class MovingAverage:
    """To the edge while a moving average of its latency is below the car's, which it is told.

    From the car it probes the edge every few calls. The defaults are the best of `--tune`.
    """

    newest_share: float = 1.0
    probe_every: int = 32
    give_up_after: float = 1.5
    """In units of the car's time, as is the next."""
    threshold: float = 1.1
    average_s: float = 0.0
    calls_in_car: int = 0

    def advise(self, kind, size_mb):
        advice = Advice("mec", EDGE, self.give_up_after * CAR_S)
        if self.average_s < self.threshold * CAR_S:
            return advice
        self.calls_in_car += 1
        return IN_THE_CAR if self.calls_in_car % self.probe_every else advice

    def record(self, kind, advice, call):
        if (attempt := call.attempts[0]).target == "mec":
            seen_s = attempt.latency_s if attempt.status == "finished" else 1.5 * max(attempt.latency_s, CAR_S)
            self.average_s += self.newest_share * (seen_s - self.average_s)
            self.calls_in_car = 0
