"""The logs of network tools, which have rates and no positions: Mahimahi's traces and iperf3's JSON."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from offloading.errors import InputError
from vehicle_sim.files.drive_log.readings import RawLog
from vehicle_sim.files.formats import stem
from vehicle_sim.files.hints import Warn
from vehicle_sim.files.table.base import NoTableError
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.values.time_units import TimeUnit

_PACKET_MBIT = 1500 * 8 / 1e6
_MAX_MS = 30 * 86_400_000
_MAX_MBPS = 1e6
_SPACE = re.compile(r"\s*")


def read_mahimahi(file: TextFile, warn: Warn) -> RawLog:
    """Each line is a millisecond at which one packet may leave. They are counted by the second."""
    packets, last_ms = Counter[int](), 0
    for number, line in enumerate(map(str.strip, file.lines()), 1):
        if line and not (line.isdecimal() and len(line) < 20 and last_ms <= int(line) <= _MAX_MS):
            raise NoTableError(
                f"{file.path}, line {number}: a single column is read as a Mahimahi trace, whole milliseconds from 0 "
                f"that never go back, and '{line[:40]}' is none. "
                "For a rate in each row, say --row-s 1 --columns uplink_mbps=1"
            )
        if line:
            last_ms = int(line)
            packets[max(last_ms - 1, 0) // 1000] += 1
    if (seconds := round(last_ms / 1000)) < 2:
        raise InputError(f"{file.path}: as a Mahimahi trace it lasts {last_ms} ms; a drive needs at least 2 s")
    # The last second takes in what is left over.
    counts = np.bincount(np.minimum(list(packets), seconds - 1), list(packets.values()), seconds)
    time_s = np.arange(seconds, dtype=float)
    rate_mbps = counts * _PACKET_MBIT / np.diff(time_s, append=last_ms / 1000)
    if ".down" in file.path.suffixes:
        warn("its name says that it measured the downlink, but it is used as the uplink")
    facts = {"format": f"drive log: Mahimahi trace, {file.describe()}"}
    values = {"uplink_mbps": rate_mbps}
    return RawLog(file.path, stem(file.path), time_s, values, facts, TimeUnit("milliseconds"), end_s=last_ms / 1000)


def read_iperf3(file: TextFile, warn: Warn) -> RawLog:
    """The output of iperf3's options json or json-stream. Several runs in one file are one drive."""
    rows: list[tuple[float, float, float]] = []
    began_s, failure, counts = 0.0, "", Counter[str]()
    try:
        for event, data in _events(file):
            if event == "start":
                began_s = float(data.get("timestamp", {}).get("timesecs", rows[-1][1] if rows else 0))
                _check_test(data.get("test_start", {}), warn)
            elif event == "error":
                failure = f"; iperf3 says: {str(data)[:200]}"
                counts["runs that ended in an error"] += 1
            elif event == "interval" and (total := data["sum"]).get("omitted"):
                counts["intervals that iperf3 omits set aside"] += 1
            elif event == "interval":
                rate_mbps = float(total["bits_per_second"]) / 1e6
                rows.append((began_s + float(total["start"]), began_s + float(total["end"]), rate_mbps))
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise NoTableError(f"{file.path} is JSON, but not as iperf3 writes it ({error!r})") from None
    if not rows:
        raise NoTableError(f"{file.path} is JSON, but has none of iperf3's intervals{failure}")
    start_s, end_s, rates_mbps = np.array(rows).T
    if not ((start_s >= 0) & (start_s <= end_s) & (end_s < 1e11) & (rates_mbps >= 0) & (rates_mbps < _MAX_MBPS)).all():
        raise InputError(f"{file.path}: an interval has an impossible start, end or bits_per_second")
    facts, values = {"format": f"drive log: iperf3 JSON, {file.describe()}"}, {"uplink_mbps": rates_mbps}
    counts += file.guesses()
    return RawLog(
        file.path, stem(file.path), start_s, values, facts, TimeUnit("iperf3's seconds"), counts, end_s=end_s.max()
    )


def _check_test(test: dict[str, Any], warn: Warn) -> None:
    if test.get("reverse"):
        warn("iperf3 ran in reverse, which measures the downlink, but it is used as the uplink")
    if test.get("protocol") == "UDP":
        warn("iperf3 ran over UDP, where only the server's log shows the rate that got through")


def _events(file: TextFile) -> Iterator[tuple[str, Any]]:
    text, decoder, place = "\n".join(file.lines()), json.JSONDecoder(), 0
    while (space := _SPACE.match(text, place)) and space.end() < len(text):
        try:
            document, place = decoder.raw_decode(text, space.end())
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"{file.path} is broken or cut-off JSON: {error}") from None
        if "event" in document:
            yield document["event"], document["data"]
        else:
            yield "start", document.get("start", {})
            yield from (("interval", each) for each in document.get("intervals", ()))
            yield from [("error", document["error"])] if "error" in document else ()
