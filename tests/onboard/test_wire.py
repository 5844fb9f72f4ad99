import json
import tracemalloc
from collections import OrderedDict
from contextlib import suppress
from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from onboard.wire import long_json
from onboard.wire.bodies import JSON_LENGTH_HEADER, read_body, write_body
from onboard.wire.signatures import Parameters
from onboard.wire.values import NUMERIC, WireError, from_tensor, size_bytes, to_tensor

JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner, max_size=3),
    max_leaves=6,
)
ARRAYS = arrays.arrays(st.sampled_from(list(NUMERIC.values())), arrays.array_shapes(min_side=0, max_side=3))


def in_pieces_of(piece_bytes):
    """So that short texts take the way of long ones."""
    return patch.object(long_json, "PIECE_BYTES", piece_bytes)


def there_and_back(value, binary):
    body = write_body("inputs", [to_tensor("x", value)], ["x"] * binary, {})
    (tensor,) = read_body("inputs", body.content, body.headers.get(JSON_LENGTH_HEADER))[1]
    return from_tensor(tensor)


@given(JSON | st.binary(), st.booleans())
def test_json_values_and_bytes_come_back_the_same(value, binary):
    assert repr(there_and_back(value, binary)) == repr(value)


@given(ARRAYS, st.booleans())
def test_arrays_come_back_the_same_and_writable(array, binary):
    for view in (array, array.T, array.astype(array.dtype.newbyteorder(">"))):
        back = there_and_back(view, binary)
        np.testing.assert_array_equal(back, view)
        assert (back.dtype, back.shape, back.flags.writeable) == (array.dtype, view.shape, True)


def test_a_numpy_number_stays_one():
    assert repr(there_and_back(np.float32(0.1), binary=False)) == repr(np.float32(0.1))


@pytest.mark.parametrize(
    "value",
    [[(1, 2)], {1: "a"}, {"a": b"x"}, {1, 2}, object(), OrderedDict(a=1), np.array([1j]), np.ma.array([1]), "\ud800"],
    ids=lambda value: type(value).__name__,
)
def test_what_would_come_back_changed_is_not_sent(value):
    with pytest.raises(WireError, match="'frame'"):
        to_tensor("frame", value)


@pytest.mark.parametrize(
    ("tensor", "cause"),
    [
        ({"datatype": "INT8", "shape": [1], "data": [300]}, "out of bounds"),
        ({"datatype": "INT8", "shape": [1], "data": [1.5]}, "not all of the datatype"),
        ({"datatype": "FP32", "shape": [1], "data": [None]}, "not all of the datatype"),
        ({"datatype": "FP16", "shape": [1], "data": [1e9]}, "overflow"),
        ({"datatype": "FP32", "shape": [10**12], "data": [1]}, "do not fill the shape"),
        ({"datatype": "FP32", "shape": [3], "data": [[1, 2], [3]]}, "nested unevenly"),
        ({"datatype": "FP32", "shape": [2], "data": [[1], 2]}, "(nested unevenly|not all of the datatype)"),
        ({"datatype": "FP32", "shape": [1], "data": [{"a": 1}]}, "not all of the datatype"),
        ({"datatype": "FP32", "shape": [1], "data": {"a": 1}}, "needs a list"),
        ({"datatype": "OBJECT", "shape": [1], "data": [1]}, "must be one of"),
        ({"datatype": "FP32", "shape": [1], "parameters": {"binary_data_size": 4}}, "0 bytes are left"),
        ({"datatype": "BYTES", "shape": [1], "data": ["?"], "parameters": {"content_type": "base64"}}, "base64"),
    ],
)
@pytest.mark.parametrize("piece_bytes", [2, 8, long_json.PIECE_BYTES])
def test_a_wrong_tensor_is_refused_with_its_cause(tensor, cause, piece_bytes):
    with in_pieces_of(piece_bytes), pytest.raises(WireError, match=f"tensor 'x'.*{cause}"):
        read_body("inputs", json.dumps({"inputs": [{"name": "x", **tensor}]}).encode(), None)


