"""What a callable really is: the function under its bound arguments, and a mark of that function's code."""

import ast
import functools
import hashlib
import inspect
import textwrap
from collections.abc import Callable
from types import CodeType, MethodType
from typing import Any, NamedTuple

OFFLOADS = "_roadtwin_offloads"
"""The attribute of an offloadable that holds the function which it was made from."""


class Bound(NamedTuple):
    function: Callable[..., Any]
    args: tuple[Any, ...]
    keywords: dict[str, Any]


def unbound(given: Callable[..., Any]) -> Bound:
    """Through any partials. A method keeps its object, which stands for the model that each side has loaded."""
    args, keywords = tuple[Any, ...](), dict[str, Any]()
    while isinstance(given, functools.partial):
        args, keywords = (*given.args, *args), given.keywords | keywords
        given = given.func
    return Bound(given, args, keywords)


def without_offloading(given: Callable[..., Any]) -> Callable[..., Any]:
    """A worker that imports a vehicle's own file must run its functions, and not send them on."""
    inner: Callable[..., Any] = getattr(given, OFFLOADS, given)
    if inner != getattr(given, "__wrapped__", None):  # Another decorator over it copies its attributes.
        return given
    return MethodType(inner, given.__self__) if inspect.ismethod(given) else inner


def code_mark(function: Callable[..., Any]) -> str | None:
    """A hash of its own source, less name, decorators, docstring, comments and layout. None with no source."""
    inner: Any = inspect.unwrap(function)
    code = getattr(inner if inspect.isroutine(inner) else type(inner).__call__, "__code__", None)
    return code and _mark_of(code)


@functools.lru_cache(maxsize=256)
def _mark_of(code: CodeType) -> str | None:
    try:
        definition = ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
    except (OSError, SyntaxError, IndexError):
        return None
    if code.co_name == "<lambda>" or not isinstance(definition, ast.FunctionDef | ast.AsyncFunctionDef):
        return None
    body = definition.body[ast.get_docstring(definition) is not None :]
    return hashlib.sha256("\n".join(map(ast.unparse, (definition.args, *body))).encode()).hexdigest()[:16]
