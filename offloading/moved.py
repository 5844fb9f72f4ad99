"""Modules still import under the names that they had in earlier releases."""

import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_FOLDERS = {
    "model": ("actions", "costs", "geometry", "profile", "radio", "spread"),
    "classic": ("estimates", "facts", "familiarity", "forecasts", "observation", "peers", "sample", "situation"),
    "policies": ("catalogue", "heuristics", "policy", "policy_file", "policy_trial", "time_budget", "versions"),
}
_HOMES = {f"offloading.{name}": f"offloading.{folder}.{name}" for folder, names in _FOLDERS.items() for name in names}
_RENAMED = {"offloading.heuristics.priced": "offloading.classic.tolls"}


def _new_name(name: str) -> str | None:
    parts = name.split(".")
    home = _HOMES.get(".".join(parts[:2]))
    return _RENAMED.get(name) or (home and ".".join([home, *parts[2:]]))


class MovedModules(MetaPathFinder, Loader):
    def find_spec(self, name: str, path: object = None, target: object = None) -> ModuleSpec | None:
        return ModuleSpec(name, self) if _new_name(name) else None

    def exec_module(self, module: ModuleType) -> None:
        sys.modules[module.__name__] = import_module(str(_new_name(module.__name__)))
