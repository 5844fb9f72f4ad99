"""The paper's recurrent predictors, of each link's throughput and of the task rate."""

from pathlib import Path

import numpy as np
import torch
from torch import Tensor, nn

from offloading.classic.observation import PAPER, PAPER_ARRIVAL_SLOTS
from offloading.classic.situation import HISTORY_SLOTS
from vehicle_sim.files.output import replacing

HORIZON_SLOTS = 10
SHIPPED = Path(__file__).parents[1] / "paper" / "shipped"

TARGETS = ("rsu_mbps", "base_station_mbps", "arrivals_per_slot")
INPUTS = ("rsu_gains", "base_station_gains", "arrivals")
"""The group of the paper's observation that each target is predicted from."""
CENTRES = (273.0, 80.0, 0.42)
SCALES = (30.0, 15.0, 0.25)
"""A predictor's output is (target - centre) / scale."""


class _Recurrent(nn.Module):
    def __init__(self, slots: int, slots_per_step: int, cells: int, head: nn.Sequential) -> None:
        super().__init__()
        self._steps = (slots // slots_per_step, slots_per_step)
        self.rnn = nn.RNN(slots_per_step, cells, batch_first=True)
        self.head = head

    def forward(self, series: Tensor) -> Tensor:
        steps = series.reshape(-1, *self._steps)
        last = self._unrolled(steps) if torch.is_autocast_enabled("cpu") else self.rnn(steps)[1][0]
        prediction: Tensor = self.head(last)
        return prediction

    def _unrolled(self, steps: Tensor) -> Tensor:
        """The RNN's last state, with the weights cast to bfloat16 once and not at every step."""
        from_input, from_state, *biases = (weights.bfloat16() for weights in self.rnn.parameters())
        first, *later = nn.functional.linear(steps.transpose(0, 1).contiguous(), from_input, biases[0] + biases[1])
        state: Tensor = first.tanh()
        for driven in later:
            state = torch.addmm(driven, state, from_state.T).tanh_()
        return state


def _throughput_predictor() -> _Recurrent:
    head = nn.Sequential(nn.Linear(256, 512), nn.Sigmoid(), nn.Linear(512, 256), nn.Sigmoid(), nn.Linear(256, 1))
    # The paper does not say how the 50 gains are fed in. Five a step cost a fifth of one a step.
    return _Recurrent(HISTORY_SLOTS, 5, 256, head)


def _task_rate_predictor() -> _Recurrent:
    return _Recurrent(PAPER_ARRIVAL_SLOTS, 1, 128, nn.Sequential(nn.Linear(128, 512), nn.ReLU(), nn.Linear(512, 1)))


class Predictors(nn.Module):
    """From the paper's observations to the three scaled predictions, of shape [decisions, 3]."""

    def __init__(self) -> None:
        super().__init__()
        self.each = nn.ModuleList([_throughput_predictor(), _throughput_predictor(), _task_rate_predictor()])

    def forward(self, observation: Tensor) -> Tensor:
        series = [observation[:, PAPER.columns[group]] for group in INPUTS]
        return torch.cat([predict(values) for predict, values in zip(self.each, series, strict=True)], dim=1)

    def save(self, path: Path) -> None:
        arrays = {name: values.cpu().numpy().astype(np.float16) for name, values in self.state_dict().items()}
        with replacing(path) as file:
            np.savez_compressed(file, format=np.array(1), **arrays)

    @classmethod
    def load(cls, path: Path = SHIPPED / "predictors.npz") -> "Predictors":
        predictors = cls().requires_grad_(False)
        with np.load(path) as arrays:
            predictors.load_state_dict({name: torch.from_numpy(arrays[name]) for name in predictors.state_dict()})
        return predictors
