"""What A3C and DQN have in common: a network on a device, which acts and gives a loss."""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from offloading.arrays import Bools, Floats, Ints
from trainer.algorithms.networks import Network
from trainer.settings import Training

AnyRollout = TypeVar("AnyRollout")

FORBIDDEN = -1e9
"""The logit or value of an action that is not allowed."""

_FIRST_STEP = 0.02
"""The share of the learning rate at which a warm-up begins."""

_FAST_BFLOAT16: bool = getattr(torch.cpu, "_is_avx512_bf16_supported", lambda: False)()
"""Without these instructions, bfloat16 is slower than float32."""


class Learner(ABC, Generic[AnyRollout]):
    """One worker's copy of the model."""

    def __init__(self, network: Network, settings: Training, device: torch.device, rng: np.random.Generator) -> None:
        self.network = network.to(device)
        self.settings = settings
        self.device = device
        self.rng = rng
        self.progress = 0.0
        """The share of the budget that all workers have spent."""

    @property
    def decay(self) -> float:
        """What is left of the learning rate and the weights for exploring."""
        left, warm_up = 1 - (1 - self.settings.final_share) * min(self.progress, 1), self.settings.warm_up_share
        return left * max(self.progress / warm_up, _FIRST_STEP) if self.progress < warm_up else left

    def precision(self) -> torch.autocast:
        """The context in which to run the network."""
        return torch.autocast("cpu", enabled=self.settings.bfloat16 and self.device.type == "cpu" and _FAST_BFLOAT16)

    def tensor(self, values: NDArray[Any]) -> Tensor:
        return torch.from_numpy(values).to(self.device)

    @torch.inference_mode()
    def act(self, observations: Floats, allowed: Bools) -> tuple[Floats, Ints]:
        with self.precision():
            states = self.network.state(self.tensor(observations))
            preferences = self.explore(self.network.actor(states).float().cpu().numpy())
        return states.cpu().numpy(), np.where(allowed, preferences, FORBIDDEN).argmax(axis=1)

    @abstractmethod
    def explore(self, outputs: Floats) -> Floats:
        """The actor's outputs with noise, such that the highest is the action to try."""

    @abstractmethod
    def loss(self, rollout: AnyRollout) -> Tensor:
        """What to descend after a rollout in which at least one decision was closed."""
