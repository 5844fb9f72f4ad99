"""Train everything that the paper's figures rest on: the predictors, and each learner from several seeds."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from tqdm import tqdm

from offloading.errors import InputError
from offloading.policies.policy_file import policy_from_onnx
from trainer.paper.prediction import train_predictors, training_samples
from trainer.paper.sweeps import paper_curriculum
from trainer.runs.export import with_scores
from trainer.runs.training import Run, train
from trainer.settings import AS_PUBLISHED, FIRST_TRAINING_SEED, Training, training_settings
from trainer.workers.device import pick_device
from vehicle_sim import load_experiment
from vehicle_sim.files.output import write_bytes, write_csv
from vehicle_sim.pools.contract import Pool

LEARNERS = ("a3c-paper", "dqn", "a3cl")
SLOW_LEARNER = "a3c-paper-slow"
"""`a3c-paper` optimised as the paper's table says. It is a yardstick that no verdict rests on, so it runs once."""


@dataclass(frozen=True)
class Budget:
    seeds: int = 3
    decisions: int = training_settings("a3c-paper").decisions
    predictor_seeds: int = 60
    predictor_steps: int = 3000
    scored_vehicles: int = 10
    scored_slots: int | None = None

    @property
    def scored_on(self) -> str:
        return f"paper, {self.scored_vehicles} vehicles"


class _Trained(NamedTuple):
    policy: bytes
    curve: bytes


def retrain(folder: Path, budget: Budget, workers: int, device: str, cluster: Pool | None = None) -> None:
    """Fill `folder` like trainer/paper/shipped, with each run's policy file too. Finished work is kept.

    Here, the runs take turns and each has all the workers. On a cluster they go side by side, with one worker each.
    """
    predictors = folder / "predictors.npz"
    if not predictors.exists():
        data = training_samples(budget.predictor_seeds)
        train_predictors(data, budget.predictor_steps, pick_device(device)).save(predictors)
    labelled = list(_runs(budget))
    runs = {policy_path(folder, label, settings.seed): settings for label, settings in labelled}
    for out, settings in runs.items():
        _check_kept(out, settings)
    waiting = {out: settings for out, settings in runs.items() if not out.exists()}
    if cluster is None:
        for out, settings in waiting.items():
            run = Run(out, workers, device, resume=Run(out).checkpoint.exists(), predictors=predictors)
            write_bytes(out, _scored_policy(settings, budget, run))
    else:
        results = cluster.map(partial(_job, budget, predictors.read_bytes()), waiting.values())
        for out, trained in zip(waiting, tqdm(results, "training", len(waiting), unit="run"), strict=True):
            write_bytes(Run(out).curve, trained.curve)
            write_bytes(out, trained.policy)
    scores = [policy_from_onnx(out.read_bytes(), str(out)).metadata["scores"][budget.scored_on] for out in runs]
    rows = [
        (label, settings.seed, settings.learning_rate, settings.decisions, score)
        for (label, settings), score in zip(labelled, scores, strict=True)
    ]
    write_csv(folder / "runs.csv", ("learner", "seed", "learning_rate", "decisions", "score"), rows)


def policy_path(folder: Path, label: str, seed: int = FIRST_TRAINING_SEED) -> Path:
    """The figures use each learner's first seed, whatever it scored."""
    return folder / f"{label}-{seed}.onnx"


def curve_path(folder: Path, label: str, seed: int) -> Path:
    return Run(policy_path(folder, label, seed)).curve


def _runs(budget: Budget) -> Iterator[tuple[str, Training]]:
    for seed in range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + budget.seeds):
        for algorithm in LEARNERS:
            yield algorithm, training_settings(algorithm, {"seed": seed, "decisions": budget.decisions})
    yield SLOW_LEARNER, training_settings("a3c-paper", AS_PUBLISHED | {"decisions": budget.decisions})


def _check_kept(out: Path, settings: Training) -> None:
    """A run from another budget or release must not be averaged with today's."""
    if out.exists():
        kept = policy_from_onnx(out.read_bytes(), str(out)).metadata["training"]
        wanted = settings.model_dump(mode="json")
        if changed := [name for name, value in wanted.items() if kept.get(name, value) != value]:
            raise InputError(f"{out} was trained with another {', '.join(changed)}; choose another --out")


def _scored_policy(settings: Training, budget: Budget, run: Run) -> bytes:
    experiment = load_experiment("paper", {"road.vehicles": budget.scored_vehicles}, slots=budget.scored_slots)
    model = train(settings, paper_curriculum, {"scenario": "paper-sweeps"}, run)
    return with_scores(model, {budget.scored_on: experiment})


def _job(budget: Budget, predictors: bytes, settings: Training) -> _Trained:
    """One run on a cluster's node, which shares no disk with the caller."""
    with tempfile.TemporaryDirectory(prefix="roadtwin-") as folder:
        path = Path(folder, "predictors.npz")
        path.write_bytes(predictors)
        run = Run(Path(folder, "run.onnx"), workers=1, device="cpu", quiet=True, predictors=path)
        return _Trained(_scored_policy(settings, budget, run), run.curve.read_bytes())
