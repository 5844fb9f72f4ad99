"""From a user's file to a `Trace`: read the rows, settle their units, choose a part, and place sites and streets."""

import math
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np

from offloading.arrays import Bools, Floats
from offloading.errors import InputError
from vehicle_sim.files.hints import FILLED_IN, LOW_SHARE, UNPLACED, Hints, Warn, counts_text, if_mostly_filled
from vehicle_sim.files.selection import Box, Window, time_text
from vehicle_sim.files.sites import SiteFile
from vehicle_sim.files.streets import StreetNetwork, read_network
from vehicle_sim.files.table.base import BATCH_ROWS
from vehicle_sim.files.table.roles import ColumnMap
from vehicle_sim.files.traces.ground import Ground
from vehicle_sim.files.traces.recording import Recording
from vehicle_sim.files.traces.siting import sites_near
from vehicle_sim.files.traces.sources import read_rows
from vehicle_sim.files.traces.units import UnitEvidence, Units, is_fix, settle
from vehicle_sim.mobility.spill import Records, Spill, regrouped
from vehicle_sim.mobility.trace import NoTripError, Trace
from vehicle_sim.mobility.tracks import GAP_STEPS, MAX_STEP_S, Tracks, TripRules
from vehicle_sim.scenario import Scenario

_MANY_REPEATS = 0.25
_MANY_SEAT_SLOTS = 2e8
"""About a minute of simulation for each seed and policy."""


class LoadedTrace(NamedTuple):
    trace: Trace
    streets: list[Floats]


