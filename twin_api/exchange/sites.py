"""What one replica knows of the vehicles at one site."""

import statistics
import time

import msgspec

from twin_api.messages import Telemetry
from twin_api.store.keys import Site

PRESENT, WAITING, UPLOADING, COMPUTING = 1, 2, 4, 8
"""A twin's roles at a site. They are all that it adds to the load, so no report can count for more than one."""

_ALL_ROLES = (PRESENT, WAITING, UPLOADING, COMPUTING)
_COUNTS = [tuple(int(roles & role > 0) for role in _ALL_ROLES) for roles in range(16)]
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


def roles_by_site(report: Telemetry) -> dict[Site, int]:
    activity, rsu, queue = report.activity, report.rsu, report.queue
    state, target = (activity.state, activity.target) if activity else ("idle", None)
    roles: dict[Site, int] = {}
    if state == "offline":
        return roles
    present = PRESENT | WAITING if state == "idle" and queue and (queue.length or queue.tasks) else PRESENT
    uploading_to = target if state == "uploading" else None
    if rsu:
        roles["rsu", rsu.id] = present | UPLOADING * (uploading_to == "mec")
    if report.base_station:
        roles["base_station", report.base_station.id] = PRESENT | UPLOADING * (uploading_to == "cloud")
    if activity and state == "computing" and target == "mec" and (server := activity.site or (rsu and rsu.id)):
        roles["rsu", server] = roles.get(("rsu", server), 0) | COMPUTING
    return roles


class SiteView:
    def __init__(self) -> None:
        self.presences: dict[str, Presence] = {}
        self.used_at = time.time()
        self.live = False
        """The subscription works."""
        self.owed_replies: int | None = None
        """How many replicas have yet to answer this one's greeting; None until it is sent."""
        self.replies = 0
        self._by_roles = [0] * len(_COUNTS)

    @property
    def complete(self) -> bool:
        return self.owed_replies is not None and self.replies >= self.owed_replies

    def put(self, presence: Presence) -> None:
        """Keep whichever is newer."""
        if (held := self.presences.get(presence.twin)) is not None:
            if held.stamp > presence.stamp:
                return
            self._by_roles[held.roles] -= 1
        self.presences[presence.twin] = presence
        self._by_roles[presence.roles] += 1

    def expire(self, before: float) -> None:
        for presence in [each for each in self.presences.values() if each.reported_at < before]:
            self._by_roles[self.presences.pop(presence.twin).roles] -= 1

    def others(self, twin_id: str | None) -> Counts:
        """The load, leaving out one twin's own part."""
        own = self.presences.get(twin_id) if twin_id else None
        vehicles = waiting = uploads = jobs = 0
        for roles, count in enumerate(self._by_roles):
            if count:
                count -= own is not None and own.roles == roles
                is_present, is_waiting, is_uploading, is_computing = _COUNTS[roles]
                vehicles, waiting = vehicles + count * is_present, waiting + count * is_waiting
                uploads, jobs = uploads + count * is_uploading, jobs + count * is_computing
        return vehicles, waiting, uploads, jobs

    def capacity_ghz(self) -> float | None:
        """The median of what the neighbours see, if they are enough to outvote one that is wrong."""
        seen = [each.capacity_ghz for each in self.presences.values() if each.capacity_ghz is not None]
        return statistics.median(seen) if len(seen) >= _LEAST_WITNESSES else None
