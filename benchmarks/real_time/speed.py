"""Tasks and Stable-Baselines3 decisions a CPU second on `downtown`, beside an earlier checkout's on `city`.

git worktree add ../earlier e2dd026
python -m benchmarks.real_time.speed ../earlier
"""

import argparse
import json
import os
import statistics
import subprocess
import sys
import time
from pathlib import Path

ROUNDS = 3
LANES = {"city": 128, "downtown": 512}
ROLLOUT = 2048


def rate(work):
    """The first run loads what is compiled."""
    work(1)
    started = time.process_time()
    return work(4) / (time.process_time() - started)


def measure(scenario):
    import torch
    from stable_baselines3 import PPO

    from vehicle_sim import evaluate, load_experiment
    from vehicle_sim.envs.sb3 import Sb3VecEnv

    torch.set_num_threads(1)
    experiment, lanes = load_experiment(scenario), LANES[scenario]
    env = Sb3VecEnv(lanes, scenario)
    model = PPO("MlpPolicy", env, n_steps=ROLLOUT // lanes, batch_size=256, n_epochs=4, seed=1000, device="cpu")

    def learn(rollouts):
        before = model.num_timesteps
        model.learn(rollouts * ROLLOUT * (1 if scenario == "city" else 10), reset_num_timesteps=False)
        return model.num_timesteps - before

    def score(size):
        return evaluate("a3c", experiment, range(1000, 1010 if size > 1 else 1001)).tasks["finished"]

    return {"evaluate": rate(score), "PPO": rate(learn)}


def in_checkout(folder, scenario):
    command, environment = [sys.executable, __file__, "--only", scenario], os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(subprocess.run(command, env=environment, check=True, stdout=subprocess.PIPE).stdout)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("earlier", type=Path, nargs="?")
    parser.add_argument("--only", choices=LANES, help="measure this scenario here, and print JSON")
    arguments = parser.parse_args()
    if arguments.only:
        print(json.dumps(measure(arguments.only)))
        return
    if not arguments.earlier:
        parser.error("name the earlier checkout")
    here = Path(__file__).parents[2]
    rounds = [(in_checkout(arguments.earlier, "city"), in_checkout(here, "downtown")) for _ in range(ROUNDS)]
    for name in rounds[0][0]:
        earlier, ours = (statistics.median(each[side][name] for each in rounds) for side in (0, 1))
        print(f"{name}: {ours:,.0f} a CPU second, {ours / earlier:.1f} x the earlier {earlier:,.0f}")


if __name__ == "__main__":
    main()
