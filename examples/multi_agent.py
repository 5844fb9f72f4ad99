"""Drive the PettingZoo environment, and read what a central critic would. It needs the `multi-agent` extra.

python examples/multi_agent.py
"""

from offloading import LOCAL, MEC
from vehicle_sim import load_experiment
from vehicle_sim.envs.parallel import SharedRoadEnv

env = SharedRoadEnv(load_experiment("city", {"road.vehicles": 30}, slots=200))
observations, infos = env.reset(seed=1000)
handovers = 0
while env.agents:
    state = dict(zip(env.state_columns, env.state().reshape(env.num_agents, -1).T, strict=True))
    # Whoever would upload slowly stays in the car. Actions of vehicles that are not deciding are ignored.
    slow = state["size_mb"] * 8 > 0.4 * state["rsu_mbps"]
    actions = {agent: LOCAL if is_slow else MEC for agent, is_slow in zip(env.agents, slow, strict=True)}
    observations, rewards, terminated, truncated, infos = env.step(actions)
    handovers += sum(info["metrics"]["handovers"] for info in infos.values())

road = infos["vehicle_0"]["road"]
print(f"score {road['score']:.2f}, p99 {road['latency_p99_s']:.2f} s, {handovers:.0f} uploads lost to handovers")
