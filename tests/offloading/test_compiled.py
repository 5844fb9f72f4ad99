"""Compiled code is kept between processes, and is never stale."""

import os
import shutil
import subprocess
import sys

import numba
import numpy as np
import pytest

from offloading import InputError
from offloading.classic.experience.witness import _from_half, _to_half
from offloading.compiled import compiler, zeros
from offloading.experience.beliefs import Row
from offloading.experience.teaching import set_keys
from tests.samples import ROOT

KERNEL = """
from offloading.callee import scaled
from offloading.compiled import kernel

@kernel
def doubled(value: float) -> float:
    return scaled(value)
"""
CALLEE = """
from offloading.compiled import jitable
from offloading.constant import FACTOR

@jitable
def scaled(value):
    return value * FACTOR
"""


@pytest.mark.slow
def test_the_cache_survives_a_copy_and_misses_no_change_to_a_constant_in_another_file(tmp_path):
    package, ignored = tmp_path / "built/offloading", shutil.ignore_patterns("__pycache__", "weights")
    shutil.copytree(ROOT / "offloading", package, ignore=ignored)
    for name, source in (("example", KERNEL), ("callee", CALLEE), ("constant", "FACTOR = 2")):
        (package / f"{name}.py").write_text(source)

    def run(folder):
        environment = {
            name: value for name, value in os.environ.items() if name not in ("NUMBA_CACHE_DIR", "PYTHONPATH")
        }
        command = [sys.executable, "-B", "-c", "from offloading.example import doubled; print(doubled(1.0))"]
        done = subprocess.run(
            command, cwd=tmp_path / folder, env=environment, capture_output=True, text=True, check=True
        )
        return float(done.stdout), "Compiling" in done.stderr

    assert run("built") == (2, True)
    shutil.copytree(tmp_path / "built", tmp_path / "image", copy_function=shutil.copy)  # With new times.
    assert run("image") == (2, False)
    (tmp_path / "image/offloading/constant.py").write_text("FACTOR = 3")
    assert run("image") == (3, True)


def test_a_kernel_refuses_other_arguments_instead_of_compiling_again():
    with pytest.raises(TypeError, match="No matching definition"):
        set_keys(zeros(Row, 4)[::2])


def test_switching_the_compiler_off_is_refused_by_name(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    with pytest.raises(InputError, match="NUMBA_DISABLE_JIT"):
        compiler.build(set_keys.__wrapped__)


def test_half_floats_are_read_and_rounded_as_numpy_does():
    values = np.random.default_rng(1000).normal(size=300) * 10.0 ** np.linspace(-9, 1, 300)
    halves = values.astype(np.float16)
    assert [_from_half(_to_half(value)) for value in values.tolist()] == halves.tolist()
    assert [_from_half(bits) for bits in halves.view(np.uint16).tolist()] == halves.tolist()


def test_a_module_still_imports_under_the_name_that_it_had():
    import offloading.observation.twin_2 as moved
    from offloading.heuristics.priced import Priced
    from offloading.profile import Weights

    assert (moved.__name__, Priced.__module__, Weights.__module__) == (
        "offloading.classic.observation.twin_2",
        "offloading.classic.tolls",
        "offloading.model.profile",
    )