@settings(max_examples=200)
@given(JSON, st.sampled_from([None, 1]), st.integers(0, 40), st.text('[]{}",:\\ 1', max_size=2), st.integers(2, 12))
@example(["\\", '\\"],', {"]": "\\\\", "": [[], {}]}], None, 0, " ", 3)
@example([1, 2], None, 5, ",", 2)
@example([1, 2], None, 6, "[]", 2)
@example({"a": 1}, None, 1, "1:", 2)
def test_json_that_is_read_in_pieces_gives_what_json_does_or_fails_with_it(value, indent, at, inserted, piece_bytes):
    def outcome(read, text):
        try:
            return repr(read(text.encode()))
        except ValueError:
            return "refused"

    text = json.dumps(value, indent=indent)
    for each in (text, text[:at], text[:at] + inserted + text[at:], text[:at] + inserted + text[at + 1 :]):
        with in_pieces_of(piece_bytes):
            found = outcome(lambda content: long_json.whole(long_json.parse(memoryview(content))), each)
        assert found == outcome(json.loads, each)


@given(ARRAYS, st.integers(2, 80), st.sampled_from(["utf-8", "utf-8-sig", "utf-16"]))
def test_nested_data_are_read_in_pieces_with_members_in_any_order(array, piece_bytes, encoding):
    tensor = {"data": array.tolist(), "name": "é", "shape": array.shape, "datatype": to_tensor("", array).datatype}
    asked = {"outputs": [{"name": "y", "parameters": {"binary_data": True}}], "parameters": None, "id": "q"}
    content = json.dumps({"inputs": [tensor], **asked}, indent=1, ensure_ascii=False).encode(encoding)
    with in_pieces_of(piece_bytes):
        document, (back,) = read_body("inputs", content, None)
    np.testing.assert_array_equal(back.array, array, strict=True)
    assert (back.name, document.id, document.outputs[0].parameter("binary_data")) == ("é", "q", True)


ROWS = [[0]] * 1000
LONG_REQUESTS = {
    "nested": {"inputs": [{"name": "x", "datatype": "FP32", "shape": [100_000], "data": [ROWS] * 100}]},
    "many": {"inputs": [{"name": str(n), "datatype": "FP32", "shape": [1000], "data": ROWS} for n in range(100)]},
    "unknown": {"inputs": [], "other": ROWS * 50, "parameters": {"other": ROWS * 50}},
    "outputs": {"inputs": [], "outputs": [{"name": "y", "parameters": {"binary_data": ROWS}}] * 100},
}


@pytest.mark.parametrize("kind", LONG_REQUESTS)
def test_reading_a_long_body_takes_a_few_times_its_size(kind):
    content = json.dumps(LONG_REQUESTS[kind]).encode()
    tracemalloc.start()
    try:
        read_body("inputs", content, None)
        assert tracemalloc.get_traced_memory()[1] < 7 * len(content)
    finally:
        tracemalloc.stop()


def test_json_never_holds_the_interpreter_for_a_whole_tensor_or_argument():
    array, value = np.arange(50_000), {"rows": ROWS * 50}
    argument = to_tensor("x", value)
    with patch("json.loads", wraps=json.loads) as loads, patch("json.dumps", wraps=json.dumps) as dumps:
        np.testing.assert_array_equal(there_and_back(array, binary=False), array)
        assert from_tensor(argument) == value
    assert max(len(call.args[0]) for call in loads.call_args_list) < 20_000
    assert max(len(repr(call.args[0])) for call in dumps.call_args_list) < 40_000


@given(st.data())
def test_a_damaged_body_raises_nothing_but_a_wire_error(data):
    body = write_body("inputs", [to_tensor("a", b"abc"), to_tensor("b", np.arange(2))], ["a", "b"], {})
    at = data.draw(st.integers(0, len(body.content) - 1))
    with suppress(WireError):
        damaged = body.content[:at] + data.draw(st.binary(max_size=2)) + body.content[at + 1 :]
        assert len(read_body("inputs", damaged, body.headers[JSON_LENGTH_HEADER])[1]) == 2
    with pytest.raises(WireError):
        read_body("inputs", body.content[:at], body.headers[JSON_LENGTH_HEADER])


def test_every_way_to_pass_an_argument_arrives():
    def function(a, /, b, c=3, *rest, d, **others): ...

    parameters = Parameters(function)
    for args, kwargs in [([1, 2], {"d": 4}), ([1, 2, 3, 4, 5], {"d": 6, "e": 7})]:
        assert parameters.for_a_call(parameters.by_name(args, kwargs)) == (args, kwargs)
    with pytest.raises(WireError, match="parameters are: a, b, c, d"):
        parameters.for_a_call(parameters.by_name([1], {}))


def test_the_size_of_a_long_json_value_is_estimated_within_a_factor_of_two():
    points = [{"x": index * 0.25, "y": 1000.5, "label": "pedestrian"} for index in range(10_000)]
    assert 0.4 < size_bytes(points) / len(to_tensor("points", points).array.item()) < 2