def read_trace(
    path: Path,
    scenario: Scenario,
    hints: Hints,
    user_map: ColumnMap,
    *,
    sites: SiteFile | None,
    net: Path | None,
    warn: Warn,
) -> LoadedTrace:
    """Read the file once, as a stream. The result serves any number of seeds and policies."""
    window, box = Window(hints.window), Box.parse(hints.bbox) if hints.bbox else None
    network = read_network(net, hints.encoding) if net else None
    recording, evidence, stored = Recording(path), UnitEvidence(), Spill[Records]()
    for rows in regrouped(read_rows(recording, hints, user_map), BATCH_ROWS):
        evidence.add(rows)
        stored.append(rows)
    if not evidence.rows:
        why = f" ({counts_text(+recording.counts)})" * bool(+recording.counts)
        raise InputError(f"{path} holds no vehicle with a time and a position{why}")
    units = settle(recording, evidence, hints, user_map)
    network = network or _own_network(recording)
    first_s, last_s = _survey(stored, units, recording)
    window_s = window.on_clock(first_s, recording.utc_offset_s)
    if window_s[0] >= last_s > first_s or window_s[1] <= first_s:
        raise InputError(f"{path} has nothing in --window {hints.window}; its times are {recording.facts['times']}")
    rules = TripRules(hints.max_gap_s or recording.least_gap_s, 0 if hints.max_gap_s else GAP_STEPS, window_s)

    def is_near(rows: Records) -> Bools:
        """The rows that a leg into the window may start from or end at."""
        margin_s = max(rules.least_gap_s, GAP_STEPS * MAX_STEP_S)
        return (window_s[0] - margin_s <= rows["time_s"]) & (rows["time_s"] <= window_s[1] + margin_s)

    def chosen() -> Iterator[Records]:
        return (rows[is_near(rows)] for rows in _usable(stored, units))

    ground = Ground(chosen(), units.coordinates, box, network, recording)
    given = sites_near(sites, hints, ground.place(), scenario.road.rsu_radius_m, warn) if sites else {}
    try:
        trace = Trace(
            lambda: map(ground.in_metres, chosen()),
            list(recording.names),
            scenario,
            given.get("rsu"),
            given.get("base_station"),
            TripRules(rules.least_gap_s, rules.gap_steps, window_s, ground.area_m),
        )
    except NoTripError as error:
        raise InputError(f"{path}: {_why_no_trip(error, recording, hints, user_map)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    _check(trace, recording, user_map)
    streets = ground.streets(named=bool(net))
    trace.facts = recording.facts
    if hints.window:
        for rows in _usable(stored, units):
            trace.tracks.account.add_outside(rows["vehicle"][~is_near(rows)])
    trace.counts += (
        recording.counts + trace.tracks.account.counts() + Counter({FILLED_IN: round(trace.tracks.filled_s)})
    )
    for note in recording.notes:
        warn(f"{path.name}: {note}")
    return LoadedTrace(trace, streets)


def share_used(tracks: Tracks) -> float:
    """Of the time between each vehicle's first row and its last, within the window and the box."""
    return tracks.used_s / (tracks.used_s + tracks.lost_s)


def _usable(stored: Spill[Records], units: Units) -> Iterator[Records]:
    for rows in stored:
        rows["time_s"] = units.seconds(rows["time_s"])
        yield rows[is_fix(rows)] if units.coordinates == "degrees" else rows


def _survey(stored: Spill[Records], units: Units, recording: Recording) -> tuple[float, float]:
    """The first and the last time. They and the extent are noted as --window and --bbox take them."""
    low, high = np.full(3, math.inf), np.full(3, -math.inf)
    for every, rows in zip(stored, _usable(stored, units), strict=True):
        recording.counts[UNPLACED] += len(every) - len(rows)
        values = np.array([rows["x"], rows["y"], rows["time_s"]])
        low = np.minimum(low, values.min(axis=1, initial=math.inf))
        high = np.maximum(high, values.max(axis=1, initial=-math.inf))
    (west, south, first_s), (east, north, last_s) = low.tolist(), high.tolist()
    recording.facts["times"] = ",".join(time_text(each, recording.utc_offset_s) for each in (first_s, last_s))
    recording.facts["extent"] = str(Box(west, south, east, north))
    return first_s, last_s


def _own_network(recording: Recording) -> StreetNetwork | None:
    """The network that the file names, if it is still there. Streets are only drawn, so nothing depends on it."""
    try:
        return read_network(recording.net) if recording.net and recording.net.is_file() else None
    except (InputError, OSError) as error:
        recording.notes.append(f"no streets are drawn: {error}")
        return None


def _why_no_trip(error: NoTripError, recording: Recording, hints: Hints, user_map: ColumnMap) -> str:
    tracks = error.tracks
    if not tracks.lost_s and (hints.window or hints.bbox):
        flags = " and ".join(flag for flag, given in (("--window", hints.window), ("--bbox", hints.bbox)) if given)
        return "no vehicle is within {}; its times are {times} and its extent is {extent}".format(
            flags, **recording.facts
        )
    if not recording.has_ids and tracks.rows > 1:
        return f"{error}; if it holds several, say {user_map.advice('id=COLUMN')}"
    if tracks.step_s > MAX_STEP_S:
        return f"its rows are {tracks.step_s:g} s apart, over {MAX_STEP_S:g}; --max-gap-s can bridge that"
    if 1 < tracks.rows == len(recording.names) and "columns" in recording.facts:
        return f"every row has an id of its own; say {user_map.advice('id=COLUMN')}, or id=file for one vehicle"
    return str(error)


def _check(trace: Trace, recording: Recording, user_map: ColumnMap) -> None:
    tracks, notes = trace.tracks, recording.notes
    several = f"if it holds several vehicles, say {user_map.advice('id=COLUMN')}, and if one, id=file"
    torn = tracks.conflicts + tracks.counts["stray positions set aside"]
    if not recording.has_ids and tracks.counts["rows with a repeated time set aside"] > _MANY_REPEATS * tracks.rows:
        raise InputError(f"{recording.path} has no column of ids, and many rows share a time; {several}")
    if torn > _MANY_REPEATS * tracks.rows:
        notes.append(
            f"{torn:,} rows put a vehicle in two places at once; do vehicles share ids, or is the time too coarse?"
        )
    if (share := share_used(tracks)) < LOW_SHARE:
        mostly_gaps = tracks.counts["gaps that start a new trip"] >= tracks.counts["jumps that start a new trip"]
        jumps = "jumps; " + ("are the units right?" if recording.has_ids else several)
        cause = "gaps, which --max-gap-s can bridge" if mostly_gaps else jumps
        notes.append(
            f"only {math.floor(100 * share)}% of its vehicle-seconds are used ({tracks.used_s:,.0f} of "
            f"{tracks.used_s + tracks.lost_s:,.0f}). The rest lie in {cause}"
        )
    notes += if_mostly_filled(tracks.filled_s, tracks.used_s, "are a straight line across missing rows")
    if not trace.is_reached_by(trace.base_stations):
        notes.append("no base station reaches any vehicle, so the cloud is out of reach; check the sites' radius_m")
    if trace.seats * trace.slots > _MANY_SEAT_SLOTS:
        notes.append(
            f"up to {trace.seats:,} vehicles at once for {trace.slots:,} slots take long to simulate; "
            "--window and --bbox choose a part"
        )
