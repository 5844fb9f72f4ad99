"""Python values as tensors, and back. Only what comes back equal is sent, and nothing is ever pickled."""

import json
from dataclasses import fields, is_dataclass
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from offloading.errors import RoadtwinError
from onboard.wire.long_json import parse, whole

NUMERIC: dict[str, np.dtype[Any]] = {
    "BOOL": np.dtype("?"),
    **{f"UINT{8 * size}": np.dtype(f"<u{size}") for size in (1, 2, 4, 8)},
    **{f"INT{8 * size}": np.dtype(f"<i{size}") for size in (1, 2, 4, 8)},
    **{f"FP{8 * size}": np.dtype(f"<f{size}") for size in (2, 4, 8)},
}
"""The protocol's datatypes other than BYTES. It is little-endian."""
BYTES = "BYTES"
_DATATYPES = {(dtype.kind, dtype.itemsize): name for name, dtype in NUMERIC.items()}
JSON_SCALARS = (type(None), bool, int, float, str, np.float64)
_SAMPLED_ITEMS = 64
"""How many of a JSON value's items are looked at to estimate its size, so that sizing takes microseconds."""
_SCALAR_BYTES = 8


class WireError(RoadtwinError):
    """A value that cannot be sent, or a message that cannot be read."""


class Tensor(NamedTuple):
    """`array` holds `bytes` objects if the datatype is BYTES. `content_type` then says how to read them."""

    name: str
    datatype: str
    array: NDArray[Any]
    content_type: str | None = None


def to_tensor(name: str, value: object) -> Tensor:
    if type(value) is np.ndarray or (isinstance(value, np.generic) and not isinstance(value, str | bytes)):
        array = np.asarray(value)
        if array.dtype == object and array.size > 1 and all(type(each) is bytes for each in array.flat):
            return Tensor(name, BYTES, array)
        if (datatype := _DATATYPES.get((array.dtype.kind, array.dtype.itemsize))) is None:
            raise WireError(f"'{name}' is an array of {array.dtype}; only booleans, integers and floats can be sent")
        return Tensor(name, datatype, array.astype(NUMERIC[datatype], copy=False))
    if isinstance(value, bytes | bytearray):
        return single(name, bytes(value), None)
    try:
        if type(value) is str:
            return single(name, value.encode(), "str")
        _require_json(name, value)
        return single(name, json.dumps(value, separators=(",", ":")).encode(), "json")
    except (ValueError, RecursionError) as error:
        raise WireError(f"'{name}' cannot be written as JSON: {error}") from None


def from_tensor(tensor: Tensor) -> Any:
    """A number has shape [], and one element of BYTES stands for itself. Anything else is an array."""
    array = tensor.array
    if tensor.datatype != BYTES:
        return array if array.ndim else array[()]
    if array.size != 1:
        return array
    try:
        if tensor.content_type == "json":
            return whole(parse(memoryview(array.item())))
        return array.item().decode() if tensor.content_type == "str" else array.item()
    except (ValueError, RecursionError) as error:
        raise WireError(f"'{tensor.name}' is not valid as {tensor.content_type}: {error}") from None


def size_bytes(value: object, budget: int = _SAMPLED_ITEMS) -> float:
    """About what `value` takes as a binary tensor. Long lists and dicts are judged by their first items."""
    if isinstance(value, bytes | bytearray | str):
        return len(value)
    if isinstance(value, np.ndarray):
        return value.nbytes
    if is_dataclass(value):
        value = [getattr(value, each.name, None) for each in fields(value)]
    if not isinstance(value, list | tuple | dict) or not value:
        return _SCALAR_BYTES
    if not budget:
        return _SCALAR_BYTES * len(value)
    sample = list(islice(value.values() if isinstance(value, dict) else value, budget))
    share = (budget - 1) // len(sample)
    return sum(size_bytes(each, share) for each in sample) * len(value) / len(sample)


def single(name: str, content: bytes, content_type: str | None) -> Tensor:
    return Tensor(name, BYTES, np.array([content], dtype=object), content_type)


def _require_json(name: str, value: object) -> None:
    """`json` would quietly turn a tuple into a list, or a number that is a key into text."""
    if type(value) is list:
        for each in value:
            if type(each) not in JSON_SCALARS:
                _require_json(name, each)
    elif type(value) is dict:
        if any(type(key) is not str for key in value):
            raise WireError(f"'{name}' has a dict whose keys are not all text, which JSON would change")
        _require_json(name, list(value.values()))
    elif type(value) not in JSON_SCALARS:
        raise WireError(
            f"'{name}' is or holds a value of type {type(value).__name__}, which is not bytes, a NumPy array or JSON"
        )
