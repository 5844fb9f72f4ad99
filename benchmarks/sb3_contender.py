"""One run of Stable-Baselines3's PPO for benchmarks/training.py, with what `roadtwin train` has beside its algorithm.

That is the observation, the shaped reward, a network of two layers, a falling learning rate, and the warm start.
"""

import json
import sys
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.vec_env import VecNormalize

from offloading import observe
from trainer import export_policy
from trainer.worlds.rewards import ShapedReward
from vehicle_sim.envs.episodes import Episodes
from vehicle_sim.envs.sb3 import Sb3VecEnv

GREEDY_SHARPNESS = 3.0
"""As in trainer/algorithms/networks.py."""


class ShapedEpisodes(Episodes):
    def _new_reward(self, world):
        return ShapedReward(world, neighbour_weight=0)  # On `paper`, vehicles have no neighbours.

    def _start_learners(self, world, acting, actions):
        self._reward.asked(self._learners, self._situation, actions)
        super()._start_learners(world, acting, actions)


class WithRegrets(torch.nn.Module):
    """Hands greedy's regrets on to the last layer, beside the actor's hidden units."""

    def __init__(self, hidden):
        super().__init__()
        self.hidden = hidden

    def forward(self, observation):
        return torch.cat([self.hidden(observation), observation[:, observe.columns["regret"]]], dim=1)


class Correction(torch.nn.Module):
    def __init__(self, last_layer):
        super().__init__()
        self.last_layer = last_layer

    def forward(self, features):
        hidden, regrets = features.split([self.last_layer.in_features, self.last_layer.out_features], dim=1)
        return self.last_layer(hidden) - GREEDY_SHARPNESS * regrets


class WarmPolicy(ActorCriticPolicy):
    def _build(self, lr_schedule):
        super()._build(lr_schedule)
        self.mlp_extractor.policy_net = WithRegrets(self.mlp_extractor.policy_net)
        self.action_net = Correction(self.action_net)


def train_ppo(seed, decisions, warm_start, envs, hidden_units, learning_rate, **settings):
    """The policy file's bytes."""
    torch.set_num_threads(1)  # Quicker than two, with networks this small.
    torch.distributions.Distribution.set_default_validate_args(False)
    env = Sb3VecEnv(envs, "paper")
    env._env._episodes = ShapedEpisodes("paper", envs, "greedy", observe.version)
    model = PPO(
        WarmPolicy if warm_start else ActorCriticPolicy,
        VecNormalize(env, norm_obs=False, gamma=settings["gamma"]),
        learning_rate=lambda left: learning_rate * max(left, 0.02),
        policy_kwargs={"net_arch": [hidden_units] * 2, "activation_fn": torch.nn.ReLU},
        seed=seed,
        device="cpu",
        **settings,
    )
    policy = model.learn(decisions).policy
    return export_policy(torch.nn.Sequential(policy.mlp_extractor.policy_net, policy.action_net), name="ppo")


if __name__ == "__main__":
    Path(sys.argv[1]).write_bytes(train_ppo(**json.loads(sys.argv[2])))
