"""Real processes are killed, stopped and flooded while a fleet is driving."""

import itertools
import json
import os
import signal
import socket
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import httpx
import pytest
import redis

from tests.samples import plain, report, task
from tests.servers import ROADTWIN, RedisServer, Replica, eventually, redis_cluster
from twin_api import Problem, TwinClient, Unreachable
from vehicle_sim import load_experiment
from vehicle_sim.fleet.driving import Fleet

pytestmark = pytest.mark.slow

LONG_MEMORY = ("--history-size", 1000)


@contextmanager
def driving(url):
    """A real-time fleet, crowded onto two cells."""
    stop = threading.Event()
    experiment = load_experiment("city", {"road.vehicles": 20, "road.length_m": 100, "arrivals.scale": 1})
    with TwinClient(url) as client, ThreadPoolExecutor(1) as pool:
        fleet = Fleet(client, experiment, lockstep=False, stopped=stop.is_set)
        episode = pool.submit(fleet.drive, 1)
        try:
            eventually(lambda: fleet.logbook.decisions or episode.done())
            yield fleet.logbook
        finally:
            stop.set()
        episode.result()


@contextmanager
def witness(url):
    """Reports and decides without pause, and remembers what was acknowledged."""
    stop, acknowledged = threading.Event(), {}

    def write():
        with TwinClient(url, timeout_s=2) as client:
            for number in itertools.count(1):
                try:
                    acknowledged[number] = client.decide("witness", task(f"t-{number}"), telemetry=report(number))
                except (Problem, Unreachable):
                    stop.wait(0.05)
                if stop.is_set() or len(acknowledged) == 900:
                    return

    with ThreadPoolExecutor(1) as pool:
        writer = pool.submit(write)
        try:
            eventually(lambda: len(acknowledged) >= 20)
            yield acknowledged
        finally:
            stop.set()
        writer.result()


def assert_nothing_is_lost(client, acknowledged):
    kept = {entry.task.id: entry.decision for entry in client.history("witness")}
    assert all(kept.get(f"t-{number}") == decision for number, decision in acknowledged.items())
    assert client.twin("witness").parameters.time_s >= max(acknowledged)


def carries_on_alone(logbook):
    before = logbook.fallbacks
    eventually(lambda: logbook.fallbacks > before + 5)


def is_served_again(logbook, client):
    before = logbook.decisions - logbook.fallbacks - logbook.degraded
    eventually(lambda: logbook.decisions - logbook.fallbacks - logbook.degraded > before + 5)
    eventually(lambda: (seen := client.neighbours("car-0")).base_station.vehicles >= 19 and not seen.stale)


@pytest.mark.parametrize("victim", ["replica", "redis"])
def test_kill_9_loses_nothing_acknowledged(tmp_path, victim):
    with (
        RedisServer(tmp_path / "store") as store,
        Replica(tmp_path, "--redis-url", store.url, *LONG_MEMORY) as replica,
        driving(replica.url) as logbook,
    ):
        process = replica if victim == "replica" else store
        with witness(replica.url) as acknowledged:
            process.stop(signal.SIGKILL)
        carries_on_alone(logbook)
        assert not replica.client.is_ready()
        process.start()
        is_served_again(logbook, replica.client)
        assert_nothing_is_lost(replica.client, acknowledged)


@pytest.mark.parametrize("victim", ["launcher", "launcher and keeper", "valkey"])
def test_kill_9_under_up_loses_nothing_and_a_restart_just_works(tmp_path, victim):
    data = tmp_path / "a folder with spaces"
    with Replica(tmp_path, "--data-dir", data, "--vehicles", 20, *LONG_MEMORY, command=(*ROADTWIN, "up")) as up:
        eventually(lambda: len(list(up.client.twins())) == 20)
        store = redis.Redis.from_url((data / "redis-url").read_text().strip())
        valkey_id = store.info("server")["process_id"]
        with witness(up.url) as acknowledged:
            if victim == "valkey":
                os.kill(valkey_id, signal.SIGKILL)
            else:
                if victim == "launcher and keeper":
                    os.kill(os.getpgid(valkey_id), signal.SIGKILL)
                up.stop(signal.SIGKILL)
        if victim != "valkey":
            up.start()
        eventually(lambda: up.client.is_ready())
        assert_nothing_is_lost(up.client, acknowledged)
        revision = up.client.twin("car-0").revision
        eventually(lambda: up.client.twin("car-0").revision > revision + 3)
        assert up.stop(signal.SIGINT) == 0


