"""Train the paper's predictors, and measure them beside simple forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from tqdm import trange

from offloading.arrays import Floats
from offloading.classic.observation import PAPER, PAPER_ARRIVAL_SLOTS
from offloading.classic.sample import sample_situation
from offloading.classic.situation import HISTORY_SLOTS, History
from offloading.model.profile import Profiles
from trainer.algorithms.predictors import CENTRES, HORIZON_SLOTS, INPUTS, SCALES, TARGETS, Predictors
from trainer.settings import FIRST_TRAINING_SEED
from vehicle_sim.built_in import BUILT_IN
from vehicle_sim.files.scenario_file import changed
from vehicle_sim.mobility import BLOCK_SLOTS
from vehicle_sim.world.road import Road

_BATCH = 256


class Samples(NamedTuple):
    """Windows of the `paper` scenario, by vehicle and then by time."""

    observations: Floats
    history: History
    targets: Floats
    """[samples, 3]: each link's mean rate over the next 10 slots, and the next slot's arrivals."""
    true_rate: Floats
    """The arrival rate behind that count. It judges the task-rate predictor, and never trains it."""


def samples(seeds: Sequence[int], slots: int, every: int, changes: Mapping[str, Any] | None = None) -> Samples:
    """One sample every so many slots, from each vehicle of each seed. `changes` are to the scenario."""
    scenario = changed(BUILT_IN["paper"], dict(changes or {}))
    names = (*History._fields, "arrival_rates")
    runs = [
        [block for block, _ in zip(Road(scenario, seed).blocks(), range(slots // BLOCK_SLOTS), strict=False)]
        for seed in seeds
    ]
    series = np.array(
        [np.concatenate([np.concatenate([getattr(block, name) for block in run]).T for run in runs]) for name in names],
        dtype=np.float32,
    )
    width = HISTORY_SLOTS + HORIZON_SLOTS
    windows = sliding_window_view(series, width, axis=2)[:, :, ::every].reshape(len(names), -1, width)
    history, future = History(*windows[:-1, :, :HISTORY_SLOTS]), windows[:, :, HISTORY_SLOTS:]
    count = windows.shape[1]
    profile = Profiles(*np.broadcast_to(np.array(scenario.profile.row())[:, None], (len(Profiles._fields), count)))
    # The predictors read only the histories, so the rest of the situation may be anything.
    observations = PAPER(replace(sample_situation(count), history=history, profile=profile))
    targets = np.column_stack([future[0].mean(axis=1), future[1].mean(axis=1), future[3, :, 0]])
    return Samples(observations, history, targets, future[4, :, 0])


def training_samples(seeds: int) -> Samples:
    return samples(range(FIRST_TRAINING_SEED, FIRST_TRAINING_SEED + seeds), slots=3000, every=29)


def train_predictors(data: Samples, steps: int, device: torch.device, quiet: bool = False) -> Predictors:
    """Adam on the squared error, with a learning rate that rises and then falls to nothing."""
    torch.manual_seed(FIRST_TRAINING_SEED)
    predictors = Predictors().to(device)
    optimiser = torch.optim.Adam(predictors.parameters(), fused=True)
    schedule = torch.optim.lr_scheduler.OneCycleLR(optimiser, 2e-3, total_steps=steps, pct_start=0.15)
    observations = torch.from_numpy(data.observations).to(device)
    targets = torch.tensor((data.targets - CENTRES) / SCALES, dtype=torch.float32, device=device)
    for _ in trange(steps, desc="predictors", unit="step", disable=quiet):
        rows = torch.randint(len(targets), (_BATCH,), device=device)
        optimiser.zero_grad()
        ((predictors(observations[rows]) - targets[rows]) ** 2).mean().backward()
        for predictor in predictors.each:
            torch.nn.utils.clip_grad_norm_(predictor.parameters(), 1.0)
        optimiser.step()
        schedule.step()
    return predictors.cpu().requires_grad_(False)


def forecasts(predictors: Predictors, fit_on: Samples, data: Samples) -> dict[str, dict[str, Floats]]:
    """Each method's forecast of each target: `[target][method]`, of shape [samples]."""
    with torch.inference_mode():
        scaled = torch.cat([predictors(part) for part in torch.from_numpy(data.observations).split(1024)])  # type: ignore[no-untyped-call]
    recurrent = scaled.numpy() * SCALES + CENTRES
    pasts = (data.history.rsu_mbps, data.history.base_station_mbps, data.history.arrivals[:, -PAPER_ARRIVAL_SLOTS:])

    def linear_fit(index: int) -> Floats:
        def inputs(some: Samples) -> Floats:
            return np.pad(some.observations[:, PAPER.columns[INPUTS[index]]], ((0, 0), (0, 1)), constant_values=1)

        return np.asarray(inputs(data) @ np.linalg.lstsq(inputs(fit_on), fit_on.targets[:, index])[0])

    return {
        target: {
            "RNN": recurrent[:, index],
            "linear fit": linear_fit(index),
            "moving average": past[:, -HORIZON_SLOTS:].mean(axis=1),
            "last value": past[:, -1],
        }
        for index, (target, past) in enumerate(zip(TARGETS, pasts, strict=True))
    }
