"""`a3c` beside every heuristic in six real-time worlds. `--trace` is Bologna's; scores are kept in `--folder`."""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from offloading import load_policy
from offloading.policies.catalogue import OPTION_HEURISTICS
from vehicle_sim import Result, evaluate, load_experiment, paired_difference
from vehicle_sim.study.evaluation import REPORT_SEEDS

CHANGES = {
    "half-step": {"profile.step_s": 0.05},
    "1-s-late": {"reports.delay_s": 1},
    "alone": {"decisions.by": "twin-alone"},
}
TUNING_SEEDS = (1000, 1001, 1002)


def worlds(trace):
    """Each with the rows of the table that it counts in."""
    for name in ("downtown", "highway"):
        yield name, name, load_experiment(name)
        yield from ((row, f"{name}-{row}", load_experiment(name, each)) for row, each in CHANGES.items())
    if trace:
        yield "trace", trace.name, load_experiment("downtown", trace=trace)


def guarded(spec):
    """A policy file is judged as it would be if it were shipped."""
    policy = load_policy(spec)
    return replace(policy, guarded=True) if spec.endswith(".onnx") else policy


def scored(folder, world, spec, experiment, seeds):
    policy = guarded(spec).in_real_time
    constants = repr(policy.rule) if spec in OPTION_HEURISTICS and spec != "greedy" else ""
    path = folder / f"{world}-{Path(spec).stem}-{policy.version}-{seeds[0]}.json"
    if not path.exists() or json.loads(path.read_text())[0] != constants:
        path.write_text(json.dumps([constants, asdict(evaluate(policy, experiment, seeds))]))
    return Result(**json.loads(path.read_text())[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--policy", action="append", help="in place of a3c")
    parser.add_argument("--rival", action="append", help="in place of all the heuristics")
    parser.add_argument("--trace", type=Path)
    parser.add_argument("--tuning", action="store_true", help="use training seeds")
    parser.add_argument("--folder", type=Path, default=Path("runs/real-time-scores"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    seeds, gaps = TUNING_SEEDS if arguments.tuning else REPORT_SEEDS, {}
    ours, rivals = arguments.policy or ["a3c"], arguments.rival or list(OPTION_HEURISTICS)
    for row, world, experiment in worlds(arguments.trace):
        results = {each: scored(arguments.folder, world, each, experiment, seeds) for each in (*rivals, *ours)}
        print(world, ", ".join(f"{Path(name).stem} {each.score:.4f}" for name, each in results.items()))
        best = min((results[each] for each in rivals), key=lambda each: each.score)
        for each in ours:
            gap = paired_difference(results[each], best)
            gaps.setdefault(each, {}).setdefault(row, []).append(gap.share)
            print(f"  {each} against {best.policy}: {gap.share:+.1%} ± {gap.share_ci95:.1%}", flush=True)
    for each, rows in gaps.items():
        means, worst = [np.mean(shares) for shares in rows.values()], max(map(max, rows.values()))
        print(f"{each}: {np.mean(means):+.1%} on average over {len(rows)} kinds of world, and {worst:+.1%} at worst")


if __name__ == "__main__":
    main()
