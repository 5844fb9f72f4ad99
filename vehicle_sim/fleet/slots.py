"""Vehicles under the slot rules: what each tells its twin, and what it does with the answer."""

import math
from dataclasses import dataclass, replace

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.classic.situation import Load
from offloading.model.actions import LOCAL, NO_ACTION, TARGETS
from offloading.policies.policy import cheapest, feasible
from twin_api.messages import Activity, BaseStation, BatchDecide, Location, Outcome, Queue, Rsu, Task, Telemetry
from vehicle_sim.fleet.cars import Acted, Answers, Car, Reports, twin_id
from vehicle_sim.fleet.earlier import readings
from vehicle_sim.mobility import NONE
from vehicle_sim.mobility.drives import Drives
from vehicle_sim.study.tally import Tally, Totals
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import AT_EDGE, IDLE, UPLOADING, Abandoned, Outcomes, World

_LISTED_TASKS = 2
_IDLE = Activity("idle")


def _known(times_s: Floats) -> list[float | None]:
    return [None if math.isnan(each) else each for each in times_s.round(7).tolist()]


@dataclass
class _SlotCar(Car):
    """It works on the first task of its queue alone."""

    dropped_before: int = 0
    attempt: int = 0
    gave_up: Task | None = None
    """The task that it now runs itself, which the twin has not decided again."""

    @property
    def first_task(self) -> Task | None:
        return self.last.queue.tasks[0] if self.last and self.last.queue and self.last.queue.tasks else None

    def ended(self, outcome: Outcome) -> None:
        super().ended(outcome)
        self.attempt = 0 if outcome.status == "finished" else self.attempt + 1


