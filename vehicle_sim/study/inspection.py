"""Say how a user's file was understood."""

from collections import Counter
from collections.abc import Mapping
from itertools import islice
from typing import Any

import numpy as np

from offloading.arrays import Floats
from vehicle_sim.experiment import Experiment
from vehicle_sim.files import drive_log, traces
from vehicle_sim.files.hints import counts_text
from vehicle_sim.files.selection import Box
from vehicle_sim.files.sites import SiteRows, SiteTable
from vehicle_sim.mobility import BLOCK_SLOTS, NONE
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.mobility.trace import Trace

_SURVEYED_SLOTS, _SURVEYED_SEAT_SLOTS = 10_000, 5_000_000
"""Coverage and handovers are counted over no more of a trace than this."""


def describe(experiment: Experiment) -> dict[str, Any]:
    mobility, slot_s = experiment.mobility, experiment.scenario.slot_s
    assert isinstance(mobility, Trace | Drives)
    facts = _describe_trace(mobility, slot_s) if isinstance(mobility, Trace) else _describe_drives(mobility, slot_s)
    return facts | ({"streets": len(experiment.streets)} if experiment.streets else {})


def _describe_trace(trace: Trace, slot_s: float) -> dict[str, Any]:
    present = covered = handovers = 0
    blocks = max(min(_SURVEYED_SLOTS, _SURVEYED_SEAT_SLOTS // trace.seats) // BLOCK_SLOTS, 1)
    for block in islice(trace.blocks(np.random.default_rng()), blocks):
        present, covered = present + (block.trip != NONE).sum(), covered + (block.rsu != NONE).sum()
        handovers += block.leaves_cell.sum()
    tracks, surveyed = trace.tracks, blocks * BLOCK_SLOTS
    return {
        **dict(sorted(trace.facts.items(), key=lambda fact: fact[0] != "format")),
        "vehicles": trace.vehicles,
        "trips": trace.trips,
        "most_at_once": trace.seats,
        "rows_used": tracks.account.rows_used,
        "duration_s": round(tracks.duration_s, 2),
        "episode_s": round(trace.slots * slot_s, 1),
        "step_s": round(tracks.step_s, 3),
        "vehicle_seconds": round(tracks.used_s, 2),
        "filled_in_s": round(tracks.filled_s),
        "share_used": round(traces.share_used(tracks), 3),
        "mean_speed_mps": round(tracks.driven_m / tracks.used_s, 2),
        "rsus": len(trace.rsus.ids),
        "base_stations": len(trace.base_stations.ids),
        "share_in_rsu_coverage": round(float(covered / present), 3),
        "cell_changes": int(handovers),
        **({"last_two_over_first_s": round(surveyed * slot_s, 1)} if surveyed < trace.slots else {}),
        "rows": dict(+trace.counts),
    }


def _describe_drives(drives: Drives, slot_s: float) -> dict[str, Any]:
    logs = drives.drives
    filled_s, simulated_s = drive_log.filled_and_simulated_s(logs)

    def spread(name: str, scale: float = 1) -> str:
        """Over the time that is simulated, not over the rows."""
        rows = [(each * scale, log.durations()[0]) for log in logs if (each := getattr(log, name)) is not None]
        return _spread(*np.concatenate(rows, axis=1)) if rows else ""

    keys = dict.fromkeys(key for log in logs for key in log.facts)
    facts = {key: " | ".join(dict.fromkeys(log.facts[key] for log in logs if key in log.facts)) for key in keys}
    if networks := sorted({log.network for log in logs} - {""}):
        facts["networks"] = ", ".join(networks)
    return facts | {
        "vehicles": len(logs),
        "rows_used": sum(len(log.time_s) for log in logs),
        "duration_s": round(float(max(log.end_s or log.time_s[-1] for log in logs)), 1),
        "episode_s": round(drives.slots * slot_s, 1),
        "vehicle_seconds": round(simulated_s, 2),
        "filled_in_s": filled_s,
        "share_used": round(drive_log.share_used(logs), 3),
        "speed_mps": spread("speed_mps"),
        "uplink_mbps": spread("uplink_mbps"),
        **{name: text for name in ("snr_db", "rsrp_dbm", "rsrq_db", "upload_mb") if (text := spread(name))},
        "rtt_ms": spread("rtt_s", 1000),
        "cell_changes": sum(int(np.count_nonzero(np.diff(log.cell))) for log in logs),
        "rows": dict(sum((log.counts for log in logs), Counter[str]())),
    }


def describe_sites(table: SiteTable, sites: SiteRows) -> dict[str, Any]:
    columns, kinds = table.columns, Counter(sites.kind)
    limited_m = sites.radius_m[np.isfinite(sites.radius_m)]
    return {
        "format": f"sites: {columns.table.describe()}",
        "columns": columns.describe(),
        "units": "degrees" if table.in_degrees else "those of the trace",
        "extent": str(Box(sites.x.min(), sites.y.min(), sites.x.max(), sites.y.max())),
        "rsus": kinds["rsu"],
        "base_stations": kinds["base_station"],
        "radius_m": _spread(limited_m, np.ones(len(limited_m))) or "no limit",
        "rows": dict(+table.counts),
    }


def _spread(values: Floats, weights: Floats) -> str:
    if not (known := ~np.isnan(values)).any():
        return ""
    values, weights = values[known], weights[known]
    below, above = (np.percentile(each, 50, weights=weights, method="inverted_cdf") for each in (values, -values))
    low, middle, high = (round(each, 2) for each in (values.min(), (below - above) / 2, values.max()))
    return f"{low:g} to {high:g}, median {middle:g}"


def as_text(facts: Mapping[str, Any]) -> str:
    rows = counts_text(facts["rows"]) or "all used as they are"
    return "\n".join(f"{name:<22} {value}" for name, value in {**facts, "rows": rows}.items())
