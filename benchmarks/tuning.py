"""Find the heuristics' constants: `python -m benchmarks.tuning [--real-time] priced lyapunov ucb best-response`.

A pattern search on training seeds lowers the mean log score over several worlds. In slots they are `city` at three
densities, a town and `perception`. In real time they are those that `a3c` is judged on, and four random ones.
"""

import argparse
from dataclasses import fields

import numpy as np

from offloading import Policy
from offloading.policies.catalogue import HEURISTICS, OPTION_HEURISTICS
from trainer.worlds.curricula import town
from trainer.worlds.real_time_mix import random_real_time_world
from vehicle_sim import load_experiment
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.study.evaluation import run
from vehicle_sim.world.road import Road

STEPS = 300
"""A jam takes longer than this to build, so check the tolls that it finds on a longer run."""
FACTORS = (2.5, 1.6, 1.25)
"""Each constant is multiplied or divided by these in turn, for as long as that helps."""
LEAST_GAIN = 0.0005


def slot_roads():
    seeds = iter(range(1000, 2000))
    cities = [load_experiment("city", {"road.vehicles": count}, slots=STEPS) for count in (100, 100, 200, 400)]
    frames = load_experiment("perception", {"road.vehicles": 200, "road.length_m": 10_000}, slots=STEPS // 20)
    streets = Road(BUILT_IN["city"], next(seeds), town(np.random.default_rng(1000)), STEPS)
    return [*(experiment.road(next(seeds)) for experiment in (*cities, frames)), streets]


def real_time_roads():
    rng, downtown = np.random.default_rng(1000), BUILT_IN["downtown"]
    varied = ({}, {"reports.delay_s": 1}, {"decisions.by": "twin-alone"})
    experiments = [load_experiment(name, each, slots=STEPS) for name in ("downtown", "highway") for each in varied]
    experiments += [load_experiment("downtown", random_real_time_world(rng), warn=lambda _: None) for _ in range(4)]
    roads = [experiment.road(seed) for seed, experiment in enumerate(experiments, 1001)]
    return [*roads, Road(downtown, 1000, town(rng, downtown), STEPS)]


def tune(name, kind, roads):
    known = {}

    def loss(values):
        if (key := tuple(np.round(list(values.values()), 6))) not in known:
            scores = [each.score for each in run(Policy(name, "", kind(**values), probing=True, guarded=True), roads)]
            known[key] = np.log(scores).mean()
            print(name, {key: float(f"{value:.3g}") for key, value in values.items()}, f"{known[key]:.4f}", flush=True)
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
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--real-time", action="store_true")
    arguments = parser.parse_args()
    kinds, roads = (OPTION_HEURISTICS, real_time_roads()) if arguments.real_time else (HEURISTICS, slot_roads())
    for name in arguments.names:
        print("best", name, tune(name, kinds[name], roads), flush=True)
