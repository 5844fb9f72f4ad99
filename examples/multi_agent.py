"""All vehicles of a road learn one policy from nothing, through PettingZoo. It needs `multi-agent` and `train`.

python examples/multi_agent.py shared.onnx
roadtwin evaluate --scenario downtown --policy shared.onnx --policy greedy
"""

import argparse
from pathlib import Path

import numpy as np
import torch

from trainer import export_policy
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.envs.parallel import SharedRoadEnv

parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
parser.add_argument("out", type=Path, nargs="?", default=Path("shared.onnx"))
parser.add_argument("--episodes", type=int, default=10)
arguments = parser.parse_args()

torch.manual_seed(1000)
torch.set_num_threads(1)
experiment = load_experiment("downtown", {"road.vehicles": 100, "road.length_m": 1000}, slots=100)
env = SharedRoadEnv(experiment)
# Both read one option at a time, so the policy takes any number of them.
actor, critic = (torch.nn.Sequential(torch.nn.Linear(34, 32), torch.nn.Tanh(), torch.nn.Linear(32, 1)) for _ in "ac")
optimiser = torch.optim.Adam([*actor.parameters(), *critic.parameters()], lr=0.01)


def saved_score():
    arguments.out.write_bytes(export_policy(actor, name="shared", observation="options-2"))
    return evaluate(str(arguments.out), experiment, seeds=[1, 2, 3]).score


before = saved_score()
for episode in range(arguments.episodes):
    observations, infos = env.reset(seed=1000 + episode)
    while env.agents:
        deciding = [agent for agent, info in infos.items() if info["deciding"]]
        options = torch.tensor(np.array([observations[agent] for agent in deciding]))
        masks = torch.tensor(np.array([infos[agent]["action_mask"] for agent in deciding]), dtype=torch.bool)
        policy = torch.distributions.Categorical(logits=actor(options)[..., 0].masked_fill(~masks, -1e9))
        actions = policy.sample()
        observations, rewards, _, _, infos = env.step(dict(zip(deciding, actions.tolist(), strict=True)))

        # A reward is the whole of that decision's, so there is nothing to bootstrap. Its root tames the jams.
        gains = -torch.tensor([-rewards[agent] for agent in deciding]).sqrt()
        advantages = gains - critic(options[:, 0])[:, 0]
        loss = advantages**2 - advantages.detach() * policy.log_prob(actions) - 0.01 * policy.entropy()
        optimiser.zero_grad()
        loss.mean().backward()
        optimiser.step()
    print(f"episode {episode + 1}: score {infos['vehicle_0']['road']['score']:.3f}")

print(f"before {before:.3f}, after {saved_score():.3f}, greedy {evaluate('greedy', experiment, [1, 2, 3]).score:.3f}")
