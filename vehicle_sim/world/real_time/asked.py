"""A world whose decisions are made from outside, as a learner makes them: it asks, and is answered."""

import numpy as np

from offloading.arrays import Floats, Ints
from offloading.compiled import Records
from offloading.decide import Deciding
from offloading.policies import options_2
from vehicle_sim.world.real_time.twins import SimulatedTwins
from vehicle_sim.world.real_time.world import RealTimeWorld
from vehicle_sim.world.road import Road


class Asked:
    """Some tasks of one step. `rows` has the observation of each one's options in turn, and `options` their number."""

    def __init__(self, world: RealTimeWorld, twins: SimulatedTwins, arrivals: Records) -> None:
        self._world, self._twins, self.arrivals = world, twins, arrivals
        batch, self._sheets = twins.ask(arrivals)
        self._deciding = Deciding(batch, twins.experience, twins.draw)
        self._deciding.estimate(self._deciding.order, guarded=False)
        self.table = self._deciding.table
        allowed, self._places = self.table.allowed(self._deciding.order)
        self.rows, self.options = options_2.observe(allowed), np.bincount(allowed.question, minlength=len(arrivals))
        self.least_costs = np.full(len(arrivals), np.inf)
        np.minimum.at(self.least_costs, allowed.question, allowed.candidates["estimate"]["expected_cost"])

    def answer(self, scores: Floats, explores: bool) -> Ints:
        """Start each task on its option of the highest score. Returns that option's place among the task's."""
        of_all = np.full(len(self.table.candidates), -np.inf)
        of_all[self._places] = scores
        self._deciding.choose(self._deciding.order, of_all, guarded=False, explores=explores)
        self._world.start(self.arrivals, self._twins.plan(self.arrivals, self._sheets, self._deciding.conclude()))
        return np.asarray(
            np.searchsorted(self._places, self.table.choices["option"]) - (self.options.cumsum() - self.options)
        )

    def accounts(self) -> Records:
        """After `answer`: what each task will cost, should no others come."""
        ended = self._world.run_ahead(self.arrivals["number"][0])
        return ended.take(np.argsort(ended["arrival"]["number"]))


class Episode:
    """Answer all that `ask` gives, and then `advance`. A learner does not choose when: no task waits."""

    unasked: Records

    def __init__(self, road: Road, counts_harm: bool = False) -> None:
        self.world = RealTimeWorld(road, counts_harm)
        self._twins = SimulatedTwins(self.world)
        self._begin_step()

    def ask(self, most: int | None = None) -> Asked | None:
        """The step's next tasks, or None if it has no more."""
        some, self.unasked = self.unasked[:most], self.unasked[len(self.unasked) if most is None else most :]
        return Asked(self.world, self._twins, some) if len(some) else None

    def advance(self) -> None:
        self.world.advance()
        self._begin_step()

    def wait_for_tasks(self) -> None:
        """Advance until there are some to ask, or the road has ended."""
        while not (len(self.unasked) or self.world.done):
            self.advance()

    def _begin_step(self) -> None:
        self._twins.hear()
        self.unasked = self.world.arrivals
        self.unasked["wait_s"] = 0
