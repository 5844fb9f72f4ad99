"""Train Stable-Baselines3's PPO and export it as a policy file.

python examples/ppo.py ppo.onnx
roadtwin up --scenario paper --policy ppo.onnx
"""

import argparse
from pathlib import Path

import torch
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from trainer import export_policy
from vehicle_sim.envs.sb3 import Sb3VecEnv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("out", type=Path)
parser.add_argument("--steps", type=int, default=100_000)
arguments = parser.parse_args()

# The observation is already scaled. Normalising it again would have to be exported too.
env = VecNormalize(Sb3VecEnv(128, scenario="paper"), norm_obs=False, gamma=0.8)
model = PPO(
    "MlpPolicy", env, n_steps=16, batch_size=256, n_epochs=4, learning_rate=3e-3, gamma=0.8, seed=1000, device="cpu"
)
model.learn(arguments.steps)

actor = torch.nn.Sequential(model.policy.mlp_extractor.policy_net, model.policy.action_net)
arguments.out.write_bytes(export_policy(actor, name="ppo", training={"steps": arguments.steps}))
print(f"Wrote {arguments.out}")
