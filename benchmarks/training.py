"""Seconds from launching a program to a policy that scores 2.05 on `paper`: roadtwin and Stable-Baselines3."""

import argparse
import json
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from vehicle_sim import evaluate, load_experiment

TARGET = 2.05
SEEDS = (1000, 1001, 1002)
CHECK_SEED = 2000


def reaches_target(policy):
    """The static queue first, since it rules most out in a moment."""
    if (
        evaluate(policy, load_experiment("paper-static", {"arrivals.initial_tasks": 50}), [CHECK_SEED]).score
        > TARGET + 0.1
    ):
        return False
    return evaluate(policy, load_experiment("paper", {"road.vehicles": 150}), [CHECK_SEED]).score <= TARGET


def roadtwin(seed, limit_s):
    """Until the policy file is written, with ever larger budgets until one is good enough."""
    decisions = 4000
    with tempfile.TemporaryDirectory() as folder:
        while True:
            arguments = [
                "--scenario",
                "paper",
                "--seed",
                seed,
                "--decisions",
                decisions,
                "--no-score",
                "--out",
                f"{folder}/p.onnx",
            ]
            started = time.time()
            subprocess.run(
                [sys.executable, "-m", "roadtwin", "train", *map(str, arguments)], check=True, capture_output=True
            )
            seconds = Path(folder, "p.onnx").stat().st_mtime - started
            if (reached := reaches_target(f"{folder}/p.onnx")) or seconds > limit_s:
                return {"seconds": seconds, "decisions": decisions, "reached": reached}
            decisions *= 2


def stable_baselines(seed, limit_s, name, set_up):
    command = [sys.executable, "-m", "benchmarks.sb3_contender", name, set_up, seed, time.time(), limit_s]
    return json.loads(subprocess.run(list(map(str, command)), check=True, stdout=subprocess.PIPE).stdout)


CONTENDERS = {
    "roadtwin train": (roadtwin,),
    "PPO, tuned, vector environment": (stable_baselines, "PPO", "tuned"),
    "A2C, tuned, vector environment": (stable_baselines, "A2C", "tuned"),
    "PPO, as in its docs": (stable_baselines, "PPO", "docs"),
    "A2C, as in its docs": (stable_baselines, "A2C", "docs"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=11, help="Give a run up at this many times roadtwin's median.")
    parser.add_argument("--tuned-limit", type=float, default=3, help="The same, for the tuned contenders.")
    limits, ours_s = parser.parse_args(), None
    print("| contender | seconds, by seed | decisions, median | median over roadtwin's |\n|---|---|---|---|")
    for name, (run, *arguments) in CONTENDERS.items():
        limit = limits.tuned_limit if "tuned" in arguments else limits.limit
        runs = sorted(
            (run(seed, limit * (ours_s or 60), *arguments) for seed in SEEDS), key=lambda each: each["seconds"]
        )
        ours_s = ours_s or runs[1]["seconds"]
        times = ", ".join(f"{'' if each['reached'] else 'over '}{each['seconds']:.1f}" for each in runs)
        ratio = f"{'' if runs[1]['reached'] else 'over '}{runs[1]['seconds'] / ours_s:.1f}"
        print(f"| {name} | {times} | {statistics.median(each['decisions'] for each in runs):,} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
