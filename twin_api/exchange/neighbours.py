"""Twins tell each other what they are doing, over one pub/sub channel a site.

A replica subscribes only to the sites that its twins use. When it joins one, it greets the others there, who
answer with their twins, so its first decision already sees the load. One that is alone at a site keeps quiet.
"""

import asyncio
import logging
import math
import os
import time
from collections.abc import Iterable, Sequence
from contextlib import suppress
from functools import partial
from typing import Literal

import msgspec

from offloading.model.load import Hold
from twin_api.exchange.pubsub import Listener, PubSub
from twin_api.exchange.sites import PRESENT, Course, Holds, Presence, SiteView, doings_of, roles_by_site
from twin_api.exchange.ways import helper_site
from twin_api.replica.metrics import Metrics
from twin_api.store import keys
from twin_api.store.keys import Site
from twin_api.store.series import SLOT
from twin_api.store.state import State
from twin_api.store.twin import Twin
from twin_api.store.under_way import UnderWay

_FORMAT = b"\x01"
_LEAVE_AFTER_S = 30.0
_GREETING_WAIT_S = 0.05
_PUBLISH_EVERY_S = 0.02
_REPEATS_IN_TTL = 5
_RECOUNT_AFTER_S = 10.0
"""A replica that joins a site says so. In case that was lost, a message now and then counts the listeners again."""

log = logging.getLogger("roadtwin")


class Bulletin(msgspec.Struct, array_like=True):
    """On the wire it follows a format byte and the sender's id."""

    kind: Literal["news", "greeting", "reply"]
    sent_at: float
    presences: list[Presence]
    holds: list[Holds] = []


class _Told(msgspec.Struct, gc=False):
    """What was last passed on of a twin. The tuples have one item for each of its sites."""

    doings: object
    action: int
    repeat_at: float
    good_until: float
    """After this, its presences may have expired."""
    sites: tuple[Site, ...]
    roles: tuple[int, ...]
    views: tuple[SiteView, ...]
    presences: tuple[Presence, ...]


_encode = msgspec.msgpack.Encoder().encode
_decode = msgspec.msgpack.Decoder(Bulletin).decode


