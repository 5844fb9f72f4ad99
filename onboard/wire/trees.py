"""Dicts, lists, tuples, named tuples and dataclasses that hold arrays or bytes, as several tensors.

The tensor `x` is JSON that describes the value, and its arrays and bytes follow as `x/0`, `x/1` and so on. In that
JSON a scalar stands for itself, and everything else is a list whose first item says what it is:

    ["list", item, ...], ["tuple", item, ...], ["dict", key, value, ...],
    ["class", name, field, value, ...], ["leaf", 0]

A class is never imported by the name that a message gives. It must be one that the function already knows.
"""

import dataclasses
import inspect
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import chain
from typing import Any, get_args, get_type_hints

import numpy as np

from onboard.wire.values import JSON_SCALARS, Tensor, WireError, from_tensor, single, to_tensor

TREE = "tree"
"""The content type of the describing tensor."""
_SEQUENCES = {"list": list, "tuple": tuple}


class Classes:
    """The named tuples and dataclasses of a function's annotations and module, and of values that were `noted`."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function, self._by_name = function, dict[str, type]()

    def note(self, value: object) -> None:
        if fields_of(type(value)) is not None:
            self._by_name[type(value).__qualname__] = type(value)
        for each in items_of(value):
            if type(each) not in JSON_SCALARS:
                self.note(each)

    def named(self, name: str) -> type:
        if name not in self._by_name:  # Late, since a decorator may run before its module has defined them.
            self._by_name = {each.__qualname__: each for each in self._declared()} | self._by_name
        if name not in self._by_name:
            raise WireError(f"the class {name} is neither in the function's annotations nor in its module")
        return self._by_name[name]

    def _declared(self) -> Iterator[type]:
        """Annotated ones last, so that they win over others of their name."""
        function: Any = inspect.unwrap(self._function)
        function = function if inspect.isroutine(function) else type(function).__call__
        seen = set[type]()

        def within(hint: Any) -> Iterator[type]:
            if isinstance(hint, type) and hint not in seen and fields_of(hint) is not None:
                seen.add(hint)
                yield hint
                yield from chain.from_iterable(map(within, _hints(hint)))
            yield from chain.from_iterable(map(within, get_args(hint)))

        annotated = list(chain.from_iterable(map(within, _hints(function))))
        in_module = [each for each in list(getattr(function, "__globals__", {}).values()) if isinstance(each, type)]
        return chain(chain.from_iterable(map(within, in_module)), annotated)


def fields_of(kind: type) -> tuple[str, ...] | None:
    """None unless it is a named tuple or a dataclass."""
    if dataclasses.is_dataclass(kind):
        return tuple(each.name for each in dataclasses.fields(kind))
    return getattr(kind, "_fields", None) if issubclass(kind, tuple) else None


def items_of(value: Any) -> Sequence[Any]:
    if type(value) is dict:
        return list(value.values())
    if type(value) in (list, tuple):
        return value  # type: ignore[no-any-return]
    return [getattr(value, name, None) for name in fields_of(type(value)) or ()]


def built(kind: Any, values: Sequence[Any]) -> Any:
    """With exactly these fields. Its constructor is not run again, since that might change them."""
    if issubclass(kind, tuple):
        return tuple.__new__(kind, values)
    made = object.__new__(kind)
    for name, value in zip(fields_of(kind) or (), values, strict=True):
        object.__setattr__(made, name, value)
    return made


def to_tensors(name: str, value: object) -> list[Tensor]:
    """One tensor if that can hold it, as it must for a peer that knows no trees."""
    try:
        return [to_tensor(name, value)]
    except WireError:
        if type(value) not in (list, tuple, dict) and fields_of(type(value)) is None:
            raise
    leaves: list[Tensor] = []
    try:
        tree = json.dumps(_described(name, value, leaves), separators=(",", ":"))
    except RecursionError:
        raise WireError(f"'{name}' holds itself, or nests too deeply") from None
    return [single(name, tree.encode(), TREE), *leaves]


def from_tensors(tensors: Sequence[Tensor], classes: Classes) -> dict[str, Any]:
    """The values by name, in their order."""
    left, values = {each.name: each for each in tensors}, {}
    for tensor in tensors:
        if tensor.content_type == TREE and tensor.name in left:
            try:
                tree = from_tensor(tensor._replace(content_type="json"))
                values[tensor.name] = _rebuilt(tensor.name, tree, left, classes)
            except (ValueError, TypeError, LookupError, RecursionError):
                raise WireError(f"'{tensor.name}' is not valid as a {TREE}") from None
    return {name: values[name] if name in values else from_tensor(tensor) for name, tensor in left.items()}


def _described(name: str, value: Any, leaves: list[Tensor]) -> Any:
    def each_of(items: Any) -> Iterator[Any]:
        return (_described(name, each, leaves) for each in items)

    if isinstance(value, np.ndarray | np.generic | bytes | bytearray):
        leaves.append(to_tensor(f"{name}/{len(leaves)}", value))
        return ["leaf", len(leaves) - 1]
    if type(value) in JSON_SCALARS:
        return value
    if type(value) in (list, tuple):
        return [type(value).__name__, *each_of(value)]
    if type(value) is dict:
        return ["dict", *each_of(chain.from_iterable(value.items()))]
    if (fields := fields_of(type(value))) is None:
        raise WireError(
            f"'{name}' holds a value of type {type(value).__name__}; only numbers, text, bytes, NumPy arrays, and "
            "dicts, lists, tuples, named tuples and dataclasses of those can be sent"
        )
    if other := [each for each in getattr(value, "__dict__", ()) if each not in fields]:
        raise WireError(f"'{name}' holds a {type(value).__name__} whose attribute {other[0]} is not one of its fields")
    pairs = zip(fields, items_of(value), strict=True)
    return ["class", type(value).__qualname__, *each_of(chain.from_iterable(pairs))]


def _rebuilt(name: str, node: Any, left: dict[str, Tensor], classes: Classes) -> Any:
    if type(node) in JSON_SCALARS:
        return node
    kind, *rest = node
    if kind == "leaf":
        return from_tensor(left.pop(f"{name}/{rest[0]}"))
    items = [_rebuilt(name, each, left, classes) for each in rest]
    if kind == "dict":
        return dict(zip(items[::2], items[1::2], strict=True))
    if kind != "class":
        return _SEQUENCES[kind](items)
    known = classes.named(items[0])
    if tuple(items[1::2]) != fields_of(known):
        raise WireError(f"the class {items[0]} has the fields {fields_of(known)} here, and {tuple(items[1::2])} there")
    return built(known, items[2::2])


def _hints(annotated: Any) -> list[Any]:
    with suppress(Exception):  # An annotation may be any expression, or name what is imported only for type checks.
        return list(get_type_hints(annotated).values())
    return []
