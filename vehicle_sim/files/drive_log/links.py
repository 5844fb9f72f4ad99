"""The columns that describe a link, in their many units, and whether their values can be true."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.errors import InputError
from vehicle_sim.files.hints import Warn
from vehicle_sim.files.table.base import NoTableError
from vehicle_sim.files.table.roles import Columns

RATES_MBPS = {"uplink_mbps": 1.0, "uplink_mibps": 2**20 / 1e6, "uplink_kbps": 1e-3, "uplink_bps": 1e-6}
_STEMS = (
    *("uplink", "ul", "upload", "uplinkrate", "ulrate", "ulbitrate", "ulthroughput", "uplinkthroughput"),
    *("datarate", "throughput", "bitrate", "rate"),
)


def _rate_names(*units: str) -> tuple[str, ...]:
    return tuple(stem + unit for stem in _STEMS for unit in units)


LINK_NAMES = {
    "uplink_mbps": _rate_names("mbps", "mbits"),
    "uplink_mibps": _rate_names("mibps", "mibits"),
    "uplink_kbps": _rate_names("kbps", "kbits"),
    "uplink_bps": (*_rate_names("bps", "bits"), "bitspersecond"),
    "uplink": _STEMS,
    "bytes": ("bytes", "bytessent", "sentbytes", "txbytes"),
    "interval_ms": ("intervalms", "durationms"),
    "snr_db": ("snrdb", "snr", "sinrdb", "sinr"),
    "snr_linear": ("snrlinear", "sinrlinear"),
    "rsrp_dbm": ("rsrpdbm", "rsrp", "rsrpdb"),
    "rsrq_db": ("rsrqdb", "rsrq"),
}
"""`uplink` is a rate with no stated unit."""
LINK_ROLES = (*RATES_MBPS, "uplink", "bytes", "snr_db", "snr_linear")

_SIGNALS = {"snr_db": (-100, 150), "rsrp_dbm": (-160, -20), "rsrq_db": (-45, 20)}
"""A little wider than 3GPP's reporting ranges; the SNR's leaves room for simulated links."""
_BEST_SNR_DB = 50
"""No modem reports more than 40 dB."""
_MAX_WATTS = 1e-3
_FASTEST_MBPS, _SLOWEST_MBPS = 1e4, 1e-2
"""For the median of a log."""
_ONLY_BITS = 1e6
"""As kbit/s, a median above this would be over 1 Gbit/s of uplink."""
_MAX_MBPS = 1e6
_ROWS_TO_VARY = 10


def link_values(
    columns: Columns,
    values: dict[str, Floats],
    time_s: Floats,
    vehicles: Sequence[Ints | slice],
    counts: Counter[str],
    warn: Warn,
) -> tuple[dict[str, Floats], str]:
    """`values` with the rate as `uplink_mbps` and the signals in dB, and the words for where the rate came from."""
    values = dict(values)
    _to_decibels(columns, values, warn)
    _drop_impossible(columns, values, counts)
    role = columns.first_of(LINK_ROLES) or ""
    name, read = columns.table.name(columns[role]), values.get(role, values.get("snr_db", time_s))
    if (~np.isnan(read)).sum() >= _ROWS_TO_VARY and np.nanmin(read) == np.nanmax(read):
        warn(f"{name} never varies: it is always {np.nanmax(read):,.10g}. Is it measured, or a placeholder?")
    if role.startswith("snr"):
        return values, "Shannon's rate at the SNR"
    del values[role]
    if role == "bytes":
        rate_mbps, form = _per_interval(read, values.pop("interval_ms", None), time_s, vehicles)
    else:
        if role == "uplink":
            role = _rate_role(columns, name, read, warn)
        rate_mbps, form = read * RATES_MBPS[role], f"the rate, as {role}"
    usual_mbps = _usual(rate_mbps)
    if usual_mbps > _FASTEST_MBPS or (rate_mbps > _MAX_MBPS).any():
        raise InputError(
            f"{columns.table.path}: {name} would be up to {np.nanmax(rate_mbps):,.0f} Mbit/s, which no uplink reaches; "
            f"if it is bit/s, say {columns.advice('uplink_bps=COLUMN')}, and if kbit/s, uplink_kbps"
        )
    if 0 < usual_mbps < _SLOWEST_MBPS:
        warn(f"{name} gives only about {1000 * usual_mbps:.2g} kbit/s; is {role} its unit?")
    return values | {"uplink_mbps": rate_mbps}, form


def _usual(values: Floats) -> float:
    """The median of what is above 0."""
    return float(np.median(values[values > 0])) if (values > 0).any() else 0


def _rate_role(columns: Columns, name: str, rates: Floats, warn: Warn) -> str:
    if _usual(rates) < _ONLY_BITS:
        raise NoTableError(
            f"{columns.table.path}: {name} is about {_usual(rates):,.6g}, and has no unit. Name it with its unit: "
            f"{columns.advice('uplink_mbps=COLUMN')}, or uplink_mibps, uplink_kbps or uplink_bps"
        )
    warn(f"{name} has no unit; going by its size it is read as bit/s, as with {columns.advice('uplink_bps=COLUMN')}")
    return "uplink_bps"


def _per_interval(
    sent: Floats, interval_ms: Floats | None, time_s: Floats, vehicles: Sequence[Ints | slice]
) -> tuple[Floats, str]:
    """With no interval given, it is the time since the vehicle's row before. Bytes that only grow are a counter."""
    interval_s, form = np.full(len(sent), np.nan), "bytes an interval"
    for rows in vehicles:
        by_time = np.arange(len(sent))[rows][np.argsort(time_s[rows], kind="stable")]
        interval_s[by_time[1:]] = np.diff(time_s[by_time])
        growth = np.diff(sent[by_time])
        if len(by_time) >= _ROWS_TO_VARY and not (growth < 0).any() and (growth > 0).mean() > 0.5:
            sent[by_time], form = np.append(np.nan, growth), "the growth of a counter of bytes"
    interval_s = interval_s if interval_ms is None else interval_ms / 1000
    return sent * 8 / 1e6 / np.where(interval_s > 0, interval_s, np.nan), form


