"""Deep Q-learning with replay and a target network, on the same workers and budget as A3C."""

import copy

import numpy as np
import torch
from torch import Tensor

from offloading.arrays import Floats
from trainer.algorithms.learner import FORBIDDEN, Learner
from trainer.worlds.transitions import OPEN, Rollout


class DeepQ(Learner[Rollout]):
    """Each update replays as many transitions as the rollout added, so it sees as many samples as A3C."""

    _replay: dict[str, Floats] | None = None
    _stored = 0
    _updates = 0

    def explore(self, outputs: Floats) -> Floats:
        epsilon = max(1 - self.progress / self.settings.epsilon_share, self.settings.final_epsilon)
        at_random = self.rng.random((len(outputs), 1)) < epsilon
        return np.where(at_random, self.rng.random(outputs.shape), outputs)

    def loss(self, rollout: Rollout) -> Tensor:
        if self._updates == 0:
            self._target = copy.deepcopy(self.network)
        elif self._updates % self.settings.target_every == 0:
            self._target.load_state_dict(self.network.state_dict())
        self._updates += 1
        batch = self._replayed(rollout)
        with torch.no_grad(), self.precision():
            later = torch.where(batch["next_allowed"], self._target.actor(batch["next_states"]), FORBIDDEN)
            target = batch["rewards"] + self.settings.discount * later.amax(dim=1) * batch["followed"]
        with self.precision():
            chosen = self.network.actor(batch["states"]).gather(1, batch["actions"][:, None])[:, 0]
        return ((chosen - target) ** 2).mean()

    def _replayed(self, rollout: Rollout) -> dict[str, Tensor]:
        """Store the rollout's transitions, and draw as many from all that are stored."""
        rows = np.flatnonzero(rollout.successors != OPEN)
        successors = np.maximum(rollout.successors[rows], 0)
        fresh = {
            "states": rollout.states[rows],
            "actions": rollout.actions[rows],
            "rewards": rollout.rewards[rows] + self.settings.reward_offset,
            "followed": rollout.successors[rows] >= 0,
            "next_states": rollout.states[successors],
            "next_allowed": rollout.allowed[successors],
        }
        size = self.settings.replay_size
        if self._replay is None:
            self._replay = {name: np.zeros((size, *values.shape[1:]), values.dtype) for name, values in fresh.items()}
        for name, values in fresh.items():
            self._replay[name][(self._stored + np.arange(len(rows))) % size] = values
        self._stored += len(rows)
        drawn = self.rng.integers(min(self._stored, size), size=len(rows))
        return {name: self.tensor(values[drawn]) for name, values in self._replay.items()}
