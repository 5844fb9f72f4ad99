"""A vehicle among private certificates, expiring tokens, other processes, real sensors and misbehaving peers."""

import asyncio
import os
import re
import socket
import ssl
import subprocess
import sys
import threading
import time
from contextlib import contextmanager, suppress
from importlib.metadata import packages_distributions, requires
from pathlib import Path

import numpy as np
import pytest
import trustme

from onboard import Jpeg, Vehicle
from onboard.car.advising import reporter
from onboard.car.calls import Advice
from onboard.emulator import Conditions, Emulator
from tests.onboard import tasks
from tests.onboard.rig import Told, worker_in_thread
from tests.samples import ROOT, SECRET
from tests.servers import ROADTWIN, Process, eventually, free_port
from twin_api import TwinClient
from twin_api.replica.auth import issue_token

pytestmark = pytest.mark.usefixtures("quick_pace")

TO_THE_EDGE = Advice("mec", "edge", give_up_after_s=30)
ON_LINUX = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.mark.slow
def test_twins_and_workers_serve_tls_to_those_with_a_client_certificate(tmp_path, valkey, monkeypatch, caplog):
    ca, ports = trustme.CA(), (free_port(), free_port(), free_port())
    ca.cert_pem.write_to_path(tmp_path / "ca.pem")
    ca.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "server.pem")
    stranger, known = (ssl.create_default_context(cafile=tmp_path / "ca.pem") for _ in range(2))
    ca.issue_cert("car").configure_cert(known)
    one_way = ("--tls-cert", tmp_path / "server.pem")
    both_ways = (*one_way, "--tls-client-ca", tmp_path / "ca.pem")
    serve = (*ROADTWIN, "serve", "--redis-url", valkey.url, "--policy", "mec")
    twins, edge, open_twins = (f"https://127.0.0.1:{port}" for port in ports)
    with (
        Process([*serve, "--port", ports[0], *both_ways], tmp_path / "twins.log"),
        Process([*ROADTWIN, "worker", f"{tasks.__file__}:digest", "--port", ports[1], *both_ways], tmp_path / "log"),
        Process([*serve, "--port", ports[2], *one_way], tmp_path / "open.log"),
    ):
        eventually(TwinClient(twins, tls=known).is_ready, 120)
        with Vehicle("car", twins=twins, servers={"edge": edge}, tls=known) as car:
            digest = car.offloadable(tasks.digest)
            eventually(lambda: digest(b"", 1) and car.recent_calls()[-1].server == "edge")
        assert not TwinClient(twins, tls=stranger).is_ready()
        caplog.clear()
        with Told(edge, TO_THE_EDGE, tls=stranger):
            eventually(lambda: "edge is not usable" in caplog.text)
        eventually(TwinClient(open_twins, tls=stranger).is_ready, 120)
        assert not TwinClient(open_twins).is_ready()
        monkeypatch.setenv("SSL_CERT_FILE", str(tmp_path / "ca.pem"))
        assert TwinClient(open_twins).is_ready()


def test_a_file_that_is_no_certificate_is_named(roadtwin, tmp_path):
    (tmp_path / "cert.pem").write_text("no")
    assert "cert.pem must be a certificate" in roadtwin("serve", "--tls-cert", "cert.pem", fails=True)
    assert "need --tls-cert" in roadtwin("worker", "x.py:f", "--tls-key", "cert.pem", fails=True)


@pytest.mark.slow
def test_tokens_are_renewed_while_it_runs(serve, caplog):
    given = [LookupError("no vault yet")]

    def token():
        if isinstance(given[0], Exception):
            raise given[0]
        return given[0]

    with (
        worker_in_thread({"where": lambda: "edge"}, SECRET) as edge,
        Vehicle(
            "car", twins=serve("mec", secret=SECRET).url, servers={"edge": edge}, token=token, server_token=token
        ) as car,
    ):
        where = car.offloadable(lambda: "car", name="where")
        eventually(lambda: "no vault yet" in caplog.text)
        for lifetime_s, place in ((600, "edge"), (-600, "car"), (600, "edge")):
            given[0] = issue_token(SECRET, "vehicle", "car", lifetime_s)
            eventually(lambda: [where() for _ in range(3)] == [place] * 3)  # noqa: B023


OTHER_PROCESS = """
import sys, time
from onboard import Vehicle

with Vehicle("car", twins=sys.argv[1], servers={sys.argv[3]: sys.argv[2]}, token=sys.argv[4]) as car:
    where, results = car.offloadable(lambda: time.sleep(0.1) or "car", name=sys.argv[3]), []
    print("ready", flush=True)
    sys.stdin.readline()
    while len(results) < 500 and results[-80:].count("edge") < 75:
        results.append(where())
        time.sleep(0.02)
print(results[-80:].count("edge"))
"""


