"""What one replica knows of the vehicles at one site."""

import statistics
import time

import msgspec

from offloading.model.load import Hold, weight
from twin_api.exchange.ways import way_of
from twin_api.messages import Activity, Attempt, Location, Server, Telemetry
from twin_api.store.keys import Site

PRESENT, WAITING, UPLOADING, COMPUTING = 1, 2, 4, 8
"""A twin's roles at a site. They are all that it adds to the load, so no report can count for more than one."""

_ALL_ROLES = (PRESENT, WAITING, UPLOADING, COMPUTING)
_COUNT_BITS = 24
_COUNT_MASK = 2**_COUNT_BITS - 1
_COUNTS = [sum(bool(roles & role) << _COUNT_BITS * at for at, role in enumerate(_ALL_ROLES)) for roles in range(16)]
"""By roles: the four counts side by side in one number, so that one addition keeps them all."""
_LEAST_WITNESSES = 3

Counts = tuple[int, int, int, int]
"""Vehicles present, waiting, uploading and computing."""


class Presence(msgspec.Struct, array_like=True, gc=False):
    """A twin's whole state at a site, so that the next one makes up for any that was lost."""

    twin: str
    stamp: int
    roles: int
    """0 once it has left."""
    last_action: int
    uplink_mbps: float | None
    capacity_ghz: float | None
    reported_at: float
    """On the clock of the replica that holds this object."""
    published_at: float = 0.0
    """0 if another replica published it."""


class Course(msgspec.Struct, array_like=True, gc=False):
    """Where a helper last reported itself."""

    location: Location
    time_s: float
    received_at: float


class Holds(msgspec.Struct, array_like=True, gc=False):
    """All of one twin's attempts at a site. Like a Presence, the next one makes up for any that was lost."""

    twin: str
    stamp: int
    uploads: list[Hold]
    jobs: list[Hold]
    is_ours: bool = False
    is_whole: bool = False
    """Its vehicle lists its attempts, so its presence adds nothing to them."""
    course: Course | None = None
    """Only at a helper's own site."""


def doings_of(report: Telemetry) -> object:
    """All that `roles_by_site` depends on, for a quick comparison."""
    rsu, station, queue = report.rsu, report.base_station, report.queue
    has_tasks = bool(queue and (queue.length or queue.tasks))
    cells = [link.cell for link in report.links] if report.links else None
    return report.activity, has_tasks, rsu and rsu.id, station and station.id, report.servers, report.attempts, cells


def roles_by_site(report: Telemetry) -> dict[Site, int]:
    """An upload loads the link that it takes, and a job the server that it runs on."""
    activity, rsu, station, queue = report.activity, report.rsu, report.base_station, report.queue
    state, target = (activity.state, activity.target) if activity else ("idle", None)
    roles: dict[Site, int] = {}
    if state == "offline":
        return roles
    rsu_id, station_id = rsu and rsu.id, station and station.id
    present = PRESENT | WAITING if state == "idle" and queue and (queue.length or queue.tasks) else PRESENT
    if rsu_id:
        roles["rsu", rsu_id] = present
    if station_id:
        roles["base_station", station_id] = PRESENT
    for each in report.servers:
        roles["server", each.id] = present
    for link in report.links:
        if link.cell:
            roles["base_station", link.cell] = PRESENT
    if report.attempts is not None:
        for attempt in report.attempts:
            _, link_site, _, server_site = way_of(attempt, report)
            for site, role in (
                (link_site, UPLOADING),
                (server_site, UPLOADING if attempt.state == "uploading" else COMPUTING),
            ):
                if site:
                    roles[site] = roles.get(site, 0) | role
        return roles
    if activity is None or state == "idle" or target not in ("mec", "cloud"):
        return roles

    server = _server_of(activity, report) if report.servers and target == "mec" else None
    if state == "uploading":
        if link_site := way_of(Attempt(state, target, server.id if server else None), report)[1]:
            roles[link_site] |= UPLOADING
        if server:
            roles["server", server.id] |= UPLOADING
    elif target == "mec" and (name := server.id if server else activity.site or rsu_id):
        site = ("server" if server or (report.servers and name != rsu_id) else "rsu", name)
        roles[site] = roles.get(site, 0) | COMPUTING
    return roles


