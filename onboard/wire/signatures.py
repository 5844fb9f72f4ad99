"""A function call as named inputs, and its result as outputs."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from onboard.wire.trees import to_tensors
from onboard.wire.values import Tensor, WireError, to_tensor

WORKER_NAME = "roadtwin"
"""In the server's metadata. It tells a vehicle that inputs are named as here."""
SERVER_TIME = "server_s"
"""A parameter of the worker's response: from the request's last byte to the result, waiting included."""
RUN_TIME = "run_s"
"""And the part of that which the function took."""
IS_TUPLE = "is_tuple"
"""A parameter of the worker's response that tells a tuple of one from a single value."""
TREES = "roadtwin_trees"
"""An extension of a worker that reads trees, and a parameter of a request whose sender does."""
WAIT_HEADER = "roadtwin-wait-s"
"""In a worker's answers: how long a call that came now would wait for its turn."""
PATIENCE_HEADER = "roadtwin-patience-s"
"""In a request: its caller will have given up this long after its last byte."""
CODE = "code"
"""A parameter in a function's metadata: the mark of its source."""


def is_async(function: object) -> bool:
    return inspect.iscoroutinefunction(function) or inspect.iscoroutinefunction(type(function).__call__)


class Parameters:
    """An input has the name of its parameter. Those that go to *args are named by position, from "0"."""

    def __init__(self, function: Callable[..., Any]) -> None:
        try:
            self._signature: inspect.Signature | None = inspect.signature(function)
        except ValueError:  # Some compiled functions have none.
            self._signature = None
        every = list(self._signature.parameters.values()) if self._signature else []
        self.names = [each.name for each in every if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)]
        self._positional = [each.name for each in every if each.kind < each.VAR_POSITIONAL]

    def by_name(self, args: Sequence[Any], kwargs: Mapping[str, Any]) -> dict[str, Any]:
        values = {self._name_at(position): value for position, value in enumerate(args)}
        if clashing := [name for name in kwargs if name in values or name.isdecimal()]:
            raise WireError(f"the keyword '{clashing[0]}' is also the name of a positional argument")
        return values | dict(kwargs)

    def for_a_call(self, values: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        args, kwargs = list[Any](), dict(values)
        while (name := self._name_at(len(args))) in kwargs:
            args.append(kwargs.pop(name))
        try:
            if self._signature:
                self._signature.bind(*args, **kwargs)
        except TypeError as error:
            names = ", ".join(self.names) or "none"
            raise WireError(f"the inputs do not fit the function: {error}. Its parameters are: {names}") from None
        return args, kwargs

    def _name_at(self, position: int) -> str:
        return self._positional[position] if position < len(self._positional) else str(position)


def to_outputs(result: object, with_trees: bool) -> list[Tensor]:
    """A tuple is several outputs: output_0, output_1 and so on. Anything else is output_0."""
    named = {f"output_{index}": value for index, value in enumerate(result if type(result) is tuple else (result,))}
    if with_trees:
        return [tensor for name, value in named.items() for tensor in to_tensors(name, value)]
    return [to_tensor(name, value) for name, value in named.items()]
