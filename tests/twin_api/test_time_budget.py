"""Policy files that are slow, or worse, at loading, at every batch, or only at some."""

import json
import time

import numpy as np
import onnx.parser
import pytest

from offloading import PolicyError
from offloading.classic.sample import sample_situation
from offloading.policies.catalogue import WEIGHTS
from offloading.policies.policy_file import policy_from_onnx
from offloading.policies.policy_trial import try_apart
from tests.samples import report, task, with_metadata
from tests.servers import eventually
from twin_api import BatchDecide, Problem

pytestmark = pytest.mark.slow

SLOW_BATCH = 3

# Each computes `waste`, a float, from `size`, a list of one integer.
SCAN = """
    rows = ConstantOfShape(size)
    start = ConstantOfShape(square)
    last = Scan(start, rows) <num_scan_inputs = 1, body = step (float[400, 400] a, float b) => (float[400, 400] c) {
        c = MatMul(a, a)
    }>
    waste = ReduceSum <keepdims = 0> (last)
"""
ONE_OPERATOR = """
    shape = Concat <axis = 0> (size, size)
    matrix = ConstantOfShape(shape)
    product = MatMul(matrix, matrix)
    waste = ReduceSum <keepdims = 0> (product)
"""
DIVISION = """
    quotient = Div(vehicles, size)
    waste = Cast <to = 1> (quotient)
"""


def wasteful(work, usual, at_slow_batch):
    """A policy file that does `work` of one size for a batch of SLOW_BATCH vehicles, and of another for the rest."""
    text = f"""
        <ir_version: 8, opset_import: ["": 17]>
        wasteful (float[n, 65] observation) => (float[n, 3] logits)
        <int64[1] first = {{0}}, int64[1] third = {{3}}, int64[1] columns = {{1}}, int64[2] square = {{400, 400}},
         int64[1] slow = {{{SLOW_BATCH}}}, int64[1] usual = {{{usual}}}, int64[1] unusual = {{{at_slow_batch}}}>
        {{
            vehicles = Shape <end = 1> (observation)
            is_slow = Equal(vehicles, slow)
            size = {"Identity(usual)" if usual == at_slow_batch else "Where(is_slow, unusual, usual)"}
            {work}
            three = Slice(observation, first, third, columns)
            logits = Add(three, waste)
        }}"""
    label = json.dumps({"format": 1, "name": "wasteful", "observation": "twin-1"})
    return with_metadata(onnx.parser.parse_model(text).SerializeToString(), label)


def decide_slow_batch(twins, number):
    asked = [
        BatchDecide(id=f"car-{car}", task=task(f"t-{number}"), telemetry=report(number)) for car in range(SLOW_BATCH)
    ]
    return [each.result for each in twins.batch(decisions=asked).decisions]


@pytest.mark.parametrize(
    ("model", "cause"),
    [
        (wasteful(SCAN, 10**6, 1), "overran its time budget"),
        (wasteful(ONE_OPERATOR, 9000, 9000), "overran its time budget"),
        (wasteful(ONE_OPERATOR, 10**5, 1), "Failed to allocate"),
        (wasteful(DIVISION, 1, -1), "divides integers"),
    ],
    ids=["scan", "while loading", "memory", "division"],
)
def test_a_file_that_overruns_in_its_trial_is_refused(twins, model, cause):
    with pytest.raises(Problem, match=f"(?s){cause}.*invalid_policy"):
        twins.shadow(model)
    assert twins.policy().shadow is None


def test_the_slowest_shipped_file_is_within_the_budget():
    model = (WEIGHTS / "a3c-paper.onnx").read_bytes()
    assert try_apart(model, "paper") == policy_from_onnx(model, "paper").version


def test_harmless_divisions_pass_the_trial():
    harmless = "few = Div(vehicles, third) a = Cast <to = 1> (few) b = Cast <to = 1> (size) waste = Div(a, b)"
    assert try_apart(wasteful(harmless, 1, 2), "divides")


def test_a_division_by_zero_is_an_error_and_not_the_end_of_the_process():
    policy = policy_from_onnx(wasteful(DIVISION, 1, 0), "divides")
    with pytest.raises(PolicyError, match="by zero"):
        policy.decide(sample_situation(SLOW_BATCH))


@pytest.mark.parametrize("model", [wasteful(SCAN, 1, 10**6), wasteful(ONE_OPERATOR, 1, 2500)], ids=["scan", "operator"])
def test_after_an_overrun_a_policy_rests_and_then_decides_again(model, monkeypatch):
    monkeypatch.setattr("offloading.policies.time_budget._REST_FACTOR", 1)
    policy = policy_from_onnx(model, "slow", budgeted=True)
    with pytest.raises(PolicyError, match=r"51\.5 ms for a batch of 3"):
        policy.decide(sample_situation(SLOW_BATCH))

    def decides():
        try:
            return np.size(policy.decide(sample_situation(2)).actions)
        except PolicyError as error:
            assert "resting" in str(error)  # noqa: PT017

    assert eventually(decides) == 2


def test_a_file_that_is_slow_only_in_service_fails_as_a_shadow_and_falls_back_when_live(twins):
    twins.shadow(wasteful(SCAN, 1, 10**6))  # That batch would take most of an hour.
    assert {(each.policy.name, each.degraded) for each in decide_slow_batch(twins, 1)} == {("a3c", None)}
    assert eventually(lambda: twins.policy().shadow.failures) == SLOW_BATCH
    twins.promote()
    assert {(each.policy.name, each.degraded) for each in decide_slow_batch(twins, 2)} == {("greedy", "policy_failed")}
    eventually(lambda: twins.decide("car", task(str(time.time())), telemetry=report(time.time())).degraded is None)
