"""A record of every task: one for each attempt, and one for each task that never finished."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.model.actions import LOCAL, NO_ACTION, TARGETS
from vehicle_sim.mobility import NONE
from vehicle_sim.world.arrivals import DEADLINE_S, GIGACYCLES, SIZE_MB
from vehicle_sim.world.slots.simulator import Outcomes, World

_BATCH = 20_000
"""Records handed on at once."""


class TaskRecord(NamedTuple):
    """A seed's costs and penalties, over its finished records, are its score. In real time, over all its tasks."""

    policy: str
    seed: int
    vehicle: str
    task: int
    """Numbered from 0 on each seed, in order of arrival. The same task under every policy."""
    attempt: int | None
    """From 0. None for a task that was not under way."""
    status: str
    """`finished`, `handover` (the upload was lost), `abandoned`, `dropped`, `left_behind` or `queued`.

    A task is dropped if it does not fit in the queue, or a flat battery strands it there."""
    action: str | None
    arrived_s: float
    time_s: float
    """When the attempt began, or else when the task met its fate. The place is the vehicle's at that time."""
    x_m: float
    y_m: float
    rsu: str | None
    size_mb: float
    gigacycles: float
    deadline_s: float
    latency_s: float | None = None
    missed: bool | None = None
    energy_j: float = 0.0
    rent: float = 0.0
    cost: float = 0.0
    penalty: float = 0.0
    link: str | None = None
    """With the next two, the attempt's option under the real-time rules."""
    server: str | None = None
    variant: str | None = None


Receive = Callable[[list[TaskRecord]], object]
"""Called with one batch after another."""


class Records(NamedTuple):
    """Where a run's records go."""

    policy: str
    receive: Receive


class _Place(NamedTuple):
    time_s: float
    x_m: float
    y_m: float
    rsu: str | None


@dataclass(slots=True)
class _Task:
    vehicle: str
    number: int
    arrived_s: float
    size_mb: float
    gigacycles: float
    deadline_s: float
    attempt: int = 0
    action: str | None = None
    began: _Place | None = None
    """Of the attempt under way."""
    is_unaffordable: bool = False
    """The battery has been too low for it: `World.flat`, which is reset before a trip's end is seen here."""


class Recorder:
    """Follows a world from its start: tell it of each step's actions and outcomes, and `close` it at the end."""

    def __init__(self, world: World, records: Records) -> None:
        self._world, self._records = world, records
        self._roads = [world.tape.roads[index] for index in world.tape.road_of]
        self._queues = [deque[_Task]() for _ in range(world.seats)]
        self._arrived = [0] * len(world.tape.roads)
        self._batch: list[TaskRecord] = []
        self._where: Floats = np.zeros((len(_Place._fields), world.seats))
        self._look()
        self._admit()

    def started(self, seats: Ints, actions: Ints) -> None:
        for seat, action, place in zip(seats.tolist(), actions.tolist(), self._places(seats), strict=True):
            if action != NO_ACTION:
                self._queues[seat][0].action, self._queues[seat][0].began = TARGETS[action], place
            else:
                self._queues[seat][0].is_unaffordable = True

    def advanced(self, outcomes: Outcomes) -> None:
        for outcome in map(Outcomes._make, zip(*(column.tolist() for column in outcomes), strict=True)):
            self._settle(outcome)
        running, abandoned = self._world.open[self._world.tape.road_of], self._world.abandoned
        if abandoned:
            self._abandon(abandoned.seat)
        self._clear(np.flatnonzero((self._world.trip != self._trip) & running), "left_behind")
        self._look()
        self._admit()
        if len(self._batch) >= _BATCH:
            self._flush()

    def close(self) -> None:
        self._clear(np.arange(self._world.seats), "queued")
        self._flush()

    def _look(self) -> None:
        """Note where everybody is, because a vehicle's last place is gone by the time that it has left."""
        world, tape = self._world, self._world.tape
        now = (tape.slot * world.profile.slot_s, tape.now(tape.x_m), tape.now(tape.y_m), tape.now(tape.rsu))
        running = world.open[tape.road_of]
        self._trip = world.trip.copy()
        self._where = np.where(running, now, self._where)

    def _places(self, seats: Ints) -> list[_Place]:
        return [
            _Place(round(time_s, 6), x_m, y_m, None if rsu == NONE else self._roads[seat].mobility.rsus.ids[int(rsu)])
            for seat, (time_s, x_m, y_m, rsu) in zip(seats.tolist(), self._where.T[seats].tolist(), strict=True)
        ]

    def _admit(self) -> None:
        world = self._world
        for seats, tasks, dropped in world.arrivals:
            facts = (world.tape.road_of[seats], world.trip[seats], tasks, dropped)
            columns = (seats.tolist(), self._places(seats), *(each.tolist() for each in facts))
            for seat, place, road, trip, values, is_dropped in zip(*columns, strict=True):
                vehicle, number = self._roads[seat].mobility.vehicle_id(trip), self._arrived[road]
                task = _Task(vehicle, number, place.time_s, values[SIZE_MB], values[GIGACYCLES], values[DEADLINE_S])
                self._arrived[road] += 1
                if is_dropped:
                    self._drop(seat, task, place)
                else:
                    self._queues[seat].append(task)

    def _settle(self, outcome: Any) -> None:
        """`outcome` is one row of `Outcomes`."""
        queue = self._queues[outcome.seat]
        task = queue.popleft() if outcome.finished else queue[0]
        assert task.began is not None
        self._add(
            outcome.seat,
            task,
            "finished" if outcome.finished else "handover",
            task.began,
            latency_s=outcome.latency_s if outcome.finished else None,
            missed=outcome.late_slots > 0 if outcome.finished else None,
            energy_j=outcome.energy_j,
            rent=outcome.rent,
            cost=outcome.cost,
            penalty=outcome.penalty,
        )
        task.attempt, task.action, task.began = task.attempt + 1, None, None

    def _abandon(self, seats: Ints) -> None:
        """The local attempt that follows bears the whole cost."""
        for seat, place in zip(seats.tolist(), self._places(seats), strict=True):
            task = self._queues[seat][0]
            self._add(seat, task, "abandoned", task.began or place)
            began = place._replace(time_s=round(place.time_s + float(self._world.profile.slot_s[seat]), 6))
            task.attempt, task.action, task.began = task.attempt + 1, TARGETS[LOCAL], began

    def _clear(self, seats: Ints, status: str) -> None:
        for seat, place in zip(seats.tolist(), self._places(seats), strict=True):
            queue = self._queues[seat]
            for task in queue:
                if queue[0].is_unaffordable:
                    self._drop(seat, task, task.began or place)
                else:
                    self._add(seat, task, status, task.began or place)
            queue.clear()

    def _drop(self, seat: int, task: _Task, place: _Place) -> None:
        self._add(seat, task, "dropped", place, penalty=task.size_mb * float(self._world.profile.drop_penalty[seat]))

    def _add(self, seat: int, task: _Task, status: str, place: _Place, **figures: Any) -> None:
        attempt = task.attempt if task.began else None
        who = (self._records.policy, self._roads[seat].seed, task.vehicle, task.number)
        what = (task.size_mb, task.gigacycles, task.deadline_s)
        self._batch.append(TaskRecord(*who, attempt, status, task.action, task.arrived_s, *place, *what, **figures))

    def _flush(self) -> None:
        if self._batch:
            self._records.receive(self._batch)
            self._batch = []
