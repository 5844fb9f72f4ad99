import copy
import csv
import re
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch

from offloading.classic.observation import PAPER
from offloading.classic.sample import sample_situation
from trainer.algorithms.predictors import SHIPPED
from trainer.paper.claims import judge
from trainer.paper.evidence import Evidence, judge_predictors, read_learning
from trainer.paper.measurements import PLAIN, Size
from trainer.paper.retraining import LEARNERS
from trainer.paper.sweeps import OTHER_CHOICES, SWEEPS
from trainer.paper.verdicts import Verdict
from trainer.runs.training import build_network
from trainer.settings import training_settings
from vehicle_sim import evaluate, load_experiment

STORED = Path(__file__).parents[1] / "stored"


@pytest.mark.slow
def test_the_proposal_dodges_handovers_without_knowing_its_position():
    paper = load_experiment("paper", slots=300)
    learned, mec = (evaluate(each, paper, seeds=[1, 2, 3]) for each in ("a3c-paper", "mec"))
    assert learned.handovers_per_task < 0.9 * mec.handovers_per_task
    assert learned.score < mec.score


@pytest.mark.slow
@pytest.mark.parametrize("policy", LEARNERS)
def test_the_learners_keep_a_full_queue_from_overflowing(policy):
    paper = load_experiment("paper", {"arrivals.initial_tasks": 750}, slots=300)
    learned, mec = (evaluate(each, paper, seeds=[1]) for each in (policy, "mec"))
    assert learned.dropped_share < 0.7 * mec.dropped_share


def test_the_matrix_form_of_a_convolution_is_that_convolution():
    branch = build_network(training_settings("a3c-paper")).actor_tower.branches[1]
    state = torch.randn(3, PAPER.size, generator=torch.Generator().manual_seed(0))
    expected = branch.filters(state[:, PAPER.columns["rsu_gains"]].reshape(3, 1, 5, 10)).flatten(1)
    torch.testing.assert_close(branch(state, 1.0), expected)


def test_bfloat16_gives_nearly_the_predictions_and_logits_of_float32():
    network, observations = build_network(training_settings("a3c-paper")), torch.from_numpy(PAPER(sample_situation(9)))
    exact = network.predictors(observations), network(observations)
    with torch.autocast("cpu"):
        rough = network.predictors(observations), network(observations)
    for one, other in zip(exact, rough, strict=True):
        assert 0 < (one - other).norm() < 0.03 * one.norm()


@pytest.mark.slow
@pytest.mark.parametrize("learner", LEARNERS)
def test_a_checkpoint_of_an_earlier_preset_resumes_to_its_policy(roadtwin, learner):
    """A whole checkpoint takes 12 MB, so the sample has its record, and the logits that these weights gave then."""
    with np.load(STORED / "paper-checkpoints-1.npz") as sample:
        record, size, logits = (sample[f"{learner}-{part}"] for part in ("record", "size", "logits"))
        observations = sample["observations"]
    weights = 0.1 * np.sin(np.arange(size, dtype=float) ** 2)
    with Path("p.checkpoint").open("wb") as file:
        np.savez(file, record=record, weights=weights, mean=0 * weights, mean_square=0 * weights, updates=1)
    flags = ("--scenario", "paper-sweeps", "--workers", 1, "--no-score", "--resume", "--out", "p.onnx")
    roadtwin("train", "--algorithm", learner, *flags)
    now = onnxruntime.InferenceSession("p.onnx").run(None, {"observation": observations})[0]
    np.testing.assert_allclose(now, logits, atol=1e-4)


@pytest.mark.slow
def test_the_shipped_predictors_match_a_linear_fit_and_beat_the_simple_forecasts():
    prediction, _, _ = judge_predictors(SHIPPED, Size(seeds=(1, 2, 3)))
    for target in ("rsu_mbps", "base_station_mbps"):
        accuracy = {method: values.mean() for method, values in prediction[target].items()}
        assert accuracy["RNN"] >= accuracy["linear fit"] > max(accuracy["moving average"], accuracy["last value"])
    error = {method: values.mean() for method, values in prediction["arrivals_per_slot"].items()}
    assert error["RNN"] < error["moving average"] < error["last value"]


def test_the_shipped_logs_hold_equal_runs_of_each_learner():
    learning = read_learning(SHIPPED)
    assert set(learning) == set(LEARNERS)
    assert {each.decisions[-1] for each in learning.values()} == {training_settings("dqn").decisions}
    assert len({len(each.scores) for each in learning.values()}) == 1


