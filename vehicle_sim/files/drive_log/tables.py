"""A drive log as a table, of one vehicle or several."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from vehicle_sim.files.drive_log.links import LINK_NAMES, LINK_ROLES, RATES_MBPS, link_values
from vehicle_sim.files.drive_log.readings import RawLog
from vehicle_sim.files.formats import stem
from vehicle_sim.files.hints import Hints, Warn
from vehicle_sim.files.table import Batch, Table
from vehicle_sim.files.table.base import NoTableError
from vehicle_sim.files.table.layouts import DEGREES, UNIX_S, WHOLE, DataSet, shaped
from vehicle_sim.files.table.positions import IF_NOT_DEGREES, Positions
from vehicle_sim.files.table.roles import (
    IN_DEGREES,
    ON_A_PLANE,
    POSITION,
    SPEED,
    TIME,
    TIME_ROLES,
    VEHICLE_IDS,
    Columns,
    Schema,
)
from vehicle_sim.files.table.times import RowCount, Times, date_order, times_of
from vehicle_sim.files.values.dates import DAY_S
from vehicle_sim.files.values.numbers import MISSING, parse_number
from vehicle_sim.files.values.time_units import CLOCK_TIMES, DATES, FRAMES

Texts = NDArray[np.object_]

_SIZES_MB = {"size_mb": 1.0, "size_mib": 2**20 / 1e6}
_EXTRAS = ("snr_db", "rsrp_dbm", "rsrq_db", *_SIZES_MB)
_TEXTS = ("id", "cell", "node", "network")
_DEGREES = {"lon": (-180, 360), "lat": (-90, 90)}
_RANGES = {
    **dict.fromkeys(SPEED, (0, 1000)),
    **dict.fromkeys(_SIZES_MB, (0, 1e6)),
    **dict.fromkeys((*RATES_MBPS, "uplink", "bytes"), (0, 1e15)),
    **dict.fromkeys(("rtt_ms", "interval_ms"), (0, 1e7)),
}
"""In these, -1 is how phones and ping tools say "unknown"."""


def _is_riiser(table: Table) -> bool:
    """The last column is the step of the second."""
    if not shaped(UNIX_S, WHOLE, DEGREES, DEGREES, WHOLE, WHOLE)(table):
        return False
    clock_ms, interval_ms = ([int(cell) for cell in table.sample(column) if cell.isdecimal()] for column in (1, 5))
    return len(clock_ms) > 1 and np.diff(clock_ms).tolist() == interval_ms[1:]


SCHEMA = Schema(
    "drive",
    {
        "id": VEHICLE_IDS,
        **TIME,
        **POSITION,
        **SPEED,
        "cell": ("cell", "cellid", "servingcell", "cid", "eci", "ci", "pci"),
        "node": ("node", "nodehex", "enb", "enbid", "enodeb", "enodebid", "gnb", "gnbid"),
        **LINK_NAMES,
        "network": ("network", "operator", "operatorname"),
        "size_mb": ("sizemb", "uploadmb"),
        "size_mib": ("sizemib", "uploadmib"),
        "rtt_ms": ("rttms", "rtt", "pingms"),
    },
    alternatives=(
        [{role} for role in TIME_ROLES],
        [*IN_DEGREES, ON_A_PLANE],
        *([{role} for role in group] for group in (SPEED, _SIZES_MB, ("snr_db", "snr_linear"))),
        [{role} for role in (*RATES_MBPS, "bytes", "uplink")],
    ),
    layouts=[DataSet("the HSDPA logs of Riiser and others", "time_ms=2,lat=3,lon=4,bytes=5,interval_ms=6", _is_riiser)],
)


def read_table(columns: Columns, hints: Hints, warn: Warn) -> Iterator[RawLog]:
    table, times = columns.table, times_of(columns, hints, date_order(lambda: [columns], hints, warn))
    _choose_link(columns)
    positions = Positions(columns, hints.coordinates) if columns.has_positions else None
    parts = [_read_batch(columns, times, positions, batch) for batch in table.batches()]
    if not parts:
        raise InputError(f"{table.path} has no complete row")
    values = {role: np.concatenate([numbers[role] for numbers, _ in parts]) for role in parts[0][0]}
    texts = {role: np.concatenate([words[role] for _, words in parts]) for role in parts[0][1]}
    time_s, vehicles = values.pop("time"), _vehicles(columns, texts)
    if isinstance(times, Times):
        time_s = _in_seconds(columns, times, time_s, vehicles, hints)
    counts = table.counts
    values, link_form = link_values(columns, values, time_s, list(vehicles.values()), counts, warn)
    if role := columns.first_of(_SIZES_MB):
        values["upload_mb"] = values.pop(role) * _SIZES_MB[role]
    for note in columns.notes:
        warn(note)
    facts = {"format": f"drive log: {table.describe()}", "columns": columns.describe(), "link": link_form}
    for name, rows in vehicles.items():
        networks = Counter(filter(None, texts["network"][rows])) if "network" in texts else Counter()
        yield RawLog(
            path=table.path,
            name=name,
            time_s=time_s[rows],
            values={role: each[rows] for role, each in values.items()},
            facts=facts,
            time_unit=times.unit,
            counts=counts,
            cells=_cells(texts, rows),
            network=columns.from_name.get("network") or max(networks, key=networks.__getitem__, default=""),
            end_s=time_s[rows][-1] + hints.row_s if hints.row_s else None,
            utc_offset_s=times.utc_offset_s,
        )
        counts = Counter()  # The file's counts go with its first vehicle.


def _choose_link(columns: Columns) -> None:
    """A rate with a unit is the truth. Failing that, or if the user names only the SNR, it comes from the SNR."""
    rate, snr = columns.first_of((*RATES_MBPS, "bytes", "uplink")), columns.first_of(("snr_db", "snr_linear"))
    if rate and snr and rate not in columns.named and (snr in columns.named or rate not in RATES_MBPS):
        del columns[rate]
    if not rate and not snr:
        roles = ", ".join([*list(RATES_MBPS)[1:], "bytes", "snr_db"])
        error = columns.missing("no column is known to hold the uplink rate or the SNR", "uplink_mbps=COLUMN")
        raise NoTableError(f"{error}, or name it with its unit: {roles}")
    for role, partner in (("interval_ms", "bytes"), ("node", "cell")):
        if partner not in columns:
            columns.pop(role, None)


def _read_batch(
    columns: Columns, times: Times | RowCount, positions: Positions | None, batch: Batch
) -> tuple[dict[str, Floats], dict[str, Texts]]:
    numbers = {"time": times.seconds(batch)}
    if positions and positions.in_degrees:
        for (role, (low, high)), values, column in zip(
            _DEGREES.items(), positions.of(batch), positions.columns, strict=True
        ):
            problem = f"is outside the range of {role}, {low} to {high}; {IF_NOT_DEGREES}"
            batch.refuse((values < low) | (values > high), column, problem)
            numbers[role] = values
    elif positions:
        numbers["x_m"], numbers["y_m"] = positions.of(batch)
    for role, column in columns.items():
        if role not in _RANGES and role not in LINK_NAMES:
            continue
        is_extra = role in _EXTRAS and role not in columns.named and role != columns.first_of(LINK_ROLES)
        numbers[role] = values = _extra(batch, column, role) if is_extra else batch.numbers(column)
        if role in _RANGES:
            numbers[role] = _within(batch, column, role, np.where(values == -1, np.nan, values), *_RANGES[role])
    texts = {
        role: np.array(["" if text.lower() in MISSING else text for text in batch.texts(columns[role])], dtype=object)
        for role in _TEXTS
        if role in columns
    }
    return numbers, texts


def _extra(batch: Batch, column: int, role: str) -> Floats:
    """A column that nobody asked for and nothing needs must not stop the log."""
    marks, values = batch.table.marks(column), np.full(len(batch.lines), np.nan)
    for row, text in enumerate(batch.texts(column)):
        try:
            values[row] = parse_number(text, marks)
        except ValueError:
            batch.table.counts[f"unreadable values of {role} taken as missing"] += 1
    return values


def _within(batch: Batch, column: int, role: str, values: Floats, low: float, high: float) -> Floats:
    batch.refuse((values < low) | (values > high), column, f"is outside the range of {role}, {low:g} to {high:g}")
    return values


def _vehicles(columns: Columns, texts: dict[str, Texts]) -> dict[str, Ints | slice]:
    """The rows of each vehicle, by its name. A file with one vehicle gives it its own."""
    name = columns.from_name.get("id", stem(columns.table.path))
    rows: dict[str, list[int]] = {}
    for row, vehicle in enumerate(texts.get("id", ())):
        rows.setdefault(str(vehicle), []).append(row)
    if len(rows.keys() - {""}) < 2:
        return {name: slice(None)}
    if "id" not in columns.named and 2 * len(rows) > len(texts["id"]):
        columns.notes.append(f"{columns.table.name(columns.pop('id'))} differs in most rows, so it names no vehicle")
        return {name: slice(None)}
    columns.table.counts["rows with no id set aside"] += len(rows.pop("", ()))
    return {f"{name}-{vehicle}": np.array(each) for vehicle, each in rows.items()}


def _in_seconds(
    columns: Columns, times: Times, time: Floats, vehicles: dict[str, Ints | slice], hints: Hints
) -> Floats:
    table = columns.table
    if times.unit == FRAMES:
        if not hints.fps:
            raise InputError(f"{table.path} counts time in frames; give --fps")
        return time / hints.fps
    known = time[~np.isnan(time)]
    in_minutes = times.unit in (CLOCK_TIMES, DATES) and (known % 60 == 0).all()
    for rows in vehicles.values():
        own = time[rows]
        timed = ~np.isnan(own)
        if in_minutes and len(np.unique(own[timed])) < timed.sum():
            problem = "has whole minutes only; a spreadsheet may have dropped the seconds"
            raise InputError(f"{table.path}: {table.name(times.column)} {problem}")
        if times.unit == CLOCK_TIMES and known.max(initial=0) < DAY_S:
            own[timed] = np.unwrap(own[timed], period=DAY_S)  # A clock that passes midnight.
            time[rows] = own
    return time


def _cells(texts: dict[str, Texts], rows: Ints | slice) -> list[str] | None:
    """Some loggers number a cell only within its node, the base station."""
    if "cell" not in texts:
        return None
    cells = [str(cell).lower() for cell in texts["cell"][rows]]
    if "node" not in texts or not any(texts["node"][rows]):
        return cells
    return [
        f"{node}-{cell}".lower() if node and cell else "" for node, cell in zip(texts["node"][rows], cells, strict=True)
    ]
