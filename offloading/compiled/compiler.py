"""Numba, and a cache of its machine code that cannot be stale.

Numba's own cache watches only the file that a kernel is in, and misses a change to a callee or a constant elsewhere.
Ours is in a folder that is named by a hash of every source file of this package. A kernel of another package may call
this one and its own folder, so its files there are also named by a hash of that folder.
"""

import hashlib
import logging
import os
import shutil
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, get_args, get_origin, get_type_hints

import numba
import numpy as np
from numba.core import caching
from numba.extending import register_jitable

from offloading.compiled.records import Rows, dtype_of
from offloading.errors import InputError

_PACKAGE = Path(__file__).parents[1]
_OPTIONS = {"error_model": "numpy", "_nrt": False}
"""Division by zero gives infinity, as in NumPy. With no allocation, arrays need no reference counts."""
_KEPT_VERSIONS = 4


def register(function: Callable[..., Any]) -> None:
    """A call would copy each table of its named tuples, so it is inlined."""
    register_jitable(no_cfunc_wrapper=True, forceinline=True, **_OPTIONS)(function)


def build(function: Callable[..., Any]) -> Callable[..., Any]:
    if numba.config.DISABLE_JIT:
        raise InputError("NUMBA_DISABLE_JIT is set, but roadtwin's kernels run only compiled. Unset it.")
    hints = get_type_hints(function, include_extras=True)
    dispatcher: Any = numba.njit(no_cfunc_wrapper=True, **_OPTIONS)(function)
    if cache_folder():
        dispatcher._cache = _Cache(function)
    dispatcher.compile(tuple(_numba_type(hint) for name, hint in hints.items() if name != "return"))
    dispatcher.disable_compile()
    return dispatcher  # type: ignore[no-any-return]


@cache
def cache_folder() -> Path | None:
    """The first that is there or can be made. With none, every process compiles for itself."""
    user = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))  # noqa: PTH111 - it never raises
    chosen = os.environ.get("NUMBA_CACHE_DIR")
    homes = [Path(chosen)] if chosen else [_PACKAGE / "__pycache__", user / "roadtwin"]
    for home in homes:
        folder = home / f"roadtwin-{_fingerprint(_PACKAGE)}"
        with suppress(OSError):
            if not folder.is_dir():
                folder.mkdir(parents=True, exist_ok=True)
                versions = sorted(home.glob("roadtwin-" + "[0-9a-f]" * 16), key=lambda each: each.stat().st_mtime)
                for old in versions[:-_KEPT_VERSIONS]:
                    shutil.rmtree(old, ignore_errors=True)
            return folder
    return None


@cache
def _tell_of_compiling() -> None:
    logging.getLogger("roadtwin").warning("Compiling, which takes up to a minute. It is kept for the next start.")


@cache
def _fingerprint(folder: Path) -> str:
    digest = hashlib.sha256(f"{numba.__version__} {np.__version__} {numba.config.BOUNDSCHECK}".encode())
    for path in sorted(folder.rglob("*.py")):
        digest.update(path.relative_to(folder).as_posix().encode() + b"\0" + path.read_bytes())
    return digest.hexdigest()[:16]


def _numba_type(hint: Any) -> Any:
    if get_origin(hint) is Rows:
        return numba.from_dtype(dtype_of(get_args(hint)[0]))[::1]
    if isinstance(hint, type) and issubclass(hint, tuple):
        return numba.types.BaseTuple.from_types(list(map(_numba_type, get_type_hints(hint).values())), hint)
    return numba.from_dtype(dtype_of(hint))


class _Locator(caching._CacheLocator):  # type: ignore[misc]
    def __init__(self, function: Callable[..., Any]) -> None:
        self._module, self._folder = function.__module__, Path(function.__code__.co_filename).parent

    @classmethod
    def from_function(cls, function: Callable[..., Any], file: str) -> "_Locator":
        return cls(function)

    def get_cache_path(self) -> str:
        return str(cache_folder())

    def get_source_stamp(self) -> int:
        """The folder's name says it all, so the cache survives being copied into an image."""
        return 0

    def get_disambiguator(self) -> str:
        return self._module if self._folder.is_relative_to(_PACKAGE) else f"{self._module}-{_fingerprint(self._folder)}"


class _Storage(caching.CompileResultCacheImpl):  # type: ignore[misc]
    _locator_classes = (_Locator,)


class _Cache(caching.FunctionCache):  # type: ignore[misc]
    _impl_class = _Storage

    def load_overload(self, signature: Any, context: Any) -> Any:
        if (found := super().load_overload(signature, context)) is None:
            _tell_of_compiling()
        return found

    def save_overload(self, signature: Any, result: Any) -> None:
        with suppress(OSError):  # The folder may be read-only, or the disk full.
            super().save_overload(signature, result)