class SlotTraffic:
    """A vehicle with no answer goes by the estimates, blind to other vehicles."""

    def __init__(self, road: Road, run_id: str, prefix: str) -> None:
        self._world = world = World([road])
        self._road, self._run_id, self._prefix, self._tally = road, run_id, prefix, Tally(world)
        self._trips = np.full(world.seats, NONE)
        self._dropped = np.zeros(world.seats, dtype=np.int64)
        self._by_seat: dict[int, _SlotCar] = {}
        self._turn_over()

    @property
    def cars(self) -> list[Car]:
        return list(self._by_seat.values())

    @property
    def done(self) -> bool:
        return self._world.done

    @property
    def time_s(self) -> float:
        return round(int(self._world.tape.clock[0]) * self._road.scenario.slot_s, 9)

    def speak(self) -> tuple[Reports, list[BatchDecide]]:
        reports = [(car, car.farewell(self.time_s)) for car in self._turn_over()] + self._reports()
        asking = [self._by_seat[seat] for seat in self._world.deciding().tolist()]
        return reports, [BatchDecide(car.first_task, car.attempt, id=car.id) for car in asking]

    def act(self, answers: Answers) -> Acted:
        world, acted = self._world, Acted(0, 0)
        if (seats := world.deciding()).size:
            acted = self._start(seats, answers)
        outcomes = world.advance()
        self._note(outcomes)
        if world.abandoned:
            self._note_abandoned(world.abandoned)
        self._tally.add(outcomes)
        return acted

    def totals(self) -> Totals:
        return self._tally.totals()[0]

    def _start(self, seats: Ints, answers: Answers) -> Acted:
        world, places = self._world, range(len(seats))
        situation, missing = sense(world, seats, learned=False), np.array([place not in answers for place in places])
        wanted = [answer.action if (answer := answers.get(place)) else LOCAL for place in places]
        actions = feasible(np.array(wanted), situation)
        if missing.any():
            alone = replace(situation, load=Load(*np.zeros((len(Load._fields), len(seats)))))
            actions = np.where(missing, cheapest(alone), actions)
        for place in np.flatnonzero(world.gives_up[seats]).tolist():
            if (answer := answers.get(place)) and answer.give_up_after_s is not None:
                world.patience_s[seats[place], answer.action] = answer.give_up_after_s
        world.start(seats, actions)
        return Acted(int((actions != NO_ACTION).sum()), int((missing & (actions != NO_ACTION)).sum()))

    def _turn_over(self) -> list[Car]:
        """Seat the vehicles that have entered, and return those that have left."""
        world, road, left = self._world, self._road, list[Car]()
        for seat in np.flatnonzero(world.trip != self._trips).tolist():
            if seat in self._by_seat:
                left.append(self._by_seat.pop(seat))
            if (trip := int(world.trip[seat])) != NONE:
                name = self._prefix + road.mobility.vehicle_id(trip)
                profile = road.classes[road.class_of[seat]].profile
                car = self._by_seat[seat] = _SlotCar(twin_id(name), f"{self._run_id}-{trip}", profile)
                car.dropped_before = int(self._dropped[seat])
        self._trips, self._dropped = world.trip.copy(), world.dropped.copy()
        return left

    def _note(self, outcomes: Outcomes) -> None:
        figures = np.round([outcomes.latency_s, outcomes.energy_j, outcomes.rent, outcomes.cost], 6).T.tolist()
        phases = zip(_known(outcomes.upload_s), _known(outcomes.run_s), strict=True)
        columns = (outcomes.seat, outcomes.task_number, outcomes.action, outcomes.finished, outcomes.late_slots > 0)
        for (latency_s, energy_j, rent, cost), *row in zip(figures, *(each.tolist() for each in columns), strict=True):
            (seat, number, action, finished, late), (upload_s, run_s) = row, next(phases)
            car, task_id, target = self._by_seat[seat], f"t-{number}", TARGETS[action]
            if finished:
                paid = (latency_s, energy_j, rent, cost, late)
                car.ended(Outcome(task_id, car.attempt, "finished", target, *paid, upload_s, run_s, task=car.gave_up))
            else:
                car.ended(Outcome(task_id, car.attempt, "handover", target))
            car.gave_up = None

    def _note_abandoned(self, given_up: Abandoned) -> None:
        columns = (given_up.seat.tolist(), given_up.action.tolist(), given_up.latency_s.tolist())
        for seat, action, latency_s, upload_s in zip(*columns, _known(given_up.upload_s), strict=True):
            car, task_id = self._by_seat[seat], f"t-{self._world.queues.first_number[seat]}"
            car.ended(Outcome(task_id, car.attempt, "abandoned", TARGETS[action], latency_s, upload_s=upload_s))
            car.gave_up = car.first_task

    def _reports(self) -> list[tuple[Car, Telemetry]]:
        """This slot's report of every vehicle on the road."""
        world, tape, time_s = self._world, self._world.tape, self.time_s
        seats = np.fromiter(self._by_seat, dtype=np.intp)
        rsu_mbps, station_mbps, capacity_ghz, arrivals = (tape.latest(series, seats).tolist() for series in range(4))
        where = zip(
            *(tape.now(each, seats).tolist() for each in (tape.x_m, tape.y_m, tape.speed_mps, tape.heading_deg)),
            strict=True,
        )
        rsus, stations, rtts_s = (tape.now(each, seats).tolist() for each in (tape.rsu, tape.base_station, tape.rtt_s))
        cells = [[None if math.isnan(value) else value for value in cell] for cell in tape.cells(seats).T.tolist()]
        batteries_j, dropped = world.battery_j[seats].tolist(), world.dropped[seats].tolist()
        mobility, modem = self._road.mobility, None if self._road.rated else tape.modem(seats)
        queues = self._queues(seats)
        activities = self._activities(seats)
        reports = list[tuple[Car, Telemetry]]()
        for row, ((seat, car), location) in enumerate(zip(self._by_seat.items(), where, strict=True)):
            rsu = station = None
            place = Location(location[0], location[1], speed_mps=location[2], heading_deg=location[3])
            rates_mbps, seen = (rsu_mbps[row], station_mbps[row]), {}
            if modem and isinstance(mobility, Drives):
                rates_mbps, seen = (None, None), readings(modem, row, mobility.network(seat))
                if not math.isnan(modem.lat[row]):
                    place = Location(None, None, float(modem.lat[row]), float(modem.lon[row]), *location[2:])
            if rsus[row] != NONE:
                site, (x_m, y_m, radius_m) = self._site_id(mobility.rsus.ids[rsus[row]], seat), cells[row]
                rsu = Rsu(
                    site, rates_mbps[0], x_m=x_m, y_m=y_m, radius_m=radius_m, capacity_ghz=capacity_ghz[row], **seen
                )
            if stations[row] != NONE:
                site = self._site_id(mobility.base_stations.ids[stations[row]], seat)
                station = BaseStation(site, rates_mbps[1], rtt_s=rtts_s[row], **seen)
            car.last = Telemetry(
                time_s=time_s,
                location=place,
                trip=car.trip,
                rsu=rsu,
                base_station=station,
                battery_j=batteries_j[row],
                queue=queues[row],
                arrivals=int(arrivals[row]),
                dropped=dropped[row] - car.dropped_before,
                activity=activities[row],
                outcomes=tuple(car.outcomes),
            )
            car.dropped_before = dropped[row]  # A late answer does not mean that the report was not counted.
            reports.append((car, car.last))
        return reports

    def _site_id(self, site: str, seat: int) -> str:
        """Vehicles that each have the road to themselves must not meet at their sites."""
        return site if self._road.shared else f"{site}@{seat}"

    def _queues(self, seats: Ints) -> list[Queue]:
        queues, slot_s = self._world.queues, self._road.scenario.slot_s
        told = self._road.scenario.reports.gigacycles_factor
        firsts = zip(*(queues.peek(seats, place).T.tolist() for place in range(_LISTED_TASKS)), strict=True)
        columns = (queues.length[seats].tolist(), queues.size_mb[seats].tolist(), queues.first_number[seats].tolist())
        return [
            Queue(
                length,
                max(size_mb, 0),
                tuple(
                    Task(f"t-{number + place}", task_mb, gigacycles * told, deadline_s, round(slot * slot_s, 9))
                    for place, (task_mb, gigacycles, deadline_s, slot) in enumerate(tasks[:length])
                ),
            )
            for length, size_mb, number, tasks in zip(*columns, firsts, strict=True)
        ]

    def _activities(self, seats: Ints) -> list[Activity]:
        world, ids = self._world, self._road.mobility.rsus.ids
        columns = (each.tolist() for each in (seats, world.phase[seats], world.action[seats], world.edge_rsu[seats]))
        return [
            _IDLE
            if phase == IDLE
            else Activity(
                "uploading" if phase == UPLOADING else "computing",
                TARGETS[action],
                self._site_id(ids[server], seat) if phase == AT_EDGE else None,
            )
            for seat, phase, action, server in zip(*columns, strict=True)
        ]
