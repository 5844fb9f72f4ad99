"""One Stable-Baselines3 run for benchmarks/training.py. Its clock stops while the policy is scored."""

import json
import sys
import time

import torch
from stable_baselines3 import A2C, PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecNormalize

from benchmarks.training import reaches_target
from offloading import Policy, observe
from vehicle_sim.envs.sb3 import Sb3VecEnv

TUNED = {
    "PPO": {"envs": 128, "n_steps": 16, "batch_size": 256, "n_epochs": 4, "learning_rate": 3e-3, "gamma": 0.5},
    "A2C": {"envs": 128, "n_steps": 4, "learning_rate": 3e-3, "gamma": 0.5, "normalize_advantage": True},
}
"""Quicker PPO settings exist, but on some seeds they settle on all-MEC. None of five for A2C got there."""


class Stopwatch(BaseCallback):
    def __init__(self, launched_at, limit_s):
        super().__init__()
        self.launched_at, self.limit_s, self.next_check, self.result = launched_at, limit_s, 1000, None

    def _on_step(self):
        return self.result is None

    def _on_rollout_start(self):
        now = time.time()
        seconds = now - self.launched_at
        if self.num_timesteps >= self.next_check or seconds > self.limit_s:
            self.next_check = 1.4 * self.num_timesteps
            policy = Policy("sb3", "", lambda situation: self.model.predict(observe(situation), deterministic=True)[0])
            if (reached := reaches_target(policy)) or seconds > self.limit_s:
                self.result = {"seconds": seconds, "decisions": self.num_timesteps, "reached": reached}
            self.launched_at += time.time() - now


def main(name, set_up, seed, launched_at, limit_s, changes="{}"):
    if set_up == "docs":
        env = make_vec_env("roadtwin/Offloading-v0", n_envs=4, env_kwargs={"scenario": "paper", "render_mode": None})
        settings = {}
    else:
        torch.set_num_threads(1)  # Quicker than two, with networks this small.
        settings = TUNED[name] | json.loads(changes)
        env = VecNormalize(Sb3VecEnv(settings.pop("envs"), "paper"), norm_obs=False, gamma=settings["gamma"])
    stopwatch = Stopwatch(float(launched_at), float(limit_s))
    {"PPO": PPO, "A2C": A2C}[name]("MlpPolicy", env, seed=int(seed), device="cpu", **settings).learn(10**9, stopwatch)
    print(json.dumps(stopwatch.result))


if __name__ == "__main__":
    main(*sys.argv[1:])
