"""Advantage actor-critic over lists of options, for the real-time rules. `workers` makes it asynchronous.

A decision's return is minus its own task's cost and what that cost others, so nothing is bootstrapped.
"""

import numpy as np
import torch
from torch import Tensor

from offloading.arrays import Floats
from offloading.policies import options_2
from trainer.algorithms.learner import Learner
from trainer.algorithms.networks import Network, perceptron
from trainer.worlds.option_transitions import OptionRollout

_REGRET = options_2.COLUMNS.index("regret")
_SHARPNESS, _LARGEST_CORRECTION = 8.0, 8.0
"""So it never prefers an option whose expected cost is over exp(2 x 8 / 8) = 7.4 times the least."""
_CENTRE, _SCALE = 0.3, 3.0
"""Of the inputs, which lie between 0 and 1."""
_MOST_COST = 30.0
"""In units of the critic's guess. One task in a jam must not outweigh a rollout."""


class OptionNetwork(Network):
    """Both halves read one option at a time, so they take any number of them."""

    def __init__(self, hidden: int, warm_start: bool) -> None:
        super().__init__()
        self.correction = perceptron(len(options_2.COLUMNS), hidden, 1, orthogonal=True)
        self.log_cost = perceptron(len(options_2.COLUMNS), hidden, 1, orthogonal=True)
        self._sharpness = _SHARPNESS * warm_start

    @property
    def observation(self) -> str:
        return options_2.VERSION

    def actor(self, state: Tensor) -> Tensor:
        """One logit for each option: a bounded correction to `greedy`'s preferences."""
        correction = self.correction(_centred(state))[:, 0] / _LARGEST_CORRECTION
        return _LARGEST_CORRECTION * torch.tanh(correction) - self._sharpness * state[:, _REGRET]

    def critic(self, state: Tensor) -> Tensor:
        """The logarithm of what each option will cost, over the least expected cost of its question."""
        log_cost: Tensor = self.log_cost(_centred(state))[:, 0] + state[:, _REGRET]
        return log_cost


class OptionActorCritic(Learner[OptionRollout]):
    def explore(self, outputs: Floats) -> Floats:
        """The highest logit after Gumbel noise is a sample from the softmax."""
        return outputs + self.rng.gumbel(size=outputs.shape)

    @torch.inference_mode()
    def scores(self, rows: Floats) -> Floats:
        return self.explore(self.network.actor(self.tensor(rows)).cpu().numpy())

    def loss(self, rollout: OptionRollout) -> Tensor:
        """The gradient is sum_a Q(a) grad pi(a) + (cost - Q(chosen)) grad log pi(chosen).

        The first term has the critic's view of every option and no noise, and the second makes up for its errors.
        """
        rows, chosen, decisions = self.tensor(rollout.rows), self.tensor(rollout.chosen), len(rollout.chosen)
        question = self.tensor(np.repeat(np.arange(decisions), rollout.options))

        def by_question(values: Tensor) -> Tensor:
            return values.new_zeros(decisions).index_add(0, question, values)

        log_costs = self.network.critic(rows)
        guessed = log_costs.detach().exp()
        cost = torch.minimum(self.tensor(rollout.costs), _MOST_COST * guessed[chosen])
        critic_loss = (cost * (-log_costs[chosen]).exp() + log_costs[chosen]).mean()  # Least at the mean cost.
        if self.progress < self.settings.critic_first_share:
            return critic_loss

        logits = self.network.actor(rows)
        logits = logits - logits.detach()[chosen][question]
        log_policy = logits - by_question(logits.exp()).log()[question]
        policy = log_policy.exp()
        expected = by_question(policy * guessed) + (cost - guessed[chosen]) * log_policy[chosen]
        entropy = -by_question(policy * log_policy)
        actor_loss = self.tensor(rollout.weights) * (expected - self.settings.entropy_weight * self.decay * entropy)
        return critic_loss + actor_loss.mean()


def _centred(state: Tensor) -> Tensor:
    return (state.clamp(max=2.0) - _CENTRE) * _SCALE
