"""Finding twins by site, place, state and age, without reading the others.

Each bucket has one sorted set. A twin is in it several times, under a letter and its id, and each score is a range's
base plus one coarse fact. So a change is one ZADD, and a question is a few ranges. They give candidates, which are
then read and checked exactly.
"""

import math
import time
from typing import NamedTuple, get_args
from zlib import crc32

from offloading.model.geometry import EARTH_RADIUS_M
from twin_api.answers import State as Doing
from twin_api.messages import MAX_LINKS, MAX_SERVERS, Telemetry
from twin_api.store.state import State

WRITE = b"@"
"""Among a twin's pending writes, this and a letter stand for one of its scores."""
LISTED, RECENT, PLACE = b"@l", b"@t", b"@p"
SITES = tuple(b"@%c" % (ord("A") + number) for number in range(3 + MAX_SERVERS + MAX_LINKS))
"""For the server of a job that was left behind, the two links, the servers within reach, and the modems' cells."""
LEFT_BEHIND = SITES[0]
NAMES = frozenset((LISTED, RECENT, PLACE, *SITES))
LETTERS = b"".join(name.removeprefix(WRITE) for name in sorted(NAMES))
LISTED_SCORE = b"0"
"""A twin without it has not had all its scores written, and is a candidate for every question."""
AGE_STEP_S = 10
"""A twin's score for its age is written once in this long."""

_RANGE = 2**33
_SITE_BASE, _PLACE_BASE = _RANGE, 2 * _RANGE
_STATE_BASES = {state: (3 + number) * _RANGE for number, state in enumerate(get_args(Doing))}
_CELLS_A_DEGREE = 100
_COLUMNS = 360 * _CELLS_A_DEGREE + 1
_MOST_ROWS = 40
"""Past this many rows of cells, about 45 km, a circle is looked for as one band of latitudes."""

Ranges = list[tuple[int, int]]


def doing(report: Telemetry) -> Doing:
    return report.activity.state if report.activity else "idle"


def site_ids(report: Telemetry) -> list[str | None]:
    """In the order of SITES."""
    rsu, station = report.rsu, report.base_station
    links = (rsu.id if rsu else None, station.id if station else None)
    ids = [left_behind(report), *links, *[server.id for server in report.servers]]
    if report.links:
        ids += [None] * (MAX_SERVERS - len(report.servers)) + [link.cell for link in report.links]
    return ids


def left_behind(report: Telemetry) -> str | None:
    """The server that has the vehicle's job, unless it is its RSU's own."""
    site = report.activity.site if report.activity else None
    return None if report.rsu and site == report.rsu.id else site


def site_score(site: str | None) -> bytes:
    return b"" if site is None else b"%d" % (_SITE_BASE + crc32(site.encode()))


def recent_score(state: State) -> bytes:
    return b"%d" % (_STATE_BASES[doing(state.report)] + state.received_at // AGE_STEP_S % _RANGE)


def place_score(report: Telemetry) -> bytes:
    where = report.location
    if where is None or where.lat is None or where.lon is None:
        return b""
    return b"%d" % (_PLACE_BASE + _row(where.lat) * _COLUMNS + _column(where.lon))


def scores(state: State | None) -> dict[bytes, bytes]:
    """All of a twin's."""
    found = {LISTED: LISTED_SCORE}
    if state:
        found[RECENT] = recent_score(state)
        if place := place_score(state.report):
            found[PLACE] = place
        found |= {name: site_score(site) for name, site in zip(SITES, site_ids(state.report), strict=False) if site}
    return found


class Circle(NamedTuple):
    lat: float
    lon: float
    radius_m: float

    def holds(self, lat: float, lon: float) -> bool:
        """By the haversine formula."""
        here, there = math.radians(self.lat), math.radians(lat)
        across = math.cos(here) * math.cos(there) * math.sin(math.radians(lon - self.lon) / 2) ** 2
        half_chord = math.sqrt(min(math.sin((there - here) / 2) ** 2 + across, 1))
        return 2 * EARTH_RADIUS_M * math.asin(half_chord) <= self.radius_m

    def ranges(self) -> Ranges:
        reach = math.degrees(self.radius_m / EARTH_RADIUS_M)
        south, north = max(self.lat - reach, -90), min(self.lat + reach, 90)
        width = reach / math.cos(math.radians(max(abs(south), abs(north))))
        starts = range(_PLACE_BASE + _row(south) * _COLUMNS, _PLACE_BASE + _row(north) * _COLUMNS + 1, _COLUMNS)
        if len(starts) > _MOST_ROWS or abs(self.lon) + width >= 180:
            return [(starts[0], starts[-1] + _COLUMNS - 1)]
        return [(start + _column(self.lon - width), start + _column(self.lon + width)) for start in starts]


class Filter(NamedTuple):
    """A twin must pass every part that is given. One that has never reported passes none."""

    site: str | None = None
    state: Doing | None = None
    max_age_s: float | None = None
    near: Circle | None = None

    def passes(self, state: State | None) -> bool:
        if state is None:
            return self == Filter()
        report, where = state.report, state.report.location
        lat, lon = (where.lat, where.lon) if where else (None, None)
        return (
            (self.site is None or self.site in site_ids(report))
            and self.state in (None, doing(report))
            and (self.max_age_s is None or time.time() - state.received_at <= self.max_age_s)
            and (self.near is None or (lat is not None and lon is not None and self.near.holds(lat, lon)))
        )

    def ranges(self) -> list[Ranges]:
        """A candidate has a score in one range of each list."""
        lists = [self.near.ranges()] if self.near else []
        if self.site is not None:
            lists.append([(score := int(site_score(self.site)), score)])
        if self.state or self.max_age_s is not None:
            oldest = 0 if self.max_age_s is None else max(int((time.time() - self.max_age_s) // AGE_STEP_S), 0)
            bases = [_STATE_BASES[self.state]] if self.state else _STATE_BASES.values()
            lists.append([(base + oldest, base + _RANGE - 1) for base in bases])
        return lists


def _row(lat: float) -> int:
    return int((lat + 90) * _CELLS_A_DEGREE)


def _column(lon: float) -> int:
    return int((lon + 180) * _CELLS_A_DEGREE)
