"""Find the heuristics' constants: `python -m benchmarks.tuning priced lyapunov ucb best-response`.

A pattern search on training seeds lowers the mean log score over `city` at three densities, a town and `perception`.
"""

import sys
from dataclasses import fields

import numpy as np

from offloading import Policy
from offloading.policies.catalogue import HEURISTICS
from trainer.worlds.curricula import town
from vehicle_sim import load_experiment
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.study.tally import play
from vehicle_sim.world.road import Road
from vehicle_sim.world.slots.control import Control
from vehicle_sim.world.slots.simulator import World

STEPS = 300
"""A jam takes longer than this to build, so check the tolls that it finds on a longer run."""
FACTORS = (2.5, 1.6, 1.25)
"""Each constant is multiplied or divided by these in turn, for as long as that helps."""
LEAST_GAIN = 0.0005


def roads():
    seeds = iter(range(1000, 2000))
    cities = [load_experiment("city", {"road.vehicles": count}, slots=STEPS) for count in (100, 100, 200, 400)]
    frames = load_experiment("perception", {"road.vehicles": 200, "road.length_m": 10_000}, slots=STEPS // 20)
    streets = Road(BUILT_IN["city"], next(seeds), town(np.random.default_rng(1000)), STEPS)
    return [*(experiment.road(next(seeds)) for experiment in (*cities, frames)), streets]


def tune(name):
    kind, some = HEURISTICS[name], roads()
    known = {}

    def loss(values):
        if (key := tuple(np.round(list(values.values()), 6))) not in known:
            world = World(some)
            scores = [
                each.score
                for each in play(world, Control(world, Policy(name, "", kind(**values), probing=True)).choose)
            ]
            known[key] = np.log(scores).mean()
            print(name, {key: float(f"{value:.3g}") for key, value in values.items()}, np.round(scores, 3), flush=True)
        return known[key]

    best = {each.name: each.default for each in fields(kind) if isinstance(each.default, float)}
    for factor in FACTORS:
        for key in best:
            for step in (factor, 1 / factor):
                moved = False
                while loss(tried := best | {key: best[key] * step}) < loss(best) - LEAST_GAIN:
                    best, moved = tried, True
                if moved:
                    break
    return best


if __name__ == "__main__":
    for name in sys.argv[1:]:
        print("best", name, tune(name), flush=True)
