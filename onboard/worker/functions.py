"""The functions that a worker serves, from the names on its command line."""

import importlib
import importlib.util
import sys
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from types import ModuleType
from typing import Any

from offloading.errors import InputError


def load_functions(specs: Sequence[str]) -> Mapping[str, Callable[..., Any]]:
    """Each FILE.py:FUNCTION or MODULE:FUNCTION, by the name after the colon."""
    functions: dict[str, Callable[..., Any]] = {}
    for spec in specs:
        source, _, name = spec.rpartition(":")
        if not source or not name.isidentifier():
            raise InputError(f"'{spec}' does not name a function; write FILE.py:FUNCTION or MODULE:FUNCTION")
        if name in functions:
            raise InputError(f"two functions are called '{name}', and a vehicle asks for one by its name alone")
        if source.endswith(".py") and not Path(source).is_file():
            raise InputError(f"cannot load {spec}: there is no file {source}")
        try:
            module = _from_file(Path(source).resolve()) if source.endswith(".py") else _from_module(source)
        except (Exception, SystemExit) as error:  # The user's module may raise anything.
            raise InputError(f"cannot load {spec}: {type(error).__name__}: {error}") from error
        if not callable(function := getattr(module, name, None)):
            own = [key for key, each in vars(module).items() if getattr(each, "__module__", None) == module.__name__]
            raise InputError(f"{source} has no function '{name}'; it defines: {', '.join(own) or 'none'}")
        functions[name] = function
    return functions


def _from_module(name: str) -> ModuleType:
    _search_in(Path.cwd())  # A console script, unlike `python -m`, does not look there.
    return importlib.import_module(name)


def _from_file(path: Path) -> ModuleType:
    """By its path, since a name such as `signal.py` may already belong to another module."""
    _search_in(path.parent)
    name = path.stem
    while (taken := sys.modules.get(name)) is not None:
        if getattr(taken, "__file__", None) == str(path):
            return taken
        name += "_"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _search_in(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
