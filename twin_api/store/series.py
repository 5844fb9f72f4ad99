"""A twin's recent links, capacity and arrivals, one row a slot."""

import math
import struct

from offloading.classic.situation import HISTORY_SLOTS
from offloading.model.profile import Profile
from offloading.model.radio import ASSUMED_MBPS
from twin_api.messages import Telemetry, Uplink
from twin_api.store.state import State

SLOT = struct.Struct("<4f")
"""One slot of the series, in the order of `History`'s fields."""

_pack, _SLOT_BYTES = SLOT.pack, SLOT.size


def extended(
    last: State | None, report: Telemetry, slot_s: float, profile: Profile, usual_ghz: float
) -> tuple[bytes, int, int]:
    """The series up to this report's slot, how many of its slots are known, and by how many it has moved on.

    Slots with no report keep the last values and get no arrivals.
    """
    rsu, station, arrivals = report.rsu, report.base_station, report.arrivals
    rsu_mbps = station_mbps = capacity_ghz = 0.0
    if rsu:
        rsu_mbps = rsu.uplink_mbps or rate_mbps(rsu, profile.radio.rsu_bandwidth_mhz, profile)
        capacity_ghz = usual_ghz if rsu.capacity_ghz is None else rsu.capacity_ghz
    if station:
        station_mbps = station.uplink_mbps or rate_mbps(station, profile.radio.base_station_bandwidth_mhz, profile)
    if last is None:
        before = _pack(rsu_mbps, station_mbps, capacity_ghz, 0) * (HISTORY_SLOTS - 1)
        return before + _pack(rsu_mbps, station_mbps, capacity_ghz, arrivals), 1, HISTORY_SLOTS
    series = last.series
    slots = round(report.time_s / slot_s) - round(last.report.time_s / slot_s)
    if slots == 1:
        series = series[_SLOT_BYTES:]
    else:
        *held, counted = SLOT.unpack(series[-_SLOT_BYTES:])
        if slots == 0:
            arrivals += round(counted) - last.report.arrivals * (report.time_s == last.report.time_s)
            series, arrivals = series[:-_SLOT_BYTES], max(arrivals, 0)
        else:
            slots = min(slots, HISTORY_SLOTS)
            series = series[slots * _SLOT_BYTES :] + _pack(*held, 0) * (slots - 1)
    known = last.known_slots + slots
    series += _pack(rsu_mbps, station_mbps, capacity_ghz, arrivals)
    return series, known if known < HISTORY_SLOTS else HISTORY_SLOTS, slots


def rate_mbps(link: Uplink, bandwidth_mhz: float, profile: Profile) -> float:
    """As in `offloading.model.radio`, for one value: NumPy would take longer than the rest of the report."""
    if link.uplink_mbps is not None:
        return link.uplink_mbps
    ratio_db = snr_db(link, profile)
    return ASSUMED_MBPS if ratio_db is None else bandwidth_mhz * math.log2(1 + 10 ** (ratio_db / 10))


def snr_db(link: Uplink, profile: Profile) -> float | None:
    if link.gain_db is None:
        return link.snr_db
    return link.gain_db + 10 * math.log10(profile.transmit_power_w) + 30 - profile.radio.noise_dbm