def as_the_paper_tells_it():
    """Made-up results that bear every claim out."""
    order = ("a3c-paper", "greedy", "dqn", "a3cl", "mec", "random", "cloud", "local")

    sweeps = SWEEPS | OTHER_CHOICES

    def metrics(name, policy):
        points, rank = np.arange(len(sweeps[name].spans) if name in sweeps else 1), order.index(policy)
        drops = {"cloud": 50 + 0 * points, "local": 60 * (points == 4)}.get(policy, points > 2)
        by_point = {
            "score": rank + 1 / (1 + points) ** 2,
            "latency_s": 1 + 0 * points,
            "retransmissions": points > 3,
            "drops": drops,
            "mec": points / 9,
            "cloud": 1 - points / 9,
        }
        return {metric: np.repeat(values[:, None], 2, axis=1).astype(float) for metric, values in by_point.items()}

    learning = {
        name: each._replace(
            scores=np.full(3, 1.0 * order.index(name)), curves={"reward": np.full((9, 3), -1.0 * order.index(name))}
        )
        for name, each in read_learning(SHIPPED).items()
        if name in LEARNERS
    }
    measured = {name: {policy: metrics(name, policy) for policy in order} for name in (*PLAIN, *sweeps)}
    prediction = {target: {"RNN": np.full(2, 0.97)} for target in ("rsu_mbps", "base_station_mbps")}
    return Evidence(Size(), {}, measured, learning, prediction, prediction, {})


def verdicts(evidence):
    return {each.verdict for claim in judge(evidence) for each in (claim, claim.other) if each}


def test_each_verdict_follows_the_results():
    evidence = as_the_paper_tells_it()
    assert verdicts(evidence) == {Verdict.HOLDS}
    upside_down = copy.deepcopy(evidence)
    arrays = [
        values for sweep in upside_down.measured.values() for policy in sweep.values() for values in policy.values()
    ]
    arrays += [values for each in upside_down.learning.values() for values in (each.curves["reward"], each.scores)]
    arrays += [each["RNN"] for each in upside_down.prediction.values()]
    for values in arrays:
        values[:] = 0.5 - values
    assert verdicts(upside_down) == {Verdict.FAILS}


@pytest.mark.parametrize("dqn_scores", [[-1.0, 2.0, 3.0], [2.0]], ids=["runs that disagree", "one run"])
def test_a_lead_within_the_spread_of_the_runs_is_not_settled(dqn_scores):
    evidence = as_the_paper_tells_it()
    for name, each in evidence.learning.items():
        scores = np.array(dqn_scores) if name == "dqn" else each.scores[: len(dqn_scores)]
        evidence.learning[name] = each._replace(scores=scores)
    assert judge(evidence)[0].verdict == Verdict.UNSETTLED


def test_one_run_of_another_learner_cannot_refute_that_the_proposal_is_cheapest():
    evidence, found = as_the_paper_tells_it(), []
    for rival in ("dqn", "mec"):
        evidence.measured["static-size"][rival]["score"][0] = 0
        found += [claim.verdict for claim in judge(evidence) if "lowest cost" in claim.claim]
    assert found == [Verdict.UNSETTLED, Verdict.FAILS]


@pytest.mark.slow
def test_a_quick_retrained_reproduction_writes_every_figure_and_resumes(roadtwin):
    arguments = ("reproduce", "--quick", "--retrain", "--workers", 2, "--out", "report")
    printed = roadtwin(*arguments)
    page = Path("report/index.html").read_text(encoding="utf-8")
    figures = re.findall(r'<img src="(.*?)\.png"', page)
    assert len(figures) == 15
    for name in (*figures, "claims", "choices", "scores", "predictors", "training"):
        with Path(f"report/{name}.csv").open(encoding="utf-8", newline="") as file:
            assert len(list(csv.reader(file))) > 3
    assert all(Path(f"report/{name}.png").read_bytes().startswith(b"\x89PNG") for name in figures)

    done = {
        path: path.stat().st_mtime_ns for pattern in ("*/*.json", "*/*.onnx") for path in Path("report").glob(pattern)
    }
    lost = next(iter(done))
    lost.unlink()
    assert roadtwin(*arguments) == printed
    assert [path for path, written in done.items() if path.stat().st_mtime_ns != written] == [lost]
