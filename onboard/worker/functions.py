"""The functions and codecs that a worker serves, from the names on its command line."""

import inspect
import re
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from offloading.errors import InputError
from offloading.importing import users_module
from onboard.wire.codecs import Codec, checked_codec
from onboard.wire.identity import code_mark, unbound, without_offloading
from onboard.wire.signatures import Parameters
from onboard.wire.trees import Classes

_SPEC = re.compile(r"(?:(?P<name>[\w.-]+)=)?(?P<source>.+):(?P<path>\w+(?:\.\w+)*)(?:@(?P<version>[\w.-]+))?")
_instances: dict[type, object] = {}


class Served:
    """A partial's arguments are defaults, which a caller's own replace."""

    def __init__(self, given: Callable[..., Any], version: str | None = None) -> None:
        self.function, args, keywords = unbound(without_offloading(given))
        self.version, self.code = version or "1", code_mark(self.function)
        self.parameters, self.classes = Parameters(self.function), Classes(self.function)
        self.defaults = self.parameters.by_name(args, keywords)
        if any(name.isdecimal() for name in self.defaults):  # A caller's *args follow these, and replace none.
            self.function, self.parameters, self.defaults = given, Parameters(given), {}


def load_functions(specs: Sequence[str]) -> Mapping[str, Served]:
    """Each [NAME=]FILE.py:FUNCTION[@VERSION]. FUNCTION may be OBJECT.METHOD or CLASS.METHOD, and FILE.py a module."""
    functions: dict[str, Served] = {}
    for spec in specs:
        parts = _parts_of(spec)
        if (name := parts["name"] or parts["path"].rpartition(".")[2]) in functions:
            raise InputError(
                f"two functions are called '{name}', and a vehicle asks for one by its name alone; write NAME={spec}"
            )
        if not callable(function := _found(spec, parts)):
            raise InputError(f"{spec} is a {type(function).__name__}, and not a function")
        functions[name] = Served(function, parts["version"])
    return functions


def load_codecs(specs: Sequence[str]) -> list[Codec]:
    found = [_found(spec, _parts_of(spec)) for spec in specs]
    return [checked_codec(_instance(each) if inspect.isclass(each) else each) for each in found]


def _parts_of(spec: str) -> dict[str, Any]:
    if not (match := _SPEC.fullmatch(spec)):
        raise InputError(f"'{spec}' does not name a function; write FILE.py:FUNCTION or MODULE:FUNCTION")
    if match["name"] and Path(whole := f"{match['name']}={match['source']}").is_file():
        return match.groupdict() | {"name": None, "source": whole}
    return match.groupdict()


def _found(spec: str, parts: Mapping[str, str]) -> Any:
    source, path = parts["source"], parts["path"].split(".")
    if source.endswith(".py") and not Path(source).is_file():
        raise InputError(f"cannot load {spec}: there is no file {source}")
    try:
        module = users_module(source)
    except (Exception, SystemExit) as error:  # The user's module may raise anything.
        raise InputError(f"cannot load {spec}: {type(error).__name__}: {error}") from error
    found: Any = module
    for name in path:
        if inspect.isclass(found) and inspect.isfunction(inspect.getattr_static(found, name, None)):
            found = _instance(found)
        if (found := getattr(found, name, None)) is None:
            own = [key for key, each in vars(module).items() if getattr(each, "__module__", None) == module.__name__]
            raise InputError(f"{source} has no function '{parts['path']}'; it defines: {', '.join(own) or 'none'}")
    return found


def _instance(kind: type) -> object:
    """One for all of its methods."""
    try:
        return _instances[kind] if kind in _instances else _instances.setdefault(kind, kind())
    except Exception as error:  # The user's class may raise anything.
        raise InputError(
            f"cannot make a {kind.__name__} with no arguments ({type(error).__name__}: {error}); "
            "make one in its file, and name that object"
        ) from error
