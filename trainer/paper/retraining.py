"""Train everything that the paper's figures rest on: the predictors, and each learner from several seeds."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from offloading.policy_file import policy_from_onnx
from trainer.device import pick_device
from trainer.export import with_scores
from trainer.paper.prediction import train_predictors, training_samples
from trainer.paper.sweeps import paper_curriculum
from trainer.settings import FIRST_TRAINING_SEED, PAPER_LEARNING_RATE, Training, training_settings
from trainer.training import Run, train
from vehicle_sim import load_experiment
from vehicle_sim.files.output import write_bytes, write_csv

LEARNERS = ("a3c-paper", "dqn", "a3cl")
SLOW_LEARNER = "a3c-paper-slow"
"""`a3c-paper` at the learning rate of the paper's table."""


@dataclass(frozen=True)
class Budget:
    seeds: int = 3
    decisions: int = training_settings("a3c-paper").decisions
    predictor_seeds: int = 60
    predictor_steps: int = 3000
    scored_vehicles: int = 10
    scored_slots: int | None = None


def retrain(folder: Path, budget: Budget, workers: int, device: str) -> None:
    """Fill `folder` like trainer/paper/shipped, with each run's policy file too. Finished work is kept."""
    predictors = folder / "predictors.npz"
    if not predictors.exists():
        data = training_samples(budget.predictor_seeds)
        train_predictors(data, budget.predictor_steps, pick_device(device)).save(predictors)
    name = f"paper, {budget.scored_vehicles} vehicles"
    experiment = load_experiment("paper", {"road.vehicles": budget.scored_vehicles}, slots=budget.scored_slots)
    rows = []
    for label, settings in _runs(budget):
        out = policy_path(folder, label, settings.seed)
        if not out.exists():
            run = Run(out, workers, device, resume=Run(out).checkpoint.exists(), predictors=predictors)
            model = train(settings, paper_curriculum, {"scenario": "paper-sweeps"}, run)
            write_bytes(out, with_scores(model, {name: experiment}))
        score = policy_from_onnx(out.read_bytes(), str(out)).metadata["scores"][name]
        rows.append((label, settings.seed, settings.learning_rate, settings.decisions, score))
    write_csv(folder / "runs.csv", ("learner", "seed", "learning_rate", "decisions", "score"), rows)


def policy_path(folder: Path, label: str, seed: int = FIRST_TRAINING_SEED) -> Path:
    """The figures use each learner's first seed, whatever it scored."""
    return folder / f"{label}-{seed}.onnx"


def curve_path(folder: Path, label: str, seed: int) -> Path:
    return Run(policy_path(folder, label, seed)).curve


def _runs(budget: Budget) -> Iterator[tuple[str, Training]]:
    for seed in range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + budget.seeds):
        changes = {"seed": seed, "decisions": budget.decisions}
        for algorithm in LEARNERS:
            yield algorithm, training_settings(algorithm, changes)
        yield SLOW_LEARNER, training_settings("a3c-paper", changes | {"learning_rate": PAPER_LEARNING_RATE})
