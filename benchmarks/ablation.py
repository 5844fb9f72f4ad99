"""What twins are worth: the default policy without one part of what a twin knows.

The shipped `a3c` is blindfolded as it is. With `--decisions`, each variant is trained afresh, `--runs` times.
"""

import argparse
from pathlib import Path

import numpy as np

from offloading import Policy, load_policy
from trainer.runs.training import Run, train
from trainer.settings import training_settings
from trainer.worlds.blindfolds import blindfolded
from trainer.worlds.curricula import Varied
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.study.evaluation import interval95

VARIANTS = {
    "everything": (),
    "no exchange": ("exchange",),
    "no position": ("position",),
    "no forecasts": ("forecasts",),
}
WORLDS = {
    "paper-static": load_experiment("paper-static"),
    "city": load_experiment(slots=300),
}


def trained(without, seed, decisions, folder):
    path = folder / f"{'-'.join(without) or 'all'}-{seed}-{decisions}.onnx"
    if not path.exists():
        settings = training_settings(
            "a3c", {"without": without, "seed": seed, "decisions": decisions, "episode_slots": 500}
        )
        path.write_bytes(train(settings, Varied(), {"scenario": "varied"}, Run(path, quiet=True)))
    return str(path)


def blind(name, without):
    rule = load_policy(name).rule
    return Policy(name, "", lambda situation: rule(blindfolded(situation, without)), probing=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--decisions", type=int)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--folder", type=Path, default=Path("runs/ablation"))
    arguments = parser.parse_args()
    print("Mean score on seeds 1-10, with the 95% interval over the seeds, or else over the training runs")
    print(f"| variant | {' | '.join(WORLDS)} |\n|{'---|' * (len(WORLDS) + 1)}")
    for name, without in VARIANTS.items():
        if arguments.decisions:
            files = [
                trained(without, 1000 + run, arguments.decisions, arguments.folder) for run in range(arguments.runs)
            ]
            scores = [[evaluate(blind(file, without), world).score for file in files] for world in WORLDS.values()]
        else:
            scores = [evaluate(blind("a3c", without), world).seed_scores for world in WORLDS.values()]
        print(
            f"| {name} | {' | '.join(f'{np.mean(each):.3f} ± {interval95(each):.3f}' for each in scores)} |", flush=True
        )


if __name__ == "__main__":
    main()
