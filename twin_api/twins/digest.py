"""What the event stream carries: one replica's half second, as the dashboard needs it."""

import math
from collections.abc import Iterable, Sequence

import msgspec

from offloading.model.actions import TARGETS, Target
from twin_api.answers import Doing, PolicyName, Shadow
from twin_api.messages import Telemetry
from twin_api.twins.operations import NewOutcome

_BINS_PER_DECADE = 40
_SHORTEST_S = 1e-4
_MAX_TIMINGS = 20
"""A digest's share of the dashboard's plot, which holds a few hundred points."""


def _by_target() -> dict[Target, int]:
    return dict.fromkeys(TARGETS, 0)


class Timing(msgspec.Struct, gc=False):
    """One finished task's latency, as the twin foresaw it and as it was."""

    target: Target
    foreseen_s: float
    real_s: float


class Figures(msgspec.Struct):
    """Counts and sums since the replica's last digest. An outcome counts once, however often it is sent."""

    seconds: float = 0.0
    reports: int = 0
    decisions: dict[Target, int] = msgspec.field(default_factory=_by_target)
    """What the twins advised."""
    degraded: int = 0
    finished: int = 0
    missed: int = 0
    handovers: int = 0
    dropped: int = 0
    cost: float = 0.0
    latency_bins: dict[int, int] = {}
    """Finished tasks by round(40 x log10(seconds)), so that replicas' percentiles can be merged."""
    ran: dict[Target, int] = msgspec.field(default_factory=_by_target)
    """Where the finished tasks really ran."""
    failed: int = 0
    """Attempts that a server broke off or the vehicle abandoned."""
    costed: int = 0
    """Finished tasks that gave their cost."""
    advised: int = 0
    """Attempts that a twin had decided, of which `followed` went where it said."""
    followed: int = 0
    foreseen: int = 0
    """Finished tasks that had a 90th percentile, of which `within_p90` kept to it."""
    within_p90: int = 0
    timings: list[Timing] = []
    """A sample."""

    def count(self, new: NewOutcome) -> None:
        outcome = new.outcome
        if new.advised:
            self.advised += 1
            self.followed += new.target == new.advised
        if outcome.status == "finished":
            self._count_finished(new)
        elif outcome.status == "handover":
            self.handovers += 1
        else:
            self.failed += 1

    def _count_finished(self, new: NewOutcome) -> None:
        outcome, real_s = new.outcome, new.outcome.latency_s
        self.finished += 1
        self.missed += outcome.missed_deadline
        self.cost += outcome.cost or 0
        self.costed += outcome.cost is not None
        if new.target:
            self.ran[new.target] += 1
        if not real_s:
            return
        index = round(_BINS_PER_DECADE * math.log10(max(real_s, _SHORTEST_S)))
        self.latency_bins[index] = self.latency_bins.get(index, 0) + 1
        if new.latency_p90_s is not None:
            self.foreseen += 1
            # Stored estimates are rounded, and a slotted task often takes exactly as long as foreseen.
            self.within_p90 += real_s <= new.latency_p90_s or math.isclose(real_s, new.latency_p90_s, rel_tol=1e-3)
        if new.target and new.latency_s and len(self.timings) < _MAX_TIMINGS:
            self.timings.append(Timing(new.target, new.latency_s, real_s))


class Seen(msgspec.Struct, omit_defaults=True, gc=False):
    """A vehicle as of its last report. `x` and `y` are metres, or longitude and latitude if `degrees`, or absent.

    `ran` and `took_s` are of a task that has finished since the last digest.
    """

    id: str
    doing: Doing
    x: float | None = None
    y: float | None = None
    rsu: str | None = None
    degrees: bool = False
    handover: bool = False
    ran: Target | None = None
    took_s: float | None = None


class Cell(msgspec.Struct, omit_defaults=True, gc=False):
    id: str
    x: float
    y: float
    radius_m: float | None
    degrees: bool = False


class Digest(msgspec.Struct):
    replica: str
    time: float
    policy: PolicyName
    shadow: Shadow | None
    figures: Figures | None
    vehicles: list[Seen]
    cells: list[Cell]


def seen(twin_id: str, report: Telemetry, outcomes: Sequence[NewOutcome]) -> Seen:
    vehicle, activity = Seen(twin_id, "idle", rsu=report.rsu.id if report.rsu else None), report.activity
    if activity and activity.state != "idle":
        vehicle.doing = "offline" if activity.state == "offline" else activity.target or "local"
    if where := report.location:
        vehicle.degrees = where.x_m is None
        vehicle.x, vehicle.y = (where.lon, where.lat) if vehicle.degrees else (where.x_m, where.y_m)
    for new in outcomes:
        vehicle.handover |= new.outcome.status == "handover"
        if new.outcome.status == "finished":
            vehicle.ran, vehicle.took_s = new.target, new.outcome.latency_s
    return vehicle


def cells_of(reports: Iterable[Telemetry]) -> list[Cell]:
    """The RSUs that these reports give a position for."""
    rsus = {report.rsu.id: report.rsu for report in reports if report.rsu and report.rsu.id}
    return [
        Cell(rsu_id, x, y, rsu.radius_m, degrees)
        for rsu_id, rsu in rsus.items()
        for x, y, degrees in ((rsu.x_m, rsu.y_m, False), (rsu.lon, rsu.lat, True))
        if x is not None and y is not None
    ]
