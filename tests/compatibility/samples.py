"""Reading what `record.py` has stored, and comparing it with what comes out today."""

import gzip
import json

import pytest

from tests.released import SECOND
from tests.samples import STORED

RECORDED = STORED / SECOND


def content(name):
    raw = (RECORDED / name).read_bytes()
    return gzip.decompress(raw) if name.endswith(".gz") else raw


def lines(name):
    return [json.loads(line) for line in content(name).splitlines()]


def assert_holds(now, then, where="the answer", rel=1e-3):
    """All that was there then is there now, but for the rounding of floats. There may be new fields."""
    if isinstance(then, dict):
        assert isinstance(now, dict), where
        assert then.keys() <= now.keys(), where
        for name, value in then.items():
            assert_holds(now[name], value, f"{where}.{name}", rel)
    elif isinstance(then, list):
        assert len(now) == len(then), where
        for number, pair in enumerate(zip(now, then, strict=True)):
            assert_holds(*pair, f"{where}[{number}]", rel)
    else:
        assert now == (pytest.approx(then, rel=rel, abs=1e-4) if isinstance(then, float) else then), where
