"""Vehicles under the real-time rules: their reports go out when they arrive, and answers become plans."""

import math

import numpy as np

from offloading.compiled import compile_all, zeros
from offloading.model.actions import CLOUD, LOCAL, TARGETS
from twin_api.answers import Backup, Decision
from twin_api.messages import BatchDecide, Telemetry
from vehicle_sim.fleet.cars import Acted, Answers, Car, Reports, twin_id
from vehicle_sim.fleet.earlier import served
from vehicle_sim.fleet.telling import Teller
from vehicle_sim.mobility import NONE
from vehicle_sim.study.real_time import RealTimeTally
from vehicle_sim.study.tally import Totals
from vehicle_sim.world.real_time.tables import Arrival, Plan
from vehicle_sim.world.real_time.world import RealTimeWorld
from vehicle_sim.world.road import Road

_NO_ROUTE = (NONE, NONE, NONE, NONE)


class RealTimeTraffic:
    """A vehicle with no answer runs its task itself, or sends an upload at once."""

    def __init__(self, road: Road, run_id: str, prefix: str) -> None:
        compile_all()  # Before the clock starts.
        self._world, self._run_id, self._prefix = RealTimeWorld(road), run_id, prefix
        self._teller, self._tally = Teller(self._world, self._twin_of), RealTimeTally(road)
        self._profiles = [served(each.profile, road.scenario) for each in road.classes]
        self._by_seat: dict[int, Car] = {}
        self._left = self._turn_over()

    @property
    def cars(self) -> list[Car]:
        return [*self._left, *self._by_seat.values()]

    @property
    def time_s(self) -> float:
        return self._world.time_s

    @property
    def done(self) -> bool:
        return self._world.done

    def speak(self) -> tuple[Reports, list[BatchDecide]]:
        world = self._world
        reports: list[tuple[Car, Telemetry]] = [(car, car.farewell(self.time_s)) for car in self._left]
        for mail in world.mail:
            for report, told in self._teller.reports(mail):
                if report.trip == world.trips[report.seat]:
                    car = self._by_seat[report.seat]
                    for outcome in told.outcomes:
                        car.ended(outcome)
                    car.last, told.trip, told.outcomes = told, car.trip, tuple(car.outcomes)
                    reports.append((car, told))
        return reports, [
            BatchDecide(self._teller.task(each), id=self._by_seat[each.seat].id) for each in self._arrivals()
        ]

    def act(self, answers: Answers) -> Acted:
        world, arrivals = self._world, self._arrivals()
        plans = zeros(Plan, len(arrivals))
        plans["chosen"] = plans["backup"] = _NO_ROUTE
        plans["give_up_after_s"] = math.inf
        for place, (arrival, plan) in enumerate(zip(arrivals, plans, strict=True)):
            if place not in answers:
                plan["chosen"] = (LOCAL, NONE, world.layout.first_car + arrival.seat, NONE)
            elif decision := answers[place]:
                plan["chosen"] = self._route(arrival, decision)
                plan["start_after_s"] = decision.start_after_s
                if decision.give_up_after_s is not None:
                    plan["give_up_after_s"] = decision.give_up_after_s
                if backup := decision.backup:
                    plan["backup"], plan["backup_after_s"] = self._route(arrival, backup), backup.start_after_s
        world.start(world.arrivals, plans)
        world.advance()
        self._tally.add(world.collect())
        self._left = [] if world.done else self._turn_over()
        return Acted(int(np.sum(plans["chosen"]["action"] != NONE)), len(arrivals) - len(answers))

    def totals(self) -> Totals:
        return self._tally.totals()

    def _arrivals(self) -> list[Arrival]:
        return [Arrival(*row) for row in self._world.arrivals.tolist()]

    def _twin_of(self, trip: int) -> str:
        return twin_id(self._prefix + self._world.road.mobility.vehicle_id(trip))

    def _turn_over(self) -> list[Car]:
        """Seat the vehicles that have entered, and return those that have left."""
        world, left = self._world, []
        for seat in world.changed.tolist():
            if seat in self._by_seat:
                left.append(self._by_seat.pop(seat))
            if (trip := int(world.trips[seat])) != NONE:
                profile = self._profiles[world.road.class_of[seat]]
                self._by_seat[seat] = Car(self._twin_of(trip), f"{self._run_id}-{trip}", profile)
        return left

    def _route(self, arrival: Arrival, told: Decision | Backup) -> tuple[int, int, int, int]:
        """The fields of a `Route`."""
        layout, action = self._world.layout, TARGETS.index(told.target)
        way = int(layout.kinds["first_way"][arrival.kind])
        while layout.way_names[way][0] != told.variant:
            way += 1
        if action == LOCAL:
            return action, NONE, layout.first_car + arrival.seat, way
        server = NONE if action == CLOUD else self._teller.server_numbers[told.server or ""]
        return action, layout.link_names.index(told.link or ""), server, way
