import pickle
from collections import Counter

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers.vector import RecordEpisodeStatistics
from pettingzoo.test import parallel_api_test, parallel_seed_test
from pettingzoo.test.state_test import test_parallel_env as check_state

from offloading import LOCAL, MEC, InputError, observe
from offloading.classic.observation import LAYOUTS
from tests.samples import DRIVE, TOWN
from vehicle_sim import evaluate, load_experiment
from vehicle_sim.envs.parallel import SharedRoadEnv
from vehicle_sim.envs.vector import OffloadingVectorEnv

NAME = "roadtwin/Offloading-v0"
SHORT_QUEUE = load_experiment("paper-static", {"arrivals.initial_tasks": 5, "tasks.gigacycles": 5})
WORLDS = {
    "city": "city",
    "paper": "paper",
    "static": SHORT_QUEUE,
    "trace": load_experiment(trace=TOWN),
    "drive": load_experiment(drives=[DRIVE]),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("world", WORLDS)
def test_the_registered_environment_passes_both_checkers(world):
    from stable_baselines3.common import env_checker

    env = gymnasium.make(NAME, scenario=WORLDS[world]).unwrapped
    check_env(env)
    env_checker.check_env(env)
    assert env.observation_space.shape == (observe.size,)


def test_a_static_queue_terminates_with_the_papers_rewards():
    env = gymnasium.make(NAME, scenario=SHORT_QUEUE)
    env.reset(seed=1)
    assert [env.step(LOCAL)[1:4] for _ in range(5)] == [
        (pytest.approx(-0.005 * 9), last, False) for last in [False] * 4 + [True]
    ]
    with pytest.raises(InputError, match="call reset"):
        env.step(LOCAL)


def test_running_out_of_slots_truncates():
    env = gymnasium.make(NAME, scenario=load_experiment("paper", {"tasks.gigacycles": 4}, slots=6))
    env.reset(seed=1)
    assert [env.step(LOCAL)[2:4] for _ in range(3)] == [(False, False), (False, False), (False, True)]


def test_an_empty_battery_is_no_escape_from_negative_rewards():
    def reward_in_30_slots(battery_j):
        env = gymnasium.make(NAME, scenario=load_experiment("paper", {"profile.battery_j": battery_j}, slots=30))
        env.reset(seed=1)
        rewards, truncated = [], False
        while not truncated:
            _, reward, terminated, truncated, _ = env.step(LOCAL)
            rewards.append(reward)
            assert not terminated
        return sum(rewards)

    assert reward_in_30_slots(0) < reward_in_30_slots(50_000) < 0


def test_a_wrong_action_is_refused():
    env = gymnasium.make(NAME, scenario="paper").unwrapped
    env.reset(seed=1)
    with pytest.raises(InputError, match="0 \\(local\\)"):
        env.step(3)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_the_vector_environment_is_native_and_resets_as_gymnasium_expects(mode):
    if mode == AutoresetMode.SAME_STEP:
        pytest.importorskip("gymnasium", minversion="1.4")  # Its statistics wrapper miscounts this mode before that.
    native = gymnasium.make_vec(NAME, num_envs=3, scenario=SHORT_QUEUE, autoreset_mode=mode)
    assert isinstance(native, OffloadingVectorEnv)
    envs, returns = RecordEpisodeStatistics(native), []
    envs.reset(seed=1)
    for _ in range(18):
        observations, _, terminated, _, info = envs.step(np.full(3, LOCAL))
        assert observations in envs.observation_space
        if terminated.any():
            returns += zip(info["episode"]["r"], info["episode"]["l"], strict=True)
            assert ("final_obs" in info) == (mode == AutoresetMode.SAME_STEP)
    assert returns == [(pytest.approx(-0.005 * 45), 5)] * 9


@pytest.mark.slow
def test_a_copy_of_the_vector_environment_does_not_feel_the_others_actions():
    def first_copys_steps(others_action):
        envs = OffloadingVectorEnv(4, load_experiment("city", {"road.vehicles": 20}))
        envs.reset(seed=2)
        return np.array([envs.step(np.array([MEC, *[others_action] * 3]))[0][0] for _ in range(25)])

    np.testing.assert_allclose(first_copys_steps(LOCAL), first_copys_steps(MEC), atol=1e-5)


@pytest.mark.slow
def test_the_vector_environments_rewards_add_up_to_the_score():
    envs = OffloadingVectorEnv(100, "paper-static")
    envs.reset(seed=1)
    rewards = np.array([envs.step(np.full(100, MEC))[1] for _ in range(150)])
    mec = evaluate("mec", load_experiment("paper-static"), [1, 2])
    assert rewards.mean() / -0.005 == pytest.approx(mec.score / (1 + mec.handovers_per_task), rel=0.04)


@pytest.mark.slow
def test_stable_baselines_wrappers_follow_the_vector_environment():
    from stable_baselines3.common.vec_env import VecCheckNan, VecMonitor

    from vehicle_sim.envs.sb3 import Sb3VecEnv

    envs = VecMonitor(VecCheckNan(Sb3VecEnv(2, SHORT_QUEUE), raise_exception=True))
    envs.seed(1)
    envs.reset()
    *_, (_, _, done, infos) = [envs.step(np.full(2, LOCAL)) for _ in range(5)]
    assert done.all()
    assert (infos[0]["episode"]["l"], infos[0]["TimeLimit.truncated"], infos[0]["terminal_observation"].shape) == (
        5,
        False,
        (observe.size,),
    )


@pytest.mark.slow
def test_the_shared_road_passes_pettingzoos_tests_and_its_agents_compete():
    def shared_road(vehicles=12):
        return SharedRoadEnv(load_experiment("city", {"road.vehicles": vehicles, "road.length_m": 100}, slots=80))

    parallel_api_test(shared_road(), num_cycles=200)
    parallel_seed_test(shared_road)
    check_state(shared_road())

    def first_agents_return(others_action):
        env, total = shared_road(), 0
        env.reset(seed=1)
        while env.agents:
            total += env.step(dict.fromkeys(env.agents, others_action) | {"vehicle_0": MEC})[1]["vehicle_0"]
        return total

    assert first_agents_return(MEC) < first_agents_return(LOCAL) < 0


def test_the_shared_roads_metrics_add_up_to_its_figures_and_its_state_follows_the_vehicles():
    env = SharedRoadEnv(
        load_experiment("city", {"road.vehicles": 6, "arrivals.scale": 1.5, "profile.queue_mb": 4}, slots=60)
    )
    _, infos = env.reset(seed=1)
    totals = Counter(infos["vehicle_0"]["metrics"])
    totals["dropped"] = sum(info["metrics"]["dropped"] for info in infos.values())
    while env.agents:
        state = dict(zip(env.state_columns, env.state().reshape(6, -1).T, strict=True))
        assert state["deciding"].tolist() == [info["deciding"] for info in infos.values()]
        totals.update({name: state[name].sum() for name in ("busy_mec", "busy_local")})
        *_, infos = env.step(dict.fromkeys(env.agents, MEC))
        for info in infos.values():
            totals.update(info["metrics"])
    road = infos["vehicle_3"]["road"]
    assert totals["latency_s"] / totals["finished"] == pytest.approx(road["latency_mean_s"])
    assert totals["cost"] / totals["finished"] == pytest.approx(road["cost"])
    assert min(totals["dropped"], road["dropped_share"], totals["busy_mec"]) > totals["busy_local"] == 0


@pytest.mark.parametrize("others", ["a3c", "random"])
def test_a_pickled_environment_goes_on_as_the_original_does(others):
    env = gymnasium.make(
        NAME, scenario=load_experiment("city", {"road.vehicles": 8, "road.length_m": 100}), others=others
    )
    env = pickle.loads(pickle.dumps(env))
    env.reset(seed=3)
    env.step(MEC)
    env.reset()
    for action in (MEC, LOCAL, MEC):
        env.step(action)
    copy = pickle.loads(pickle.dumps(env))
    for _ in range(4):
        np.testing.assert_equal(copy.step(MEC), env.step(MEC))
    np.testing.assert_equal(copy.reset(), env.reset())


def test_the_vector_environment_takes_seeds_and_a_step_limit_as_gymnasiums_own_does():
    def steps(mode):
        scenario = load_experiment("city", {"road.vehicles": 5, "road.length_m": 100})
        envs = gymnasium.make_vec(NAME, 2, mode, scenario=scenario, max_episode_steps=3)
        first = envs.reset(seed=[7, 3])[0]
        return [first, *(part for _ in range(9) for part in envs.step(np.full(2, MEC))[:4]), envs.reset(seed=5)[0]]

    for ours, theirs in zip(steps("vector_entry_point"), steps("sync"), strict=True):
        np.testing.assert_allclose(ours, theirs, atol=1e-5)
    with pytest.raises(InputError, match="each of the 2 copies"):
        OffloadingVectorEnv(2, "paper").reset(seed=[1])


@pytest.mark.slow
@pytest.mark.parametrize("version", LAYOUTS)
def test_every_environment_gives_the_observation_that_is_asked_for(version):
    from vehicle_sim.envs.sb3 import Sb3VecEnv

    size, scenario = LAYOUTS[version].size, SHORT_QUEUE
    assert gymnasium.make(NAME, scenario=scenario, observation=version).reset()[0].shape == (size,)
    assert Sb3VecEnv(2, scenario, observation=version).reset().shape == (2, size)
    assert SharedRoadEnv(scenario, observation=version).reset()[0]["vehicle_0"].shape == (size,)
