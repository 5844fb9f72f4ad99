"""The fleet's loop: report, ask, execute; by the wall's clock or in lockstep with the service."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass

from offloading.errors import InputError
from twin_api.client import TwinClient
from twin_api.messages import Simulation
from vehicle_sim.experiment import Experiment
from vehicle_sim.fleet.cars import Acted, Answers, Reports, Traffic
from vehicle_sim.fleet.courier import FEW_VEHICLES, Courier
from vehicle_sim.fleet.earlier import tell_earlier
from vehicle_sim.fleet.slots import SlotTraffic
from vehicle_sim.scenario import Scenario
from vehicle_sim.study.evaluation import Result, summarise
from vehicle_sim.study.tally import Totals
from vehicle_sim.world.road import Road

_FAREWELL_S = 2.0


@dataclass
class Logbook:
    """How the service did, over all of a fleet's episodes."""

    vehicles: int = 0
    slots: int = 0
    simulated_s: float = 0.0
    elapsed_s: float = 0.0
    reports: int = 0
    decisions: int = 0
    fallbacks: int = 0
    """Decisions that a vehicle made by itself, because no answer came within the slot."""
    degraded: int = 0


class Fleet:
    """`stopped` is asked once a slot. `notify` is told when the service is lost, and when it is back."""

    def __init__(
        self,
        client: TwinClient,
        experiment: Experiment,
        *,
        lockstep: bool,
        prefix: str = "",
        stopped: Callable[[], bool] = lambda: False,
        notify: Callable[[str], object] = lambda message: None,
    ) -> None:
        check_for_fleet(experiment.scenario)
        self._experiment, self._lockstep, self._prefix = experiment, lockstep, prefix
        self._stopped, self._notify = stopped, notify
        self._has_own_clock = lockstep and experiment.scenario.real_time
        self._courier = Courier(client, batched=self._has_own_clock or experiment.road(0).seats > FEW_VEHICLES)
        self._troubled_slots = 0
        self.forget()
        if experiment.scenario.reports.rate == "signal":
            tell_earlier(client, experiment.earlier, experiment.scenario, prefix)

    def forget(self) -> None:
        """Start the figures afresh."""
        self.logbook = Logbook()
        self._runs: list[Totals] = []
        self._policies: dict[tuple[str, str], None] = {}
        self._ids: set[str] = set()

    def result(self) -> Result:
        names, versions = zip(*self._policies or [("none", "")], strict=True)
        return summarise("+".join(dict.fromkeys(names)), "+".join(versions), self._runs)

    def drive(self, seed: int, progress: Callable[[], object] = lambda: None) -> None:
        """One episode."""
        scenario, log = self._experiment.scenario, self.logbook
        traffic, slot_s = _traffic(self._experiment.road(seed), self._prefix), scenario.slot_s
        if not self._runs and not self._troubled_slots:
            self._courier.introduce(traffic.cars)  # Before the clock starts: it may take seconds.
        started = due = time.monotonic()
        while not traffic.done and not self._stopped():
            # A fleet that falls behind lets its clock slip, instead of hurrying through the next slots.
            due = max(due + slot_s, time.monotonic() + slot_s / 2)
            reports, questions = traffic.speak()
            simulation = Simulation(traffic.time_s, seed) if self._has_own_clock else None
            answers = self._courier.exchange(reports, questions, None if self._lockstep else due, simulation)
            self._note(reports, answers, traffic.act(answers))
            self._watch_service()
            progress()
            if not self._lockstep:
                time.sleep(max(due - time.monotonic(), 0))
        log.vehicles, log.simulated_s = len(self._ids), round(log.slots * slot_s, 6)
        log.elapsed_s += time.monotonic() - started
        self._runs.append(traffic.totals())
        farewells = [(car, car.farewell(traffic.time_s)) for car in traffic.cars]
        self._courier.exchange(farewells, [], time.monotonic() + _FAREWELL_S)

    def _note(self, reports: Reports, answers: Answers, acted: Acted) -> None:
        log, decided = self.logbook, [each for each in answers.values() if each]
        self._ids.update(car.id for car, _ in reports)
        self._policies.update({(each.policy.name, each.policy.version): None for each in decided if not each.degraded})
        log.slots, log.reports = log.slots + 1, log.reports + len(reports)
        log.decisions, log.fallbacks = log.decisions + acted.decisions, log.fallbacks + acted.fallbacks
        log.degraded += sum(each.degraded is not None for each in decided)

    def _watch_service(self) -> None:
        trouble = self._courier.trouble
        if trouble and self._troubled_slots == 2:
            self._notify(f"vehicles are deciding by themselves: {trouble}")
        if not trouble and self._troubled_slots > 2:
            self._notify(f"the twins are answering again, after {self._troubled_slots} slots")
        self._troubled_slots = self._troubled_slots + 1 if trouble else 0


def check_for_fleet(scenario: Scenario) -> None:
    if scenario.decisions.by != "twins" or not scenario.decisions.carry_forward:
        raise InputError(
            "decisions.by and decisions.carry_forward change the simulator's own twins, "
            "and a fleet asks the service's. Use them with `evaluate`"
        )


def _traffic(road: Road, prefix: str) -> Traffic:
    run_id = os.urandom(4).hex()
    if not road.scenario.real_time:
        return SlotTraffic(road, run_id, prefix)
    from vehicle_sim.fleet.real_time import (
        RealTimeTraffic,
    )  # Late, so that the slot rules never wait for it to compile.

    return RealTimeTraffic(road, run_id, prefix)
