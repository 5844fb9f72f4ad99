"""A user's module, from what they typed."""

import importlib
import importlib.util
import sys
from pathlib import Path
from types import ModuleType


def users_module(source: str) -> ModuleType:
    """A module's name, or a file's path. It may raise anything."""
    if not source.endswith(".py"):
        _search_in(Path.cwd())  # A console script, unlike `python -m`, does not look there.
        return importlib.import_module(source)
    path = Path(source).resolve()
    _search_in(path.parent)
    name = path.stem
    while (taken := sys.modules.get(name)) is not None:  # By `signal.py`, say, or by a file in another folder.
        if getattr(taken, "__file__", None) == str(path):
            return taken
        name += "_"
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec is not None
    assert spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module


def _search_in(folder: Path) -> None:
    if str(folder) not in sys.path:
        sys.path.append(str(folder))
