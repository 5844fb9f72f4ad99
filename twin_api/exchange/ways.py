"""A report's links and servers by name, and the site of each, which is where its load is counted."""

from twin_api.messages import Attempt, BaseStation, Link, Rsu, Server, Telemetry
from twin_api.store.keys import Site

AnyLink = Rsu | BaseStation


def links_of(report: Telemetry) -> dict[str, AnyLink]:
    """By the names that `via` and a decision use."""
    links: dict[str, AnyLink] = {"rsu": report.rsu} if report.rsu else {}
    if report.base_station:
        links["base_station"] = report.base_station
    for link in report.links:
        links[link.id] = link
    return links


def cell_of(link: AnyLink) -> str | None:
    return link.cell if type(link) is Link else link.id


def is_rated(link: AnyLink) -> bool:
    """Its rate was stated, or follows from a gain. An SNR only hints at one."""
    return link.uplink_mbps is not None or link.gain_db is not None


def link_site(link: AnyLink) -> Site | None:
    """None for a cell that the vehicle cannot name."""
    cell = cell_of(link)
    return None if cell is None else ("rsu" if type(link) is Rsu else "base_station", cell)


def via_of(server: Server) -> tuple[str, ...]:
    return (server.via,) if isinstance(server.via, str) else server.via


def has_rsu_server(report: Telemetry) -> bool:
    """Whether the RSU has a server of its own, besides those that are listed."""
    rsu, servers = report.rsu, report.servers
    return rsu is not None and (not servers or (rsu.capacity_ghz is not None and all(s.id != rsu.id for s in servers)))


def server_site(report: Telemetry, server_id: str | None) -> Site | None:
    """With no id, it is the only edge server that the report has."""
    rsu, servers = report.rsu, report.servers
    if server_id is None and len(servers) + has_rsu_server(report) == 1:
        server_id = servers[0].id if servers else rsu.id if rsu else None
    if server_id is None:
        return None
    is_listed = any(each.id == server_id for each in servers)
    return ("server" if is_listed or (servers and not (rsu and rsu.id == server_id)) else "rsu", server_id)


def way_of(attempt: Attempt, report: Telemetry) -> tuple[str | None, Site | None, str | None, Site | None]:
    """The link that an attempt is uploading on, and its server, each with its site. They are named as in `UnderWay`.

    Where it does not name its link, that is the first one that leads to its server.
    """
    if attempt.target == "local":
        return None, None, "", None
    links, site = links_of(report), server_site(report, attempt.server) if attempt.target == "mec" else None
    if attempt.link or attempt.state != "uploading":
        leading = [attempt.link] if attempt.state == "uploading" else []
    elif attempt.target == "cloud":
        leading = ["base_station", *(link.id for link in report.links if link.cloud)]
    else:
        leading = [*next((via_of(each) for each in report.servers if site and each.id == site[1]), ["rsu"])]
    name = next((each for each in leading if each in links), None)
    return name, link_site(links[name]) if name else None, site[1] if site else None, site


def helper_site(twin_id: str) -> Site:
    """Where the load on a vehicle's processor is counted, if it helps others."""
    return "server", twin_id


def sites_of(report: Telemetry, twin_id: str) -> list[Site]:
    rsu, station = report.rsu, report.base_station
    sites = [("server", server.id) for server in report.servers] if report.servers else []
    if rsu and rsu.id:
        sites.append(("rsu", rsu.id))
    if station and station.id:
        sites.append(("base_station", station.id))
    if report.links:
        sites += [("base_station", link.cell) for link in report.links if link.cell]
    if report.helps:
        sites.append(helper_site(twin_id))
    return sites
