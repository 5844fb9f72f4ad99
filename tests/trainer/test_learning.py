"""Returns, rewards and learning, on problems whose answers are known."""

import numpy as np
import pytest
import torch

from offloading import LOCAL, MEC, observe
from offloading.classic.sample import sample_situation
from offloading.policies.policy_file import policy_from_onnx
from trainer.algorithms.a3c import ActorCritic, advantages
from trainer.paper.sweeps import paper_curriculum
from trainer.runs.export import export_policy
from trainer.runs.training import Run, build_network, train
from trainer.settings import PRESETS, training_settings
from trainer.workers.shared_model import SharedModel
from trainer.worlds.blindfolds import blindfolded
from trainer.worlds.curricula import OneExperiment, Varied
from trainer.worlds.transitions import OPEN, TERMINAL, Collector, Rollout
from vehicle_sim import evaluate, load_experiment


def chain(last):
    """One vehicle's three decisions, with rewards 1, 2 and 4."""
    return Rollout(None, None, None, np.array([1.0, 2, 4]), np.array([1, 2, last]), [slice(n, n + 1) for n in range(3)])


@pytest.mark.parametrize(
    ("last", "gae_lambda", "returns"),
    [
        (OPEN, 1, [1 + 0.5 * 2 + 0.25 * 30, 2 + 0.5 * 30, 30]),
        (TERMINAL, 1, [1 + 0.5 * 2 + 0.25 * 4, 2 + 0.5 * 4, 4]),
        (TERMINAL, 0, [1 + 0.5 * 20, 2 + 0.5 * 30, 4]),
    ],
)
def test_returns_bootstrap_on_truncation_and_not_on_termination(last, gae_lambda, returns):
    values = np.array([10.0, 20, 30])
    assert values + advantages(chain(last), values, 0.5, gae_lambda) == pytest.approx(returns)


@pytest.mark.parametrize(("changes", "pull"), [({"entropy_weight": 1}, [0, 0, 0]), ({"barrier_weight": 1}, [1, -1, 0])])
def test_only_the_barrier_revives_an_allowed_action_that_has_died_out(changes, pull):
    settings = training_settings("a3c", {"warm_start": False, "observation": "twin-1"} | changes)
    learner = ActorCritic(build_network(settings), settings, torch.device("cpu"), np.random.default_rng(0))
    bias = learner.network.correction[-1].bias
    bias.data[MEC] = 30
    allowed = np.array([[True, True, False]])
    rollout = Rollout(observe(sample_situation(1)), allowed, np.array([MEC]), None, np.array([TERMINAL]), [])
    (gradient,) = torch.autograd.grad(learner.objective(rollout, -torch.ones(1), torch.zeros(1)), bias)
    assert (-gradient).tolist() == pytest.approx(pull, abs=1e-6)


def collected(experiment, action, rollouts=1, **changes):
    settings = training_settings("a3c", {"vehicles": 1} | changes)
    collector = Collector(OneExperiment(experiment), observe, settings, np.random.default_rng(0))
    return [collector.collect(lambda states, _: (states, np.full(len(states), action)))[0] for _ in range(rollouts)]


def test_a_decision_open_at_a_rollouts_end_is_closed_in_the_next_and_the_last_is_terminal():
    queue = load_experiment("paper-static", {"road.vehicles": 1, "arrivals.initial_tasks": 3, "tasks.gigacycles": 5})
    first, second = collected(queue, LOCAL, 2, reward="paper", rollout_slots=5)
    assert (list(first.successors), list(second.successors)) == ([1, OPEN], [1, TERMINAL, OPEN])
    assert [first.rewards[0], *second.rewards[:2]] == pytest.approx([-0.005 * 9] * 3)


def test_the_shaped_reward_moves_waiting_to_the_decision_that_causes_it():
    queue = load_experiment(
        "city", {"road.vehicles": 1, "arrivals": {"scale": 0, "initial_tasks": 3}, "tasks.gigacycles": 5}
    )
    paper, shaped = (
        collected(queue, LOCAL, reward=name, rollout_slots=9)[0].rewards / -0.005 for name in ("paper", "shaped")
    )
    assert paper == pytest.approx([9, 9 + 1.2, 9 + 2.4])
    assert shaped.sum() == pytest.approx(paper.sum() - 2 * 0.4)  # No decision caused the first slot's waiting.
    assert shaped[0] > shaped[2]


def test_the_shaped_reward_charges_for_crowding_others_only():
    def extra(shared):
        road = load_experiment("city", {"road.vehicles": 10, "road.length_m": 50, "road.shared": shared})
        selfish, polite = (collected(road, MEC, neighbour_weight=weight)[0].rewards.sum() for weight in (0, 1))
        return selfish - polite

    assert extra(shared=True) > 0 == extra(shared=False)


