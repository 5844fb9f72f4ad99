"""One road under the real-time rules, step by step."""

import math
from collections import deque
from typing import Any

import numpy as np

from offloading.compiled import Records, table, zeros
from offloading.model.attempts import FINISHED
from offloading.model.names import code
from vehicle_sim.mobility import BLOCK_SLOTS, NONE
from vehicle_sim.world.models import EndedTasks
from vehicle_sim.world.real_time import tasks
from vehicle_sim.world.real_time.conditions import Block, StepConditions
from vehicle_sim.world.real_time.layout import RoadLayout
from vehicle_sim.world.real_time.reports import Mail, Post
from vehicle_sim.world.real_time.tables import (
    ATTEMPTS,
    DROPPED,
    MOST_OUTCOMES,
    Account,
    Car,
    Counts,
    Ending,
    Event,
    LiveAttempt,
    LiveTask,
    Place,
    Queue,
    Reception,
    Rules,
    State,
)
from vehicle_sim.world.real_time.waiting import Waiting
from vehicle_sim.world.road import Road

_FIRST_ROOM = 64
_LOGGED_A_TASK = ATTEMPTS + 1
_STEPS_AHEAD = 50
_CHANGING = ("places", "receptions", "cars", "tasks", "attempts", "queues", "agenda", "free", "counts")


