"""One look for every plot: colour-blind-safe colours, and a marker for each policy as well."""

import io
from collections.abc import Sequence
from itertools import cycle
from pathlib import Path
from typing import Any, Literal

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from vehicle_sim.files.output import write_bytes

# Mostly Okabe and Ito's palette. Fixed rules are dotted, heuristics dashed, and learned policies solid.
_STYLES: dict[str, dict[str, Any]] = {
    "local": {"color": "#E69F00", "marker": "v", "linestyle": ":"},
    "mec": {"color": "#56B4E9", "marker": "^", "linestyle": ":"},
    "cloud": {"color": "#CC79A7", "marker": "<", "linestyle": ":"},
    "random": {"color": "#999999", "marker": "x", "linestyle": ":"},
    "greedy": {"color": "#000000", "marker": "+", "linestyle": "--"},
    "priced": {"color": "#D55E00", "marker": "1", "linestyle": "--"},
    "lyapunov": {"color": "#009E73", "marker": "2", "linestyle": "--"},
    "ucb": {"color": "#8C6D31", "marker": "3", "linestyle": "--"},
    "best-response": {"color": "#AA4499", "marker": "4", "linestyle": "--"},
    "least-loaded": {"color": "#117733", "marker": "|", "linestyle": "--"},
    "best-of-two": {"color": "#CC6677", "marker": "d", "linestyle": "--"},
    "a3c-2": {"color": "#6699CC", "marker": "X"},
    "a3c-1": {"color": "#56B4E9", "marker": "."},
    "a3cl": {"color": "#8C6D31", "marker": "D"},
    "dqn": {"color": "#009E73", "marker": "s"},
    "a3c-paper": {"color": "#D55E00", "marker": "P"},
    "a3c": {"color": "#0072B2", "marker": "o"},
}
_SPARE = ({"color": "#882255", "marker": "*"}, {"color": "#44AA99", "marker": "h"}, {"color": "#332288", "marker": "p"})

matplotlib.rcParams["text.parse_math"] = False  # A user's "$" is a dollar sign.


def styles(names: Sequence[str]) -> dict[str, dict[str, Any]]:
    spare = cycle(_SPARE)
    return {name: {"markersize": 5, "linewidth": 1.4} | (_STYLES.get(name) or next(spare)) for name in names}


def new_figure(columns: int = 1, width: float = 6.4, height: float = 4.2, rows: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(width, height), dpi=130, layout="constrained")
    panels = [figure.add_subplot(rows, columns, index + 1) for index in range(rows * columns)]
    for panel in panels:
        panel.grid(alpha=0.25, linewidth=0.6)
        panel.set_axisbelow(True)
        panel.spines[["top", "right"]].set_visible(False)
    return figure, panels


def log_scale(panel: Axes, which: Literal["x", "y"] = "y") -> None:
    """A logarithmic axis with plain numbers on it."""
    panel.set(**{f"{which}scale": "log"})
    axis, (low, high) = (panel.xaxis, panel.get_xlim()) if which == "x" else (panel.yaxis, panel.get_ylim())
    crowded = which == "x" and high > 300 * low
    axis.set_major_locator(
        LogLocator(subs=(1,) if crowded else (1, 2, 5) if high > 6 * low else (1, 1.5, 2, 3, 4, 5, 7))
    )
    axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axis.set_minor_formatter(NullFormatter())


def add_legend(figure: Figure) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside right center", frameon=False, fontsize=9)


def save(figure: Figure, path: Path) -> None:
    image = io.BytesIO()
    figure.savefig(image, format="png", metadata={"Software": None})
    write_bytes(path, image.getvalue())
