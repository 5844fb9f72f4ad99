import copy
import csv
import re
from pathlib import Path

import numpy as np
import pytest

from trainer.paper.claims import judge
from trainer.paper.evidence import Evidence, judge_predictors, read_learning
from trainer.paper.measurements import PLAIN, Size
from trainer.paper.retraining import LEARNERS, SLOW_LEARNER
from trainer.paper.sweeps import SWEEPS
from trainer.predictors import SHIPPED
from vehicle_sim import evaluate, load_experiment


@pytest.mark.parametrize(("policy", "allowance"), [("a3c-paper", 1.0), ("dqn", 1.1), ("a3cl", 1.1)])
def test_the_shipped_learners_stand_up_to_all_mec(policy, allowance):
    paper = load_experiment("paper", {"road.vehicles": 4})
    assert evaluate(policy, paper).score <= allowance * evaluate("mec", paper).score


def test_the_shipped_predictors_match_a_linear_fit_and_beat_the_simple_forecasts():
    prediction, _ = judge_predictors(SHIPPED, Size(seeds=(1, 2, 3)))
    for target in ("rsu_mbps", "base_station_mbps"):
        accuracy = {method: values.mean() for method, values in prediction[target].items()}
        assert accuracy["RNN"] >= accuracy["linear fit"] > max(accuracy["moving average"], accuracy["last value"])
    error = {method: values.mean() for method, values in prediction["arrivals_per_slot"].items()}
    assert error["RNN"] < error["moving average"] < error["last value"]


def test_the_shipped_logs_hold_three_equal_runs_of_each_learner():
    learning = read_learning(SHIPPED)
    assert set(learning) == {*LEARNERS, SLOW_LEARNER}
    assert len({(each.decisions[-1], len(each.scores)) for each in learning.values()}) == 1
    assert (len(learning["dqn"].scores), learning[SLOW_LEARNER].learning_rate) == (3, 1e-5)


def as_the_paper_tells_it():
    """Made-up results that bear every claim out."""
    order = ("a3c-paper", "a3c", "dqn", "a3cl", "mec", "random", "cloud", "local")

    def metrics(name, policy):
        points, rank = np.arange(len(SWEEPS[name].spans) if name in SWEEPS else 1), order.index(policy)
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
            scores=np.full(3, order.index(name)), curves={"reward": np.full((9, 3), -order.index(name))}
        )
        for name, each in read_learning(SHIPPED).items()
        if name in LEARNERS
    }
    measured = {name: {policy: metrics(name, policy) for policy in order} for name in (*PLAIN, *SWEEPS)}
    prediction = {target: {"RNN": np.full(2, 0.97)} for target in ("rsu_mbps", "base_station_mbps")}
    return Evidence(Size(), {}, measured, learning, prediction, {})


def test_each_verdict_follows_the_results():
    evidence = as_the_paper_tells_it()
    assert all(claim.holds for claim in judge(evidence))
    upside_down = copy.deepcopy(evidence)
    arrays = [
        values for sweep in upside_down.measured.values() for policy in sweep.values() for values in policy.values()
    ]
    arrays += [each.curves["reward"] for each in upside_down.learning.values()] + [
        upside_down.prediction["rsu_mbps"]["RNN"]
    ]
    for values in arrays:
        values[:] = 0.5 - values
    assert not any(claim.holds for claim in judge(upside_down))


def test_a_quick_retrained_reproduction_writes_every_figure_and_resumes(roadtwin):
    arguments = ("reproduce", "--quick", "--retrain", "--workers", 2, "--out", "report")
    verdicts = roadtwin(*arguments)
    page = Path("report/index.html").read_text(encoding="utf-8")
    figures = re.findall(r'<img src="(.*?)\.png"', page)
    assert len(figures) == 15
    for name in (*figures, "claims", "scores", "predictors", "training"):
        with Path(f"report/{name}.csv").open(encoding="utf-8", newline="") as file:
            assert len(list(csv.reader(file))) > 3
    assert all(Path(f"report/{name}.png").read_bytes().startswith(b"\x89PNG") for name in figures)

    done = {
        path: path.stat().st_mtime_ns for pattern in ("*/*.json", "*/*.onnx") for path in Path("report").glob(pattern)
    }
    lost = next(iter(done))
    lost.unlink()
    assert roadtwin(*arguments) == verdicts
    assert [path for path, written in done.items() if path.stat().st_mtime_ns != written] == [lost]
