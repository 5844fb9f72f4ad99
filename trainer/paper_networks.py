"""The paper's actor and critic, and the same without a twin's history and predictions (A3CL)."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn import functional

from offloading.observation import PAPER
from trainer.networks import Network, small_output
from trainer.predictors import Predictors

_DENSE_UNITS = 128
_FILTERS = 64
_VALUE_SCALE = 0.05
"""Returns are around -0.1, so values are scaled down from outputs of the usual size."""

_SCALARS = [PAPER.columns[name].start for name in ("queue_fill", "battery", "size", "gigacycles")]
_NEWEST = [PAPER.columns[name].stop - 1 for name in ("rsu_gains", "base_station_gains", "capacities")]
_THROUGHPUTS = slice(PAPER.size, PAPER.size + 2)
_TASK_RATE = PAPER.size + 2


class _DenseBranches(nn.Module):
    """A layer of 128 units for each of some scalars."""

    def __init__(self, columns: list[int]) -> None:
        super().__init__()
        self._columns = columns
        self.weight = nn.Parameter(torch.empty(len(columns), _DENSE_UNITS).uniform_(-1, 1))
        self.bias = nn.Parameter(torch.empty(len(columns), _DENSE_UNITS).uniform_(-1, 1))
        self.width = len(columns) * _DENSE_UNITS

    def forward(self, state: Tensor) -> Tensor:
        return (state[:, self._columns, None] * self.weight + self.bias).flatten(1)


class _ConvolutionalBranch(nn.Module):
    """64 filters of 4 x 4, stride 1, over a vector folded into rows; the filter shrinks to fit a short one."""

    def __init__(self, columns: slice, rows: int) -> None:
        super().__init__()
        self._columns = columns
        self._shape = (rows, (columns.stop - columns.start) // rows)
        height, width = (min(side, 4) for side in self._shape)
        self.filters = nn.Conv2d(1, _FILTERS, (height, width))
        self.width = _FILTERS * (self._shape[0] - height + 1) * (self._shape[1] - width + 1)

    def forward(self, state: Tensor) -> Tensor:
        maps: Tensor = self.filters(state[:, self._columns].reshape(-1, 1, *self._shape))
        return maps.flatten(1)


Branches = list[_DenseBranches | _ConvolutionalBranch]


def _twin_branches() -> Branches:
    return [
        _DenseBranches([*_SCALARS, _TASK_RATE]),
        _ConvolutionalBranch(PAPER.columns["rsu_gains"], rows=5),
        _ConvolutionalBranch(PAPER.columns["base_station_gains"], rows=5),
        _ConvolutionalBranch(PAPER.columns["capacities"], rows=1),
        _ConvolutionalBranch(_THROUGHPUTS, rows=1),
    ]


def _current_slot_branches() -> Branches:
    return [_DenseBranches(_SCALARS + _NEWEST)]


class _Tower(nn.Module):
    def __init__(self, branches: Branches, hidden: int, outputs: int) -> None:
        super().__init__()
        self.branches = nn.ModuleList(branches)
        self.hidden = nn.Linear(sum(branch.width for branch in branches), hidden)
        self.output = small_output(hidden, outputs)

    def forward(self, state: Tensor) -> Tensor:
        first = functional.relu6(torch.cat([branch(state) for branch in self.branches], dim=1))
        outputs: Tensor = self.output(functional.relu6(self.hidden(first)))
        return outputs


class PaperNetwork(Network):
    """Without `predictors` it sees the current slot only. With `action_values` it is a Q-network."""

    layout = PAPER

    def __init__(self, predictors: Predictors | None, action_values: bool) -> None:
        super().__init__()
        branches: Callable[[], Branches] = _twin_branches if predictors else _current_slot_branches
        self.predictors = predictors
        self.actor_tower = _Tower(branches(), 256, 3)
        self.critic_tower = _Tower(branches(), 128, 1).requires_grad_(not action_values)
        self._actor_scale = _VALUE_SCALE if action_values else 1.0

    def state(self, observation: Tensor) -> Tensor:
        if self.predictors is None:
            return observation
        return torch.cat([observation, self.predictors(observation)], dim=1)

    def actor(self, state: Tensor) -> Tensor:
        outputs: Tensor = self._actor_scale * self.actor_tower(state)
        return outputs

    def critic(self, state: Tensor) -> Tensor:
        values: Tensor = _VALUE_SCALE * self.critic_tower(state)[:, 0]
        return values
