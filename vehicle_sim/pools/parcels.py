"""Pickles that open on a machine that has roadtwin and none of the user's files."""

import hashlib
import io
import pickle
import socket
import sys
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from offloading.errors import InputError
from vehicle_sim.mobility.spill import Spill

_PACKAGES = ("offloading", "vehicle_sim", "trainer")
"""The code that runs on a node."""


class _Pickler(cloudpickle.Pickler):  # type: ignore[misc]
    def __init__(self, file: io.BytesIO) -> None:
        super().__init__(file, protocol=5)
        self.spills: list[Spill[Any]] = []

    def persistent_id(self, item: Any) -> int | None:
        if not isinstance(item, Spill):
            return None
        self.spills.append(item)
        return len(self.spills) - 1


class _Unpickler(pickle.Unpickler):
    contents: Sequence[list[Any]]

    def persistent_load(self, index: int) -> list[Any]:
        return self.contents[index]


def pack(item: Any) -> tuple[bytes, list[Spill[Any]]]:
    """A pickle that holds the user's modules, as their code and the values that it uses; and its lists on disk.

    Those hold traces. They travel apart, so that many jobs can share one copy.
    """
    modules = set(filter(_is_users, list(sys.modules.values())))
    for module in modules:
        cloudpickle.register_pickle_by_value(module)
    try:
        (pickler := _Pickler(parcel := io.BytesIO())).dump(item)
    except (TypeError, ValueError, AttributeError, pickle.PicklingError) as error:
        raise InputError(f"cannot send the work to other machines: {error}") from error
    finally:
        for module in modules:
            cloudpickle.unregister_pickle_by_value(module)
    return parcel.getvalue(), pickler.spills


def unpack(parcel: bytes, contents: Sequence[list[Any]]) -> Any:
    """`contents` has the items of each list that `pack` set apart."""
    unpickler = _Unpickler(io.BytesIO(parcel))
    unpickler.contents = contents
    try:
        return unpickler.load()
    except ImportError as error:
        raise InputError(f"the node {socket.gethostname()} lacks a package that the work needs: {error}") from error


@cache
def code_version() -> str:
    """A hash of roadtwin's own code and weights. Machines that agree on it run the same simulator."""
    digest = hashlib.sha256()
    for spec in map(find_spec, _PACKAGES):
        assert spec is not None and spec.origin is not None  # noqa: PT018
        for path in sorted(Path(spec.origin).parent.rglob("*")):
            if path.suffix in (".py", ".onnx"):
                digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def _is_users(module: object) -> bool:
    """Whether a module is neither Python's, nor installed, nor ours."""
    if not isinstance(module, ModuleType) or sys.modules.get(module.__name__) is not module:
        return False
    package, spec = module.__name__.partition(".")[0], vars(module).get("__spec__")
    if package in _PACKAGES or package in sys.stdlib_module_names or spec is None:
        return False
    # A folder with no __init__.py has no origin.
    places = [spec.origin] * spec.origin.endswith(".py") if spec.origin else list(spec.submodule_search_locations or ())
    return any(not {"site-packages", "dist-packages"} & set(Path(place).parts) for place in places)
