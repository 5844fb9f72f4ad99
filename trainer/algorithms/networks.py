"""What the learners need of a network, and the compact one behind the default policy."""

from abc import ABC, abstractmethod

import torch
from torch import Tensor, nn

from offloading.classic.observation import TWIN, TWIN_2, Layout

_GREEDY_SHARPNESS = 3.0
_TYPICAL_RETURN = 0.15
_PRICED_SHARPNESS, _LARGEST_CORRECTION = 4.0, 4.5
"""So a warm-started network never prefers an action whose outlook is over exp(2 x 4.5 / 4) = 9.5 times the best."""
_RETURN_PER_UNIT = 0.05
"""About ten decisions' reward, for each unit of a typical decision's cost."""

HINTS = 2
"""Columns that training adds to a `twin-2` state for the critic: the log of the road's typical unit of cost, which
that observation leaves out, and the log of this decision's unit over it."""


class Network(nn.Module, ABC):
    """An actor, whose outputs are logits or action values, and a critic."""

    layout: Layout
    relative_values = False
    """The critic's error, and the advantages, are measured as shares of the state's value."""

    @property
    def observation(self) -> str:
        return self.layout.version

    def state(self, observation: Tensor) -> Tensor:
        """Whatever is worked out once per decision and not trained."""
        return observation

    @abstractmethod
    def actor(self, state: Tensor) -> Tensor:
        """Shape [decisions, 3], or [options]."""

    @abstractmethod
    def critic(self, state: Tensor) -> Tensor:
        """Shape [decisions], or [options]."""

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


def perceptron(inputs: int, hidden: int, outputs: int, orthogonal: bool) -> nn.Sequential:
    first, second = nn.Linear(inputs, hidden), nn.Linear(hidden, hidden)
    for layer in (first, second) if orthogonal else ():
        nn.init.orthogonal_(layer.weight, nn.init.calculate_gain("relu"))
        nn.init.zeros_(layer.bias)
    return nn.Sequential(first, nn.ReLU(), second, nn.ReLU(), small_output(hidden, outputs))


class CompactNetwork(Network):
    """Two hidden layers each for the actor and the critic, over the twin's observation."""

    # Returns differ a hundredfold between a free road and a jammed one. In absolute terms the jams would
    # drown out everything else.
    relative_values = True

    def __init__(self, hidden: int, warm_start: bool, layout: Layout = TWIN, orthogonal: bool = False) -> None:
        super().__init__()
        self.layout, self._scale_free = layout, layout.version == TWIN_2.version
        self.correction = perceptron(layout.size, hidden, 3, orthogonal)
        self.log_value = perceptron(layout.size + HINTS * self._scale_free, hidden, 1, orthogonal)
        self._sharpness = (_PRICED_SHARPNESS if self._scale_free else _GREEDY_SHARPNESS) * warm_start

    def actor(self, state: Tensor) -> Tensor:
        correction: Tensor = self.correction(state[:, : self.layout.size])
        if self._scale_free:
            correction = _LARGEST_CORRECTION * torch.tanh(correction / _LARGEST_CORRECTION)
        return correction - self._sharpness * state[:, self.layout.columns["regret"]]

    def critic(self, state: Tensor) -> Tensor:
        if not self._scale_free:
            return -_TYPICAL_RETURN * torch.exp(self.log_value(state)[:, 0])
        return -_RETURN_PER_UNIT * torch.exp(self.log_value(state)[:, 0] + state[:, -HINTS])
