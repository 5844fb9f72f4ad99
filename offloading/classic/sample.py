"""A made-up but plausible situation, for trying a policy before it is trusted."""

import numpy as np

from offloading.arrays import Floats
from offloading.classic.situation import HISTORY_SLOTS, History, Load, Queue, Situation, Task, Vehicle
from offloading.model.profile import Profile, Profiles


def sample_situation(vehicles: int, seed: int = 0) -> Situation:
    """`vehicles` random vehicles with the default profile, all in coverage."""
    rng = np.random.default_rng(seed)

    def uniform(low: float, high: float) -> Floats:
        return rng.uniform(low, high, vehicles)

    def series(low: float, high: float) -> Floats:
        return rng.uniform(low, high, (vehicles, HISTORY_SLOTS)).astype(np.float32)

    size_mb, length = uniform(0.1, 2.5), np.floor(uniform(2, 5))
    return Situation(
        task=Task(size_mb, uniform(1, 10), np.full(vehicles, 4.0), uniform(0, 1)),
        queue=Queue(length, size_mb * length, uniform(0.1, 2.5), uniform(1, 10)),
        vehicle=Vehicle(
            uniform(1e4, 5e4), uniform(5, 25), uniform(0, 5), np.zeros(vehicles), np.full(vehicles, HISTORY_SLOTS)
        ),
        load=Load(*np.floor(rng.uniform(0, 3, (len(Load._fields), vehicles)))),
        history=History(series(50, 250), series(20, 90), series(10, 50), np.floor(series(0, 1.2))),
        profile=Profiles(*np.repeat(np.array(Profile().row())[:, None], vehicles, axis=1)),
    )
