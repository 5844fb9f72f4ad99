"""One worker's share of Algorithm 1, wherever it runs: take the weights, collect decisions, give a gradient."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from offloading.errors import RoadtwinError
from trainer.algorithms.a3c import ActorCritic
from trainer.algorithms.dqn import DeepQ
from trainer.algorithms.learner import Learner
from trainer.algorithms.networks import Network
from trainer.algorithms.option_a3c import OptionActorCritic
from trainer.settings import Training
from trainer.workers.shared_model import SharedModel, gradient, load_weights
from trainer.worlds.curves import Reading
from trainer.worlds.option_transitions import OptionCollector
from trainer.worlds.transitions import Collector, Curriculum

_LEARNERS = {"a3c": ActorCritic, "dqn": DeepQ}
_MAX_IDLE_SLOTS = 20_000


@dataclass(frozen=True)
class Job:
    """Everything a worker needs."""

    settings: Training
    curriculum: Curriculum
    network: Network
    device: torch.device
    decisions_before: int
    """Learned from before a resume."""


class Report(NamedTuple):
    """What the run is told after each update."""

    decisions: int
    readings: dict[str, Reading]


class Update(NamedTuple):
    gradient: Tensor | None
    """None if no decision's consequences came in."""
    learning_rate: float
    report: Report

    def apply_to(self, model: SharedModel) -> None:
        try:
            if self.gradient is not None:
                model.apply(self.gradient, self.learning_rate)
        except FloatingPointError as error:
            raise RoadtwinError(str(error)) from error


class Worker:
    """It steps vehicles of its own, with random numbers that follow from `index`."""

    def __init__(self, job: Job, index: int) -> None:
        self._settings = settings = job.settings
        rng = np.random.default_rng([settings.seed, index, job.decisions_before])
        self._learner, self._collect = _learner_and_rollouts(job, rng)
        self._idle_slots = 0

    def step(self, weights: Tensor, spent: int) -> Update:
        """`spent` is how many decisions all workers have learned from."""
        learner, settings = self._learner, self._settings
        learner.progress = spent / settings.decisions
        load_weights(learner.network, weights)
        rollout, readings = self._collect()
        closed = rollout.decisions if rollout else 0
        self._idle_slots = 0 if closed else self._idle_slots + settings.rollout_slots
        if self._idle_slots > _MAX_IDLE_SLOTS:
            raise RoadtwinError(f"no task was decided in {_MAX_IDLE_SLOTS:,} slots: check the arrivals and queue_mb")
        found = gradient(learner.network, learner.loss(rollout)) if rollout and closed else None
        return Update(found, settings.learning_rate * learner.decay, Report(closed, readings))


def _learner_and_rollouts(job: Job, rng: np.random.Generator) -> tuple[Learner[Any], Callable[[], Any]]:
    arguments = (copy.deepcopy(job.network), job.settings, job.device, rng)
    if job.settings.network == "options":
        by_option = OptionActorCritic(*arguments)
        return by_option, partial(OptionCollector(job.curriculum, job.settings, rng).collect, by_option.scores)
    learner = _LEARNERS[job.settings.learner](*arguments)
    return learner, partial(Collector(job.curriculum, job.network.layout, job.settings, rng).collect, learner.act)
