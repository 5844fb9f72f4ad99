"""Another maker's server has tensors of fixed types and shapes, where a Python function has values.

Arguments are fitted to the model's metadata, and outputs to the form of the car's own result.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from msgspec import Struct

from onboard.wire.trees import built, fields_of, items_of
from onboard.wire.values import BYTES, NUMERIC, Tensor, WireError, from_tensor, to_tensor

_ANY_LENGTH = -1


class Declared(Struct):
    """A tensor in a model's metadata."""

    name: str
    datatype: str | None = None
    shape: list[int] | None = None

    @property
    def is_byte_array(self) -> bool:
        return self.datatype == "UINT8" and self.shape == [_ANY_LENGTH]


class Metadata(Struct):
    inputs: list[Declared] | None = None
    outputs: list[Declared] | None = None
    parameters: dict[str, Any] | None = None


class Unlike(WireError):
    """A result that does not have the form of the car's."""


def fitted_inputs(values: Mapping[str, Any], by_position: int, model: Metadata) -> list[Tensor]:
    """Inputs are matched by name in any case. The first `by_position` values take those that are left, in order."""
    declared = {each.name.lower(): each for each in model.inputs or []}
    matched = {name: declared.pop(name.lower(), None) for name in values}
    for name in list(values)[:by_position]:
        if not matched[name] and declared:
            matched[name] = declared.pop(next(iter(declared)))
    return [_fitted(value, matched[name] or Declared(name)) for name, value in values.items()]


def added_a_batch(values: Mapping[str, Any], inputs: Sequence[Tensor], model: Metadata) -> bool:
    """Metadata does not say that a model takes batches, but then every tensor's first length is open."""
    shapes = [each.shape or [] for each in (*(model.inputs or []), *(model.outputs or []))]
    dimensions = [value.ndim if isinstance(value, np.ndarray) else 0 for value in values.values()]
    is_longer = all(tensor.array.ndim > max(given, 1) for tensor, given in zip(inputs, dimensions, strict=True))
    return bool(inputs) and is_longer and all(shape[:1] == [_ANY_LENGTH] for shape in shapes)


def fitted_result(outputs: Sequence[Tensor], model: Metadata, is_batch: bool, example: Any) -> Any:
    """`example` is a result of the car's, or None while it has given none."""
    if not outputs:
        raise Unlike("it gave no outputs")
    place = {each.name: number for number, each in enumerate(model.outputs or [])}
    outputs = sorted(outputs, key=lambda each: place.get(each.name, len(place)))
    if is_batch:
        outputs = [
            each._replace(array=each.array[0, ...]) if each.array.shape[:1] == (1,) else each for each in outputs
        ]
    names = tuple(example) if type(example) is dict else fields_of(type(example))
    by_name = {each.name: each for each in outputs}
    if names is not None and set(names) == set(by_name):
        outputs = [by_name[name] for name in names]
    elif type(example) is dict or example is None or (len(outputs) == 1 and type(example) is not tuple and not names):
        values = tuple(_like(each, None if len(outputs) > 1 else example) for each in outputs)
        if len(values) > 1 and example is not None:
            raise Unlike(f"its outputs are {', '.join(by_name)}, and the car's keys {', '.join(map(str, example))}")
        return values if len(values) > 1 else values[0]
    if len(outputs) != len(parts := items_of(example)):
        raise Unlike(f"it gave {len(outputs)} outputs, where the car gives {len(parts) or 1}")
    values = tuple(map(_like, outputs, parts))
    if type(example) is dict:
        return dict(zip(example, values, strict=True))
    return type(example)(values) if names is None else built(type(example), values)


def _fitted(value: Any, declared: Declared) -> Tensor:
    if isinstance(value, bytes | bytearray) and declared.datatype == "UINT8":
        value = np.frombuffer(value, np.uint8)
    tensor = to_tensor(declared.name, _cast(value, declared) if declared.datatype in NUMERIC else value)
    if declared.shape is None or (tensor.datatype != BYTES) == (declared.datatype == BYTES):
        return tensor
    missing = max(len(declared.shape) - tensor.array.ndim, 0)
    shape = (1,) * missing + tensor.array.shape
    if len(shape) != len(declared.shape) or any(
        each not in (_ANY_LENGTH, n) for each, n in zip(declared.shape, shape, strict=True)
    ):
        raise WireError(
            f"'{declared.name}' has the shape {list(tensor.array.shape)}, and the model takes {declared.shape}"
        )
    return tensor._replace(array=tensor.array.reshape(shape))


def _cast(value: Any, declared: Declared) -> Any:
    """Floats may lose precision, and nothing else may change."""
    dtype, wrong = (
        NUMERIC[declared.datatype or ""],
        f"'{declared.name}' cannot be sent as the model's {declared.datatype}",
    )
    try:
        array = np.asarray(value)
        with np.errstate(over="raise", invalid="raise"):
            cast = array.astype(dtype, copy=False) if array.dtype.kind in "biuf" else None
    except (ValueError, ArithmeticError):
        raise WireError(wrong) from None
    if cast is None or not (dtype.kind == "f" or array.dtype == dtype or np.array_equal(cast, array)):
        raise WireError(wrong)
    return cast


def _like(tensor: Tensor, example: Any) -> Any:
    array, is_bytes = tensor.array, tensor.datatype == BYTES
    if example is None:
        return from_tensor(tensor)
    leaf, dimensions = example, 0
    while type(leaf) is list:
        leaf, dimensions = leaf[0] if leaf else None, dimensions + 1
    if is_bytes and array.size == 1 and (tensor.content_type == "json" or type(leaf) is dict):
        return from_tensor(tensor._replace(content_type="json"))
    sample = np.asarray(leaf, dtype=object if isinstance(leaf, bytes) else None)
    dimensions += sample.ndim
    while array.ndim > dimensions and len(array) == 1:
        array = array[0, ...]
    is_other_kind = is_bytes != (sample.dtype.kind in "OU") or (array.dtype.kind == "f" and sample.dtype.kind != "f")
    if leaf is not None and (is_other_kind or array.ndim != dimensions):
        raise Unlike(
            f"its output '{tensor.name}' is {tensor.datatype} of shape {list(array.shape)}, where the car gives "
            f"{type(leaf).__name__ if sample.dtype.kind in 'OU' else sample.dtype} in {dimensions} dimensions"
        )
    if is_bytes and not isinstance(leaf, bytes) and (leaf is None or isinstance(leaf, str) or sample.dtype.kind == "U"):
        try:
            array = np.array([each.decode() for each in array.flat], dtype=str).reshape(array.shape)
        except UnicodeError:
            raise Unlike(f"its output '{tensor.name}' is not text, as the car's is") from None
    elif not is_bytes and leaf is not None:
        array = array.astype(sample.dtype, copy=False)
    return array[()] if isinstance(example, np.ndarray | np.generic) else array.tolist()
