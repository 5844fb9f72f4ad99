import json
import socket
from contextlib import ExitStack

import httpx
import pytest

from tests.samples import report, task
from tests.servers import ROADTWIN, Replica, eventually
from twin_api import Problem, TwinClient
from twin_api.http.connections import raise_file_limit

pytestmark = pytest.mark.slow

PROBE = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n\r\n"


def limited(limit):
    return ("bash", "-c", f'ulimit {limit} && exec "$@"', "bash", *ROADTWIN, "serve")


def status(connection):
    """Asks on an open connection, and reads the whole answer."""
    connection.sendall(PROBE)
    answer = b""
    while not answer.endswith(b"}"):
        answer += connection.recv(4096) or b"HTTP/1.1 0 closed}"
    return int(answer.split()[1])


def connect(stack, replica):
    return stack.enter_context(socket.create_connection(("127.0.0.1", httpx.URL(replica.url).port), timeout=30))


def test_ten_thousand_idle_connections_are_held_under_dockers_soft_limit(valkey, tmp_path):
    if raise_file_limit() < 11_000:
        pytest.skip("the hard limit on open files is too low")
    with Replica(tmp_path, "--redis-url", valkey.url, command=limited("-Sn 1024")) as replica, ExitStack() as stack:
        idle = []
        for _ in range(10):  # In steps, so as not to overflow the queue of connections to accept.
            idle += [connect(stack, replica) for _ in range(1000)]
            assert status(idle[-1]) == 200
        assert replica.client.decide("car", task(), telemetry=report()).degraded is None
        assert {status(connection) for connection in idle[::20]} == {200}
        assert "roadtwin_connections 1000" in httpx.get(f"{replica.url}/metrics", trust_env=False).text


def test_beyond_the_hard_limit_connections_get_503_and_the_log_says_why(valkey, tmp_path):
    with Replica(tmp_path, "--redis-url", valkey.url, command=limited("-n 400")) as replica:
        with ExitStack() as stack:
            statuses = [status(connect(stack, replica)) for _ in range(250)]
            assert (statuses.count(200), statuses.count(503)) == (199, 51)  # The test's client holds one more.
            with pytest.raises(Problem, match="200 connections are open already"):
                TwinClient(replica.url).policy()
            assert replica.client.decide("car", task(), telemetry=report()).degraded is None
        metrics = eventually(lambda: (got := httpx.get(f"{replica.url}/metrics", trust_env=False)).is_success and got)
    assert "roadtwin_refused_connections_total 5" in metrics.text
    warning = next(json.loads(line) for line in replica.log.read_text().splitlines() if "too many connections" in line)
    assert "ulimit -Hn" in warning["remedy"]