class RealTimeWorld:
    """It always stands at the beginning of a step, whose reports have been sent.

    `mail` is what has just reached the twins, and `arrivals` are the tasks that come during the step. Give them their
    plans with `start`, then call `advance`. A step is how often links change and tasks are gathered for a decision;
    it rounds no time.
    """

    state: Any
    """A `State`, whose tables Python reads by column."""
    arrivals: Records

    def __init__(self, road: Road, counts_harm: bool = False) -> None:
        self.road, self.layout = road, (layout := RoadLayout(road))
        scenario, seats, links = road.scenario, road.seats, len(layout.link_names)
        settings = (scenario.edge.neighbour_rtt_s, scenario.handover.pause_s, scenario.learning.give_up)
        rules = Rules(links, layout.first_shared, layout.first_car, *settings, scenario.decisions.backups, counts_harm)
        self.state = State(
            rules=table(Rules, [rules]),
            profiles=layout.profiles,
            modems=layout.modems,
            cells=layout.cells,
            servers=layout.servers,
            kinds=layout.kinds,
            ways=layout.ways,
            places=zeros(Place, seats),
            receptions=zeros(Reception, seats * links),
            cars=zeros(Car, seats),
            tasks=zeros(LiveTask, 0),
            attempts=zeros(LiveAttempt, 0),
            queues=zeros(Queue, seats * links + seats + 2 * len(layout.cells) + len(layout.servers)),
            agenda=zeros(Event, 0),
            free=np.zeros(0, dtype=np.int64),
            log=zeros(Account, 0),
            endings=zeros(Ending, seats * MOST_OUTCOMES),
            counts=zeros(Counts, 1),
        )
        cars: Any = self.state.cars
        self._counts: Any = self.state.counts[0]
        cars["trip"], cars["helps"] = NONE, np.array([each.helps for each in road.classes])[road.class_of]
        self.trips, self.post = cars["trip"], Post(road, cars)
        self.waiting = Waiting(road)
        self._blocks, self._ahead = StepConditions(road, layout).blocks(), deque[Block]()
        self._edge_rng, self._logs = road.rng("edge"), list[Records]()
        self.step, self.done, self.mail = 0, False, list[Mail]()
        self._make_room(_FIRST_ROOM)
        self._begin_step()

    @property
    def time_s(self) -> float:
        return self.step * self.road.scenario.slot_s

    @property
    def under_way(self) -> int:
        return len(self.state.free) - int(self._counts["free"])

    def start(self, arrivals: Records, plans: Records) -> None:
        """All of this step's arrivals, at once or some at a time. One whose start is put off will arrive again."""
        arrivals, plans = self.waiting.put_off(arrivals, plans)
        self._make_room(len(arrivals))
        tasks.start(self.state, arrivals, plans)

    def advance(self) -> None:
        self.step += 1
        is_emptied = (
            self.road.scenario.static and self.road.mobility.slots is None and not (self.under_way or self.waiting)
        )
        self.done = self.step >= self.road.slots or is_emptied
        tasks.run(self.state, self.time_s, self.done)
        if self.done:
            self.arrivals, self.mail = self.arrivals[:0], []
        else:
            self._begin_step()

    def collect(self) -> Records:
        """The `Account` of each attempt that has failed and each task that has ended, since the last call."""
        self._empty_log()
        log, self._logs = self._logs[0] if len(self._logs) == 1 else np.concatenate(self._logs), []
        return self._priced(log)

    def forget(self) -> None:
        """In place of `collect`, for a caller that keeps no accounts."""
        self._logs, self._counts["logged"] = [], 0

    def run_ahead(self, first_task: int) -> Records:
        """The last accounts of the tasks from this number on, should no others come. The world stays as it is."""
        state, step_s = self.state, self.road.scenario.slot_s
        copies = {name: _copy(getattr(state, name)) for name in _CHANGING}
        log = zeros(Account, _LOGGED_A_TASK * self.under_way)
        copies["cars"]["outcomes"], copies["counts"]["logged"] = MOST_OUTCOMES, 0  # So nothing is reported.
        state = state._replace(log=log, **copies)
        last, is_live = min(self.step + _STEPS_AHEAD, self.road.slots), state.tasks["is_live"]
        is_wanted = state.tasks["account"]["arrival"]["number"] >= first_task
        for step in range(self.step + 1, last + 1):
            tasks.run(state, step * step_s, step == last)
            if not (is_live & is_wanted).any():
                break
            self._move(state, step)
        log = self._priced(log[: state.counts["logged"][0]])
        return log[ends_task(log) & (log["arrival"]["number"] >= first_task)]

    def _begin_step(self) -> None:
        scenario, cars, layout = self.road.scenario, self.state.cars, self.layout
        if self.step and self.step % BLOCK_SLOTS == 0:
            self._block(self.step - 1)
            self._ahead.popleft()
        if self.step % scenario.in_slots(scenario.edge.redraw_every_s) == 0:
            layout.servers["ghz"][: layout.first_shared] = self._edge_rng.uniform(
                *scenario.edge.capacity_ghz, layout.first_shared
            )
        block, row = self._move(self.state, self.step), self.step % BLOCK_SLOTS
        new = block.arrivals[block.first_arrival[row] : block.first_arrival[row + 1]]
        self.arrivals = self.waiting.arrivals(self.step, new)
        trips = self.state.places["trip"]
        self.changed = changed = np.flatnonzero(trips != self.trips)
        """The seats whose vehicle has just left or come."""
        for seat, trip in zip(changed.tolist(), trips[changed].tolist(), strict=True):
            name = 0 if trip == NONE else code(self.road.mobility.vehicle_id(trip))
            cars[seat] = (trip, name, cars["helps"][seat], layout.profiles["battery_j"][seat], 0, 0, 0, 0, -math.inf)
        self.mail = self.post.exchange(self.state, self.step, self.time_s, changed[trips[changed] != NONE])

    def _move(self, state: Any, step: int) -> Block:
        block = self._block(step)
        for table_now, by_step in ((state.places, block.places), (state.receptions, block.receptions)):
            table_now.view(np.uint8)[:] = by_step[step % BLOCK_SLOTS].view(np.uint8)
        tasks.follow(state, step * self.road.scenario.slot_s)
        return block

    def _block(self, step: int) -> Block:
        ahead = max(step // BLOCK_SLOTS - self.step // BLOCK_SLOTS, 0)
        while len(self._ahead) <= ahead:
            self._ahead.append(next(self._blocks))
        return self._ahead[ahead]

    def _make_room(self, more: int) -> None:
        """Compiled code cannot allocate, so the tables must hold all that the tasks under way can yet need."""
        state, counts, needed = self.state, self._counts, self.under_way + more
        if counts["logged"] + _LOGGED_A_TASK * needed > len(state.log):
            self._empty_log()
        if needed <= (room := len(state.tasks)):
            return
        self._empty_log()
        wider = 1 << (needed - 1).bit_length()
        live, attempts, agenda = zeros(LiveTask, wider), zeros(LiveAttempt, ATTEMPTS * wider), zeros(Event, 8 * wider)
        live[:room], attempts[: ATTEMPTS * room], agenda["time_s"] = state.tasks, state.attempts, math.inf
        agenda[4 * wider : 4 * (wider + room)] = state.agenda[4 * room :]
        for first in (4 * wider >> level for level in range(1, (4 * wider).bit_length())):
            left, right = agenda[2 * first : 4 * first].reshape(-1, 2).T
            agenda[first : 2 * first] = np.where(right["time_s"] < left["time_s"], right, left)
        free = np.zeros(wider, dtype=np.int64)
        free[: wider - room] = np.arange(wider - 1, room - 1, -1)
        counts["free"] = wider - room + (spare := counts["free"])
        free[wider - room : counts["free"]] = state.free[:spare]
        log = zeros(Account, 2 * _LOGGED_A_TASK * wider)
        self.state = state._replace(tasks=live, attempts=attempts, agenda=agenda, free=free, log=log)

    def _empty_log(self) -> None:
        self._logs.append(_copy(self.state.log[: self._counts["logged"]]))
        self._counts["logged"] = 0

    def _priced(self, log: Records) -> Records:
        """Times are from a task's first arrival again. A user's cost takes the place of the cost and the penalties."""
        if self.waiting.is_possible:
            arrival, waited_s = log["arrival"], log["arrival"]["waited_s"]
            arrival["time_s"], arrival["deadline_s"] = arrival["time_s"] - waited_s, arrival["deadline_s"] + waited_s
            log["latency_s"] += waited_s
        if (model := self.road.models.cost) and len(ended := log[is_ended := ends_task(log)]):
            figures = {name: ended[name] for name in ("latency_s", "energy_j", "rent", "quality")}
            figures |= {name: ended["arrival"][name] for name in ("deadline_s", "size_mb", "gigacycles")}
            given = EndedTasks(finished=ended["status"] == FINISHED, cost=ended["cost"] + ended["penalty"], **figures)
            log["cost"][is_ended], log["penalty"][is_ended] = model(given), 0
        return log


def ends_task(log: Records) -> Records:
    """The other entries are of attempts that failed, and their figures count in their task's last."""
    return (log["status"] == FINISHED) | (log["status"] >= DROPPED)  # type: ignore[no-any-return]


def _copy(records: Records) -> Records:
    """`copy` visits every field."""
    return np.frombuffer(bytearray(records.view(np.uint8)), records.dtype)
