"""Seconds from launching a program to a policy file that scores 1.86 on `paper`: roadtwin and tuned PPO.

`greedy` scores 1.95 there, so the warm start alone does not reach it.
"""

import argparse
import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from vehicle_sim import evaluate, load_experiment

TARGET = 1.86
SEEDS = (1003, 1004, 1005)
"""Both contenders were tuned on seeds 1000 to 1002, and scored then on 2000 and 2001."""
CHECK_SEEDS = (2002, 2003, 2004)
GROWTH, MOST_TRIES = 1.25, 6
"""Both let their learning rate fall to the end of a budget, so each budget is a new run."""

A3C = {
    "observation": "twin-1",
    "hidden_units": 64,
    "orthogonal": True,
    "standardised": True,
    "vehicles": 250,
    "rollout_slots": 3,
    "learning_rate": 0.007,
    "discount": 0.8,
    "gae_lambda": 0.3,
    "entropy_weight": 0.2,
    "entropy_falls": False,
    "max_gradient_norm": 0.5,
}
COLD_A3C = A3C | {"entropy_weight": 0.35, "entropy_falls": True, "barrier_weight": 0.03, "final_share": 0.15}
PPO = {
    "hidden_units": 64,
    "envs": 128,
    "n_steps": 16,
    "batch_size": 512,
    "n_epochs": 2,
    "learning_rate": 0.005,
    "gamma": 0.8,
    "gae_lambda": 0.3,
    "ent_coef": 0.03,
}
COLD_PPO = PPO | {"envs": 256, "n_steps": 8, "gae_lambda": 0, "ent_coef": 0.05}


class Finish(NamedTuple):
    seconds: float
    cpu_seconds: float
    decisions: int
    reached: bool


def roadtwin(out, seed, decisions, warm_start):
    settings = (A3C if warm_start else COLD_A3C) | {"warm_start": warm_start}
    tuning = [f"--tune={key}={json.dumps(value)}" for key, value in settings.items()]
    flags = ["--scenario=paper", f"--seed={seed}", f"--decisions={decisions}", "--workers=1", "--no-score"]
    return ["roadtwin", "train", *flags, *tuning, f"--out={out}"]


def ppo(out, seed, decisions, warm_start):
    settings = (PPO if warm_start else COLD_PPO) | {"seed": seed, "decisions": decisions, "warm_start": warm_start}
    return ["benchmarks.sb3_contender", str(out), json.dumps(settings)]


CONTENDERS = {"`roadtwin train`": (roadtwin, 56_000), "PPO": (ppo, 36_000)}
"""With a first budget below that at which tuning reached the target."""


def race(arguments, first_budget, seed, warm_start):
    """The first run that is good enough. The runs before it, and the scoring, are not counted."""
    for tries in range(MOST_TRIES):
        decisions = round(first_budget * GROWTH**tries)
        with tempfile.TemporaryDirectory() as folder:
            out, cpu_before, started = Path(folder, "p.onnx"), children_cpu_s(), time.time()
            command = [sys.executable, "-m", *arguments(out, seed, decisions, warm_start)]
            if (done := subprocess.run(command, check=False, capture_output=True, text=True)).returncode:
                sys.exit(f"{command[2]} failed with status {done.returncode}:\n{done.stderr}")
            seconds, cpu_seconds = out.stat().st_mtime - started, children_cpu_s() - cpu_before
            score = evaluate(str(out), load_experiment("paper"), CHECK_SEEDS).score
        print(f"{command[2]}, {seed=}, {decisions=}: {score:.3f} in {cpu_seconds:.1f} CPU seconds", file=sys.stderr)
        if score <= TARGET:
            break
    return Finish(seconds, cpu_seconds, decisions, score <= TARGET)


def children_cpu_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, nargs="+", default=SEEDS)
    seeds = parser.parse_args().seeds
    print(
        "| warm start | contender | seconds, by seed | median run: CPU seconds | its decisions | its time over PPO's |"
    )
    print("|---|---|---|---|---|---|")
    for warm_start in (True, False):
        runs = {name: [race(*entry, seed, warm_start) for seed in seeds] for name, entry in CONTENDERS.items()}
        medians = {name: sorted(each)[len(seeds) // 2] for name, each in runs.items()}
        for name, median in medians.items():
            times = ", ".join(f"{'' if run.reached else 'over '}{run.seconds:.1f}" for run in runs[name])
            figures = f"{median.cpu_seconds:.1f} | {median.decisions:,} | {median.seconds / medians['PPO'].seconds:.2f}"
            print(f"| {'yes' if warm_start else 'no'} | {name} | {times} | {figures} |", flush=True)


if __name__ == "__main__":
    main()
