"""Show how a user's file was understood, in words and in a picture."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from offloading.arrays import Floats
from vehicle_sim.experiment import Experiment
from vehicle_sim.files import drive_log, traces
from vehicle_sim.files.hints import counts_text
from vehicle_sim.mobility import BLOCK_SLOTS, NONE
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.mobility.trace import Trace
from vehicle_sim.mobility.tracks import counted, positions_m
from vehicle_sim.study import plots

_SURVEYED_SEAT_SLOTS = 5_000_000
"""Coverage and handovers are counted over this much of a longer trace."""
_PLOTTED_DOTS = 150_000
_PLOTTED_SITES = 5000
"""More would hide the map."""
_PLOTTED_DRIVES = 3


def describe(experiment: Experiment) -> dict[str, Any]:
    mobility, slot_s = experiment.mobility, experiment.scenario.slot_s
    assert isinstance(mobility, Trace | Drives)
    facts = _describe_trace(mobility, slot_s) if isinstance(mobility, Trace) else _describe_drives(mobility, slot_s)
    return facts | ({"streets": len(experiment.streets)} if experiment.streets else {})


def plot(experiment: Experiment, title: str, path: Path) -> None:
    mobility = experiment.mobility
    assert isinstance(mobility, Trace | Drives)
    figure = (
        _plot_trace(mobility, experiment.scenario.slot_s) if isinstance(mobility, Trace) else _plot_drives(mobility)
    )
    panel = figure.axes[0]
    panel.set(title=title, xlabel="east, m", ylabel="north, m")
    if experiment.streets:
        _draw_streets(panel, experiment.streets)
    plots.save(figure, path)


def _describe_trace(trace: Trace, slot_s: float) -> dict[str, Any]:
    present = covered = handovers = 0
    blocks = max(_SURVEYED_SEAT_SLOTS // (BLOCK_SLOTS * trace.seats), 1)
    for block in islice(trace.blocks(np.random.default_rng()), blocks):
        present, covered = present + (block.trip != NONE).sum(), covered + (block.rsu != NONE).sum()
        handovers += block.leaves_cell.sum()
    tracks, surveyed = trace.tracks, blocks * BLOCK_SLOTS
    return {
        **dict(sorted(trace.facts.items(), key=lambda fact: fact[0] != "format")),
        "vehicles": trace.vehicles,
        "trips": trace.trips,
        "most_at_once": trace.seats,
        "duration_s": round(tracks.duration_s, 1),
        "episode_s": round(trace.slots * slot_s, 1),
        "step_s": round(tracks.step_s, 3),
        "vehicle_seconds": round(tracks.used_s, 1),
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

    def spread(name: str, scale: float = 1) -> str:
        values = np.concatenate([each for log in logs if (each := getattr(log, name)) is not None] + [[]]) * scale
        if np.isnan(values).all():
            return ""
        low, middle, high = (round(each, 2) for each in np.nanpercentile(values, (0, 50, 100)))
        return f"{low:g} to {high:g}, median {middle:g}"

    keys = dict.fromkeys(key for log in logs for key in log.facts)
    facts = {key: " | ".join(dict.fromkeys(log.facts[key] for log in logs if key in log.facts)) for key in keys}
    if networks := sorted({log.network for log in logs} - {""}):
        facts["networks"] = ", ".join(networks)
    return facts | {
        "vehicles": len(logs),
        "rows_used": sum(len(log.time_s) for log in logs),
        "duration_s": round(float(max(log.end_s or log.time_s[-1] for log in logs)), 1),
        "episode_s": round(drives.slots * slot_s, 1),
        "share_used": round(drive_log.share_used(logs), 3),
        "speed_mps": spread("speed_mps"),
        "uplink_mbps": spread("uplink_mbps"),
        **{name: text for name in ("snr_db", "rsrp_dbm", "rsrq_db", "upload_mb") if (text := spread(name))},
        "rtt_ms": spread("rtt_s", 1000),
        "cell_changes": sum(int(np.count_nonzero(np.diff(log.cell))) for log in logs),
        "rows": dict(sum((log.counts for log in logs), Counter[str]())),
    }


def as_text(facts: Mapping[str, Any]) -> str:
    rows = counts_text(facts["rows"]) or "all used as they are"
    return "\n".join(f"{name:<22} {value}" for name, value in {**facts, "rows": rows}.items())


def _plot_trace(trace: Trace, slot_s: float) -> Figure:
    figure, (panel,) = plots.new_figure(width=8, height=6)
    x_m, y_m, speed_mps = _dots(trace, slot_s)
    dots = panel.scatter(x_m, y_m, c=speed_mps, s=3, linewidths=0, cmap="viridis", vmin=0)
    if len(trace.rsus.ids) <= _PLOTTED_SITES:
        panel.scatter(trace.rsus.x_m, trace.rsus.y_m, s=10, marker="+", color="#888888", linewidths=0.6, label="RSU")
    stations = trace.base_stations
    size = 50 if len(stations.ids) < 100 else 6
    panel.scatter(stations.x_m, stations.y_m, s=size, marker="^", color="#D55E00", linewidths=0, label="base station")
    figure.colorbar(dots, label="speed, m/s", shrink=0.7)
    panel.set_aspect("equal", adjustable="datalim")
    panel.locator_params(nbins=6)
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    return figure


def _dots(trace: Trace, slot_s: float) -> Floats:
    """Position and speed at evenly spread slots of all legs, of shape [3, dots]."""
    every, passed, dots = max(int(trace.tracks.used_s / slot_s / _PLOTTED_DOTS), 1), 0, []
    for legs in trace.legs():
        slots = legs["end_slot"] - legs["first_slot"]
        ends = passed + np.cumsum(slots)
        leg, nth = counted(ends // every - (ends - slots) // every)
        shown, passed = legs[leg], ends[-1]
        slot = shown["end_slot"] - 1 - ends[leg] % every - nth * every
        speed_mps = np.hypot(shown["east_m"], shown["north_m"]) / shown["duration_s"]
        dots.append(np.array([*positions_m(shown, slot, slot_s), speed_mps]))
    return np.concatenate(dots, axis=1)


def _draw_streets(panel: Axes, streets: Sequence[Floats]) -> None:
    """Under the rest, and without widening the view to a whole city."""
    panel.grid(False)
    panel.add_collection(LineCollection(streets, colors="#c4c4c4", linewidths=2.5, zorder=0), autolim=False)


def _plot_drives(drives: Drives) -> Figure:
    figure, (route, rate) = plots.new_figure(columns=2, width=11, height=4.5)
    names = ("x_m", "y_m", "uplink_mbps")
    x_m, y_m, uplink_mbps = (np.concatenate([getattr(log, name) for log in drives.drives]) for name in names)
    figure.colorbar(route.scatter(x_m, y_m, c=uplink_mbps, s=6, linewidths=0), label="uplink, Mbit/s", shrink=0.8)
    route.locator_params(nbins=5)
    route.set_aspect("equal", adjustable="datalim")
    for log in drives.drives[:_PLOTTED_DRIVES]:
        (line,) = rate.step(log.time_s, log.uplink_mbps, where="post", linewidth=0.8)
        changes = np.flatnonzero(np.diff(log.cell)) + 1
        rate.plot(log.time_s[changes], log.uplink_mbps[changes], "o", markersize=3.5, color=line.get_color())
    shown = f"First {_PLOTTED_DRIVES} logs" if len(drives.drives) > _PLOTTED_DRIVES else "Uplink"
    rate.set(title=f"{shown}; dots are changes of cell", xlabel="time, s", ylabel="uplink, Mbit/s")
    return figure
