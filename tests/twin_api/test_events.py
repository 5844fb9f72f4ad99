import itertools
import json
import socket
from collections import Counter
from contextlib import ExitStack

import httpx
import pytest

from tests.samples import SECRET, report, task
from tests.servers import eventually
from twin_api import Activity, BatchReport, Outcome
from twin_api.replica.auth import issue_token

pytestmark = pytest.mark.slow


def digests(stream):
    return (json.loads(line[6:]) for line in stream.iter_lines() if line.startswith("data: "))


def test_one_stream_shows_every_replicas_vehicles(serve):
    one, other = serve(), serve()
    with httpx.stream("GET", f"{one.url}/events", timeout=30, trust_env=False) as stream:
        for second, digest in enumerate(digests(stream)):
            if digest["vehicles"]:
                break
            other.report("car", report(second, activity=Activity("uploading", "cloud")))
    assert digest["vehicles"] == [{"id": "car", "x": 112, "y": 0, "doing": "cloud", "rsu": "rsu-2"}]
    assert digest["cells"] == [{"id": "rsu-2", "x": 125, "y": 0, "radius_m": 25}]


def test_the_figures_count_an_outcome_once_and_where_it_really_ran(twins):
    outcomes = (
        Outcome("followed", latency_s=1, cost=3, missed_deadline=True),
        Outcome("ignored", target="local", latency_s=0.1),
        Outcome("lost", status="handover"),
        Outcome("broken", status="failed"),
    )
    seconds, total, timings, vehicles = itertools.count(), Counter(), [], []
    with httpx.stream("GET", f"{twins.url}/events", timeout=30, trust_env=False) as stream:
        lines = digests(stream)
        while not next(lines)["vehicles"]:
            twins.report("car", report(next(seconds)))
        advice = {
            each.task_id: twins.decide("car", task(each.task_id), telemetry=report(next(seconds), attempts=()))
            for each in outcomes
        }
        for _ in range(3):
            twins.report("car", report(next(seconds), location=None, outcomes=outcomes))
        twins.report("last", report())
        while "last" not in [each["id"] for each in vehicles]:
            digest = next(lines)
            figures = digest["figures"]
            total.update({name: value for name, value in figures.items() if isinstance(value, int | float)})
            total.update({f"ran {target}": count for target, count in figures["ran"].items()})
            timings += figures["timings"]
            vehicles += digest["vehicles"]
    assert {each.target for each in advice.values()} == {"mec"}
    expected = {"finished": 2, "missed": 1, "handovers": 1, "failed": 1, "cost": 3, "costed": 1, "advised": 4}
    expected |= {"followed": 3, "ran local": 1, "ran mec": 1, "ran cloud": 0, "foreseen": 2, "within_p90": 1}
    assert {name: total[name] for name in expected} == expected
    assert [(each["target"], each["foreseen_s"], each["real_s"]) for each in timings] == [
        ("mec", pytest.approx(advice["followed"].estimates.mec.latency_s, rel=0.01), 1),
        ("local", pytest.approx(advice["ignored"].estimates.local.latency_s, rel=0.01), 0.1),
    ]
    assert {"id": "car", "doing": "idle", "rsu": "rsu-2", "handover": True, "ran": "local", "took_s": 0.1} in vehicles


def test_a_slow_reader_is_dropped_and_holds_nobody_up(twins, http, valkey, monkeypatch):
    monkeypatch.setattr("twin_api.http.bodies.STALLED_S", 2)
    with socket.socket() as reader:
        reader.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        reader.connect(("127.0.0.1", httpx.URL(twins.url).port))
        reader.sendall(b"GET /events HTTP/1.1\r\nHost: localhost\r\n\r\n")
        eventually(lambda: valkey.client.pubsub_numsub("roadtwin:0:events")[0][1])
        for _ in range(40):  # What a large fleet's digests would add up to in a few seconds.
            valkey.client.publish("roadtwin:0:events", b" " * 500_000)
        eventually(lambda: "roadtwin_dropped_readers_total 1.0" in http.get("/metrics").text)
        assert twins.batch([BatchReport("car", report())]).reports[0].status == 200
        eventually(lambda: not valkey.client.pubsub_numsub("roadtwin:0:events")[0][1])
        eventually(lambda: 'roadtwin_request_seconds_count{route="/events"' in http.get("/metrics").text)


@pytest.fixture
def open_streams(serve):
    """Asks for streams with a token, keeps open those that it gets, and returns their lines."""
    url, limits = serve(secret=SECRET).url, httpx.Limits(max_connections=None)
    with httpx.Client(base_url=url, timeout=30, limits=limits, trust_env=False) as http, ExitStack() as stack:

        def open_some(count, role, twin_id=None, lifetime_s=600):
            headers = {"Authorization": f"Bearer {issue_token(SECRET, role, twin_id, lifetime_s)}"}
            answers = [stack.enter_context(http.stream("GET", "/events", headers=headers)) for _ in range(count)]
            assert {each.status_code for each in answers} <= {200, 503}
            return [each.iter_lines() for each in answers if each.is_success]

        yield open_some


@pytest.mark.parametrize("role", ["vehicle", "viewer"])
def test_a_caller_who_holds_every_stream_gives_up_half_to_another(open_streams, role):
    greedy, other = ("greedy", "other") if role == "vehicle" else (None, None)
    held = open_streams(101, role, greedy)
    assert len(held) == 100
    assert len(open_streams(51, role, other, lifetime_s=900)) == 50
    assert "retry: 1000" in list(held[0])  # It has ended, and the reader may ask again.


def test_neither_more_tokens_nor_more_vehicles_lock_out_viewers_and_operators(open_streams):
    assert sum(len(open_streams(1, "vehicle", "greedy", 600 + number)) for number in range(101)) == 100
    assert sum(len(open_streams(1, "vehicle", f"car-{number}")) for number in range(100)) == 99
    assert len(open_streams(51, "viewer")) == 50
    assert len(open_streams(34, "operator")) == 33


def test_a_twins_stream_says_that_its_vehicle_is_quiet_while_other_digests_come(twins, monkeypatch):
    monkeypatch.setattr("twin_api.twins.feed._SILENCE_S", 0.1)
    with httpx.stream("GET", f"{twins.url}/events?twin=car&seconds=20", timeout=30, trust_env=False) as stream:
        assert ": no report" in stream.iter_lines()
