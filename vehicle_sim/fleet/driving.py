"""The fleet's loop: report, ask, execute; in real time or in lockstep with the service."""

import os
import time
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from offloading.arrays import Ints
from offloading.classic.situation import Load
from offloading.model.actions import LOCAL, NO_ACTION
from offloading.policies.policy import cheapest, feasible
from twin_api.answers import Decision
from twin_api.client import TwinClient
from vehicle_sim.experiment import Experiment
from vehicle_sim.fleet.cars import Cars
from vehicle_sim.fleet.courier import FEW_VEHICLES, Courier
from vehicle_sim.fleet.earlier import tell_earlier
from vehicle_sim.study.evaluation import Result, summarise
from vehicle_sim.study.tally import Tally, Totals
from vehicle_sim.world.slots.sensing import sense
from vehicle_sim.world.slots.simulator import World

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
        self._experiment, self._lockstep, self._prefix = experiment, lockstep, prefix
        self._stopped, self._notify = stopped, notify
        self._courier = Courier(client, batched=experiment.road(0).seats > FEW_VEHICLES)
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
        world, slot_s = World([self._experiment.road(seed)]), self._experiment.scenario.slot_s
        cars, tally, log = Cars(world, os.urandom(4).hex(), self._prefix), Tally(world), self.logbook
        cars.turn_over()
        if not self._runs and not self._troubled_slots:
            self._courier.introduce(list(cars.by_seat.values()))  # Before the clock starts: it may take seconds.
        started = due = time.monotonic()
        while not world.done and not self._stopped():
            # A fleet that falls behind lets its clock slip, instead of hurrying through the next slots.
            due = max(due + slot_s, time.monotonic() + slot_s / 2)
            farewells = [(car, car.farewell(cars.time_s)) for car in cars.turn_over()]
            seats, reports = world.deciding(), farewells + cars.reports()
            asking = [cars.by_seat[seat] for seat in seats.tolist()]
            answers = self._courier.exchange(reports, asking, None if self._lockstep else due)
            if seats.size:
                world.start(seats, self._actions(world, seats, [car.id for car in asking], answers))
            outcomes = world.advance()
            cars.note(outcomes)
            if world.abandoned:
                cars.note_abandoned(world.abandoned)
            tally.add(outcomes)
            self._ids.update(car.id for car, _ in reports)
            log.slots, log.reports = log.slots + 1, log.reports + len(reports)
            self._watch_service()
            progress()
            if not self._lockstep:
                time.sleep(max(due - time.monotonic(), 0))
        log.vehicles, log.simulated_s = len(self._ids), round(log.slots * slot_s, 6)
        log.elapsed_s += time.monotonic() - started
        self._runs += tally.totals()
        farewells = [(car, car.farewell(cars.time_s)) for car in cars.by_seat.values()]
        self._courier.exchange(farewells, [], time.monotonic() + _FAREWELL_S)

    def _actions(self, world: World, seats: Ints, ids: list[str], answers: dict[str, Decision | None]) -> Ints:
        """The twins' choices. A vehicle with no answer goes by the estimates, blind to other vehicles."""
        situation, decided = sense(world, seats, learned=False), [each for each in answers.values() if each]
        missing = np.array([each not in answers for each in ids])
        actions = feasible(
            np.array([answer.action if (answer := answers.get(each)) else LOCAL for each in ids]), situation
        )
        if missing.any():
            alone = replace(situation, load=Load(*np.zeros((len(Load._fields), len(seats)))))
            actions = np.where(missing, cheapest(alone), actions)
        for row in np.flatnonzero(world.gives_up[seats]):
            if (answer := answers.get(ids[row])) and answer.give_up_after_s is not None:
                world.patience_s[seats[row], answer.action] = answer.give_up_after_s
        self._policies.update({(each.policy.name, each.policy.version): None for each in decided if not each.degraded})
        self.logbook.decisions += int((actions != NO_ACTION).sum())
        self.logbook.fallbacks += int((missing & (actions != NO_ACTION)).sum())
        self.logbook.degraded += sum(each.degraded is not None for each in decided)
        return actions

    def _watch_service(self) -> None:
        trouble = self._courier.trouble
        if trouble and self._troubled_slots == 2:
            self._notify(f"vehicles are deciding by themselves: {trouble}")
        if not trouble and self._troubled_slots > 2:
            self._notify(f"the twins are answering again, after {self._troubled_slots} slots")
        self._troubled_slots = self._troubled_slots + 1 if trouble else 0
