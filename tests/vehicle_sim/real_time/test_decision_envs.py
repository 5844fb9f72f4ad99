"""The environments under the real-time rules."""

import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from pettingzoo.test import parallel_api_test

from offloading import InputError
from tests.samples import DRIVE, TOWN
from vehicle_sim import load_experiment
from vehicle_sim.envs.parallel import SharedRoadEnv

NAME = "roadtwin/Offloading-v0"
SMALL = load_experiment("downtown", {"road.vehicles": 30, "road.length_m": 600}, slots=10)


def test_gymnasium_and_pettingzoo_accept_them():
    check_env(gymnasium.make(NAME, scenario=SMALL).unwrapped, skip_render_check=True)
    parallel_api_test(SharedRoadEnv(SMALL), num_cycles=200)


def test_a_step_is_one_decision_of_any_vehicle_with_its_options_from_the_cheapest_on():
    single, shared = gymnasium.make(NAME, scenario=SMALL, options=5), SharedRoadEnv(SMALL)
    (observation, info), steps, truncated = single.reset(seed=7), 0, False
    while not truncated:
        count = info["action_mask"].sum()
        assert info["action_mask"][:count].all()
        assert not observation[count:].any()
        assert observation[:count, 0].tolist() == sorted(observation[:count, 0])
        (observation, reward, _, truncated, info), steps = single.step(0), steps + 1
        assert reward < 0
    _, infos = shared.reset(seed=7)
    decided = finished = paid = 0
    while shared.agents:
        decided += (deciding := sum(info["deciding"] for info in infos.values()))
        assert shared.state().reshape(30, -1)[:, shared.state_columns.index("deciding")].sum() == deciding > 0
        infos = shared.step(dict.fromkeys(shared.agents, 0))[-1]
        finished += sum(info["metrics"]["finished"] for info in infos.values())
        paid += sum(info["metrics"]["cost"] + info["metrics"]["penalty"] for info in infos.values())
    assert steps == decided == finished > 50
    assert infos["vehicle_0"]["road"]["score"] == pytest.approx(paid / finished)


def rewards_of(experiment, action, lanes=64, **terms):
    envs = gymnasium.make_vec(NAME, lanes, scenario=experiment, **terms)
    envs.reset(seed=1)
    return envs.step(np.broadcast_to(action, lanes))[1]


def test_a_reward_is_that_of_its_own_decision():
    alone = load_experiment("downtown", {"road.shared": False, "road.vehicles": 1, "arrivals.scale": 0.1})
    cheapest, second, mixed = (rewards_of(alone, action, 16) for action in (0, 1, np.arange(16) % 2))
    assert mixed.tolist() == np.where(np.arange(16) % 2, second, cheapest).tolist()
    assert cheapest.mean() > second.mean()


def test_a_reward_counts_the_delay_to_others_as_far_as_it_is_told_to():
    crowd = load_experiment("downtown", {"arrivals.initial_tasks": 1})
    none, once, twice = (rewards_of(crowd, 0, neighbour_weight=weight) for weight in (0, 1, 2))
    assert twice - once == pytest.approx(once - none)
    assert (once <= none).all()
    assert once.sum() < none.sum()


def test_a_masked_action_takes_the_cheapest_option():
    assert rewards_of(SMALL, 63, options=64).tolist() == rewards_of(SMALL, 0, options=64).tolist()


@pytest.mark.slow
@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("world", [{"slots": 3}, {"trace": TOWN, "slots": 5}, {"drives": [DRIVE], "slots": 10}])
def test_lanes_end_together_and_go_on_in_any_world(world, mode):
    envs = gymnasium.make_vec(NAME, 8, scenario=load_experiment("downtown", **world), autoreset_mode=mode)
    envs.reset(seed=1)
    ends = []
    for _ in range(80):
        observations, _, _, truncated, info = envs.step(envs.action_space.sample())
        assert observations in envs.observation_space
        assert info["action_mask"][:, 0].all()
        ends.append(truncated.sum())
    assert set(ends) == {0, 8}


def test_a_copy_goes_on_as_the_original_does():
    env = gymnasium.make(NAME, scenario=SMALL).unwrapped
    env.reset(seed=1)
    for step in range(20):
        env.step(step % 3)
    copy = pickle.loads(pickle.dumps(env))
    assert [copy.step(1)[1] for _ in range(10)] == [env.step(1)[1] for _ in range(10)]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"scenario": SMALL, "others": "a3c"}, "no `others`"),
        ({"scenario": SMALL, "observation": "twin-2"}, "the observation is options-2"),
        ({"scenario": SMALL, "options": 1}, "options must be from 2"),
        ({"scenario": "city", "options": 4}, "city, which runs in slots"),
        ({"scenario": load_experiment("downtown", {"arrivals.scale": 0, "road.vehicles": 1})}, "no task to decide"),
    ],
)
def test_mistakes_are_named(arguments, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(NAME, **arguments).reset()


@pytest.mark.slow
def test_maskable_ppo_learns_from_the_stream():
    import torch
    from sb3_contrib import MaskablePPO

    from vehicle_sim.envs.sb3 import Sb3VecEnv

    torch.set_num_threads(1)
    env, rewards = Sb3VecEnv(256, "downtown"), []

    def noting(local, _):
        assert local["action_masks"][np.arange(256), local["actions"]].all()
        rewards.append(local["rewards"].mean())
        return True

    model = MaskablePPO("MlpPolicy", env, 3e-3, 4, 256, 2, gamma=0, seed=1000, device="cpu")
    model.learn(25_000, callback=noting)
    assert np.mean(rewards[-16:]) > 0.7 * np.mean(rewards[4:20])
