"""Which column of a drive log plays which role: from the header, and from the user's map."""

from difflib import get_close_matches

from offloading.errors import InputError
from vehicle_sim.files.table import Table, plain

RATES_MBPS = {"uplink_mbps": 1.0, "uplink_mibps": 2**20 / 1e6, "uplink_kbps": 1e-3}
SIZES_MB = {"size_mb": 1.0, "size_mib": 2**20 / 1e6}
POSITION_NAMES = {
    "lat": ("lat", "latitude", "latdeg", "latitudedeg", "gpslat", "gpslatitude"),
    "lon": ("lon", "lng", "long", "longitude", "londeg", "longitudedeg", "gpslon", "gpslongitude"),
    "x_m": ("xm", "x", "easting"),
    "y_m": ("ym", "y", "northing"),
}


def _rate_names(*units: str) -> tuple[str, ...]:
    stems = ("uplink", "ul", "upload", "uplinkrate", "ulrate", "ulbitrate", "ulthroughput", "uplinkthroughput")
    return tuple(stem + unit for stem in stems for unit in units)


NAMES = {
    "time": (
        *("time", "times", "timestamp", "datetime", "t", "ts", "seconds", "timesec", "unixtime", "epoch", "utc"),
        *("timems", "timestampms", "timestamps", "timeutc", "timestamputc", "elapsed", "elapseds", "date"),
    ),
    **POSITION_NAMES,
    "speed_mps": ("speedmps", "speedms", "velocitymps", "velocityms"),
    "speed_kmh": ("speedkmh", "speedkph", "speedkmph", "velocitykmh"),
    "speed": ("speed", "velocity"),
    "cell": ("cell", "cellid", "servingcell", "cid", "eci", "ci", "pci"),
    "uplink_mbps": _rate_names("mbps", "mbits"),
    "uplink_mibps": _rate_names("mibps", "mibits"),
    "uplink_kbps": _rate_names("kbps", "kbits"),
    "snr_db": ("snrdb", "snr", "sinrdb", "sinr"),
    "rsrp_dbm": ("rsrpdbm", "rsrp"),
    "rsrq_db": ("rsrqdb", "rsrq"),
    "network": ("network", "operator", "operatorname"),
    "size_mb": ("sizemb", "uploadmb"),
    "size_mib": ("sizemib", "uploadmib"),
    "rtt_ms": ("rttms", "rtt", "pingms"),
}
"""Plain header names by role. A `speed` with no unit is checked against the positions."""

_ALTERNATIVES = (
    ({"lat", "lon"}, {"x_m", "y_m"}),
    ({"speed_mps"}, {"speed_kmh"}, {"speed"}),
    ({"uplink_mbps"}, {"uplink_mibps"}, {"uplink_kbps"}),
    ({"size_mb"}, {"size_mib"}),
)
"""Of each group, one set of roles is used: the first that the map names, or else that the header has."""


class MissingColumnError(InputError):
    """The file is not a log of the kind that the map describes."""


def parse_map(text: str | None) -> dict[str, str]:
    roles = [role for role in NAMES if role != "speed"]
    mapping: dict[str, str] = {}
    for entry in filter(str.strip, (text or "").split(",")):
        role, _, column = (part.strip() for part in entry.partition("="))
        if (role := role.lower()) not in roles:
            hint = "".join(f" (did you mean '{close}'?)" for close in get_close_matches(role, roles, n=1))
            raise InputError(f"--columns: unknown role '{role}'{hint}; the roles are {', '.join(roles)}")
        if not column or role in mapping:
            raise InputError(f"--columns: give {role} one column, as in {role}=3 or {role}=Name")
        mapping[role] = column
    return mapping


def assign_roles(table: Table, mapping: dict[str, str]) -> dict[str, int]:
    path = table.file.path
    columns = table.find_all({role: names for role, names in NAMES.items() if role not in mapping})
    columns |= {role: _column(table, role, name) for role, name in mapping.items() if not name.startswith("file:")}
    for group in _ALTERNATIVES:
        present = [roles for roles in group if roles & set(mapping)] or [
            roles for roles in group if roles & set(columns)
        ]
        for unused in set.union(*group) - (present[0] if present else set()):
            columns.pop(unused, None)
    if "snr_db" in mapping and not set(RATES_MBPS) & set(mapping):
        columns = {role: column for role, column in columns.items() if role not in RATES_MBPS}
    has = f"its columns are {', '.join(table.header)}" if table.header else "it has no header"
    if "time" not in columns:
        raise MissingColumnError(f"{path}: no time column; {has}. Name it with --columns time=NAME or time=NUMBER")
    if not {*RATES_MBPS, "snr_db"} & set(columns):
        raise MissingColumnError(
            f"{path}: no column is known to hold the uplink rate or the SNR; {has}. "
            "Name one, with its unit: --columns uplink_mbps=NAME (or uplink_mibps, uplink_kbps, snr_db)"
        )
    for one, other in (("lat", "lon"), ("x_m", "y_m")):
        if (one in columns) != (other in columns):
            raise InputError(f"{path}: {one} and {other} go together; name the other with --columns")
    return columns


def _column(table: Table, role: str, name: str) -> int:
    if name.isdecimal():
        if not 1 <= int(name) <= table.width:
            raise MissingColumnError(f"{table.file.path}: {role}={name}, but its columns are 1 to {table.width}")
        return int(name) - 1
    if (column := table.find([plain(name)])) is None:
        has = f"its columns are {', '.join(table.header)}" if table.header else "it has no header, so use numbers"
        raise MissingColumnError(f"{table.file.path}: no column '{name}' for {role}; {has}")
    return column
