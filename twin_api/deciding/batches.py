"""From twins and their tasks to the tables that a decision is made from."""

from collections.abc import Sequence
from math import nan

import msgspec

from offloading.classic.adapter import Background, Slots
from offloading.compiled import Records, from_bytes, table
from offloading.decide import Batch
from offloading.experience.memories import MEMORIES, Memory
from offloading.model.actions import CLOUD, LOCAL, MEC
from offloading.model.geometry import project_m, velocity_mps
from offloading.model.load import counted, weight
from offloading.model.names import code
from offloading.model.options import ASSUMED_GHZ, MAX_LINKS, NO_SITE, Link, Question, Server, Variant, Waypoint
from offloading.model.profile import Profiles
from twin_api import messages
from twin_api.deciding.questions import Asked, queue_behind, work_of
from twin_api.exchange.neighbours import Exchange
from twin_api.exchange.ways import AnyLink, cell_of, has_rsu_server, helper_site, is_rated, link_site, links_of, via_of
from twin_api.store.keys import Site
from twin_api.store.memories import BLANK
from twin_api.store.series import SLOT, rate_mbps
from twin_api.store.state import KeptRoute
from twin_api.store.twin import Twin

UNNAMED_RSU = "/"
"""Stands for the server of an RSU with no id, which its answer does not name."""

_NO_LINK = Link(0, 0, 0, False, False, 0, False, 0, 0, 0, 0, 0, 0, 0, 0, 0, NO_SITE)
_NO_LOCATION = messages.Location(nan, nan)
_NOBODY = (0.0, 0.0, 0)
_VIA_NONE = bytes(MAX_LINKS)


class Named(msgspec.Struct, gc=False):
    """What the tables hold only as numbers, for one link or server."""

    name: str | None
    site: Site | None


class _Surroundings(msgspec.Struct, gc=False):
    first_link: int
    end_link: int
    first_server: int
    end_server: int


