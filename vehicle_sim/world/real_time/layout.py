"""What stays in place on one road: each vehicle's links, the cells, the servers and the kinds of task."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from offloading.arrays import Floats
from offloading.compiled import Records, dtype_of, table, zeros
from offloading.errors import InputError
from offloading.model.names import code
from offloading.model.profile import Profiles
from vehicle_sim.mobility import NONE, Sites
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.mobility.ring import Ring
from vehicle_sim.real_time_settings import MOST_SERVERS, direct_names
from vehicle_sim.world.real_time.tables import CELLULAR, DIRECT, RSU, Cell, Kind, Machine, Modem, Way
from vehicle_sim.world.road import Road

_RING_STATION_REACH = math.sqrt(0.5)
"""Of their spacing: as far as the corner of a square cell."""


class Network(NamedTuple):
    """The cells that one link of every vehicle can be in, and what sets its signal there."""

    first_cell: int
    sites: int
    """On a road that is not shared, each vehicle has a copy of them all."""
    offset_m: float
    margin_db: float
    bandwidth_mhz: Floats | float
    rtt_s: float


class RoadLayout:
    """The tables, and the names that their rows hold only as codes.

    Link 0 leads to an RSU and link 1 to a base station. The operators' follow, or a drive's other logs, and last the
    direct ones. Cell c has server c, if it has any.
    """

    def __init__(self, road: Road) -> None:
        self._road, scenario, mobility = road, road.scenario, road.mobility
        self.profiles: Records = np.ascontiguousarray(road.profiles.T).view(dtype_of(Profiles))[:, 0]
        self.cell_names: list[str] = []
        self._cells: list[Records] = [zeros(Cell, 0)]
        self.networks: list[Network] = []
        if isinstance(mobility, Drives):
            self._add_logs(mobility)
        else:
            self._add_networks()
        self.first_direct_cell = len(self.cell_names)
        self.cells = np.concatenate([*self._cells, self._blank_cells(road.seats)])
        self.server_names = [*self.cell_names[: self.first_shared], *(each.name for each in scenario.servers)]
        self.first_car = len(self.server_names)
        self.cells["servers"][self.first_direct_cell :, 0] = self.first_car + np.arange(road.seats)
        self.cells["radius_m"][self.first_direct_cell :] = scenario.direct.range_m
        at_cells = [Machine(code(name), 0, scenario.edge.rtt_s) for name in self.server_names[: self.first_shared]]
        shared = [Machine(code(each.name), each.capacity_ghz, each.rtt_s) for each in scenario.servers]
        cars = [Machine(0, ghz, scenario.direct.rtt_s) for ghz in self.profiles["cpu_ghz"].tolist()]
        self.servers = table(Machine, [*at_cells, *shared, *cars])
        self._add_kinds()

    def _add_networks(self) -> None:
        road, scenario, profiles = self._road, self._road.scenario, self.profiles
        channel, (rsus, stations) = scenario.channel, _sites(road)
        self._add_network(rsus, channel.rsu_offset_m, channel.rsu_margin_db, profiles["rsu_bandwidth_mhz"], 0.0)
        self.first_shared = len(self.cell_names)
        if len(rsus.ids):
            reached = min(1 + scenario.edge.neighbours, len(rsus.ids))
            points = np.column_stack([rsus.x_m, rsus.y_m])
            nearest = KDTree(points).query(points, list(range(1, reached + 1)))[1]
            own = np.arange(len(points))[:, None]
            nearest = np.where(nearest == own, nearest[:, :1], nearest)  # Two may stand in one place.
            nearest[:, :1] = own
            copies = np.arange(0, self.first_shared, len(points))
            self._cells[-1]["servers"][:, :reached] = (copies[:, None, None] + nearest).reshape(-1, reached)
        band_mhz, offset_m = profiles["base_station_bandwidth_mhz"], channel.base_station_offset_m
        self._add_network(stations, offset_m, channel.base_station_margin_db, band_mhz, channel.cloud_rtt_s)
        links = [("rsu", RSU, 0.0), ("base_station", CELLULAR, 0.0)]
        for each in scenario.operators:
            masts = _between(stations, each.name, road)
            self._add_network(masts, offset_m, each.margin_db, each.bandwidth_mhz, each.cloud_rtt_s)
            links.append((each.name, CELLULAR, each.price_per_mb))
        links += [(name, DIRECT, 0.0) for name in direct_names(scenario.direct)]
        networks = [None, None, *("direct" if kind == DIRECT else name for name, kind, _ in links[2:])]
        self._set_modems(links, [networks] * road.seats)

    def _add_network(self, sites: Sites, offset_m: float, margin_db: float, band: Floats | float, rtt_s: float) -> None:
        road, count = self._road, len(sites.ids)
        self.networks.append(Network(len(self.cell_names), count, offset_m, margin_db, band, rtt_s))
        suffixes = [""] if road.shared else [f"@{seat}" for seat in range(road.seats)]
        cells = self._add_cells([name + suffix for suffix in suffixes for name in sites.ids])
        for column in ("x_m", "y_m", "radius_m"):
            cells[column] = np.tile(getattr(sites, column), len(suffixes))

    def _add_logs(self, drives: Drives) -> None:
        """Each log has cells of its own, and a server at each."""
        most, shared = max(map(len, drives.links)), len(self._road.scenario.servers)
        if most + shared > MOST_SERVERS:
            raise InputError(
                f"{most} logs together and {shared} servers are more than a report's {MOST_SERVERS} servers"
            )
        self.first_cells: list[list[int]] = [[] for _ in drives.links]
        for seat, logs in enumerate(drives.links):
            for number, log in enumerate(logs):
                self.first_cells[seat].append(first := len(self.cell_names))
                cells = self._add_cells([f"log{seat}.{number}-cell{cell}" for cell in range(log.cell.max() + 1)])
                cells["servers"][:, 0] = first + np.arange(len(cells))
        self.first_shared = len(self.cell_names)
        names = ["base_station", *(f"modem-{number + 1}" for number in range(1, most))]
        networks = [
            [None, *(log.network or None for log in logs), *[None] * (most - len(logs))] for logs in drives.links
        ]
        self._set_modems([("rsu", RSU, 0.0), *((name, CELLULAR, 0.0) for name in names)], networks)

    def _set_modems(self, links: Sequence[tuple[str, int, float]], networks: Sequence[Sequence[str | None]]) -> None:
        """A twin knows a further modem with no network by its name."""
        self.link_names, self.network_names = [name for name, _, _ in links], networks
        has_cloud = self._road.scenario.channel.cloud
        self.modems = table(
            Modem,
            [
                Modem(
                    kind,
                    code(name),
                    code(network or (name if link > 1 else None)),
                    price,
                    has_cloud and kind == CELLULAR,
                )
                for of_seat in networks
                for link, ((name, kind, price), network) in enumerate(zip(links, of_seat, strict=True))
            ],
        )

    def _add_cells(self, names: list[str]) -> Records:
        self._cells.append(cells := self._blank_cells(len(names)))
        self.cell_names += names
        cells["name"] = [code(name) for name in names]
        return cells

    def _blank_cells(self, count: int) -> Records:
        cells = zeros(Cell, count)
        cells["x_m"] = cells["y_m"] = cells["radius_m"] = math.nan
        cells["servers"] = NONE
        return cells

    def _add_kinds(self) -> None:
        """A variant with other work is a kind of its own to the twins, since its run takes another time."""
        kinds, ways, first_kinds = list[Kind](), list[Way](), []
        self.way_names: list[tuple[str | None, str]] = []
        for each in self._road.classes:
            first_kinds.append(len(kinds))
            for number, kind in enumerate(each.tasks):
                name, first = kind.name or f"{each.name}-{number}", len(ways)
                ways.append(Way(0, code(name), 1.0, 1.0, 1.0, not kind.upload_only, True))
                self.way_names.append((None, name))
                for other in kind.variants if self._road.scenario.decisions.variants else ():
                    its_kind = name if other.work_factor == 1 else f"{name}:{other.name}"
                    figures = (other.quality, other.size_factor, other.work_factor)
                    in_car = other.where != "server" and not kind.upload_only
                    ways.append(Way(code(other.name), code(its_kind), *figures, in_car, other.where != "car"))
                    self.way_names.append((other.name, its_kind))
                kinds.append(Kind(first, len(ways), kind.result_mb, kind.drop_late, kind.upload_only, kind.wait_s))
        self.kinds, self.ways = table(Kind, kinds), table(Way, ways)
        self.first_kind = np.array(first_kinds)[self._road.class_of]


def _sites(road: Road) -> tuple[Sites, Sites]:
    """On the ring, those that this seed has built, with cells that overlap."""
    mobility, layout = road.mobility, road.scenario.road
    if not isinstance(mobility, Ring):
        return mobility.rsus, mobility.base_stations
    *_, rsus, stations = mobility.draw(road.rng("mobility"))

    def built(sites: Sites, by_cell: Records, radius_m: float) -> Sites:
        kept = by_cell[by_cell != NONE]
        return Sites([sites.ids[at] for at in kept], sites.x_m[kept], sites.y_m[kept], np.full(len(kept), radius_m))

    return (
        built(mobility.rsus, rsus, max(layout.rsu_radius_m, layout.rsu_spacing_m / 2)),
        built(mobility.base_stations, stations, _RING_STATION_REACH * layout.base_station_spacing_m),
    )


def _between(stations: Sites, name: str, road: Road) -> Sites:
    """Half a spacing to each side of every base station: along the ring, or on a map along both diagonals."""
    sides = np.array([-1, 1] if isinstance(road.mobility, Ring) else [-1 - 1j, -1 + 1j, 1 - 1j, 1 + 1j])
    around = (stations.x_m + 1j * stations.y_m)[:, None] + sides * road.scenario.road.base_station_spacing_m / 2
    points, first = np.unique(around.round(3), return_index=True)
    names = [f"{name}-{number}" for number in range(len(points))]
    return Sites(names, points.real, points.imag, stations.radius_m[first // len(sides)])