class Exchange:
    def __init__(self, pubsub: PubSub, database_number: int, ttl_s: float, metrics: Metrics) -> None:
        self._pubsub, self.ttl_s, self._metrics = pubsub, ttl_s, metrics
        self._repeat_s = ttl_s / _REPEATS_IN_TTL
        self._channel = partial(keys.site_channel, database_number)
        self._signature = _FORMAT + os.urandom(8)
        self.views: dict[Site, SiteView] = {}
        self._news: dict[Site, dict[str, Presence]] = {}
        self._new_holds: dict[Site, dict[str, Holds]] = {}
        self._greetings: set[Site] = set()
        self._replies: set[Site] = set()
        self._outbox = asyncio.Event()
        self._hurry = asyncio.Event()
        self._progress = asyncio.Event()

    def view(self, site: Site) -> SiteView:
        """The view of a site, which is joined if this replica is not there yet."""
        if (view := self.views.get(site)) is None:
            view = self.views[site] = SiteView()
            self._pubsub.subscribe(self._channel(site), Listener(partial(self._heard, site), partial(self._live, site)))
        return view

    def share(self, twin: Twin, before: State | None) -> None:
        """Pass on a twin's state: at once to this replica's twins, and within milliseconds to the others'."""
        state, told = twin.state, twin.shared
        if state is None or told is None or (now := state.received_at) > told.good_until:
            return self._share_anew(twin, before)
        report, action, told.good_until = state.report, twin.history.last_action, now + self.ttl_s / 2
        for presence in told.presences:
            presence.reported_at = now
        # With nothing new but the channel, it is enough to speak up well before the last word expires.
        is_due = action != told.action or now > told.repeat_at
        if (doings := doings_of(report)) != told.doings:
            if tuple(roles := roles_by_site(report)) != told.sites:
                return self._share_anew(twin, before)
            told.doings, told.roles = doings, tuple(roles.values())
        elif not is_due:
            return None
        if is_due:
            told.action, told.repeat_at = action, now + self._repeat_s
        for site, view, presence, role in zip(told.sites, told.views, told.presences, told.roles, strict=True):
            if is_due or role != presence.roles:
                if not view.change_roles(presence, role):
                    return self._share_anew(twin, before)
                presence.stamp, presence.last_action, presence.published_at, view.used_at = twin.stamp, action, now, now
                presence.uplink_mbps, presence.capacity_ghz = _readings(site, role, state)
                if view.has_company or now > view.published_at + _RECOUNT_AFTER_S:
                    self._send(site, presence)
        return None

    def hold(self, twin: Twin, attempts: Sequence[UnderWay]) -> None:
        """These are now the twin's attempts. Tell every site where it has one or had one, and a helper's own."""
        state, own_site = twin.state, helper_site(twin.id)
        sites = [site for each in (*twin.under_way, *attempts) for site in (each.link_site, each.server_site) if site]
        if own_site in self.views or (state and state.report.helps):
            sites.append(own_site)
        is_whole = state is not None and state.report.attempts is not None
        by_site = {site: Holds(twin.id, twin.stamp, [], [], True, is_whole) for site in sites}
        if state and state.report.helps and state.report.location:
            by_site[own_site].course = Course(state.report.location, state.report.time_s, state.received_at)
        twin.set_under_way(attempts)
        for each in twin.under_way:
            if each.link_site:
                by_site[each.link_site].uploads.append(each.upload)
            if each.server_site:
                by_site[each.server_site].jobs.append(each.job)
        for site, holds in by_site.items():
            (view := self.view(site)).put_holds(holds)
            if view.has_company:
                self._new_holds.setdefault(site, {})[twin.id] = holds
                self._news.setdefault(site, {})
                self._outbox.set()

    async def settle(self, sites: Iterable[Site]) -> set[Site]:
        """Wait, briefly, for the replicas at any newly joined site to answer. Returns the sites it cannot hear."""
        now, views = time.time(), {site: self.view(site) for site in sites}
        for view in views.values():
            view.used_at = now
        if pending := [view for view in views.values() if not view.complete]:
            await self._await_replies(pending)
        return {site for site, view in views.items() if not view.live}

    async def _await_replies(self, pending: list[SiteView]) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(10 * _GREETING_WAIT_S) as limit:
                while not all(view.complete for view in pending):
                    if all(view.live or view.complete for view in pending):
                        soon = asyncio.get_running_loop().time() + _GREETING_WAIT_S
                        limit.reschedule(min(limit.when() or soon, soon))
                    self._progress.clear()
                    await self._progress.wait()
        for view in pending:
            view.owed_replies = 0  # Whoever is late is heard with its next report; nobody waits twice.

    def tidy(self) -> None:
        """Forget expired reports, and leave the sites that no twin here has used for a while."""
        now = time.time()
        for site, view in list(self.views.items()):
            view.expire(now - self.ttl_s)
            if now - view.used_at > max(_LEAVE_AFTER_S, self.ttl_s):
                self.views.pop(site).expire(math.inf)
                self._pubsub.unsubscribe(self._channel(site))

    async def run(self) -> None:
        """Publish at once when it has been quiet, and otherwise in one message a site every 20 ms."""
        while True:
            await self._outbox.wait()
            self._outbox.clear()
            had_news = bool(self._news)
            await self._publish()
            if had_news:
                self._hurry.clear()
                with suppress(TimeoutError):
                    async with asyncio.timeout(_PUBLISH_EVERY_S):
                        await self._hurry.wait()

    def _share_anew(self, twin: Twin, before: State | None) -> None:
        state, now, name, stamp, action = twin.state, time.time(), twin.id, twin.stamp, twin.history.last_action
        is_current = state is not None and now - state.received_at <= self.ttl_s
        roles = roles_by_site(state.report) if state and is_current else {}
        for site in twin.shared.sites if twin.shared else roles_by_site(before.report) if before else ():
            if site not in roles:
                self._tell(site, self.views.get(site), Presence(name, stamp, 0, action, None, None, now, now))
        twin.shared = None
        if state and is_current:
            heard_at, views = state.received_at, tuple(map(self.view, roles))
            presences = tuple(
                Presence(name, stamp, role, action, *_readings(site, role, state), heard_at, now)
                for site, role in roles.items()
            )
            times = (now + self._repeat_s, heard_at + self.ttl_s / 2)
            twin.shared = _Told(
                doings_of(state.report), action, *times, tuple(roles), tuple(roles.values()), views, presences
            )
            for site, view, presence in zip(roles, views, presences, strict=True):
                view.used_at = now
                self._tell(site, view, presence)

    async def _publish(self) -> None:
        now = time.time()
        bulletins = [(site, Bulletin("greeting", now, [])) for site in self._greetings if site in self.views]
        for site, news in self._news.items():
            bulletins.append(
                (site, Bulletin("news", now, list(news.values()), [*self._new_holds.get(site, {}).values()]))
            )
        for site in self._replies & self.views.keys():
            own = [each for each in self.views[site].presences.values() if each.published_at]
            bulletins.append(
                (site, Bulletin("reply", now, own, [each for each in self.views[site].holds.values() if each.is_ours]))
            )
        self._news, self._new_holds, self._greetings, self._replies = {}, {}, set(), set()
        messages = [(self._channel(site), self._signature + _encode(bulletin)) for site, bulletin in bulletins]
        # Only where this replica was listening already is a single listener known to be itself.
        listening = {site for site, _ in bulletins if site in self.views and self.views[site].live}
        for (site, bulletin), subscribers in zip(bulletins, await self._pubsub.publish(messages), strict=True):
            if subscribers < 0:  # The next reports will say it all again.
                self._metrics.unpublished.inc()
            if view := self.views.get(site):
                view.has_company = subscribers != 1 or site not in listening or not view.live or view.greeted_at >= now
                view.published_at = now
                if bulletin.kind == "greeting":
                    view.owed_replies = subscribers - 1
        self._progress.set()

    def _tell(self, site: Site, view: SiteView | None, presence: Presence) -> None:
        if view:
            view.put(presence)
        if not view or view.has_company or presence.published_at > view.published_at + _RECOUNT_AFTER_S:
            self._send(site, presence)

    def _send(self, site: Site, presence: Presence) -> None:
        self._news.setdefault(site, {})[presence.twin] = presence
        self._outbox.set()

    def _live(self, site: Site, live: bool) -> None:
        view = self.views[site]
        view.live, view.owed_replies, view.replies, view.has_company = live, None if live else 0, 0, True
        if live:
            self._urgently(self._greetings, site)
        self._progress.set()

    def _urgently(self, due: set[Site], site: Site) -> None:
        due.add(site)
        self._outbox.set()
        self._hurry.set()

    def _heard(self, site: Site, message: bytes) -> None:
        if message.startswith(self._signature) or not message.startswith(_FORMAT):
            return
        try:
            bulletin = _decode(message[len(self._signature) :])
        except msgspec.DecodeError as error:
            log.warning("unreadable bulletin", extra={"fields": {"cause": str(error)}})
            return
        view, lag_s = self.views[site], time.time() - bulletin.sent_at
        self._metrics.exchange_lag.observe(max(lag_s, 0))
        for presence in bulletin.presences:
            # Ages carry over and times do not, so the replicas' clocks need not agree.
            presence.reported_at, presence.published_at = presence.reported_at + lag_s, 0.0
            presence.roles &= 15
            view.put(presence)
        for holds in bulletin.holds:
            for some in (holds.uploads, holds.jobs):
                some[:] = [Hold(each.until + lag_s, each.fade_s) for each in some]
            if holds.course:
                holds.course.received_at += lag_s
            holds.is_ours = False
            view.put_holds(holds)
        if bulletin.kind == "greeting":
            view.has_company, view.greeted_at = True, time.time()
            self._urgently(self._replies, site)
        elif bulletin.kind == "reply":
            view.replies += 1
            self._progress.set()


def _readings(site: Site, roles: int, state: State) -> tuple[float | None, float | None]:
    """The rate and the capacity that a twin sees at one of its sites."""
    rsu_mbps, station_mbps, _, _ = SLOT.unpack_from(state.series, -SLOT.size)
    if site[0] == "base_station":
        on_modems = [link.uplink_mbps for link in state.report.links if link.cell == site[1]]
        return on_modems[0] if on_modems else station_mbps, None
    rsu = state.report.rsu
    return (rsu_mbps, rsu.capacity_ghz) if rsu and roles & PRESENT and site[0] == "rsu" else (None, None)
