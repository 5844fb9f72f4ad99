"""What the learners need of a network, and the compact one behind the default policy."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from offloading.observation import TWIN, Layout

_GREEDY_SHARPNESS = 3.0
_TYPICAL_RETURN = 0.15


class Network(nn.Module, ABC):
    """An actor, whose three outputs are logits or action values, and a critic."""

    layout: Layout
    relative_values = False
    """The critic's error, and the advantages, are measured as shares of the state's value."""

    def state(self, observation: Tensor) -> Tensor:
        """Whatever is worked out once per decision and not trained."""
        return observation

    @abstractmethod
    def actor(self, state: Tensor) -> Tensor:
        """Shape [decisions, 3]."""

    @abstractmethod
    def critic(self, state: Tensor) -> Tensor:
        """Shape [decisions]."""

    def forward(self, observation: Tensor) -> Tensor:
        """The part that a policy file holds."""
        return self.actor(self.state(observation))


def small_output(inputs: int, outputs: int) -> nn.Linear:
    """A last layer that starts near zero, so that no action or value is preferred by chance."""
    layer = nn.Linear(inputs, outputs)
    with torch.no_grad():
        layer.weight *= 0.01
        layer.bias.zero_()
    return layer


def _perceptron(hidden: int, outputs: int) -> nn.Sequential:
    layers = [nn.Linear(TWIN.size, hidden), nn.ReLU(), nn.Linear(hidden, hidden), nn.ReLU()]
    return nn.Sequential(*layers, small_output(hidden, outputs))


class CompactNetwork(Network):
    """Two hidden layers each for the actor and the critic, over the twin's observation."""

    layout = TWIN
    # Returns differ a hundredfold between a free road and a jammed one. In absolute terms the jams would
    # drown out everything else.
    relative_values = True

    def __init__(self, hidden: int, warm_start: bool) -> None:
        super().__init__()
        self.correction = _perceptron(hidden, 3)
        self.log_value = _perceptron(hidden, 1)
        self._sharpness = _GREEDY_SHARPNESS * warm_start

    def actor(self, state: Tensor) -> Tensor:
        logits: Tensor = self.correction(state) - self._sharpness * state[:, TWIN.columns["regret"]]
        return logits

    def critic(self, state: Tensor) -> Tensor:
        return -_TYPICAL_RETURN * torch.exp(self.log_value(state)[:, 0])
