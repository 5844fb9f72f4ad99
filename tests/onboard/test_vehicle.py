"""A vehicle with a real twin service and real workers."""

import asyncio
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial

import numpy as np
import pytest

from offloading import InputError, Profile
from onboard import Vehicle
from onboard.emulator import Conditions, Emulator
from tests.onboard import tasks
from tests.onboard.rig import Listening, worker_in_thread, worker_process
from tests.servers import ROADTWIN, Replica, eventually, free_port
from twin_api import Problem
from twin_api.replica.auth import issue_token

NOBODY = "http://127.0.0.1:1"
SECRET = "s" * 32

pytestmark = pytest.mark.usefixtures("quick_pace")


def where(frame):
    time.sleep(0.06)
    return "car"


@pytest.mark.slow
def test_five_lines_move_a_slow_function_to_the_edge_and_the_cloud_and_back(serve):
    twins = serve(secret=SECRET, token=issue_token(SECRET, "viewer", None, 600))
    tokens = dict.fromkeys(("token", "server_token"), issue_token(SECRET, "vehicle", "car-7", 600))
    with ExitStack() as edge_up, worker_in_thread({"where": lambda frame: "cloud"}, SECRET) as cloud:
        edge_port = free_port()
        urls = {"twins": twins.url, "servers": {"edge-1": f"http://127.0.0.1:{edge_port}"}}
        with (
            Emulator(Conditions([0], [1000], [0.025])) as far,
            Vehicle("car-7", cloud=far.relay(cloud), **urls, **tokens) as car,
        ):
            call = car.offloadable(where, deadline_s=0.3)
            assert call(b"jpeg") == "car"
            for _ in range(2):
                eventually(lambda: [call(b"jpeg") for _ in range(3)] == ["cloud"] * 3)
                edge_up.enter_context(worker_in_thread({"where": lambda frame: "edge"}, SECRET, port=edge_port))
                eventually(lambda: [call(b"jpeg") for _ in range(3)] == ["edge"] * 3)
                edge_up.close()
    assert {each.target for each in twins.experience().kinds if each.kind == "where"} == {"local", "mec", "cloud"}
    assert twins.twin("car-7").parameters.activity.state == "offline"


@pytest.mark.slow
def test_a_call_does_not_wait_for_the_twin(serve):
    """The link to the twin goes silent for good, and the next call is still sent on the advice in hand."""
    with (
        worker_in_thread({"where": lambda frame: "edge"}) as edge,
        Emulator(Conditions([0], [100], [0])) as link,
        Vehicle("car", twins=link.relay(serve("mec").url), servers={"edge": edge}) as car,
    ):
        call = car.offloadable(where)
        eventually(lambda: [call(b"") for _ in range(3)] == ["edge"] * 3)
        link.conditions = Conditions([0, 1e6], [0, 1], [0, 0])
        assert [call(b"") for _ in range(3)] == ["edge"] * 3


@pytest.mark.slow
def test_each_function_goes_to_a_server_that_has_it(serve):
    async def other(frame):
        return "car"

    with (
        worker_in_thread({"where": lambda frame: "first"}) as first,
        worker_in_thread({"other": lambda frame: "second"}) as second,
        Vehicle("car", twins=serve("mec").url, servers={"first": first, "second": second}) as car,
    ):
        plain, awaited = car.offloadable(where), car.offloadable(deadline_s=1)(other)
        eventually(lambda: (plain(b""), asyncio.run(awaited(b""))) == ("first", "second"))
    assert {attempt.status for call in car.recent_calls() for attempt in call.attempts} <= {"finished", "abandoned"}


def test_readings_reach_the_twin_and_an_operators_profile_stays(twins):
    twins.set_profile("car", Profile(cpu_ghz=3))
    with Vehicle("car", twins=twins.url) as car:
        car.set_position(lat=np.float32(51.5), lon=7.25, speed_mps=float("nan"))
        car.set_signal(cell=np.int64(4711), network="o2", snr_db=12, rsrp_dbm=-95)
        eventually(lambda: twins.twin("car").location)
    state = twins.twin("car")
    assert (state.location.lat, state.location.speed_mps, state.compute.cpu_ghz) == (51.5, None, 3)
    assert (state.parameters.base_station.id, state.parameters.base_station.rsrp_dbm) == ("4711", -95)
    with Vehicle("car", twins=twins.url, profile=Profile(cpu_ghz=2)):
        eventually(lambda: twins.twin("car").compute.cpu_ghz == 2)
    profile = twins.twin("car").parameters.profile
    assert (profile["cpu_ghz"], profile["weights"]["energy"]) == (2, 0)


