"""From twins to the `Situation` that a policy reads: the counterpart of the simulator's `sense`."""

from collections.abc import Sequence
from math import nan
from typing import Any, NamedTuple

import numpy as np

from offloading.geometry import project_m, time_left_in_cell_s
from offloading.profile import Profiles
from offloading.situation import HISTORY_SLOTS, History, Load, Queue, Situation, Vehicle
from offloading.situation import Task as Tasks
from twin_api.exchange.neighbours import Exchange
from twin_api.messages import Location, Task, Telemetry
from twin_api.messages import Queue as ReportedQueue
from twin_api.store.keys import Site
from twin_api.store.twin import SLOT, State, Twin

_NO_QUEUE = ReportedQueue()
_UNREPORTED = State(Telemetry(0, Location(0, 0)), b"", 0, (), None, bytes(SLOT.size * HISTORY_SLOTS), 1)
_NOBODY = (0, 0, 0, 0)


class Question(NamedTuple):
    twin: Twin
    task: Task


def sites_of(twin: Twin) -> list[Site]:
    report = (twin.state or _UNREPORTED).report
    return [(kind, link.id) for kind, link in (("rsu", report.rsu), ("base_station", report.base_station)) if link]


def history_of(twins: Sequence[Twin]) -> History:
    series = np.frombuffer(b"".join([(twin.state or _UNREPORTED).series for twin in twins]), dtype="<f4")
    return History(*series.reshape(len(twins), HISTORY_SLOTS, -1).transpose(2, 0, 1).copy())


def situation_of(questions: Sequence[Question], exchange: Exchange) -> Situation:
    facts = np.array([_facts(twin, task, exchange) for twin, task in questions], dtype=np.float64).T.copy()
    task, queue, load, rest = facts[:4], facts[4:8], facts[8:14], facts[14:]
    battery_j, rtt_s, known_slots, speed_mps, heading_deg, east_m, north_m, radius_m, covered = rest[:9]
    time_left_s = np.where(covered, time_left_in_cell_s(east_m, north_m, speed_mps, heading_deg, radius_m), np.inf)
    return Situation(
        task=Tasks(*task),
        queue=Queue(*queue),
        vehicle=Vehicle(battery_j, np.fmax(speed_mps, 0), time_left_s, rtt_s, known_slots),
        load=Load(*load),
        history=history_of([twin for twin, _ in questions]),
        profile=Profiles(*rest[9:]),
    )


def _facts(twin: Twin, task: Task, exchange: Exchange) -> tuple[Any, ...]:
    """One row, in the order that `situation_of` takes apart. NumPy reads None as NaN."""
    state = twin.state or _UNREPORTED
    report = state.report
    location = report.location or Location(0, 0)
    rsu = report.rsu
    station = report.base_station
    queue = report.queue or _NO_QUEUE
    behind = next((each for each in queue.tasks if each.id != task.id), None)
    at_rsu = exchange.view(("rsu", rsu.id)).others(twin.id) if rsu else _NOBODY
    at_station = exchange.view(("base_station", station.id)).others(twin.id) if station else _NOBODY
    return (
        *(task.size_mb, task.gigacycles or 1.0, task.deadline_s),
        0 if task.arrived_s is None else max(report.time_s - task.arrived_s, 0),
        max(queue.length, len(queue.tasks), 2 if behind else 1),
        max(queue.size_mb, task.size_mb),
        *((behind.size_mb, behind.gigacycles or 1.0) if behind else (0, 0)),
        *at_rsu,
        *(at_station[0], at_station[2]),
        *(twin.battery_j, station.rtt_s if station else 0, state.known_slots),
        *(location.speed_mps, location.heading_deg, *_offset_m(report)),
        *(rsu.radius_m if rsu else None, rsu is not None),
        *twin.terms.row,
    )


def _offset_m(report: Telemetry) -> tuple[Any, Any]:
    """East and north of the RSU."""
    location: Any = report.location
    rsu: Any = report.rsu
    if location and rsu and rsu.x_m is not None:
        return location.x_m - rsu.x_m, location.y_m - rsu.y_m
    if location and rsu and rsu.lat is not None:
        return project_m(location.lat, location.lon, rsu.lat, rsu.lon)
    return nan, nan