def test_crowding_is_free_while_every_upload_and_job_still_fits_in_its_slot():
    tiny = {"tasks.size_mb": 1e-4, "tasks.gigacycles": 1e-3, "road.speed_mps": 0}
    road = load_experiment("city", {"road.vehicles": 10, "road.length_m": 50} | tiny, warn=lambda _: None)
    selfish, polite = (collected(road, MEC, neighbour_weight=weight)[0].rewards.sum() for weight in (0, 1))
    assert polite == selfish < 0


@pytest.mark.parametrize(("name", "reference"), [("adam", torch.optim.Adam), ("rmsprop", torch.optim.RMSprop)])
def test_the_shared_optimiser_steps_like_torchs(name, reference):
    torch.manual_seed(0)
    ours, theirs, inputs = torch.nn.Linear(3, 1), torch.nn.Linear(3, 1), torch.randn(8, 3)
    theirs.load_state_dict(ours.state_dict())
    model = SharedModel(ours, training_settings("a3c", {"optimiser": name, "max_gradient_norm": 1e9}))
    optimiser = reference(theirs.parameters(), 1e-3)
    for step in range(1, 21):
        # Ours corrects RMSProp's first steps for its empty average, as Adam does.
        optimiser.param_groups[0]["lr"] = 1e-3 * (1 if name == "adam" else (1 - 0.99**step) ** 0.5)
        model.push(ours, ours(inputs).square().mean(), 1e-3)
        model.pull(ours)
        optimiser.zero_grad()
        theirs(inputs).square().mean().backward()
        optimiser.step()
    torch.testing.assert_close(ours.weight, theirs.weight)


@pytest.mark.parametrize(
    ("algorithm", "changes"),
    [
        ("a3c", {"warm_start": False, "vehicles": 100, "decisions": 40_000}),
        ("a3c", {"warm_start": False, "vehicles": 100, "decisions": 10_000, "standardised": True, "orthogonal": True}),
        ("a3cl", {"decisions": 15_000, "learning_rate": 1e-3, "entropy_weight": 1e-3}),
        ("dqn", {"decisions": 15_000, "learning_rate": 3e-4, "network": "current-slot", "discount": 0.0}),
    ],
)
def test_each_learner_finds_the_best_action_for_each_kind_of_task(tmp_path, algorithm, changes):
    """For a parked vehicle with no RSU, a heavy upload belongs in the car, and heavy work in the cloud."""
    kinds = [{"size_mb": 4, "gigacycles": 0.5}, {"size_mb": 0.1, "gigacycles": 10}]
    world = {
        "road.speed_mps": 0,
        "road.rsu_coverage": 0,
        "profile.cloud": {"price_per_mb": 10, "price_per_gigacycle": 0},
    }
    experiment = load_experiment(
        "paper-static", world | {"classes": [{"name": "car", "tasks": kinds}], "road.vehicles": 32}, slots=200
    )
    model = train(
        training_settings(algorithm, changes), OneExperiment(experiment), {}, Run(tmp_path / "p.onnx", quiet=True)
    )
    learned, best = (evaluate(policy, experiment, [1]) for policy in (policy_from_onnx(model, "p"), "greedy"))
    assert best.action_shares["cloud"] == pytest.approx(0.5, abs=0.05)
    assert learned.score == pytest.approx(best.score, rel=0.01)


@pytest.mark.parametrize("algorithm", PRESETS)
def test_an_exported_network_gives_torchs_outputs(algorithm):
    network, situation = build_network(training_settings(algorithm)), sample_situation(7)
    for parameter in network.parameters():
        parameter.data += 0.01 * torch.randn_like(parameter)
    model = export_policy(network, name="x", observation=network.layout.version)
    expected = network(torch.from_numpy(network.layout(situation))).detach().numpy()
    np.testing.assert_allclose(policy_from_onnx(model, "x").rule(situation), expected, atol=1e-4)
    assert b"trainer/" not in model  # No source path.


def test_a3cl_ignores_the_history_and_the_papers_network_does_not():
    observations = torch.from_numpy(build_network(training_settings("a3cl")).layout(sample_situation(4)))
    rewritten = observations.clone()
    rewritten[:, 4:53] += 1
    same = [
        torch.equal(*map(build_network(training_settings(name)), (observations, rewritten)))
        for name in ("a3cl", "a3c-paper")
    ]
    assert same == [True, False]


@pytest.mark.parametrize(
    ("without", "lost"), [("exchange", "load"), ("position", "cell_known"), ("forecasts", "rsu_volatility")]
)
def test_a_blindfold_removes_its_part_of_the_observation(without, lost):
    situation = sample_situation(20)
    assert observe(situation)[:, observe.columns[lost]].any()
    assert not observe(blindfolded(situation, [without]))[:, observe.columns[lost]].any()


def test_the_mixes_draw_valid_worlds_from_training_seeds_only():
    rng, varied = np.random.default_rng(0), Varied()
    roads = [road for _ in range(15) for curriculum in (varied, paper_curriculum) for road in curriculum(rng, 64)]
    assert min(road.seed for road in roads) >= 1000
    assert any(road.mobility.measured for road in roads)
