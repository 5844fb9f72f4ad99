"""`a3c` beside the best heuristic of each of 200 random worlds, from ranges a quarter wider than its training mix's."""

import argparse

import numpy as np

from benchmarks.real_time.scores import guarded
from offloading.policies.catalogue import OPTION_HEURISTICS
from trainer.worlds.real_time_mix import random_real_time_world
from vehicle_sim import evaluate, load_experiment

WIDTH = 1.25


def scores(spec, count, seeds):
    """World n is drawn with the seed n, and driven with the given seeds in turn."""
    policy, found = guarded(spec), []
    for number in range(count):
        changes = random_real_time_world(np.random.default_rng([seeds[0], number]), WIDTH)
        experiment = load_experiment("downtown", changes, warn=lambda _: None)
        found.append(evaluate(policy, experiment, [seeds[number % len(seeds)]]).score)
    return np.array(found)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append")
    parser.add_argument("--worlds", type=int, default=200)
    parser.add_argument("--tuning", action="store_true", help="use training seeds")
    arguments = parser.parse_args()
    seeds = range(1000, 1010) if arguments.tuning else range(1, 11)
    found = {
        name: scores(name, arguments.worlds, seeds) for name in (*OPTION_HEURISTICS, *(arguments.policy or ["a3c"]))
    }
    best = np.min([found[name] for name in OPTION_HEURISTICS], axis=0)
    print("policy          median  within 3%  over 15% worse  worst")
    for name, each in found.items():
        gap = each / best - 1
        print(
            f"{name:14} {np.median(gap):+7.1%} {np.mean(gap <= 0.03):10.1%} {np.sum(gap > 0.15):15} {gap.max():+6.0%}"
        )


if __name__ == "__main__":
    main()
