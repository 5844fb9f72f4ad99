"""The paper's actor and critic, and the same without a twin's history and predictions (A3CL)."""

from collections.abc import Callable
from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional

from offloading.classic.observation import PAPER
from trainer.algorithms.networks import Network, small_output
from trainer.algorithms.predictors import Predictors

_DENSE_UNITS = 128
_FILTERS = 64
_FILTER_SIDE = 4
_VALUE_SCALE = 0.05
"""Returns are around -0.1, so values are scaled down from outputs of the usual size."""
_BATCH_STEP = 32
_CENTRING_SAMPLES = 1024
_BRANCH_GAIN = 10.0
"""Rescaled, a branch stores its weights this much smaller, so that a step of the optimiser moves them that much more.
They are tens of times larger than the second layer's, and would hardly move at its learning rate."""
_LOGIT_GAIN = 8.0
"""Rescaled, the logits are multiplied by this: the actions' gaps are many times the entropy's weight."""

_QUEUE, _BATTERY = PAPER.columns["queue_fill"].start, PAPER.columns["battery"].start
_SCALARS = [_QUEUE, _BATTERY, PAPER.columns["size"].start, PAPER.columns["gigacycles"].start]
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
        self.own_input = nn.Buffer(torch.eye(len(columns))[:, None], persistent=False)

    def forward(self, state: Tensor, gain: float) -> Tensor:
        matrix = (gain * self.weight[:, :, None] * self.own_input).flatten(0, 1)
        return functional.linear(state[:, self._columns], matrix, gain * self.bias.flatten())


class _ConvolutionalBranch(nn.Module):
    """64 filters of 4 x 4, stride 1, over a vector folded into rows; the filter shrinks to fit a short one.

    It runs as one matrix product, which for so small an image is several times quicker than a convolution.
    """

    def __init__(self, columns: slice, rows: int) -> None:
        super().__init__()
        self._columns = columns
        size = columns.stop - columns.start
        kernel = (min(rows, _FILTER_SIDE), min(size // rows, _FILTER_SIDE))
        self.filters = nn.Conv2d(1, _FILTERS, kernel)
        # [tap, position, input]: 1 where that tap of a filter at that position reads that input.
        reads = functional.unfold(torch.eye(size).reshape(size, 1, rows, -1), kernel).permute(1, 2, 0)
        self.reads = nn.Buffer(reads.flatten(1), persistent=False)
        self._positions = reads.shape[1]
        self.width = _FILTERS * self._positions

    def forward(self, state: Tensor, gain: float) -> Tensor:
        assert self.filters.bias is not None
        matrix = (gain * self.filters.weight.flatten(1) @ self.reads).reshape(self.width, -1)
        bias = (gain * self.filters.bias)[:, None].expand(-1, self._positions).flatten()
        return functional.linear(state[:, self._columns], matrix, bias)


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
        self.centre = nn.Buffer(torch.zeros(self.hidden.in_features), persistent=False)
        self._gain = 1.0

    @torch.no_grad()
    def rescale(self, typical_states: Tensor) -> None:
        """Uncentred, the second layer's inputs are all positive, and a step moves all of a unit's weights alike."""
        self.centre.copy_(torch.cat(self._first_layer(typical_states), dim=1).mean(dim=0))
        self._gain = _BRANCH_GAIN
        for parameter in self.branches.parameters():
            parameter.div_(_BRANCH_GAIN)

    def _first_layer(self, state: Tensor) -> list[Tensor]:
        inplace = not torch.is_grad_enabled()
        return [functional.relu6(branch(state, self._gain), inplace) for branch in self.branches]

    def forward(self, state: Tensor) -> Tensor:
        # hidden(first layer - centre), a branch at a time: joining and shifting them would take a third longer.
        widths = [cast(int, branch.width) for branch in self.branches]
        weights = torch.split(self.hidden.weight, widths, dim=1)
        second = self.hidden.bias - torch.mv(self.hidden.weight, self.centre)
        for first, weight in zip(self._first_layer(state), weights, strict=True):
            second = torch.addmm(second, first, weight.T)
        second = functional.relu6(second)
        # Actions differ by a hundredth of their value, which bfloat16 would round away.
        with torch.autocast("cpu", enabled=False):
            outputs: Tensor = self.output(second.float())
        return outputs


def _in_round_batch(layers: Callable[[Tensor], Tensor], rows: Tensor) -> Tensor:
    """In bfloat16, torch compiles its kernels anew for each batch size, so pad the batch to one of a few."""
    if not torch.is_autocast_enabled("cpu"):
        return layers(rows)
    return layers(functional.pad(rows, (0, 0, 0, -len(rows) % _BATCH_STEP)))[: len(rows)]


class PaperNetwork(Network):
    """Without `predictors` it sees the current slot only. With `action_values` it is a Q-network.

    `rescaled` keeps the layers, and shifts and scales what they take and give so that one learning rate suits them all.
    """

    layout = PAPER

    def __init__(self, predictors: Predictors | None, action_values: bool, rescaled: bool = False) -> None:
        super().__init__()
        branches: Callable[[], Branches] = _twin_branches if predictors else _current_slot_branches
        self.predictors = predictors
        self.actor_tower = _Tower(branches(), 256, 3)
        self.critic_tower = _Tower(branches(), 128, 1).requires_grad_(not action_values)
        self._rescaled = rescaled
        self._actor_scale = _VALUE_SCALE if action_values else _LOGIT_GAIN if rescaled else 1.0
        if rescaled:
            typical = torch.randn(_CENTRING_SAMPLES, _TASK_RATE + 1, generator=torch.Generator().manual_seed(0))
            typical[:, _BATTERY] = 0
            self.actor_tower.rescale(typical)
            self.critic_tower.rescale(typical)

    def state(self, observation: Tensor) -> Tensor:
        predictions = [] if self.predictors is None else [_in_round_batch(self.predictors, observation).float()]
        if not self._rescaled:
            return torch.cat([observation, *predictions], dim=1)
        # Only the last hundredth of the queue decides whether a task is dropped, so its room goes in as a logarithm.
        room = (1 - observation[:, _QUEUE, None]).clamp(min=1e-3, max=1)
        scalars = [-(torch.log10(room) + 1), observation[:, _BATTERY, None] - 1]
        return torch.cat([*scalars, observation[:, _BATTERY + 1 :], *predictions], dim=1)

    def actor(self, state: Tensor) -> Tensor:
        return self._actor_scale * _in_round_batch(self.actor_tower, state)

    def critic(self, state: Tensor) -> Tensor:
        return _VALUE_SCALE * _in_round_batch(self.critic_tower, state)[:, 0]
