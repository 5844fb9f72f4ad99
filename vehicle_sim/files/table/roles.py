"""Which column plays which role: from the user's map, from the header, or from a layout that the field knows."""

import re
from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass
from difflib import get_close_matches
from pathlib import Path

from offloading.errors import InputError
from vehicle_sim.files.formats import stem
from vehicle_sim.files.hints import Hints
from vehicle_sim.files.table import open_table
from vehicle_sim.files.table.base import NoTableError, Table, plain
from vehicle_sim.files.table.layouts import DataSet
from vehicle_sim.files.values.time_units import BY_ROLE

Names = Mapping[str, tuple[str, ...]]
"""Plain header names by role, the likeliest first."""

TIME: Names = {
    "time": (
        *("timesteptime", "time", "times", "timestamp", "datetime", "t", "ts", "seconds", "timesec", "unixtime"),
        *("epoch", "utc", "timems", "timestampms", "timestamps", "timeutc", "timestamputc", "elapsed", "elapseds"),
        *("timestep", "simtime", "gpstime", "globaltime", "timeus", "timestampus", "timens", "timestampns"),
    ),
    **dict.fromkeys(BY_ROLE, ()),
    "frame": ("frame", "frameid"),
    "date": ("date", "day"),
}
POSITION: Names = {
    "lat": ("lat", "latitude", "latdeg", "latitudedeg", "gpslat", "gpslatitude"),
    "lon": ("lon", "lng", "long", "longitude", "londeg", "longitudedeg", "gpslon", "gpslongitude"),
    "lat_e7": ("late7", "latitudee7"),
    "lon_e7": ("lone7", "lnge7", "longitudee7"),
    "lat_e6": ("late6", "latitudee6"),
    "lon_e6": ("lone6", "lnge6", "longitudee6"),
    "lat_lon": ("latlon", "latlng", "latlong"),
    "lon_lat": ("lonlat", "geometry", "geom", "wkt"),
    "x_m": ("vehiclex", "xm", "x", "easting", "xcenter", "posx", "xpos", "positionx", "personx", "containerx"),
    "y_m": ("vehicley", "ym", "y", "northing", "ycenter", "posy", "ypos", "positiony", "persony", "containery"),
}
SPEED: Names = {
    "speed_mps": ("vehiclespeed", "speedmps", "speedms", "velocitymps", "velocityms", "personspeed", "containerspeed"),
    "speed_kmh": ("speedkmh", "speedkph", "speedkmph", "velocitykmh"),
    "speed_mph": ("speedmph",),
    "speed": ("speed", "velocity", "averagespeed", "gpsspeed"),
}
VEHICLE_IDS = (
    *("vehicleid", "vehid", "vehicle", "carid", "car", "taxiid", "taxi", "cabid", "busid", "driverid", "trackid"),
    *("deviceid", "imsi", "ueid", "id", "agentid", "userid", "uid", "personid", "containerid"),
)
IN_DEGREES = ({"lat", "lon"}, {"lat_e7", "lon_e7"}, {"lat_e6", "lon_e6"}, {"lat_lon"}, {"lon_lat"})
ON_A_PLANE = {"x_m", "y_m"}
TIME_ROLES = ("time", *BY_ROLE)

KINDS = ("trace", "drive", "sites")
_UNUSED = "none"
_FROM_NAME = re.compile(r"file(?::([1-9]\d?))?", re.ASCII)
_NAMEABLE = ("id", "network")
"""The roles that a file's name can play."""


@dataclass(frozen=True)
class Schema:
    """The roles in one kind of table."""

    kind: str
    names: Names
    alternatives: Sequence[Sequence[set[str]]]
    """Of each group, one set of roles is used: the first that the map names, or else that the header has."""
    layouts: Sequence[DataSet] = ()


class ColumnMap:
    """The entries of --columns that concern one kind of table: those with its prefix, and maybe those with none."""

    def __init__(self, schema: Schema, text: str | None, unprefixed: bool = True) -> None:
        self.schema = schema
        self.entries: dict[str, str] = {}
        self._prefix = "" if unprefixed else f"{schema.kind}."
        for kind, role, column in entries_of(text):
            if kind != schema.kind and (kind or not unprefixed):
                continue
            if role not in schema.names:
                hint = "".join(f" (did you mean '{close}'?)" for close in get_close_matches(role, schema.names, n=1))
                raise InputError(
                    f"--columns: unknown role '{role}'{hint}; in a {schema.kind} file the roles are "
                    f"{', '.join(schema.names)}. A role for another file takes a prefix: {'., '.join(KINDS)}."
                )
            if not column or role in self.entries:
                raise InputError(f"--columns: give {role} one column, as in {role}=3 or {role}=Name")
            self.entries[role] = column

    def with_schema(self, schema: Schema) -> "ColumnMap":
        other = copy(self)
        other.schema = schema
        return other

    def advice(self, *entries: str) -> str:
        """The flag as this command would take it."""
        return "--columns " + ",".join(self._prefix + entry for entry in entries)

    def open(self, path: Path, hints: Hints, max_bytes: int | None = None) -> "Columns":
        known = {name for names in self.schema.names.values() for name in names}
        return Columns(open_table(path, known | set(map(plain, self.entries.values())), hints, max_bytes), self)


