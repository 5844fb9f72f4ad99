"""What the service answers. Later releases may add fields, so readers ignore the ones they do not know."""

from typing import Any, Literal

from msgspec import Struct

from offloading.model.actions import Target
from offloading.model.options import Reason, Refusal
from twin_api.messages import Activity, Attempt, BaseStation, Link, Location, Outcome, Rsu, Server, Task

Degraded = Literal["stale_telemetry", "stale_neighbours", "policy_failed"]
Doing = Literal["idle", "local", "mec", "cloud", "offline"]
State = Literal["idle", "uploading", "computing", "offline"]

WARNINGS = {
    "telemetry_refused": "The telemetry sent with the request is older than the twin's state, and was not applied.",
    "clock_reset": "The vehicle's clock went back for good, so the twin started a new series from this report.",
    "task_id_reused": "This task id was decided before for a different task. This is the first answer.",
    "clock_mismatch": "`arrived_s` is on another clock than `time_s`, so the task counts as not having waited.",
    "unfamiliar_input": "An input is far outside what the policy was trained on, so a heuristic decided.",
    "short_task": "The task is much shorter than the profile's slot, to which its estimates are rounded up.",
    "left_cell": "By its last course, the vehicle is out of its RSU's cell by now, so that link is ruled out.",
    "needs_continuous_time": "The twin has a slot rule, so `links`, `variants` and `wait_s` gave it no options.",
}
"""The codes in a decision's `warnings`. Later releases may add more."""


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
    """`upload_s` is the median, and `samples` is how many outcomes the estimate rests on."""

    latency_s: float
    energy_j: float
    rent: float
    cost: float
    handover_risk: float
    upload_s: float | None = None
    latency_p90_s: float | None = None
    failure_risk: float = 0.0
    samples: int = 0


class Estimates(Answer):
    """Of the best option of each target. Null where all of its options are ruled out."""

    local: Estimate | None
    mec: Estimate | None
    cloud: Estimate | None


class Option(Answer):
    """One way to do a task. `variant` is null for the task as it was given, and `server` for the car and the cloud.

    One that is `ruled_out` has no estimate. `expected_cost` is the cost from now on, with the expected penalties.
    """

    target: Target
    server: str | None
    link: str | None
    variant: str | None
    quality: float
    chosen: bool
    probability: float
    ruled_out: Refusal | None
    estimate: Estimate | None
    expected_cost: float | None
    start_after_s: float | None = 0.0
    """Null for a later start that is ruled out."""


class Backup(Answer):
    """An option to race against the chosen one, if that has given no result `start_after_s` after it was sent."""

    target: Target
    server: str | None
    link: str | None
    variant: str | None
    start_after_s: float


class PlannedOption(Answer, array_like=True):
    """An array of these fields. Times are medians, with other vehicles' load and none of this vehicle's own.

    `spread` is the deviation of their logarithm. `other_cost` is for energy, rent, lost uploads and lost quality.
    """

    target: Target
    server: str | None
    link: str | None
    variant: str | None
    upload_s: float
    run_s: float
    spread: float
    failure_risk: float
    other_cost: float


class Plan(Answer):
    """For the vehicle to choose by, call by call. `preferred` is the place of the option that the policy takes.

    One that `is_firm` is not to be left for an option that only looks cheaper. Prices are for a second. With
    `quality_first`, the best quality that is on time comes before any cost.
    """

    lasts_s: float
    options: list[PlannedOption]
    preferred: int
    is_firm: bool
    delay_price: float
    late_price: float
    quality_first: bool


class PolicyName(Answer):
    name: str
    version: str


class Decision(Answer):
    """`server` is the edge server that `mec` stands for, whichever target was chosen.

    An offloaded task that has no result `give_up_after_s` after it was sent is better run in the vehicle. A `probe`
    tries a target that looks bad, to find out whether it has recovered: follow it for one task only.
    `report` is the receipt of the telemetry that came with the request. `link` and `variant` are the chosen option's,
    and `probability` is the chance that it had. `options` are there in a what-if, and with `?explain=true`.
    A task that may wait is best started after `start_after_s`, or asked again before then.
    """

    task_id: str
    action: int
    target: Target
    probabilities: list[float]
    estimates: Estimates
    policy: PolicyName
    revision: int
    degraded: Degraded | None
    server: str | None = None
    give_up_after_s: float | None = None
    probe: bool = False
    warnings: list[str] = []
    report: Receipt | None = None
    reason: Reason | None = None
    link: str | None = None
    variant: str | None = None
    probability: float | None = None
    backup: Backup | None = None
    options: list[Option] | None = None
    plan: Plan | None = None
    start_after_s: float = 0.0