class Batching:
    """One batch. `links`, `servers` and `variants` name the rows of its tables."""

    def __init__(self, asked: Sequence[Asked], exchange: Exchange, generation: int) -> None:
        self._asked, self._exchange, self._generation = asked, exchange, generation
        self.links, self.servers, self.variants = [Named(None, None)], list[Named](), list[str | None]()
        self._links, self._servers, self._variants = [_NO_LINK], list[Server](), list[Variant]()
        self._waypoints: list[Waypoint] = []
        self._sites: dict[object, int] = {None: NO_SITE}
        self._totals: dict[tuple[Site, float], tuple[float, float]] = {}
        self._memories: dict[Twin, bytes] = {}
        self._first_memory: dict[Twin, int] = {}
        self._surroundings: dict[tuple[int, float, bool], _Surroundings] = {}
        questions = table(Question, list(map(self._question, asked)))
        self.batch = Batch(
            questions=questions,
            profiles=from_bytes(Profiles, [each.twin.terms.row for each in asked]),
            links=table(Link, self._links),
            servers=table(Server, self._servers),
            variants=table(Variant, self._variants),
            memories=from_bytes(Memory, self._memories.values()),
            sites=len(self._sites),
            waypoints=table(Waypoint, self._waypoints),
        )

    def backgrounds(self) -> tuple[Records, Records]:
        """What a policy of three actions needs besides."""
        backgrounds = []
        for each in self._asked:
            report = each.state.report
            rsu, station = (code(link.id) if link else -1 for link in (report.rsu, report.base_station))
            queue = queue_behind(report, each.task)
            backgrounds.append(Background(*queue, each.waited_s, each.state.known_slots, rsu, station))
        return table(Background, backgrounds), from_bytes(Slots, [each.state.series for each in self._asked])

    def _question(self, asked: Asked) -> Question:
        twin, state, task = asked.twin, asked.state, asked.task
        if twin not in self._memories:
            self._first_memory[twin] = MEMORIES * len(self._memories)
            self._memories[twin] = twin.memories.table(self._generation)
        key = (id(state), asked.now, asked.is_plan)
        if state is not twin.state or (around := self._surroundings.get(key)) is None:
            around = self._surroundings[key] = self._add_surroundings(asked)
        where, first_variant = state.report.location or _NO_LOCATION, len(self._variants)
        self._add_variants(task)
        in_degrees, first_server, end_server = where.x_m is None, around.first_server, around.end_server
        if task.upload_only:
            first_server = self._add_store(asked, around) if task.via else end_server - 1
            end_server = first_server + 1
        question = Question(
            vehicle=code(twin.id),
            time_s=state.report.time_s + asked.age_s,
            age_s=asked.age_s,
            x=_known(where.lon if in_degrees else where.x_m),
            y=_known(where.lat if in_degrees else where.y_m),
            in_degrees=in_degrees,
            speed_mps=_known(where.speed_mps),
            heading_deg=_known(where.heading_deg),
            battery_j=twin.battery_j,
            deadline_s=task.deadline_s,
            waited_s=asked.waited_s if twin.terms.profile.waiting_is_delay or task.wait_s else 0.0,
            upload_only=task.upload_only,
            degraded=asked.degraded is not None,
            may_probe=self._memories[twin] is not BLANK,
            first_link=around.first_link,
            end_link=around.end_link,
            first_server=first_server,
            end_server=end_server,
            first_variant=first_variant,
            end_variant=len(self._variants),
            first_memory=self._first_memory[twin],
            asked_s=asked.now if asked.simulation else 0.0,
            wait_s=asked.wait_s,
        )
        if task.wait_s and twin.route:
            self._add_route(question, twin.route, state.report.location)
        return question

    def _add_route(self, question: Question, route: KeptRoute, where: messages.Location | None) -> None:
        """Not one in another form than a later report's position."""
        in_degrees = route.points[0].x_m is None
        if where is None or in_degrees == question.in_degrees:
            question.first_point, question.in_degrees = len(self._waypoints), in_degrees
            self._waypoints += waypoints_of(route.points)
            question.end_point, question.route_age_s = len(self._waypoints), question.time_s - route.given_s

    def _add_store(self, asked: Asked, around: _Surroundings) -> int:
        """The cloud, as only the task's own links lead to it. Returns its row."""
        leads = bytes([each.name in asked.task.via for each in self.links[around.first_link : around.end_link]])
        self.servers.append(Named(None, None))
        self._servers.append(msgspec.structs.replace(self._servers[around.end_server - 1], via=leads))
        return len(self._servers) - 1

    def _add_variants(self, task: messages.Task) -> None:
        """A variant has what it leaves out from its task, except that a kind of its own has gigacycles of its own."""
        self._add_variant(None, 1.0, task.where, task.size_mb, task.result_mb, task.gigacycles, task.kind)
        for each in task.variants:
            gigacycles = task.gigacycles if each.gigacycles is None and each.kind is None else each.gigacycles
            result_mb = task.result_mb if each.result_mb is None else each.result_mb
            size_mb, kind = each.size_mb or task.size_mb, each.kind or task.kind
            self._add_variant(each.name, each.quality, each.where, size_mb, result_mb, gigacycles, kind)

    def _add_variant(
        self,
        name: str | None,
        quality: float,
        where: str | None,
        size_mb: float,
        result_mb: float,
        gigacycles: float | None,
        kind: str | None,
    ) -> None:
        size_mb, taken_gigacycles = work_of(size_mb, gigacycles)
        variant = Variant(
            name=code(name),
            quality=quality,
            size_mb=size_mb,
            result_mb=result_mb,
            gigacycles=taken_gigacycles,
            sized=gigacycles is not None,
            kind=code(kind),
            in_car=where != "server",
            on_server=where != "car",
        )
        self.variants.append(name)
        self._variants.append(variant)

    def _add_surroundings(self, asked: Asked) -> _Surroundings:
        """The servers are the car, the edge servers, and last the cloud."""
        twin, state = asked.twin, asked.state
        report, profile, links = state.report, twin.terms.profile, links_of(state.report)
        first_link, first_server = len(self._links), len(self._servers)
        for name, link in links.items():
            self._add_link(asked, name, link)

        car = Server(round(profile.cpu_ghz * 1000), LOCAL, profile.cpu_ghz, True, 0.0, _VIA_NONE, 0.0, 0, NO_SITE)
        self._add_server(asked, car, "", helper_site(twin.id) if report.helps else None)
        if report.rsu and has_rsu_server(report):
            rsu, (_, _, capacity_ghz, _) = report.rsu, SLOT.unpack_from(state.series, -SLOT.size)
            own = Server(code(rsu.id), MEC, capacity_ghz, rsu.capacity_ghz is not None, nan, b"\1", 0.0, 0, NO_SITE)
            self._add_server(asked, own, rsu.id or UNNAMED_RSU, link_site(rsu))
        for each in report.servers:
            via, is_stated = via_of(each), each.capacity_ghz is not None
            leads, ghz = bytes([name in via for name in links]), _known(each.capacity_ghz, ASSUMED_GHZ)
            listed = Server(code(each.id), MEC, ghz, is_stated, _known(each.rtt_s), leads, 0.0, 0, NO_SITE)
            self._add_server(asked, listed, each.id, ("server", each.id))
        leads = bytes([link.to_cloud for link in self._links[first_link:]])
        self.servers.append(Named(None, None))
        self._servers.append(Server(0, CLOUD, profile.cloud.cpu_ghz, True, nan, leads, 0.0, 0, NO_SITE))
        return _Surroundings(first_link, len(self._links), first_server, len(self._servers))

    def _add_link(self, asked: Asked, name: str, given: AnyLink) -> None:
        twin, report = asked.twin, asked.state.report
        profile, site, where = twin.terms.profile, link_site(given), report.location
        uploads, _, neighbours = self._others(asked, site)
        for each in () if asked.is_plan else twin.under_way:
            uploads += weight(*each.upload, asked.now) if each.link == name else 0.0
        band_mhz = profile.radio.rsu_bandwidth_mhz if name == "rsu" else profile.radio.base_station_bandwidth_mhz
        link = Link(
            name=code(name),
            cell=code(cell_of(given)),
            network=code(given.network),
            to_rsu=name == "rsu",
            to_cloud=report.cloud and name == "base_station",
            rate_mbps=rate_mbps(given, band_mhz, profile),
            rated=is_rated(given),
            snr_db=_known(given.snr_db),
            rsrp_dbm=_known(given.rsrp_dbm),
            rtt_s=given.rtt_s,
            price_per_mb=0.0,
            east_m=nan,
            north_m=nan,
            radius_m=nan,
            load=counted(uploads),
            neighbours=neighbours,
            site=self._site(asked, site or (twin, "link", name)),
        )
        if type(given) is messages.Link:  # Modems with no network are told apart by their names.
            link.network, link.to_cloud, link.price_per_mb = link.network or link.name, given.cloud, given.price_per_mb
            if any(each.vehicle and each.id == given.cell for each in report.servers):
                link.is_direct = True
                self._place_helper(asked, given, link)
        elif type(given) is messages.Rsu and where and given.radius_m:
            link.east_m, link.north_m, link.radius_m = *_offset_m(where, given), given.radius_m
        self.links.append(Named(name, site))
        self._links.append(link)

    def _place_helper(self, asked: Asked, given: messages.Link, link: Link) -> None:
        """Where the helper's twin says that it was, at the time of this vehicle's report."""
        state, where, helper = asked.state, asked.state.report.location, given.cell or ""
        told = self._exchange.view(helper_site(helper)).holds.get(helper)
        if not (told and (course := told.course) and where and given.range_m):
            return
        later_s = state.report.time_s - course.time_s if asked.simulation else state.received_at - course.received_at
        drift = velocity_mps(_known(course.location.speed_mps), _known(course.location.heading_deg))
        (east_m, north_m), link.radius_m = _offset_m(where, course.location), given.range_m
        link.east_m, link.north_m = east_m - drift[0] * later_s, north_m - drift[1] * later_s
        link.drift_east_mps, link.drift_north_mps = drift

    def _add_server(self, asked: Asked, server: Server, name: str, site: Site | None) -> None:
        _, jobs, server.neighbours = self._others(asked, site)
        for each in () if asked.is_plan else asked.twin.under_way:
            jobs += weight(*each.job, asked.now) if each.server == name else 0.0
        server.load = counted(jobs)
        server.site = self._site(asked, ("jobs", site) if site else (asked.twin, "server", name))
        self.servers.append(Named(name, site))
        self._servers.append(server)

    def _others(self, asked: Asked, site: Site | None) -> tuple[float, float, int]:
        """Other vehicles' uploads and jobs there, and how many are about."""
        if site is None:
            return _NOBODY
        view, ttl_s, twin_id, now = self._exchange.view(site), self._exchange.ttl_s, asked.twin.id, asked.now
        if (site, now) not in self._totals:
            self._totals[site, now] = view.load(now, ttl_s)
        (uploads, jobs), (own_uploads, own_jobs) = self._totals[site, now], view.load_of(twin_id, now, ttl_s)
        return uploads - own_uploads, jobs - own_jobs, view.others(twin_id)[0]

    def _site(self, asked: Asked, key: object) -> int:
        """A plan is for no one moment, so it neither meets the batch's other choices nor is met by them."""
        return NO_SITE if asked.is_plan else self._sites.setdefault(key, len(self._sites))


def waypoints_of(route: messages.Route) -> list[Waypoint]:
    return [
        Waypoint(each.in_s, _known(each.x_m, _known(each.lon)), _known(each.y_m, _known(each.lat))) for each in route
    ]


def _known(value: float | None, otherwise: float = nan) -> float:
    return otherwise if value is None else value


def _offset_m(where: messages.Location, centre: messages.Rsu | messages.Location) -> tuple[float, float]:
    if where.x_m is not None:
        return where.x_m - _known(centre.x_m), _known(where.y_m) - _known(centre.y_m)
    return project_m(where.lat, where.lon, _known(centre.lat), _known(centre.lon))  # type: ignore[arg-type, return-value]