def entries_of(text: str | None) -> list[tuple[str, str, str]]:
    """The kind of file (or nothing), the role and the column of each entry of --columns."""
    entries = []
    for entry in filter(str.strip, (text or "").split(",")):
        key, _, column = (part.strip() for part in entry.partition("="))
        kind, _, role = key.lower().rpartition(".")
        if kind not in ("", *KINDS):
            raise InputError(f"--columns: unknown prefix in '{key}'; the prefixes are {'., '.join(KINDS)}.")
        entries.append((kind, role, column))
    return entries


class Columns(dict[str, int]):
    """A table's columns by role."""

    def __init__(self, table: Table, user_map: ColumnMap) -> None:
        schema = user_map.schema
        self.table, self.advice = table, user_map.advice
        self.named = set(user_map.entries)
        """The roles that the user gave."""
        self.from_name: dict[str, str] = {}
        """The roles that the file's name plays, with their values."""
        self.notes: list[str] = []
        """What was chosen by the look of the rows."""
        # Numbers for a file with no header mean that the user knows its layout better.
        own_layout = not table.header and self.named & {*TIME_ROLES, *POSITION}
        self.layout = None if own_layout else next((each for each in schema.layouts if each.fits(table)), None)
        from_layout = {role: column for _, role, column in entries_of(self.layout.columns if self.layout else None)}
        entries = from_layout | user_map.entries
        for role, names in schema.names.items():
            if (column := self._column(role, entries[role]) if role in entries else table.find(names)) is not None:
                self[role] = column
        given = {self[role] for role in entries if role in self}
        for role in [role for role in self if role not in entries and self[role] in given]:
            del self[role]
        for group in schema.alternatives:
            sources = (self.named & set(self), set(from_layout) & set(self))
            named = [roles for source in sources for roles in group if roles & source]
            whole = [roles for roles in group if roles <= set(self)]
            used = next(iter(named + whole + [roles for roles in group if roles & set(self)]), set())
            for unused in set.union(*group) - used:
                self.pop(unused, None)
        if "date" in self and self.first_of(TIME_ROLES) is None:
            self["time"] = self.pop("date")
        for pair in (*IN_DEGREES, ON_A_PLANE):
            if (found := pair & set(self)) and found != pair:
                (one,), (other,) = found, pair - found
                advice = self.advice(f"{other}={self._likeliest(other)}")
                raise InputError(f"{table.path}: {one} and {other} go together; add {advice}")
        if self.layout and not table.header:
            advice = self.advice(*self.layout.columns.split(","))
            self.notes.append(
                f"there is no header, and the rows look like {self.layout.name}, so they are read as {advice}"
            )

    def first_of(self, roles: Sequence[str] | Mapping[str, object]) -> str | None:
        return next((role for role in roles if role in self), None)

    @property
    def has_positions(self) -> bool:
        return self.first_of(POSITION) is not None

    def missing(self, what: str, *entries: str) -> NoTableError:
        return NoTableError(f"{self.table.path}: {what}; {self.table.contents()}. Say {self.advice(*entries)}")

    def describe(self) -> str:
        parts = [f"{role} from {self.table.name(column)}" for role, column in self.items()]
        return ", ".join(parts + [f"{role} from the file's name" for role in self.from_name])

    def _likeliest(self, role: str) -> str:
        """The unused column whose name is nearest to the role's, for advice."""
        header = [name for column, name in enumerate(self.table.header) if column not in self.values()]
        by_plain = {plain(name): name for name in header}
        close = [found for name in POSITION[role] for found in get_close_matches(name, by_plain, n=1, cutoff=0.8)]
        return by_plain[close[0]] if close else "COLUMN"

    def _column(self, role: str, name: str) -> int | None:
        table = self.table
        if name.isdecimal():
            if not 1 <= int(name) <= table.width:
                raise NoTableError(f"{table.path}: {role}={name}, but its columns are 1 to {table.width}")
            return int(name) - 1
        if (column := table.find([plain(name)])) is not None or name.lower() == _UNUSED:
            return column
        if role in _NAMEABLE and (match := _FROM_NAME.fullmatch(name.lower())):
            words = [stem(table.path), *re.split(r"[_. -]+", stem(table.path))]
            if (word := int(match[1] or 0)) >= len(words):
                raise NoTableError(f"{table.path}: {role}={name}, but its name has {len(words) - 1} word(s)")
            self.from_name[role] = words[word]
            return None
        has = table.contents() if table.header else "it has no header, so use numbers"
        raise NoTableError(f"{table.path}: no column '{name}' for {role}; {has}")