def _to_decibels(columns: Columns, values: dict[str, Floats], warn: Warn) -> None:
    """ns-3 logs a linear SINR, and the RSRP in watts, under the same names that modems give to decibels."""

    def decibels(linear: Floats) -> Floats:
        return np.where(linear < 0, np.nan, 10 * np.log10(np.maximum(linear, 1e-30)))

    table = columns.table
    if in_watts := 0 < _usual(values.get("rsrp_dbm", np.zeros(1))) < _MAX_WATTS:
        values["rsrp_dbm"] = decibels(1000 * values["rsrp_dbm"])
    if "snr_db" in values and not (values["snr_db"] < 0).any():
        name = table.name(columns["snr_db"])
        stated = "snr_db" in columns.named or table.with_units[columns["snr_db"]].endswith("db")
        if in_watts and not stated:
            warn(f"{name} is read as a linear ratio, since the RSRP beside it is in watts, as ns-3 writes them")
            values["snr_linear"] = values.pop("snr_db")
        elif (usual := _usual(values["snr_db"])) > _BEST_SNR_DB:
            problem = f"{name} is about {usual:.4g}, more than any modem shows in dB"
            if stated:
                warn(f"{problem}; if it is a linear ratio, say {columns.advice('snr_linear=COLUMN')}")
            elif columns.first_of(LINK_ROLES) == "snr_db":
                choices = " or ".join(columns.advice(f"{role}=COLUMN") for role in ("snr_linear", "snr_db"))
                raise InputError(f"{table.path}: {problem}; say which it is with {choices}")
            else:
                warn(f"{problem}, so it is left out; if it is a linear ratio, add snr_linear=COLUMN to --columns")
                del values["snr_db"]
    if "snr_linear" in values:
        values["snr_db"] = np.maximum(decibels(values.pop("snr_linear")), _SIGNALS["snr_db"][0])


def _drop_impossible(columns: Columns, values: dict[str, Floats], counts: Counter[str]) -> None:
    """Loggers write 0, -200 or 2147483647 for a signal that they do not have."""
    if {"snr_db", "rsrp_dbm"} <= set(values) and (values["rsrp_dbm"] < 0).any():
        values["snr_db"] = np.where((values["rsrp_dbm"] == 0) & (values["snr_db"] == 0), np.nan, values["snr_db"])
    for role, (low, high) in _SIGNALS.items():
        if role in values:
            impossible = (values[role] < low) | (values[role] > high)
            if role == columns.first_of(LINK_ROLES) and impossible.mean() > 0.5:
                name = columns.table.name(columns[role])
                raise InputError(
                    f"{columns.table.path}: most of {name} is outside the range of {role}, {low} to {high}"
                )
            counts[f"impossible values of {role} taken as missing"] += int(impossible.sum())
            values[role] = np.where(impossible, np.nan, values[role])
