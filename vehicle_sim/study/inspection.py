"""Show how a user's file was understood, in words and in a picture."""

from collections import Counter
from collections.abc import Mapping
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from vehicle_sim.files.drive_columns import NAMES, RATES_MBPS
from vehicle_sim.files.sumo import COLUMNS, is_xml
from vehicle_sim.files.table import Hints, Table
from vehicle_sim.files.text import TextFile
from vehicle_sim.mobility import BLOCK_SLOTS, NONE
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.mobility.trace import Trace
from vehicle_sim.study import plots

_PLOTTED_BLOCKS = 60
_PLOTTED_DRIVES = 3


def is_trace(path: Path, hints: Hints) -> bool:
    """A trace is XML, or a table of vehicle ids and positions that says nothing of a link."""
    if path.is_dir() or hints.columns:
        return False
    file = TextFile(path, hints.encoding)
    if is_xml(file):
        return True
    table = Table(file, {name for names in (*COLUMNS.values(), *NAMES.values()) for name in names}, hints)
    links = table.find_all({role: NAMES[role] for role in (*RATES_MBPS, "snr_db")})
    return table.find([*COLUMNS["id"], "timesteptime"]) is not None and not links


def describe_trace(trace: Trace, slot_s: float) -> dict[str, Any]:
    present = covered = handovers = speed_mps = 0.0
    for block in trace.blocks(np.random.default_rng()):
        on_road = block.trip != NONE
        present, covered = present + on_road.sum(), covered + (block.rsu != NONE).sum()
        handovers += block.leaves_cell.sum()
        speed_mps += block.speed_mps[on_road].sum(dtype=float)
    return trace.facts | {
        "vehicles": len(trace.names),
        "most_at_once": trace.seats,
        "duration_s": round(trace.slots * slot_s, 1),
        "step_s": round(trace.step_s, 3),
        "mean_speed_mps": round(float(speed_mps / present), 2),
        "rsus": len(trace.rsus.ids),
        "base_stations": len(trace.base_stations.ids),
        "share_in_rsu_coverage": round(float(covered / present), 3),
        "cell_changes": int(handovers),
        "rows": dict(+trace.counts),
    }


def describe_drives(drives: Drives, slot_s: float) -> dict[str, Any]:
    logs = drives.drives

    def spread(name: str, scale: float = 1) -> str:
        low, middle, high = np.percentile(np.concatenate([getattr(log, name) for log in logs]) * scale, (0, 50, 100))
        return f"{low:.4g} to {high:.5g}, median {middle:.4g}"

    facts = {key: " | ".join(dict.fromkeys(log.facts[key] for log in logs)) for key in logs[0].facts}
    return facts | {
        "vehicles": len(logs),
        "rows_used": sum(len(log.time_s) for log in logs),
        "duration_s": round(drives.slots * slot_s, 1),
        "speed_mps": spread("speed_mps"),
        "uplink_mbps": spread("uplink_mbps"),
        "rtt_ms": spread("rtt_s", 1000),
        "cell_changes": sum(int(np.count_nonzero(np.diff(log.cell))) for log in logs),
        "rows": dict(sum((log.counts for log in logs), Counter[str]())),
    }


def as_text(facts: Mapping[str, Any]) -> str:
    rows = "; ".join(f"{rule}: {count:,}" for rule, count in facts["rows"].items()) or "all used as they are"
    return "\n".join(f"{name:<22} {value}" for name, value in {**facts, "rows": rows}.items())


def plot_trace(trace: Trace, title: str, path: Path) -> None:
    figure, (panel,) = plots.new_figure(width=8, height=6)
    every = max(trace.slots // BLOCK_SLOTS // _PLOTTED_BLOCKS, 1)
    blocks = islice(trace.blocks(np.random.default_rng()), 0, None, every)
    x_m, y_m, speed_mps = np.concatenate(
        [np.array([block.x_m, block.y_m, block.speed_mps])[:, ::5][:, block.trip[::5] != NONE] for block in blocks],
        axis=1,
    )
    dots = panel.scatter(x_m, y_m, c=speed_mps, s=3, linewidths=0, cmap="viridis")
    panel.scatter(trace.rsus.x_m, trace.rsus.y_m, s=10, marker="+", color="#888888", linewidths=0.6, label="RSU")
    stations = trace.base_stations
    panel.scatter(stations.x_m, stations.y_m, s=50, marker="^", color="#D55E00", label="base station")
    figure.colorbar(dots, label="speed, m/s", shrink=0.7)
    panel.set(title=title, xlabel="east, m", ylabel="north, m", aspect="equal")
    figure.legend(loc="outside lower center", ncols=2, frameon=False)
    plots.save(figure, path)


def plot_drives(drives: Drives, title: str, path: Path) -> None:
    figure, (route, rate) = plots.new_figure(columns=2, width=11, height=4.5)
    names = ("x_m", "y_m", "uplink_mbps")
    x_m, y_m, uplink_mbps = (np.concatenate([getattr(log, name) for log in drives.drives]) for name in names)
    figure.colorbar(route.scatter(x_m, y_m, c=uplink_mbps, s=6, linewidths=0), label="uplink, Mbit/s", shrink=0.8)
    route.set(title=title, xlabel="east, m", ylabel="north, m")
    route.locator_params(nbins=5)
    route.set_aspect("equal", adjustable="datalim")
    for log in drives.drives[:_PLOTTED_DRIVES]:
        (line,) = rate.step(log.time_s, log.uplink_mbps, where="post", linewidth=0.8)
        changes = np.flatnonzero(np.diff(log.cell)) + 1
        rate.plot(log.time_s[changes], log.uplink_mbps[changes], "o", markersize=3.5, color=line.get_color())
    shown = f"First {_PLOTTED_DRIVES} logs" if len(drives.drives) > _PLOTTED_DRIVES else "Uplink"
    rate.set(title=f"{shown}; dots are changes of cell", xlabel="time, s", ylabel="uplink, Mbit/s")
    plots.save(figure, path)
