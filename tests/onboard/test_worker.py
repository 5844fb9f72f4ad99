import asyncio
import json
import socket
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import urlsplit

import pytest

from onboard.wire.bodies import read_body
from onboard.worker.functions import load_functions
from tests.onboard.rig import HTTP, metric, worker_in_thread
from tests.servers import eventually
from twin_api.replica.auth import issue_token

SECRET = "s" * 32


def request(number):
    return {"inputs": [{"name": "x", "datatype": "INT64", "shape": [], "data": [number]}]}


def infer(url, name, number, **options):
    return HTTP.post(f"{url}/v2/models/{name}/infer", json=request(number), **options)


def begin(url, name, body, missing=0):
    """An open connection that has sent a request, or all but its end."""
    connection = socket.create_connection(("127.0.0.1", urlsplit(url).port))
    head = f"POST /v2/models/{name}/infer HTTP/1.1\r\nhost: localhost\r\ncontent-length: {len(body) + missing}\r\n\r\n"
    connection.sendall(head.encode() + body)
    return connection


@pytest.fixture(scope="module")
def url():
    functions = {"halve": lambda x: 1 / int(x), "exit": lambda x: sys.exit(3), "next": lambda x: next(iter([]))}
    with worker_in_thread(functions | {"set": lambda x: {x}}, max_body_mb=0.001, body_timeout_s=0.3) as url:
        yield url


def test_a_call_gives_its_result_and_its_time(url):
    answer = HTTP.post(f"{url}/v2/models/halve/versions/1/infer", json={"id": "q", **request(2)}).json()
    assert (answer["id"], answer["outputs"][0]["data"]) == ("q", ["0.5"])
    assert 0 < answer["parameters"]["run_s"] <= answer["parameters"]["server_s"]
    assert metric(url, "roadtwin_worker_calls_total", function="halve", status="200") >= 1


@pytest.mark.parametrize(
    ("name", "status", "cause"),
    [
        ("halve", 500, "ZeroDivisionError"),
        ("exit", 500, "SystemExit"),
        ("next", 500, "StopIteration"),
        ("set", 501, "cannot be sent"),
        ("os.system", 404, "it serves: halve"),
    ],
)
def test_a_failure_names_its_cause_and_the_worker_goes_on(url, name, status, cause):
    answer = infer(url, name, 0)
    assert (answer.status_code, cause in answer.json()["error"]) == (status, True)
    assert infer(url, "halve", 1).status_code == 200


def test_bodies_are_bounded_in_size_and_time(url):
    path = f"{url}/v2/models/halve/infer"
    assert HTTP.post(path, content=b" " * 1001).status_code == 413
    assert HTTP.post(path, content=iter([b" " * 600] * 2)).status_code == 413
    assert "Open Inference" in HTTP.post(path, content=b"\x80\x04K\x01.").json()["error"]
    with begin(url, "halve", b"{", missing=1) as stalled:
        assert b" 408 " in stalled.recv(100)


def test_uploads_in_progress_are_bounded_together():
    with worker_in_thread({"same": lambda x: x}, max_body_mb=0.001, max_queue=0) as url:
        with begin(url, "same", b" " * 950, missing=1):
            eventually(lambda: infer(url, "same", 1).status_code == 503)
        eventually(lambda: infer(url, "same", 1).status_code == 200)


def test_the_queue_is_bounded_and_drops_calls_whose_caller_has_gone():
    ran, release = [], threading.Event()

    def hold(x):
        ran.append(int(x))
        return release.wait(30)

    with worker_in_thread({"hold": hold}, max_queue=2) as url, ThreadPoolExecutor() as pool:
        with begin(url, "hold", json.dumps(request(1)).encode()):
            eventually(lambda: ran)
            with begin(url, "hold", json.dumps(request(2)).encode()):
                staying = pool.submit(infer, url, "hold", 3)
                eventually(lambda: metric(url, "roadtwin_worker_waiting") == 2)
                assert infer(url, "hold", 4).status_code == 503
                assert HTTP.post(f"{url}/v2/models/hold/infer", content=b"not even read").status_code == 503
        eventually(lambda: metric(url, "roadtwin_worker_calls_total", status="499") == 2)
        assert (metric(url, "roadtwin_worker_waiting"), metric(url, "roadtwin_worker_running")) == (1, 1)
        release.set()
        assert staying.result().status_code == 200
    assert ran == [1, 3]


