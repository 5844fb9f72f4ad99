"""Values fitted to another maker's model, and its outputs to the car's own result."""

from typing import NamedTuple

import numpy as np
import pytest

from onboard.car.reaching.foreign import Declared, Metadata, added_a_batch, fitted_inputs, fitted_result
from onboard.wire.values import Tensor, WireError, to_tensor

INPUTS = [Declared("JPEG", "BYTES", [-1, 1]), Declared("POSE", "FP32", [-1, 3]), Declared("T", "FP32", [-1, 1])]
MODEL = Metadata(INPUTS, [Declared("scores", "FP32", [-1, -1]), Declared("labels", "BYTES", [-1, -1])])
OUTPUTS = [Tensor("labels", "BYTES", np.array([["straße".encode()]], object)), to_tensor("scores", np.float32([[0.5]]))]


class Found(NamedTuple):
    labels: list
    scores: np.ndarray


def test_values_take_the_models_names_types_and_batch():
    values = {"frame": b"jpeg", "t": 0.5, "where": np.zeros(3)}
    inputs = fitted_inputs(values, 3, MODEL)
    assert [(each.name, each.datatype, each.array.shape) for each in inputs] == [
        ("JPEG", "BYTES", (1, 1)),
        ("T", "FP32", (1, 1)),
        ("POSE", "FP32", (1, 3)),
    ]
    assert added_a_batch(values, inputs, MODEL)
    own_batch = {"pose": np.zeros((1, 3))}
    assert not added_a_batch(own_batch, fitted_inputs(own_batch, 0, MODEL), MODEL)


@pytest.mark.parametrize(
    ("value", "datatype", "shape"),
    [(1.5, "INT32", [1]), (300, "UINT8", [1]), (1e300, "FP32", [1]), ("1", "FP32", [1]), (np.zeros(2), "FP32", [3])],
)
def test_a_value_that_would_change_is_not_sent(value, datatype, shape):
    with pytest.raises(WireError, match="'x'"):
        fitted_inputs({"x": value}, 1, Metadata([Declared("x", datatype, shape)]))


@pytest.mark.parametrize(
    ("example", "expected"),
    [
        ((np.zeros(4), ["a"]), (np.array([0.5]), ["straße"])),
        ((0.1, "a"), (0.5, "straße")),
        (([], []), ([0.5], ["straße"])),
        ([np.float32(1), b""], [np.float32(0.5), "straße".encode()]),
        (Found(["a"], np.zeros((1, 1), np.float32)), None),
        (Found(["a"], np.zeros(2, np.float32)), Found(["straße"], np.float32([0.5]))),
        ({"labels": np.array(["a"]), "scores": [1.0]}, {"labels": np.array(["straße"]), "scores": [0.5]}),
        (None, (np.float32([0.5]), "straße".encode())),
        ((["a"], np.zeros(4)), None),
        ((np.zeros(4, int), ["a"]), None),
        ((1.0, "a", "b"), None),
        ({"boxes": [], "scores": []}, None),
        (np.zeros(2), None),
    ],
)
def test_outputs_take_the_form_of_the_cars_result_or_are_refused(example, expected):
    if expected is None:
        with pytest.raises(WireError, match="car"):
            fitted_result(OUTPUTS, MODEL, True, example)
    else:
        assert repr(fitted_result(OUTPUTS, MODEL, True, example)) == repr(expected)


def test_no_outputs_are_no_result():
    with pytest.raises(WireError, match="no outputs"):
        fitted_result([], MODEL, False, None)