def _server_of(activity: Activity, report: Telemetry) -> Server | None:
    if activity.site is None and len(report.servers) == 1 and not (report.rsu and report.rsu.capacity_ghz):
        return report.servers[0]
    return next((each for each in report.servers if each.id == activity.site), None)


class SiteView:
    def __init__(self) -> None:
        self.presences: dict[str, Presence] = {}
        self.holds: dict[str, Holds] = {}
        self.used_at = time.time()
        self.live = False
        """The subscription works."""
        self.owed_replies: int | None = None
        """How many replicas have yet to answer this one's greeting; None until it is sent."""
        self.replies = 0
        self.has_company = True
        """Another replica may be listening. If none is, nothing need be published."""
        self.published_at = self.greeted_at = 0.0
        self._counts = 0

    @property
    def complete(self) -> bool:
        return self.owed_replies is not None and self.replies >= self.owed_replies

    def put(self, presence: Presence) -> None:
        """Keep whichever is newer."""
        if (held := self.presences.get(presence.twin)) is not None:
            if held.stamp > presence.stamp:
                return
            self._counts -= _COUNTS[held.roles]
        self.presences[presence.twin] = presence
        self._counts += _COUNTS[presence.roles]

    def put_holds(self, holds: Holds) -> None:
        """Keep whichever is newer."""
        if (held := self.holds.get(holds.twin)) is None or held.stamp <= holds.stamp:
            self.holds[holds.twin] = holds

    def change_roles(self, presence: Presence, roles: int) -> bool:
        """False if the presence is no longer here: it has expired, or another replica has told of a newer one."""
        if self.presences.get(presence.twin) is not presence:
            return False
        self._counts += _COUNTS[roles] - _COUNTS[presence.roles]
        presence.roles = roles
        return True

    def expire(self, before: float) -> None:
        for presence in [each for each in self.presences.values() if each.reported_at < before]:
            self._counts -= _COUNTS[self.presences.pop(presence.twin).roles]
        for holds in list(self.holds.values()):
            # The stamp is on the wall's clock even where the holds are on a simulation's.
            if holds.stamp < before * 1e6 and all(each.until < before for each in (*holds.uploads, *holds.jobs)):
                del self.holds[holds.twin]

    def load(self, now: float, ttl_s: float) -> tuple[float, float]:
        """All twins' uploads and jobs."""
        uploads = jobs = 0.0
        busy = {each.twin for each in self.presences.values() if each.roles >= UPLOADING}
        for twin_id in busy.union([each.twin for each in self.holds.values() if each.uploads or each.jobs]):
            its_uploads, its_jobs = self.load_of(twin_id, now, ttl_s)
            uploads, jobs = uploads + its_uploads, jobs + its_jobs
        return uploads, jobs

    def load_of(self, twin_id: str, now: float, ttl_s: float) -> tuple[float, float]:
        """One twin's. What it reported counts for less as it ages, and an upload is also a job on its way."""
        uploads, jobs, holds, presence = 0.0, 0.0, self.holds.get(twin_id), self.presences.get(twin_id)
        if presence and presence.roles >= UPLOADING and not (holds and holds.is_whole):
            jobs = weight(presence.reported_at + ttl_s, ttl_s, now)
            uploads = jobs if presence.roles & UPLOADING else 0.0
        if holds and (holds.uploads or holds.jobs):
            uploads = max(uploads, sum([weight(until, fade_s, now) for until, fade_s in holds.uploads]))
            jobs = max(jobs, sum([weight(until, fade_s, now) for until, fade_s in holds.jobs]))
        return uploads, jobs

    def others(self, twin_id: str) -> Counts:
        """The load, leaving out one twin's own part."""
        own = self.presences.get(twin_id)
        counts = self._counts - _COUNTS[own.roles] if own else self._counts
        return (
            counts & _COUNT_MASK,
            counts >> _COUNT_BITS & _COUNT_MASK,
            counts >> 2 * _COUNT_BITS & _COUNT_MASK,
            counts >> 3 * _COUNT_BITS,
        )

    def capacity_ghz(self) -> float | None:
        """The median of what the neighbours see, if they are enough to outvote one that is wrong."""
        seen = [each.capacity_ghz for each in self.presences.values() if each.capacity_ghz is not None]
        return statistics.median(seen) if len(seen) >= _LEAST_WITNESSES else None
