"""The version of a user's rule: a hash of its source, and of the local modules that it imports."""

import ast
import hashlib
import importlib.util
import inspect
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import ModuleType

_OURS = ("offloading", "vehicle_sim", "twin_api", "trainer", "onboard", "roadtwin")


def version_of(module: ModuleType | None) -> str:
    try:
        sources = _sources(module) if module else {}
    except (OSError, TypeError, SyntaxError):
        sources = {}
    return hashlib.sha256("\0".join(sources.values()).encode()).hexdigest()[:12] if sources else "unversioned"


def _sources(module: ModuleType) -> dict[Path, str]:
    """Files are found by their names and not imported, so an import inside a function counts too."""
    first = Path(inspect.getfile(module)).resolve()
    package = module.__package__ or ""
    root = first.parents[len(package.split(".")) if package else 0]
    sources, waiting = {first: inspect.getsource(module)}, [first]
    while waiting:
        path = waiting.pop()
        for name in _imported(sources[path], ".".join(path.parent.relative_to(root).parts)):
            parts = name.split(".")
            stems = [root.joinpath(*parts[: depth + 1]) for depth in range(len(parts))] * (parts[0] not in _OURS)
            for file in [file for stem in stems for file in (stem.with_suffix(".py"), stem / "__init__.py")]:
                if file not in sources and file.is_file() and not _is_installed(file):
                    sources[file] = importlib.util.decode_source(file.read_bytes())
                    waiting.append(file)
    return sources


def _imported(source: str, package: str) -> Iterator[str]:
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            with suppress(ImportError):
                base = importlib.util.resolve_name("." * node.level + (node.module or ""), package)
                yield from (f"{base}.{alias.name}" for alias in node.names)


def _is_installed(file: Path) -> bool:
    return "site-packages" in file.parts or file.is_relative_to(Path(sys.base_prefix) / "lib")