def test_a_twin_that_is_deleted_on_the_way_gets_its_profile_again(twins):
    def cpu_ghz(least_revision):
        with suppress(Problem):
            return (state := twins.twin("car")).revision >= least_revision and state.compute.cpu_ghz

    with Vehicle("car", twins=twins.url, profile=Profile(cpu_ghz=2)):
        assert eventually(lambda: cpu_ghz(3)) == 2
        twins.delete("car")
        eventually(lambda: cpu_ghz(1) == 2)


def test_a_short_run_still_reports_its_calls(twins):
    with Vehicle("car", twins=twins.url) as car:
        assert car.offloadable(len)(b"jpeg") == 4
    assert [(each.kind, each.target) for each in twins.experience().kinds] == [("len", "local")]


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda car: Vehicle("a/b", twins=NOBODY), "no '/'"),
        (lambda car: Vehicle("car", twins="localhost:8000"), "must start with http"),
        (lambda car: Vehicle("car", twins=NOBODY, servers=[NOBODY]), "maps up to 8 names"),
        (lambda car: Vehicle("car", twins=NOBODY, cloud="cloud:8001"), "of the cloud"),
        (lambda car: car.offloadable(lambda: 1), "name='detect'"),
        (lambda car: car.offloadable(where, deadline_s=0), "deadline_s"),
        (lambda car: car.set_position(lat=91, lon=0), "lat"),
        (lambda car: car.set_signal(rsrp_dbm=95), "rsrp_dbm"),
    ],
)
def test_a_mistake_is_named_at_once(twins, mistake, cause):
    with Vehicle("car", twins=twins.url) as car, pytest.raises(InputError, match=cause):
        mistake(car)


@pytest.mark.slow
def test_importing_it_loads_no_server_simulator_or_plotting():
    script = "import sys, onboard; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    heavy = {
        "starlette",
        "fastapi",
        "uvicorn",
        "redis",
        "vehicle_sim",
        "gymnasium",
        "matplotlib",
        "onnxruntime",
        "torch",
        "numba",
    }
    assert heavy.intersection(loaded) == set()


@pytest.mark.slow
def test_2000_calls_are_right_while_the_worker_the_twin_and_the_link_are_killed(tmp_path, valkey):
    (tmp_path / "drive.csv").write_text("time,uplink_mbps,rtt_ms\n0,200,2\n1,100,4\n")
    results, frames = {}, [np.random.default_rng(seed).bytes(2000) for seed in range(7)]
    with ExitStack() as stack:
        worker = stack.enter_context(worker_process(tmp_path, f"{tasks.__file__}:digest", "--concurrency", 4))
        twins = stack.enter_context(Replica(tmp_path, "--redis-url", valkey.url, "--policy", "mec"))
        to_twins, to_worker = free_port(), free_port()
        command = [*ROADTWIN, "link", tmp_path / "drive.csv", f"{to_twins}={twins.url}", f"{to_worker}={worker.url}"]
        link = stack.enter_context(Listening(command, to_worker, "/v2/health/ready", tmp_path / "link.log"))
        car = stack.enter_context(Vehicle("car", twins=f"http://127.0.0.1:{to_twins}", servers={"edge": link.url}))
        digest, pool = car.offloadable(tasks.digest), stack.enter_context(ThreadPoolExecutor(4))

        def call(number):
            try:
                return digest(frames[number % 7], number)
            except LookupError as error:
                return error.args

        def start_calls(count):
            numbers = range(len(results), len(results) + count)
            results.update({number: pool.submit(call, number) for number in numbers})
            return [results[number] for number in numbers]

        def next_call_runs(target):
            return start_calls(1)[0].result() and car.recent_calls()[-1].target == target

        for victim in (worker, twins, link):
            eventually(lambda: next_call_runs("mec"))
            under_way = start_calls(500)
            under_way[50].result()
            victim.stop()
            under_way[-1].result()
            eventually(partial(next_call_runs, "mec" if victim is twins else "local"))
            victim.start()
        eventually(lambda: next_call_runs("mec"))
        start_calls(max(2000 - len(results), 0))

        for number, result in results.items():
            assert result.result() == ((number,) if number % 97 == 96 else tasks.digest(frames[number % 7], number))
    assert len(results) >= 2000
