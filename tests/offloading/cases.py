"""Situations with round numbers."""

from dataclasses import replace

import numpy as np

from offloading.classic.sample import sample_situation
from offloading.classic.situation import HISTORY_SLOTS, History, Load, Queue, Task, Timing


def situation(
    time_left_s=5.0, rsu_mbps=120.0, battery_j=1000.0, task=(1.2, 5.0, 4.0), edge_ghz=30, timing=(0, 0, 0), **load
):
    """One vehicle. By default 1.2 MB and 5 gigacycles, on steady links of 120 and 60 Mbit/s and a 30 GHz server."""
    base = sample_situation(1)
    return replace(
        base,
        task=Task(*np.array([[*task, 0.0]]).T),
        queue=Queue(*np.array([[1.0], [task[0]], [0.0], [0.0]])),
        vehicle=base.vehicle._replace(time_left_in_cell_s=np.array([time_left_s]), battery_j=np.array([battery_j])),
        load=Load(*np.array([[float(load.get(name, 0))] for name in Load._fields])),
        history=History(*(np.full((1, HISTORY_SLOTS), value, np.float32) for value in (rsu_mbps, 60, edge_ghz, 0))),
        timing=Timing(*np.array([timing], dtype=float).T),
    )
