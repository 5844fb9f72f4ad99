"""Tasks that may wait: the routes that their vehicles know, and the tasks whose start has been put off."""

import math
from collections import defaultdict
from collections.abc import Iterator
from itertools import count

import numpy as np

from offloading.arrays import Floats
from offloading.compiled import Records, zeros
from offloading.model.options import Waypoint
from offloading.model.waits import ask_again_after_s
from vehicle_sim.mobility import BLOCK_SLOTS
from vehicle_sim.world.road import Road

_POINT_EVERY_S = 5.0
_KEPT_S = 1000.0
"""The longest that a report can be on its way. An older one has no route."""
_TRIP, _X, _Y = range(3)


class Waiting:
    """It looks ahead on a second pass over the road's movement, and only once a task that may wait has come."""

    def __init__(self, road: Road) -> None:
        scenario, self._road = road.scenario, road
        self._step_s, self._stride = scenario.slot_s, scenario.in_slots(_POINT_EVERY_S)
        self._route_s = 0.0 if "position" in scenario.reports.omit else scenario.reports.route_s
        self.is_possible = any(kind.wait_s for kind in scenario.task_kinds())
        self._coming = self._all_points()
        self._points: dict[int, Floats] = {}
        """Trip, x and y of every seat, by step."""
        self._put_off = defaultdict[int, list[Records]](list)

    def __bool__(self) -> bool:
        return bool(self._put_off)

    def arrivals(self, step: int, new: Records) -> Records:
        """Those that are due to be asked again, and then the new ones. None may wait beyond the end of its trip."""
        if not self.is_possible:
            return new
        while len(self._points) > 1 and (step - (oldest := next(iter(self._points)))) * self._step_s > _KEPT_S:
            del self._points[oldest]
        for row in np.flatnonzero(new["wait_s"]).tolist():
            seat, trip, time_s, wait_s = new[["seat", "trip", "time_s", "wait_s"]][row].tolist()
            steps, _ = self._ahead(seat, trip, time_s, wait_s + self._stride * self._step_s)
            new["wait_s"][row] = min(wait_s, steps[-1] * self._step_s - time_s) if steps else 0.0
        return np.concatenate([*self._put_off.pop(step), new]) if step in self._put_off else new

    def put_off(self, arrivals: Records, plans: Records) -> tuple[Records, Records]:
        """Keep those whose plans say so for a later step, and return the others."""
        if not self.is_possible:
            return arrivals, plans
        starts = np.ones(len(arrivals), dtype=bool)
        for row in np.flatnonzero(plans["start_after_s"]).tolist():
            task, start_after_s = arrivals[row : row + 1].copy(), float(plans["start_after_s"][row])
            time_s = float(task["time_s"][0])
            step = max(self._step_at(time_s + ask_again_after_s(start_after_s)), self._step_at(time_s) + 1)
            if (later_s := step * self._step_s - time_s) <= start_after_s:
                task["time_s"], task["waited_s"] = step * self._step_s, task["waited_s"] + later_s
                task["deadline_s"], task["wait_s"] = task["deadline_s"] - later_s, (task["wait_s"] - later_s).clip(0)
                self._put_off[step].append(task)
                starts[row] = False
        return arrivals[starts], plans[starts]

    def route(self, seat: int, trip: int, time_s: float) -> Records:
        """As it is in the report that was taken at this time."""
        steps, points = self._ahead(seat, trip, time_s, self._route_s * self.is_possible)
        route, error = zeros(Waypoint, len(steps)), self._road.scenario.reports.route_timing_error
        if steps:
            factor = 1 + error * self._road.rng(f"route {trip}").choice((-1, 1))
            route["in_s"] = (np.array(steps) * self._step_s - time_s) * factor
            route["x"], route["y"] = np.array(points)[:, [_X, _Y]].T
        return route

    def _ahead(self, seat: int, trip: int, time_s: float, within_s: float) -> tuple[list[int], list[Floats]]:
        first = (self._step_at(time_s) // self._stride + 1) * self._stride
        steps, points = list[int](), list[Floats]()
        for step in range(first, min(self._step_at(time_s + within_s) + 1, self._road.slots), self._stride):
            while next(reversed(self._points), -1) < step:
                self._points.update([next(self._coming)])
            if step not in self._points or (point := self._points[step][seat])[_TRIP] != trip:
                break
            steps.append(step)
            points.append(point)
        return steps, points

    def _all_points(self) -> Iterator[tuple[int, Floats]]:
        road = self._road
        for first, movement in zip(count(0, BLOCK_SLOTS), road.mobility.blocks(road.rng("mobility"))):
            x, y = movement.x_m, movement.y_m
            if modem := movement.modem:
                x, y = np.where(np.isnan(modem.lat), x, modem.lon), np.where(np.isnan(modem.lat), y, modem.lat)
            for row in range(-first % self._stride, BLOCK_SLOTS, self._stride):
                yield first + row, np.column_stack([movement.trip[row], x[row], y[row]])

    def _step_at(self, time_s: float) -> int:
        return math.floor(time_s / self._step_s + 1e-6)
