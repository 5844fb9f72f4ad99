"""What the service answers. Later releases may add fields, so readers ignore the ones they do not know."""

from typing import Any, Literal

from msgspec import Struct

from offloading.actions import Target
from twin_api.messages import Activity, BaseStation, Location, Outcome, Rsu, Task

Degraded = Literal["stale_telemetry", "stale_neighbours", "policy_failed"]
Doing = Literal["idle", "local", "mec", "cloud", "offline"]


class Answer(Struct, gc=False):
    pass


class ProblemDocument(Answer):
    """An RFC 9457 problem. Programs should go by `code`, which never changes."""

    type: str
    title: str
    status: int
    code: str
    detail: str
    field: str | None
    remedy: str


class Receipt(Answer):
    """Whether a report was applied. One that is `older` than the twin's state, or `repeated`, is not."""

    applied: bool
    reason: Literal["older", "repeated"] | None
    revision: int


class Estimate(Answer):
    latency_s: float
    energy_j: float
    rent: float
    cost: float
    handover_risk: float


class Options(Answer):
    """Null for an action whose link is absent, or that the battery cannot pay for."""

    local: Estimate | None
    mec: Estimate | None
    cloud: Estimate | None


class PolicyName(Answer):
    name: str
    version: str


class Decision(Answer):
    task_id: str
    action: int
    target: Target
    probabilities: list[float]
    estimates: Options
    policy: PolicyName
    revision: int
    degraded: Degraded | None


class Trial(Answer):
    """A decision that was not recorded, and the observation behind it by feature."""

    decision: Decision
    observation: dict[str, list[float]]


class ReportResult(Answer, omit_defaults=True):
    id: str | None
    status: int
    result: Receipt | None = None
    problem: ProblemDocument | None = None


class DecisionResult(Answer, omit_defaults=True):
    id: str | None
    status: int
    result: Decision | None = None
    problem: ProblemDocument | None = None


class BatchResults(Answer):
    """One result for each item, in the order of the request."""

    reports: list[ReportResult]
    decisions: list[DecisionResult]


class QueueState(Answer):
    length: int
    size_mb: float
    capacity_mb: float


class Compute(Answer):
    cpu_ghz: float
    power_w: float


class Parameters(Answer):
    """`history` has one value a slot, oldest first. `age_s` is the time since the last report arrived."""

    profile: dict[str, Any]
    battery_j: float
    trip: str | None = None
    time_s: float | None = None
    age_s: float | None = None
    rsu: Rsu | None = None
    base_station: BaseStation | None = None
    activity: Activity | None = None
    history: dict[str, list[float]] = {}
    forecast: dict[str, float] = {}
    extra: dict[str, Any] = {}


class TwinState(Answer):
    """The paper's 5-tuple: queue, compute, location, tasks and parameters."""

    id: str
    revision: int
    queue: QueueState
    compute: Compute
    location: Location | None
    tasks: list[Task]
    parameters: Parameters


class TwinSummary(Answer):
    id: str
    revision: int
    time_s: float | None
    location: Location | None
    activity: Activity | None


class TwinPage(Answer):
    """Twins by id. Pass `next` as `after` for more; it is null on the last page."""

    twins: list[TwinSummary]
    next: str | None


class Neighbour(Answer):
    id: str
    uploading: bool
    computing: bool
    waiting: bool
    last_decision: Target | None
    uplink_mbps: float | None
    capacity_ghz: float | None
    age_s: float


class SiteLoad(Answer):
    """The other vehicles at one site. The counts cover all of them, and `neighbours` the first 100."""

    id: str
    vehicles: int
    waiting: int
    uploads: int
    jobs: int
    neighbours: list[Neighbour]


class Neighbourhood(Answer):
    rsu: SiteLoad | None
    base_station: SiteLoad | None
    stale: bool


class HistoryEntry(Answer):
    """`number` counts the twin's decisions from 1."""

    number: int
    trip: str | None
    time_s: float | None
    attempt: int
    task: Task
    decision: Decision
    outcome: Outcome | None = None


class HistoryPage(Answer):
    """Newest first. Pass `next` as `before` for more; it is null on the last page."""

    decisions: list[HistoryEntry]
    next: int | None


class Shadow(Answer):
    """Over all replicas. The costs are means of the estimate for each policy's choice, with penalties."""

    name: str
    version: str
    decisions: int
    failures: int
    agreement: float | None
    estimated_cost: float | None
    live_estimated_cost: float | None


class PolicyStatus(Answer):
    """The live policy: `started` with the service or `promoted` since."""

    name: str
    version: str
    source: Literal["started", "promoted"]
    metadata: dict[str, Any]
    shadow: Shadow | None


class Imported(Answer):
    imported: int
    skipped: list[str]


class Health(Answer):
    status: str
