"""New tasks: Poisson arrivals at a rate that follows a hub-and-spokes Markov chain."""

import numpy as np

from offloading.arrays import Floats, Ints
from vehicle_sim.mobility.drives import Drive
from vehicle_sim.scenario import Scenario, VehicleClass

SIZE_MB, GIGACYCLES, DEADLINE_S = range(3)
_HUB = 0
_GOLDEN = 0.6180339887


def upload_sizes_mb(drive: Drive, scenario: Scenario) -> Floats:
    """For an earlier drive's rows. They are spread evenly over the tasks, since every size gets its row's rate."""
    sizes = [kind.size_mb for each in scenario.resolved_classes() for kind in each.tasks]
    low, high = np.array(sizes)[np.arange(len(drive.time_s)) % len(sizes)].T
    return np.asarray(low + (high - low) * (np.arange(len(drive.time_s)) * _GOLDEN % 1))


class ArrivalModel:
    """Each vehicle has a chain of its own, which starts in the stationary distribution."""

    def __init__(self, scenario: Scenario, classes: list[VehicleClass], class_of: Ints, rng: np.random.Generator):
        self._rng = rng
        self._classes = classes
        self._class_of = class_of
        self._rates = np.array(scenario.arrivals.rates_per_s) * scenario.arrivals.scale * scenario.slot_s
        self._scale = np.array([each.arrival_scale for each in classes])[class_of]
        self._period = scenario.in_slots(scenario.arrivals.switch_every_s)
        self._slot = 0
        # The chain alternates between the hub and a spoke, so it is at the hub half of the time.
        self._state = np.where(rng.random(len(class_of)) < 0.5, _HUB, self._spokes())

    def rates_per_slot(self, slots: int) -> Floats:
        """The true rates of the next slots, of shape [slots, seats]."""
        rates = np.empty((slots, len(self._class_of)))
        row = 0
        while row < slots:
            stretch = min(self._period - self._slot % self._period, slots - row)
            rates[row : row + stretch] = self._rates[self._state] * self._scale
            row, self._slot = row + stretch, self._slot + stretch
            if self._slot % self._period == 0:
                self._state = np.where(self._state == _HUB, self._spokes(), _HUB)
        return rates

    def counts(self, rates_per_slot: Floats) -> Ints:
        return np.asarray(self._rng.poisson(rates_per_slot))

    def tasks(self, each: int) -> Floats:
        """`each` new tasks for every seat: shape [seats, each, 3], by SIZE_MB, GIGACYCLES and DEADLINE_S."""
        return self.tasks_and_kinds(each)[0]

    def tasks_and_kinds(self, each: int) -> tuple[Floats, Ints]:
        """With each task's place in its class's mix: shape [seats, each]."""
        tasks = np.empty((len(self._class_of), each, 3), dtype=np.float32)
        kinds = np.zeros(tasks.shape[:2], dtype=np.int64)
        for index, vehicle_class in enumerate(self._classes):
            seats, mix = np.flatnonzero(self._class_of == index), vehicle_class.tasks
            low, high = np.array(
                [[(kind.size_mb[end], kind.gigacycles[end], kind.deadlines_s[end]) for kind in mix] for end in (0, 1)],
                dtype=np.float32,
            )
            shares = np.array([kind.share for kind in mix])
            kind = self._rng.choice(len(mix), (len(seats), each), p=shares / shares.sum()) if len(mix) > 1 else 0
            tasks[seats] = low[kind] + (high - low)[kind] * self._rng.random((len(seats), each, 3), dtype=np.float32)
            kinds[seats] = kind
        return tasks, kinds

    def _spokes(self) -> Ints:
        states = len(self._rates)
        return self._rng.integers(min(1, states - 1), states, len(self._class_of))
