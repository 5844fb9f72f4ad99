"""`a3c` beside the best heuristic of each of 200 random worlds, from ranges a quarter wider than its training mix's.

Each is driven once. One jam can decide that, so those where `a3c` is far behind are then driven on all ten seeds.
"""

import argparse

import numpy as np

from benchmarks.real_time.scores import guarded
from offloading.policies.catalogue import OPTION_HEURISTICS
from trainer.worlds.real_time_mix import random_real_time_world
from vehicle_sim import evaluate, load_experiment

WIDTH, FAR_BEHIND = 1.25, 0.15


def world(number, seeds):
    changes = random_real_time_world(np.random.default_rng([seeds[0], number]), WIDTH)
    return load_experiment("downtown", changes, warn=lambda _: None)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", default="a3c")
    parser.add_argument("--worlds", type=int, default=200)
    parser.add_argument("--tuning", action="store_true", help="use training seeds")
    arguments = parser.parse_args()
    seeds = range(1000, 1010) if arguments.tuning else range(1, 11)
    policies = {name: guarded(name) for name in (*OPTION_HEURISTICS, arguments.policy)}

    def gaps(number, some):
        """Of each policy, over the best heuristic."""
        scores = np.array([evaluate(each, world(number, seeds), some).score for each in policies.values()])
        return scores / scores[:-1].min() - 1

    once = np.array([gaps(number, [seeds[number % len(seeds)]]) for number in range(arguments.worlds)])
    print("policy          median  within 3%  far behind  worst")
    for name, gap in zip(policies, once.T, strict=True):
        print(
            f"{name:14} {np.median(gap):+7.1%} {np.mean(gap <= 0.03):10.1%} {np.sum(gap > FAR_BEHIND):11}",
            f"{gap.max():+6.0%}",
            flush=True,
        )
    for number in np.flatnonzero(once[:, -1] > FAR_BEHIND).tolist():
        print(
            f"world {number}: {once[number, -1]:+.0%} once, and {gaps(number, seeds)[-1]:+.1%} on all seeds", flush=True
        )


if __name__ == "__main__":
    main()