@ON_LINUX
@pytest.mark.slow
def test_two_processes_share_one_twin_and_one_token(serve):
    twins, token = (
        serve("mec", issue_token(SECRET, "viewer", None, 600), secret=SECRET),
        issue_token(SECRET, "vehicle", "car", 600),
    )
    with worker_in_thread(dict.fromkeys("ab", lambda: "edge")) as edge:
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        both = [
            subprocess.Popen([sys.executable, "-c", OTHER_PROCESS, twins.url, edge, name, token], text=True, **pipes)
            for name in "ab"
        ]
        for each in both:
            each.stdout.readline()
        for each in both:
            print(file=each.stdin, flush=True)
        printed = [each.communicate(timeout=100) for each in both]
    assert [(out.strip(), "newer reports" in log) for out, log in printed] == [("75", False)] * 2
    assert {(each.kind, each.target) for each in twins.experience().kinds} >= {("a", "mec"), ("b", "mec")}


FORKING = """
import os, sys
from onboard import Vehicle

with Vehicle("car", twins=sys.argv[1], servers={"edge": sys.argv[2]}) as car:
    where = car.offloadable(lambda: "car", name="where")
    while where() != "edge":
        pass
    if is_parent := os.fork():
        os.wait()
        while where() != "edge":
            pass
    else:
        print(where())
print("parent" if is_parent else "child")
"""


@pytest.mark.slow
def test_a_forked_child_runs_in_the_car_says_why_and_leaves_its_parent_alone(serve):
    with worker_in_thread({"where": lambda: "edge"}) as edge:
        command = [sys.executable, "-c", FORKING, serve("mec").url, edge]
        done = subprocess.run(command, capture_output=True, text=True, check=True, timeout=100)
    assert (done.stdout.split(), "this process was forked" in done.stderr) == (["car", "child", "parent"], True)


@pytest.mark.parametrize("unknown", [2147483647, -sys.float_info.max, -32768, 255])
def test_a_modems_placeholders_are_unknown_in_the_car_and_over_http(twins, http, unknown):
    signals = {"snr_db": unknown, "rsrq_db": unknown, "rsrp_dbm": 0 if unknown == 255 else unknown}
    with Vehicle("car", twins=twins.url) as car:
        car.set_signal(cell=2147483647, network="o2", **signals)
    report = {"time_s": 1, "base_station": {"id": None, "network": "o2"} | signals, "extra": signals}
    assert http.post("/twins/batch", json={"reports": [{"id": "van", "telemetry": report}]}).json()["reports"][0][
        "result"
    ]
    for name in ("car", "van"):
        link = twins.twin(name).parameters.base_station
        assert (link.id, link.network, link.snr_db, link.rsrp_dbm, link.rsrq_db) == (None, "o2", None, None, None)
    assert twins.twin("van").parameters.extra == signals


def nmea(second):
    clock = f"1200{second:02}.00"
    for text in (
        f"GPGGA,{clock},5130.000,N,00724.000,E,1,08,1.0,90.0,M,47.0,M,,",
        f"GPRMC,{clock},A,5130.000,N,00724.000,E,20.0,90.0,010625,,",
    ):
        yield f"${text}*{np.bitwise_xor.reduce(list(text.encode())):02X}\r\n"


def test_the_position_comes_from_gpsd_while_it_has_one(twins, program, tmp_path):
    (tmp_path / "drive.nmea").write_text("".join(line for second in range(60) for line in nmea(second)), newline="")
    port, home = free_port(), Path(program("gpsd", "/usr/sbin/gpsd")).parent
    variables = os.environ | {"GPSD_HOME": str(home), "DBUS_SYSTEM_BUS_ADDRESS": f"unix:path={tmp_path}/none"}
    command = [program("gpsfake"), "-q", "-n", "-c", "0.05", "-P", port, tmp_path / "drive.nmea"]
    with Vehicle("car", twins=twins.url) as car:
        car.follow_gpsd(port=port)
        eventually(lambda: list(twins.twins()))
        with Process(command, tmp_path / "log", env=variables):
            where = eventually(lambda: (found := twins.twin("car").location) and found.heading_deg and found)
        assert (where.lat, where.lon, where.speed_mps, where.heading_deg) == pytest.approx(
            (51.5, 7.4, 10.289, 90), abs=0.001
        )
        eventually(lambda: twins.twin("car").location is None)


