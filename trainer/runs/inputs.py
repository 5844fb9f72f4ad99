"""The range of each input that a policy has met, which goes into its file."""

import numpy as np
import torch

from offloading.classic.familiarity import input_ranges
from trainer.algorithms.a3c import ActorCritic
from trainer.worlds.transitions import Collector, Curriculum
from trainer.algorithms.networks import Network
from trainer.settings import Training

_SHARE_OF_BUDGET = 0.03
_MOST_DECISIONS = 600_000
_EPISODE_SLOTS = 160
"""Short, so that a mix shows many of its worlds."""
_MOST_ROLLOUTS = 200


def familiar_inputs(curriculum: Curriculum, network: Network, settings: Training) -> list[list[float]]:
    """From some more rollouts of the trained policy."""
    rng, wanted = np.random.default_rng(settings.seed), min(settings.decisions * _SHARE_OF_BUDGET, _MOST_DECISIONS)
    learner = ActorCritic(network, settings, torch.device("cpu"), rng)
    collector = Collector(
        curriculum, network.layout, settings.model_copy(update={"episode_slots": _EPISODE_SLOTS}), rng
    )
    seen = [np.zeros((0, network.layout.size), dtype=np.float32)]
    for _ in range(_MOST_ROLLOUTS):
        if rollout := collector.collect(learner.act)[0]:
            seen.append(rollout.states[:, : network.layout.size])
        if sum(map(len, seen)) > wanted:
            break
    return input_ranges(np.concatenate(seen))
