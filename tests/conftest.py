import asyncio
import os
import signal
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import pytest
import uvicorn.server
from click.testing import CliRunner
from hypothesis import settings

import vehicle_sim.study.real_time  # noqa: F401 - for its kernels
from offloading.compiled import compile_all
from roadtwin.cli import main
from tests.samples import ROOT
from tests.servers import RedisServer, find_program, service_in_thread
from twin_api import TwinClient

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("quick")

# A shell starts background jobs with Ctrl-C ignored, and the processes that tests interrupt would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)

for variable in [name for name in os.environ if name.startswith(("ROADTWIN_", "AWS_"))]:
    del os.environ[variable]

# Compiled code checks no bounds unless told to. Every process that the tests start shares one cache of it.
os.environ.setdefault("NUMBA_BOUNDSCHECK", "1")
os.environ.setdefault("NUMBA_CACHE_DIR", str(ROOT / "offloading/__pycache__"))

# Uvicorn sleeps for up to 0.2 s as it stops, which hundreds of tests would wait for.
uvicorn.server.asyncio = SimpleNamespace(**vars(asyncio) | {"sleep": lambda seconds: asyncio.sleep(seconds / 5)})

SLOW = (
    "tests/test_docs.py",
    "tests/roadtwin/test_commands.py::test_evaluate_prints",
    "tests/trainer/",
    "tests/twin_api/test_bad_requests.py::test_schemathesis",
    "tests/twin_api/test_exchange.py",
    "tests/twin_api/test_faults.py",
    "tests/twin_api/test_rollout.py",
    "tests/vehicle_sim/test_fleet.py",
    "tests/vehicle_sim/test_reference_scores.py",
    "tests/vehicle_sim/test_statistics.py",
    "tests/vehicle_sim/test_world.py::test_memory",
)
"""Beginnings of tests' ids. Nearly all of these train, simulate at length or start processes."""


def pytest_configure(config):
    """Once, before the workers start, and outside any test's time limit."""
    if not hasattr(config, "workerinput"):
        compile_all()


@pytest.hookimpl(tryfirst=True)  # Before `-m` selects.
def pytest_collection_modifyitems(items):
    """Besides those marked, a test is slow if it is listed above or needs another program."""
    for item in items:
        if item.nodeid.startswith(SLOW) or "program" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


@pytest.fixture(autouse=True)
def own_spools(tmp_path_factory, monkeypatch):
    """Or a test's vehicle would send what its namesake has left in the user's spool."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path_factory.getbasetemp() / "state"))


@pytest.fixture(scope="session")
def program():
    """The path of a program that some tests need. Without it they are skipped, except in CI."""

    def find(*names):
        if (path := find_program(*names)) is None:
            (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{names[-1]} is not installed")
        return path

    return find


@pytest.fixture(scope="session")
def shared_valkey(tmp_path_factory):
    with RedisServer(tmp_path_factory.mktemp("valkey")) as server:
        yield server


@pytest.fixture
def valkey(shared_valkey):
    shared_valkey.client.flushall()
    return shared_valkey


@pytest.fixture
def serve(valkey):
    """Starts replicas on the test's Valkey, and returns a client of each."""
    with ExitStack() as stack:

        def start(policy="a3c", token=None, **options):
            url = stack.enter_context(service_in_thread(valkey.url, policy, **options))
            return stack.enter_context(TwinClient(url, token=token, timeout_s=30))

        yield start


@pytest.fixture
def twins(serve):
    return serve()


@pytest.fixture
def http(twins):
    with httpx.Client(base_url=twins.url, timeout=30, trust_env=False) as client:
        yield client


@pytest.fixture
def roadtwin(tmp_path, monkeypatch):
    """Runs a command in this process, in an empty folder. Any error but a clean exit is raised."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, fails=False):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert (result.exit_code != 0) == fails, result.output
        return result.stderr if fails else result.stdout

    return run
