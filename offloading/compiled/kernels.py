"""Which functions are compiled, and when."""

import threading
from collections.abc import Callable
from functools import wraps
from typing import Any, ParamSpec, TypeVar

Function = TypeVar("Function", bound=Callable[..., Any])
Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_unregistered: list[Callable[..., Any]] = []
_kernels: dict[Callable[..., Any], Callable[..., Any] | None] = {}
_lock = threading.Lock()


def jitable(function: Function) -> Function:
    """Kernels may call this function. It stays plain Python for everyone else."""
    _unregistered.append(function)
    return function


def kernel(function: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Python calls this function, and it runs as machine code.

    It is compiled for its annotations alone, so other arguments are a TypeError and never a second compilation.
    It cannot allocate: its caller passes it the tables to fill, one by one or in a named tuple.
    """
    _kernels[function] = None

    @wraps(function)
    def call(*arguments: Arguments.args, **named: Arguments.kwargs) -> Result:
        result: Result = (_kernels[function] or _compile(function))(*arguments, **named)
        return result

    return call


def compile_all() -> None:
    """Have every kernel ready, from the cache if it is there."""
    for function in list(_kernels):
        _compile(function)


def _compile(function: Callable[..., Any]) -> Callable[..., Any]:
    from offloading.compiled import compiler

    with _lock:
        while _unregistered:
            compiler.register(_unregistered.pop())
        ready = _kernels[function] = _kernels[function] or compiler.build(function)
    return ready