class LinkForecast(Answer):
    """The median rate of an upload, and the standard deviation of its logarithm.

    `samples` counts the votes from within about 100 m. With none, the rest is from further away, or what is usual.
    """

    uplink_mbps: float
    spread: float
    outage_risk: float
    samples: float


class ForecastPoint(Answer):
    in_s: float
    location: Location | None
    links: dict[str, LinkForecast]


class Forecast(Answer):
    """`along` says where the points are from. With `nothing`, the twin knows no place, and gives what is usual."""

    along: Literal["request", "route", "heading", "nothing"]
    points: list[ForecastPoint]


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
    servers: list[Server] = []
    links: list[Link] = []
    attempts: list[Attempt] | None = None


class FullState(Answer):
    """A twin's links and tasks with the fields of the second release."""

    rsu: Rsu | None
    base_station: BaseStation | None
    tasks: list[Task]


class WholeState(Answer):
    """A twin's tasks and servers with every field that was reported."""

    tasks: list[Task]
    servers: list[Server]


class TwinState(Answer):
    """The paper's 5-tuple: queue, compute, location, tasks and parameters.

    Earlier clients refuse fields that they do not know in a link, a server, a task or an outcome. So over HTTP those
    keep their first fields. `full` has them as far as the second release knew them, and `whole` has what is newer.
    Each is null if it would add nothing. `TwinClient` puts the whole ones in their place.
    """

    id: str
    revision: int
    queue: QueueState
    compute: Compute
    location: Location | None
    tasks: list[Task]
    parameters: Parameters
    full: FullState | None = None
    whole: WholeState | None = None


class TwinSummary(Answer):
    """`age_s` is the time since the last report arrived, and `sites` are the ids of its links and servers."""

    id: str
    revision: int
    time_s: float | None
    location: Location | None
    activity: Activity | None
    age_s: float | None = None
    sites: list[str] = []


class TwinPage(Answer):
    """Twins by id. Pass `next` as `after` for more; it is null on the last page.

    `partial` says that some twins may be missing, because a shard is away or a twin cannot be read.
    """

    twins: list[TwinSummary]
    next: str | None
    partial: bool = False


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
    """`links` has the cell of each of the vehicle's modems that names one."""

    rsu: SiteLoad | None
    base_station: SiteLoad | None
    stale: bool
    servers: list[SiteLoad] = []
    links: dict[str, SiteLoad] = {}


class FullEntry(Answer):
    """A task and its outcome, with more fields than the first client can read."""

    task: Task
    outcome: Outcome | None


class HistoryEntry(Answer):
    """`number` counts the twin's decisions from 1. `full` and `whole` are as in TwinState.

    Over HTTP, an outcome that is `failed` or `abandoned` is only in `full`.
    """

    number: int
    trip: str | None
    time_s: float | None
    attempt: int
    task: Task
    decision: Decision
    outcome: Outcome | None = None
    full: FullEntry | None = None
    whole: FullEntry | None = None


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


class LearnedPlace(Answer):
    """Uploads from one square of `size_m`. Its centre `x`, `y` is in metres, or longitude and latitude if `degrees`.

    `uplink_mbps` is the typical rate that they reached, and `failure_risk` the share that was lost.
    """

    x: float
    y: float
    degrees: bool
    size_m: float
    via: Literal["rsu", "base_station"]
    network: str | None
    uplink_mbps: float | None
    failure_risk: float
    samples: float


class LearnedServer(Answer):
    """`slowdown` is the real run time over the one that reported figures give. The cloud's `id` is null.

    An RSU's own server has the RSU's id. `slowdown` is null while no task of known work has finished there.
    """

    id: str | None
    slowdown: float | None
    failure_risk: float
    samples: float


class LearnedKind(Answer):
    """The typical run time of one kind of task on one target: on which edge `server`, or in vehicles of which speed."""

    kind: str
    target: Target
    run_s: float
    samples: float
    server: str | None = None
    cpu_ghz: float | None = None


class Experience(Answer):
    """What the fleet's outcomes have taught. Samples fade, so they are not whole numbers."""

    outcomes: int
    rows: int
    max_rows: int
    places: list[LearnedPlace]
    servers: list[LearnedServer]
    kinds: list[LearnedKind]


class Imported(Answer):
    """`experience_rows` counts the rows of experience that were taken over."""

    imported: int
    skipped: list[str]
    experience_rows: int = 0


class Health(Answer):
    """`warnings` may hold `shard_unavailable`, `store_full` and `store_evicts`."""

    status: str
    warnings: list[str] = []
