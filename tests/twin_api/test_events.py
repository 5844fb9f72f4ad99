import json
import socket

import httpx

from tests.samples import report
from tests.servers import eventually
from twin_api import Activity, BatchReport, Outcome


def test_one_stream_shows_every_replicas_vehicles_and_figures(serve):
    one, other = serve(), serve()
    outcomes = (Outcome("a", latency_s=1, cost=3, missed_deadline=True), Outcome("b", status="handover"))
    with httpx.stream("GET", f"{one.url}/events", timeout=30, trust_env=False) as stream:
        for second, line in enumerate(line for line in stream.iter_lines() if line.startswith("data: ")):
            if (digest := json.loads(line[6:]))["vehicles"]:
                break
            other.report("car", report(second, activity=Activity("uploading", "cloud"), outcomes=outcomes))
    assert digest["vehicles"] == [{"id": "car", "x": 112, "y": 0, "doing": "cloud", "rsu": "rsu-2", "handover": True}]
    assert digest["cells"] == [{"id": "rsu-2", "x": 125, "y": 0, "radius_m": 25}]
    figures = digest["figures"]
    assert (
        figures["finished"]
        == figures["missed"]
        == figures["handovers"]
        == figures["latency_bins"]["0"]
        == figures["cost"] / 3
        > 0
    )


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
