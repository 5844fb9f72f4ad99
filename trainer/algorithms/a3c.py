"""Advantage actor-critic: one worker's part of the paper's Algorithm 1. `workers` makes it asynchronous."""

import numpy as np
import torch
from torch import Tensor

from offloading.arrays import Floats
from trainer.algorithms.learner import FORBIDDEN, Learner
from trainer.worlds.transitions import OPEN, Rollout

_CRITIC_WEIGHT = 2.0
"""Beside standardised advantages, for errors as shares of the mean value."""
_TINY = 1e-8


def advantages(rollout: Rollout, values: Floats, discount: float, gae_lambda: float) -> Floats:
    """Generalised advantage estimates; with lambda = 1, the n-step return minus the value. 0 if OPEN."""
    followed, closed = rollout.successors >= 0, rollout.successors != OPEN
    successors = rollout.successors * followed
    estimates = (rollout.rewards + discount * values[successors] * followed - values) * closed
    for group in reversed(rollout.groups):
        estimates[group] += discount * gae_lambda * estimates[successors[group]] * followed[group]
    return np.asarray(estimates, dtype=np.float32)


class ActorCritic(Learner[Rollout]):
    def explore(self, outputs: Floats) -> Floats:
        """The highest logit after Gumbel noise is a sample from the softmax."""
        return outputs + self.rng.gumbel(size=outputs.shape)

    def loss(self, rollout: Rollout) -> Tensor:
        with self.precision():
            values = self.network.critic(self.tensor(rollout.states)).float()
        rollout = rollout._replace(rewards=rollout.rewards + self.settings.reward_offset)
        estimates = advantages(rollout, values.detach().cpu().numpy(), self.settings.discount, self.settings.gae_lambda)
        return self.objective(rollout, values, self.tensor(estimates))

    def objective(self, rollout: Rollout, values: Tensor, advantage: Tensor) -> Tensor:
        """The policy gradient's loss, less the bonus for exploring, plus the critic's loss."""
        rows = np.flatnonzero(rollout.successors != OPEN)
        values, advantage = values[self.tensor(rows)], advantage[self.tensor(rows)]
        returns = values.detach() + advantage
        if self.settings.standardised:
            critic_loss = _CRITIC_WEIGHT * ((returns - values) / values.detach().abs().mean()) ** 2
            advantage = (advantage - advantage.mean()) / (advantage.std(correction=0) + _TINY)
        elif self.network.relative_values:
            # An error in logarithms. A loss in the plain ratio of return to value is unbiased, but with
            # bootstrapping its heavy tail can drive the values up without bound.
            critic_loss = (torch.log(-values) - torch.log(-returns.clamp(max=-1e-4))) ** 2 / 2
            advantage = advantage / (-values.detach() * (1 - self.settings.discount))
        else:
            critic_loss = (returns - values) ** 2
        if self.progress < self.settings.critic_first_share:
            return critic_loss.mean()

        with self.precision():
            logits = self.network.actor(self.tensor(rollout.states[rows])).float()
        allowed = self.tensor(rollout.allowed[rows])
        # Softmax along the long axis is several times quicker on a CPU than along one of length 3.
        log_policy = torch.where(allowed, logits, FORBIDDEN).T.contiguous().log_softmax(0)
        log_chosen = log_policy.gather(0, self.tensor(rollout.actions[rows])[None])[0]
        entropy, barrier = -(log_policy.exp() * log_policy).sum(dim=0), (log_policy * allowed.T).sum(dim=0)
        entropy_weight = self.settings.entropy_weight * (self.decay if self.settings.entropy_falls else 1)
        bonus = entropy_weight * entropy + self.decay * self.settings.barrier_weight * barrier
        return (critic_loss - log_chosen * advantage - bonus).mean()
