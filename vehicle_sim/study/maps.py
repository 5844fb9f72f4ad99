"""Draw how a user's file was understood."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from offloading.arrays import Floats
from vehicle_sim.experiment import Experiment
from vehicle_sim.files.sites import SiteRows, SiteTable
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.mobility.trace import Trace
from vehicle_sim.mobility.tracks import counted, positions_m
from vehicle_sim.study import plots

_PLOTTED_DOTS = 150_000
_PLOTTED_SITES = 5000
"""More would hide the map."""
_PLOTTED_DRIVES = 3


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


def plot_sites(table: SiteTable, sites: SiteRows, title: str, path: Path) -> None:
    figure, (panel,) = plots.new_figure(width=8, height=6)
    is_rsu = np.array(sites.kind) == "rsu"
    _draw_sites(panel, (sites.x[is_rsu], sites.y[is_rsu]), (sites.x[~is_rsu], sites.y[~is_rsu]))
    east, north = ("longitude", "latitude") if table.in_degrees else ("x", "y")
    panel.set(title=title, xlabel=east, ylabel=north)
    panel.ticklabel_format(useOffset=False)
    if table.in_degrees:
        panel.set_aspect(1 / np.cos(np.radians(np.clip(np.median(sites.y), -80, 80))), adjustable="datalim")
    plots.save(figure, path)


def _plot_trace(trace: Trace, slot_s: float) -> Figure:
    figure, (panel,) = plots.new_figure(width=8, height=6)
    x_m, y_m, speed_mps = _dots(trace, slot_s)
    dots = panel.scatter(x_m, y_m, c=speed_mps, s=3, linewidths=0, cmap="viridis", vmin=0)
    rsus, stations, shown = trace.rsus, trace.base_stations, slice(None if len(trace.rsus.ids) <= _PLOTTED_SITES else 0)
    _draw_sites(panel, (rsus.x_m[shown], rsus.y_m[shown]), (stations.x_m, stations.y_m))
    figure.colorbar(dots, label="speed, m/s", shrink=0.7)
    return figure


def _draw_sites(panel: Axes, rsus: tuple[Floats, Floats], stations: tuple[Floats, Floats]) -> None:
    if len(rsus[0]):
        panel.scatter(*rsus, s=10, marker="+", color="#888888", linewidths=0.6, label="RSU")
    if count := len(stations[0]):
        panel.scatter(
            *stations, s=50 if count < 100 else 6, marker="^", color="#D55E00", linewidths=0, label="base station"
        )
    panel.set_aspect("equal", adjustable="datalim")
    panel.locator_params(nbins=6)
    panel.figure.legend(loc="outside lower center", ncols=2, frameon=False)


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
