"""Everything that the figures and the claims are drawn from."""

import csv
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from offloading.arrays import Floats
from trainer.algorithms.predictors import TARGETS, Predictors
from trainer.paper.measurements import Measurements, Size
from trainer.paper.prediction import Samples, forecasts, samples, training_samples
from trainer.paper.retraining import curve_path
from trainer.worlds.curves import read_curve
from vehicle_sim.study.evaluation import interval95

CURVE_METRICS = ("reward", "latency_s", "energy_j")
_CURVE_POINTS = 40
LIGHT_SHADOWING_DB = 3.0
"""In place of our 8 dB, for a road with a clear line of sight."""

ByTarget = dict[str, dict[str, Floats]]


class Mean(NamedTuple):
    """A mean over the last axis, and the half-width of its 95% interval."""

    value: Floats
    ci95: Floats

    @classmethod
    def of(cls, samples: Floats) -> "Mean":
        return cls(samples.mean(axis=-1), np.apply_along_axis(interval95, -1, samples))

    def text(self, digits: int = 3, scale: float = 1) -> str:
        """For a single mean."""
        interval = "" if np.isnan(self.ci95).any() else f" ± {scale * self.ci95.item():.{digits}f}"
        return f"{scale * self.value.item():.{digits}f}{interval}"


class Learning(NamedTuple):
    """One learner's runs. The last axis of each array is the training seed."""

    learning_rate: float
    decisions: Floats
    curves: dict[str, Floats]
    scores: Floats


@dataclass(frozen=True)
class Evidence:
    size: Size
    versions: dict[str, str]
    measured: Measurements
    learning: dict[str, Learning]
    prediction: ByTarget
    """`[target][method]` by seed: 1 - MAPE for a throughput, and the mean absolute error for the task rate."""
    lightly_shadowed: ByTarget
    """The same with less shadowing, and no new fit."""
    example: ByTarget
    """`[target]["true" or "predicted"]` over one vehicle's slots."""


def read_learning(folder: Path) -> dict[str, Learning]:
    with (folder / "runs.csv").open(encoding="utf-8", newline="") as file:
        runs = list(csv.DictReader(file))
    learning = {}
    for label in dict.fromkeys(run["learner"] for run in runs):
        own = [run for run in runs if run["learner"] == label]
        decisions = np.linspace(0, float(own[0]["decisions"]), _CURVE_POINTS + 1)[1:]
        logs = [read_curve(curve_path(folder, label, int(run["seed"])), "paper") for run in own]
        curves = {
            metric: np.transpose(
                [np.interp(decisions, [p["decisions"] for p in log], [p[metric] for p in log]) for log in logs]
            )
            for metric in CURVE_METRICS
        }
        learning[label] = Learning(
            float(own[0]["learning_rate"]), decisions, curves, np.array([float(run["score"]) for run in own])
        )
    return learning


def judge_predictors(folder: Path, size: Size) -> tuple[ByTarget, ByTarget, ByTarget]:
    """The last three fields of `Evidence`, on seeds that nothing was fitted on."""
    predictors, fit_on = Predictors.load(folder / "predictors.npz"), training_samples(2 * len(size.seeds))

    def accuracy(changes: dict[str, float]) -> ByTarget:
        data = samples(size.seeds, 3000 if size.slots is None else 200, every=29, changes=changes)
        return {
            target: {
                method: _merit(target, values, data).reshape(len(size.seeds), -1).mean(axis=1, dtype=float)
                for method, values in methods.items()
            }
            for target, methods in forecasts(predictors, fit_on, data).items()
        }

    first = samples(size.seeds[:1], 250, every=1, changes={"road.vehicles": 1})
    predicted = forecasts(predictors, fit_on, first)
    example = {
        target: {"true": first.targets[:, index], "predicted": predicted[target]["RNN"]}
        for index, target in enumerate(TARGETS[:2])
    }
    return accuracy({}), accuracy({"channel.shadowing_db": LIGHT_SHADOWING_DB, "road.vehicles": size.vehicles}), example


def _merit(target: str, forecast: Floats, data: Samples) -> Floats:
    truth = data.targets[:, TARGETS.index(target)]
    return np.asarray(
        1 - np.abs(forecast - truth) / truth if target.endswith("mbps") else np.abs(forecast - data.true_rate)
    )
