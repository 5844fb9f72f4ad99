"""Torch is optional, so the commands that need it say how to get it."""

import gc
from importlib import import_module
from importlib.util import find_spec

from offloading import InputError


def require_torch() -> None:
    if missing := [name for name in ("torch", "tensorboard") if find_spec(name) is None]:
        raise InputError(f"this needs {' and '.join(missing)}: run `pip install '.[train]'` in a clone of roadtwin")
    # Importing torch makes a million objects that never die. The collector would walk them again and again.
    gc.disable()
    try:
        import_module("torch")
    finally:
        gc.freeze()
        gc.enable()
