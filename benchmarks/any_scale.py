"""`a3c` beside the best heuristic of each of 200 random worlds, from ranges a quarter wider than its training mix's."""

import argparse

import numpy as np

from offloading import load_policy
from offloading.policies.catalogue import HEURISTICS
from trainer.worlds.random_worlds import random_world
from vehicle_sim import load_experiment
from vehicle_sim.study.tally import play
from vehicle_sim.world.slots.control import Control
from vehicle_sim.world.slots.simulator import World

WIDTH = 1.25
STEPS = 1200
WORLDS_AT_ONCE = 100


def roads(count, seeds):
    """World n is drawn with the seed n, and driven with the given seeds in turn."""
    for number in range(count):
        changes = random_world(np.random.default_rng([seeds[0], number]), WIDTH)
        slots = max(round(STEPS * changes["profile.step_s"] / changes["profile.slot_s"]), 1)
        yield load_experiment("city", changes, slots=slots, warn=lambda _: None).road(seeds[number % len(seeds)])


def scores(name, some):
    found = []
    for first in range(0, len(some), WORLDS_AT_ONCE):
        # Policies tell roads apart by their seeds, so roads that share one must not share a world.
        world = World(some[first : first + WORLDS_AT_ONCE])
        world.tape.seed[:] = world.tape.road_of
        found += [each.score for each in play(world, Control(world, load_policy(name)).choose)]
    return np.array(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append")
    parser.add_argument("--worlds", type=int, default=200)
    parser.add_argument("--tuning", action="store_true", help="use training seeds")
    arguments = parser.parse_args()
    some = list(roads(arguments.worlds, range(1000, 1010) if arguments.tuning else range(1, 11)))
    heuristics = {name: scores(name, some) for name in HEURISTICS}
    best = np.min(list(heuristics.values()), axis=0)
    print("policy          median  within 3%  over 15% worse  worst")
    for name, each in (heuristics | {name: scores(name, some) for name in arguments.policy or ["a3c"]}).items():
        gap = each / best - 1
        print(
            f"{name:14} {np.median(gap):+7.1%} {np.mean(gap <= 0.03):10.1%} {np.sum(gap > 0.15):15} {gap.max():+6.0%}"
        )


if __name__ == "__main__":
    main()