def test_a_hung_redis_gives_503s_and_then_both_replicas_recover_unaided(tmp_path):
    with (
        RedisServer(tmp_path / "store") as store,
        Replica(tmp_path, "--redis-url", store.url) as replica,
        Replica(tmp_path, "--redis-url", store.url) as bystander,
        driving(replica.url) as logbook,
    ):
        is_served_again(logbook, bystander.client)
        store.process.send_signal(signal.SIGSTOP)
        for path in ("/twin/car-0", "/readyz", "/twins"):
            response = httpx.get(replica.url + path, timeout=20, trust_env=False)
            assert (response.status_code, response.json()["code"], response.headers["retry-after"]) == (
                503,
                "store_unavailable",
                "1",
            )
        assert httpx.get(f"{replica.url}/healthz", trust_env=False).is_success
        carries_on_alone(logbook)
        eventually(lambda: "subscriptions lost" in bystander.log.read_text())
        store.process.send_signal(signal.SIGCONT)
        eventually(lambda: bystander.client.is_ready())
        is_served_again(logbook, bystander.client)
        logged = [json.loads(line) for line in replica.log.read_text().splitlines() if line.startswith("{")]
        assert all(line["request_id"] for line in logged if line["message"] == "request")
        assert {"redis unavailable", "redis connected", "request"} <= {line["message"] for line in logged}


def half_sent_request(url, name):
    body = json.dumps(plain(report())).encode()
    connection = socket.create_connection(("127.0.0.1", httpx.URL(url).port), timeout=20)
    connection.sendall(
        b"POST /twin/%s/telemetry HTTP/1.1\r\nHost: localhost\r\nContent-Length: %d\r\n\r\n%s"
        % (name, len(body), body[:9])
    )
    return connection, body[9:]


def test_overload_is_shed_at_once_and_passes(serve):
    twins = serve(max_requests=5)
    with driving(twins.url) as logbook:
        held = []

        def is_full():
            held.append(half_sent_request(twins.url, b"slow"))
            response = httpx.get(f"{twins.url}/policy", trust_env=False)
            return response.status_code == 503 and response

        refused = eventually(is_full)
        held += [half_sent_request(twins.url, b"slow") for _ in range(3)]
        assert (refused.json()["code"], refused.headers["retry-after"]) == ("overloaded", "1")
        assert twins.is_ready()
        for connection, _ in held:
            connection.close()
        is_served_again(logbook, twins)


def test_sigterm_finishes_requests_in_progress_and_ends_streams(tmp_path, valkey):
    with (
        Replica(tmp_path, "--redis-url", valkey.url) as replica,
        driving(replica.url),
        httpx.stream("GET", f"{replica.url}/events", timeout=20, trust_env=False) as stream,
    ):
        connection, rest = half_sent_request(replica.url, b"last")
        replica.client.policy()
        replica.process.send_signal(signal.SIGTERM)
        assert stream.read().startswith(b"retry")
        with connection:
            connection.sendall(rest)
            assert connection.recv(100).startswith(b"HTTP/1.1 200")
        assert replica.process.wait(10) == 0


def test_a_clusters_node_may_be_killed_and_started_again(tmp_path):
    with (
        redis_cluster(tmp_path) as nodes,
        Replica(tmp_path, "--redis-url", nodes[0].url, *LONG_MEMORY) as replica,
        driving(replica.url) as logbook,
    ):
        victim = eventually(lambda: next((node for node in nodes if node.client.keys("*:twin:car-0")), None))
        with witness(replica.url) as acknowledged:
            victim.stop(signal.SIGKILL)
        carries_on_alone(logbook)
        victim.start()
        # The other shards' twins are served all along, while this one takes some seconds to accept commands.
        eventually(lambda: httpx.get(f"{replica.url}/twin/car-0", timeout=20, trust_env=False).is_success)
        is_served_again(logbook, replica.client)
        assert_nothing_is_lost(replica.client, acknowledged)


def test_two_replicas_that_write_one_twin_under_a_fleet_lose_no_update(tmp_path, valkey):
    flags = ("--redis-url", valkey.url, "--redis-timeout-s", 10, *LONG_MEMORY)
    with Replica(tmp_path, *flags) as one, Replica(tmp_path, *flags) as other, driving(one.url):
        eventually(lambda: one.client.twin("car-0").location)

        def decide(number):
            return (one, other)[number % 2].client.decide("car-0", task(f"at-once-{number}"))

        with ThreadPoolExecutor(8) as pool:
            decisions = list(pool.map(decide, range(100)))
        kept = [entry.decision for entry in other.client.history("car-0")]
    assert all(decision in kept for decision in decisions)
    assert len({decision.revision for decision in kept}) == len(kept)


def test_a_fleet_drives_on_degraded_answers_while_the_policy_fails(tmp_path, valkey):
    (tmp_path / "fragile.py").write_text(
        "import os\ndef rule(s): return [1 // (not os.path.exists('broken'))] * len(s)"
    )
    with (
        Replica(tmp_path, "--redis-url", valkey.url, "--policy", "fragile:rule", cwd=tmp_path) as replica,
        driving(replica.url) as logbook,
    ):
        (tmp_path / "broken").touch()
        eventually(lambda: logbook.degraded > 5)
        assert (
            'roadtwin_degraded_total{reason="policy_failed"}'
            in httpx.get(f"{replica.url}/metrics", trust_env=False).text
        )
        (tmp_path / "broken").unlink()
        is_served_again(logbook, replica.client)