@pytest.mark.slow
def test_the_car_alone_needs_only_its_own_requirements():
    def needed_by(names):
        found = {re.sub(r"[-_.]", "-", name.lower()) for name in names}
        for name in names:
            with suppress(ImportError):
                found |= needed_by(
                    [re.match(r"[\w.-]+", each)[0] for each in requires(name) or [] if "extra" not in each]
                )
        return found

    allowed = needed_by(re.findall(r"^[a-z]+", (ROOT / "onboard/requirements.txt").read_text(), re.MULTILINE)) | {
        "roadtwin",
        "pillow",
    }
    others = [module for module, makers in packages_distributions().items() if not needed_by(makers[:1]) <= allowed]
    script = f"""
import sys
sys.modules.update(dict.fromkeys(set({others!r}) - {{"onboard", "offloading", "twin_api"}} - set(sys.modules)))
import numpy, onboard
with onboard.Vehicle("car", twins="https://127.0.0.1:1", cloud="http://127.0.0.1:1") as car:
    print(car.offloadable(len)(onboard.Jpeg().encode(numpy.zeros((8, 8), "uint8"))) > 0)
"""
    assert {"scipy", "numba", "onnx", "starlette"} <= set(others)
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert done.stdout == "True\n", done.stderr


@ON_LINUX
@pytest.mark.slow
def test_cancelled_calls_leave_no_sockets_behind():
    async def slow(frame):
        await asyncio.sleep(0.002)

    async def cancel_many(call):
        rng = np.random.default_rng(0)
        for _ in range(200):
            calls = [asyncio.create_task(call(bytes(size))) for size in (10, 10**4, 10**5, 10**6)]
            await asyncio.wait(calls, timeout=rng.uniform(0, 0.004))
            for each in calls:
                each.cancel()
            await asyncio.wait(calls)

    with worker_in_thread({"slow": slow}, concurrency=8) as url, Told(url, TO_THE_EDGE) as car:
        call, before = car.wrap(slow, None), len(list(Path("/proc/self/fd").iterdir()))
        asyncio.run(cancel_many(call))
        assert car.calls.count(None) > 200
        eventually(lambda: len(list(Path("/proc/self/fd").iterdir())) <= before + 2 * 5)


def test_a_reply_that_is_too_large_is_broken_off(caplog):
    with worker_in_thread({"blob": lambda size: bytes(size)}) as url, Told(url, TO_THE_EDGE, max_result_mb=1) as car:
        blob = car.wrap(lambda size: b"car", "blob")
        assert (blob(2 * 10**6), len(blob(1000))) == (b"car", 1000)
    assert "its reply is over 1 MB" in caplog.text


@contextmanager
def trickling(start):
    """Yields the URL of a server that sends this and then a byte at a time, and an event for its first request."""
    asked, done = threading.Event(), threading.Event()

    def serve():
        with suppress(OSError), listener.accept()[0] as connection:
            connection.sendall(start)
            asked.set()
            while not done.wait(0.02):
                connection.sendall(b"x")

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=serve, daemon=True).start()
        yield f"http://127.0.0.1:{listener.getsockname()[1]}", asked
        done.set()


@pytest.mark.parametrize("start", [b"HTTP/1.1 200 OK\r\nx-", b"HTTP/1.1 200 OK\r\ncontent-length: 999999\r\n\r\n"])
def test_a_twin_that_trickles_bytes_does_not_hold_up_closing(start, monkeypatch):
    """Without the bound, this would outlast the tests' time limit."""
    monkeypatch.setattr(reporter, "_CLOSE_WITHIN_S", 0.2)
    with trickling(start) as (url, asked), Vehicle("car", twins=url) as car:
        assert asked.wait(30)
    assert car.offloadable(len)("ab") == 2


@pytest.mark.slow
def test_a_new_deadline_for_every_call_does_not_end_offloading(serve):
    def where():
        return "car"

    with (
        worker_in_thread({"where": lambda: "edge"}) as edge,
        Vehicle("car", twins=serve("mec").url, servers={"edge": edge}) as car,
    ):
        for number in range(2100):
            car.offloadable(where, deadline_s=0.01 * 1.005**number)
        calls = (car.offloadable(where, deadline_s=5 + number / 10**4)() for number in range(10**4))
        eventually(lambda: [next(calls) for _ in range(5)] == ["edge"] * 5)


@pytest.mark.slow
def test_the_best_quality_that_meets_the_deadline_wins(twins):
    def light(frame):
        time.sleep(0.005)
        return "light"

    def large(frame):
        raise AssertionError("the car has no room for this")

    frame = np.zeros((500, 500, 3), np.uint8)
    with (
        worker_in_thread({"large": lambda frame: "large"}) as edge,
        Emulator(Conditions([0], [20], [0.06])) as link,
        Vehicle("car", twins=twins.url, servers={"edge": link.relay(edge)}) as car,
    ):
        for deadline_s, variant in ((5, None), (0.25, "encoded"), (0.04, "in_car")):
            call = car.offloadable(
                large, deadline_s=deadline_s, in_car=light, in_car_quality=0.7, codecs={"frame": Jpeg()}
            )
            eventually(lambda: [call(frame) and car.recent_calls()[-1].variant for _ in range(3)] == [variant] * 3, 60)  # noqa: B023
