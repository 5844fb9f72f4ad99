"""The score tables of docs/results/: `python -m benchmarks.scores [WORLD...]`. Scores are kept in `--folder`."""

import argparse
import json
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from offloading import load_policy
from offloading.policies.catalogue import HEURISTICS, SLOT_BASELINES
from vehicle_sim import Result, evaluate, load_experiment, paired_difference

CROWDED_SLOTS = 1000
ALONE = "city-alone"
FINE_STEP = {"profile.step_s": 0.05}
SLOW_SERVERS = {"edge.capacity_ghz": [2, 10]}
WORLDS = {
    "paper-static": lambda: load_experiment("paper-static"),
    "paper": lambda: load_experiment("paper"),
    "city": load_experiment,
    "city-200": lambda: load_experiment("city", {"road.vehicles": 200}, slots=CROWDED_SLOTS),
    "city-400": lambda: load_experiment("city", {"road.vehicles": 400}, slots=CROWDED_SLOTS),
    "perception": lambda: load_experiment("perception"),
    "paper-fine": lambda: load_experiment("paper", FINE_STEP),
    "city-fine": lambda: load_experiment("city", FINE_STEP),
    ALONE: load_experiment,
    f"{ALONE}-fine": lambda: load_experiment("city", FINE_STEP),
}
POLICIES = (*SLOT_BASELINES, "a3c-1", "a3c")
MISREPORTS = {
    "none": ({}, {}),
    "servers five times slower than they claim": (SLOW_SERVERS, {"reports.capacity_factor": 5}),
    **{
        f"{name} x {factor:g}": ({}, {f"reports.{name}_factor": factor})
        for name in ("capacity", "rsu_rate", "gigacycles")
        for factor in (5, 0.2)
    },
}


def asking_alone(name):
    """The policy as it is when each vehicle calls its own twin: it has the load, but not the others' present tasks."""
    policy = load_policy(name)
    if policy.has_memory:  # `ucb` knows its vehicles by their episode, and takes no account of the batch.
        return policy

    def rule(situation):
        situation.who.episode[:] = -1 - np.arange(len(situation))
        return policy.rule(situation)

    return replace(policy, rule=rule)


def scored(folder, world, policy, experiment):
    path = folder / f"{world}-{policy}-{load_policy(policy).version}.json".replace(" ", "_")
    if not path.exists():
        chosen = asking_alone(policy) if world.startswith(ALONE) else policy
        path.write_text(json.dumps(asdict(evaluate(chosen, experiment))))
    return Result(**json.loads(path.read_text()))


def against(result, baseline):
    gain = paired_difference(result, baseline)
    return f"{gain.share:+.1%} ± {gain.share_ci95:.1%}"


def table(folder, world, experiment, policies):
    results = {policy: scored(folder, world, policy, experiment) for policy in policies}
    for policy, each in results.items():
        times = f"mean {each.latency_mean_s:.4f} s, p99 {each.latency_p99_s:.3f} s, missed {each.missed_share:.2%}"
        shares = f"unfinished {each.unfinished_share:.1%}, local {each.action_shares['local']:.0%}"
        print(f"{world} {policy}: {each.score:.4g} ± {each.ci95:.2g}; {times}, {shares}")
    if "a3c" in results and (rivals := [results[name] for name in HEURISTICS if name in results]):
        best = min(rivals, key=lambda each: each.score)
        print(f"{world}: a3c against {best.policy}: {against(results['a3c'], best)}", flush=True)


def misreports(folder):
    never = scored(folder, "city-short", "local", load_experiment("city", slots=CROWDED_SLOTS))
    print(f"never offloading: {never.score:.4g}")
    for name, (world, lie) in MISREPORTS.items():
        changes = (world, world | lie, world | lie | {"learning.source": "none"})
        truth, learning, fooled = (
            scored(folder, json.dumps(each).replace('"', ""), "a3c", load_experiment("city", each, slots=CROWDED_SLOTS))
            for each in changes
        )
        gap = against(learning, truth if lie else fooled)
        print(f"{name}: truth {truth.score:.4g}, no learning {fooled.score:.4g}, learning {learning.score:.4g}, {gap}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("worlds", nargs="*", help=f"{', '.join(WORLDS)}, misreports, or a trace's path")
    parser.add_argument("--policy", action="append")
    parser.add_argument("--folder", type=Path, default=Path("runs/scores"))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for world in arguments.worlds or [*WORLDS, "misreports"]:
        if world == "misreports":
            misreports(arguments.folder)
        else:
            experiment = WORLDS[world]() if world in WORLDS else load_experiment(trace=world)
            table(arguments.folder, Path(world).name, experiment, arguments.policy or POLICIES)


if __name__ == "__main__":
    main()
