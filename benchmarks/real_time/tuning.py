"""Find the constants of the heuristics over options, on the worlds that `a3c` trains on.

Each road is driven twice, with the constants moved at random one way and then the other, and they follow the better
side (an evolution strategy with mirrored samples). The answer is their mean over the second half, in logarithms.
"""

import argparse
from dataclasses import fields

import numpy as np

from offloading import Policy
from offloading.policies.catalogue import OPTION_HEURISTICS
from trainer.worlds.real_time_mix import VariedRealTime
from vehicle_sim.study.evaluation import run

SPREAD, PACE = 0.4, 0.12
"""Of a trial and of the first steps, in logarithms."""
CLEAR_GAP = 0.02
"""Between two scores. One road that jams by chance counts for no more than this."""
MOST_STEPS = 200


def roads(rng):
    mix = VariedRealTime()
    while True:
        for road in mix(rng, 0):
            road.slots = min(road.slots, MOST_STEPS)
            yield road


def tune(name, decisions):
    kind, rng, done, path = OPTION_HEURISTICS[name], np.random.default_rng(1000), 0, []
    start = {each.name: each.default for each in fields(kind) if isinstance(each.default, float)}
    centre = np.log(list(start.values()))

    def constants(logarithms):
        return dict(zip(start, np.exp(logarithms).tolist(), strict=True))

    for road in roads(rng):
        way = rng.standard_normal(len(centre))
        rules = (kind(**constants(centre + side * SPREAD * way)) for side in (1, -1))
        one, other = (run(Policy(name, "", rule, probing=True, guarded=True), [road])[0] for rule in rules)
        if (done := done + one.arrived + other.arrived) > decisions:
            break
        if one.score > 0 and other.score > 0:
            gap = np.tanh(np.log(one.score / other.score) / CLEAR_GAP)
            centre = centre - PACE * (1 - done / decisions) * gap * way
        path += [centre] * (2 * done > decisions)
    return {key: float(f"{value:.2g}") for key, value in constants(np.mean(path, axis=0)).items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="+")
    parser.add_argument("--decisions", type=int, default=20_000_000)
    arguments = parser.parse_args()
    for name in arguments.names:
        print(name, tune(name, arguments.decisions), flush=True)
