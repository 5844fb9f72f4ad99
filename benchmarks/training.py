"""Seconds from launching a program to a policy that scores 2.05 on `paper`: roadtwin and Stable-Baselines3."""

import argparse
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from vehicle_sim import evaluate, load_experiment

TARGET = 2.05
SEEDS = (1000, 1001, 1002)
CHECK_SEED = 2000
FROM_SCRATCH = "warm_start=false barrier_weight=0.3 vehicles=200 rollout_slots=4 learning_rate=0.005 hidden_units=64"


def reaches_target(policy):
    """The static queue first, since it rules most out in a moment."""
    static = load_experiment("paper-static", {"arrivals.initial_tasks": 50})
    if evaluate(policy, static, [CHECK_SEED]).score > TARGET + 0.1:
        return False
    return evaluate(policy, load_experiment("paper", {"road.vehicles": 150}), [CHECK_SEED]).score <= TARGET


def launch(module, *arguments):
    command = [sys.executable, "-m", module, *map(str, arguments)]
    done = subprocess.run(command, check=False, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"{module} failed with status {done.returncode}:\n{done.stderr}")
    return done.stdout


def roadtwin(seed, limit_s, tuning=""):
    """Until the policy file is written, with ever larger budgets until one is good enough."""
    flags = ["--scenario=paper", f"--seed={seed}", "--no-score", *(f"--tune={each}" for each in tuning.split())]
    decisions = 4000
    with tempfile.TemporaryDirectory() as folder:
        while True:
            out, started = Path(folder, "p.onnx"), time.time()
            launch("roadtwin", "train", *flags, f"--decisions={decisions}", f"--out={out}")
            seconds = out.stat().st_mtime - started
            if (reached := reaches_target(str(out))) or seconds > limit_s:
                return {"seconds": seconds, "decisions": decisions, "reached": reached}
            decisions *= 2


def stable_baselines(seed, limit_s, name, set_up):
    return json.loads(launch("benchmarks.sb3_contender", name, set_up, seed, time.time(), limit_s))


CONTENDERS = {
    "roadtwin train": (roadtwin,),
    "roadtwin train, with no warm start": (roadtwin, FROM_SCRATCH),
    "PPO, tuned, vector environment": (stable_baselines, "PPO", "tuned"),
    "A2C, tuned, vector environment": (stable_baselines, "A2C", "tuned"),
    "PPO, as in its docs": (stable_baselines, "PPO", "docs"),
    "A2C, as in its docs": (stable_baselines, "A2C", "docs"),
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=12, help="Give a run up at this many times roadtwin's median.")
    limit, ours_s = parser.parse_args().limit, None
    print("| contender | seconds, by seed | decisions, median | median over roadtwin's |\n|---|---|---|---|")
    for name, (run, *arguments) in CONTENDERS.items():
        runs = [run(seed, limit * (ours_s or 60), *arguments) for seed in SEEDS]
        median = sorted(runs, key=lambda each: each["seconds"])[1]
        ours_s = ours_s or median["seconds"]
        times = ", ".join(f"{'' if each['reached'] else 'over '}{each['seconds']:.1f}" for each in runs)
        ratio = f"{'' if median['reached'] else 'over '}{median['seconds'] / ours_s:.1f}"
        print(f"| {name} | {times} | {median['decisions']:,} | {ratio} |", flush=True)


if __name__ == "__main__":
    main()