def test_large_bodies_are_read_one_at_a_time_while_small_calls_pass(monkeypatch):
    large, being_read, release = json.dumps(request(1)).encode() + b" " * 2_000_000, [], threading.Event()

    def slowly(side, content, json_length):
        if len(content) == len(large):
            being_read.append(side)
            release.wait(60)
        return read_body(side, content, json_length)

    monkeypatch.setattr("onboard.worker.inference.read_body", slowly)
    with worker_in_thread({"same": lambda x: x}) as url, ThreadPoolExecutor() as pool:
        calls = [pool.submit(HTTP.post, f"{url}/v2/models/same/infer", content=large) for _ in range(3)]
        try:
            eventually(lambda: being_read and metric(url, "roadtwin_worker_waiting") == 3)
            assert (infer(url, "same", 2).status_code, len(being_read)) == (200, 1)
        finally:
            release.set()
        assert [call.result().json()["outputs"][0]["data"] for call in calls] == [[1]] * 3


def test_an_async_function_is_cancelled_when_its_caller_leaves():
    async def forever(x):
        await asyncio.Event().wait()

    with worker_in_thread({"forever": forever}) as url:
        with begin(url, "forever", json.dumps(request(1)).encode()):
            eventually(lambda: metric(url, "roadtwin_worker_running") == 1)
        eventually(lambda: metric(url, "roadtwin_worker_running") == 0)


def test_with_no_secret_other_sites_pages_are_refused(url):
    assert infer(url, "halve", 1, headers={"Origin": "http://other.example"}).status_code == 403
    assert infer(url, "halve", 1, headers={"Host": "rebound.example"}).status_code == 403


def test_with_a_secret_each_role_may_do_its_part():
    def bearer(role, secret=SECRET, lifetime_s=60):
        return {"Authorization": f"Bearer {issue_token(secret, role, 'car', lifetime_s)}"}

    callers = [{}, bearer("vehicle", "x" * 32), bearer("vehicle", lifetime_s=-9)]
    callers += map(bearer, ("viewer", "vehicle", "operator"))
    with worker_in_thread({"same": lambda x: x}, SECRET) as url:
        assert [infer(url, "same", 1, headers=each).status_code for each in callers] == [401, 401, 401, 403, 200, 200]
        metrics = [HTTP.get(f"{url}/metrics", headers=each).status_code for each in callers]
        assert metrics == [401, 401, 401, 200, 403, 200]
        assert HTTP.get(f"{url}/v2/health/ready").status_code == 200


def test_a_file_is_loaded_by_its_path_and_only_the_named_functions_are_served(tmp_path, monkeypatch):
    monkeypatch.setattr("sys.path", [])
    (tmp_path / "json.py").write_text("def dumps(): return 'mine'\ndef other(): ...")
    functions = load_functions([f"{tmp_path / 'json.py'}:dumps"])
    assert {name: served.function() for name, served in functions.items()} == {"dumps": "mine"}


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["tasks.py"], "write FILE.py:FUNCTION"),
        (["absent.py:f"], "there is no file absent.py"),
        (["tasks.py:detcet"], "it defines: detect"),
        (["tasks.py:detect", "tasks.py:detect"], "two functions are called"),
        (["broken.py:f"], "ZeroDivisionError"),
        (["tasks.py:detect", "--host", "0.0.0.0"], "--allow-open"),
        (["tasks.py:detect", "--secret", "short"], "at least 32"),
        (["tasks.py:detect", "--concurrency", "0"], "at least 1"),
    ],
)
def test_the_command_names_what_is_wrong(roadtwin, tmp_path, monkeypatch, arguments, cause):
    monkeypatch.syspath_prepend(tmp_path)
    (tmp_path / "tasks.py").write_text("def detect(jpeg): ...")
    (tmp_path / "broken.py").write_text("1 / 0")
    assert cause in roadtwin("worker", *arguments, fails=True)
