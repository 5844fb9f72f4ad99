"""Training under the real-time rules."""

import json

from offloading import load_policy

WORLD = ("--scenario", "downtown", "--set", "road.length_m=600", "--vehicles", 60, "--slots", 40)


def scores(roadtwin, *policies):
    flags = [part for each in policies for part in ("--policy", each)]
    return [
        each["score"]
        for each in json.loads(roadtwin("evaluate", *WORLD, *flags, "--seeds", "1-2", "--json"))["results"]
    ]


def test_two_workers_learn_from_nothing_and_go_on_from_a_checkpoint(roadtwin):
    train = ("train", *WORLD, "--no-score", "--out", "p.onnx")
    roadtwin(
        *train,
        "--decisions",
        1,
        "--workers",
        1,
        "--tune",
        "warm_start=false",
        "--tune",
        "vehicles=60",
        "--tune",
        "learning_rate=0.01",
    )
    (before,) = scores(roadtwin, "p.onnx")
    roadtwin(*train, "--decisions", 40_000, "--workers", 2, "--resume")
    after, greedy = scores(roadtwin, "p.onnx", "greedy")
    assert after < min(0.9 * before, 1.1 * greedy)


def test_fine_tuning_a3c_starts_from_the_weights_of_the_worlds_rules(roadtwin):
    roadtwin("train", *WORLD, "--no-score", "--init", "a3c", "--out", "p.onnx", "--decisions", 3000, "--workers", 1)
    assert load_policy("p.onnx").metadata["observation"] == "options-2"
    tuned, shipped = scores(roadtwin, "p.onnx", "a3c")
    assert tuned < 1.05 * shipped


def test_a_learner_for_slots_is_refused(roadtwin):
    assert "only with rules=slots" in roadtwin("train", *WORLD, "--algorithm", "dqn", "--out", "p.onnx", fails=True)
