"""NMEA 0183, as a GNSS receiver writes it: one vehicle, placed by its RMC, GGA and GLL sentences."""

import datetime
import math
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from pynmeagps import VALCKSUM, VALNONE, NMEAMessageError, NMEAParseError, NMEAReader, NMEATypeError

from vehicle_sim.files.table.base import BATCH_ROWS, SAMPLE_ROWS
from vehicle_sim.files.text import TextFile
from vehicle_sim.files.traces.recording import Recording, Sighting
from vehicle_sim.files.values.dates import DAY_S, date_s
from vehicle_sim.files.values.time_units import CLOCK_TIMES, DATES
from vehicle_sim.mobility.spill import Records

_POSITION = re.compile(r"(\$[A-OQ-Z][A-Z](?:RMC|GGA|GLL),[^*$]*)(\*[0-9A-Fa-f]{2})?")
"""A sentence that begins with P is a maker's own."""
_KNOT_MPS = 1852 / 3600


class _Fix(NamedTuple):
    """NaN for what a sentence does not say."""

    day_s: float
    of_day_s: float
    lon: float
    lat: float
    speed_mps: float


def read_nmea(file: TextFile, recording: Recording, name: str) -> Iterator[Records]:
    dated = next((fix for fix in islice(_fixes(file, Counter()), SAMPLE_ROWS) if not math.isnan(fix.day_s)), None)
    vehicle, found = recording.number(name), list[Sighting]()
    last_s = dated.day_s + dated.of_day_s if dated else math.nan
    for fix in _fixes(file, recording.counts):
        time_s = fix.of_day_s
        if dated and not math.isnan(fix.day_s):
            time_s += fix.day_s
        elif not math.isnan(last_s + time_s):
            time_s += DAY_S * round((last_s - time_s) / DAY_S)
        last_s = last_s if math.isnan(time_s) else time_s
        if found and found[-1][2] == time_s and not math.isnan(found[-1][3] + fix.lon):
            recording.counts["sentences that repeat a fix merged"] += 1
            if math.isnan(fix.speed_mps):
                continue
            found.pop()
        if len(found) >= BATCH_ROWS:
            yield recording.drained(found)
        found.append((vehicle, fix.speed_mps, time_s, fix.lon, fix.lat))
    yield recording.drained(found)
    recording.from_receiver("NMEA", file, DATES if dated else CLOCK_TIMES)


def _fixes(file: TextFile, counts: Counter[str]) -> Iterator[_Fix]:
    for line in filter(str.strip, file.lines()):
        if not (match := _POSITION.search(line)):
            counts["lines other than RMC, GGA and GLL passed over"] += 1
            continue
        try:
            yield _parsed(match[1].rstrip(), match[2])
        except (NMEAMessageError, NMEAParseError, NMEATypeError, AttributeError, TypeError, ValueError):
            counts["damaged sentences set aside"] += 1


def _parsed(body: str, checksum: str | None) -> _Fix:
    """Some loggers leave the checksum off. A sentence that was cut short then lacks the fields that are read here."""
    said = NMEAReader.parse((body + (checksum or "*00")).encode(), validate=VALCKSUM if checksum else VALNONE)
    is_valid = bool(said.quality) if said.msgID == "GGA" else said.status == "A"
    day, knots = (said.date, said.spd) if said.msgID == "RMC" else ("", "")
    lon, lat = (float(each) if is_valid and each != "" else math.nan for each in (said.lon, said.lat))
    return _Fix(
        date_s(day.isoformat()) if is_valid and isinstance(day, datetime.date) else math.nan,
        date_s(said.time.isoformat()) if isinstance(said.time, datetime.time) else math.nan,
        lon,
        lat,
        math.nan if knots == "" else float(knots) * _KNOT_MPS,
    )
