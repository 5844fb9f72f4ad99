import json
import socket
from contextlib import ExitStack
from types import SimpleNamespace

import httpx
import jwt
import pytest

from offloading import InputError
from tests.samples import SECRET, plain, refusal, report, task
from tests.servers import eventually
from twin_api import BatchDecide, BatchReport, TwinClient
from twin_api.http.server import listen
from twin_api.replica.auth import issue_token

HTTP = httpx.Client(trust_env=False, timeout=30, limits=httpx.Limits(max_keepalive_connections=0))
BODIES = {"telemetry": plain(report(2)), "decide": {"task": plain(task())}, "what-if": {"task": plain(task())}}
OWN_READS = [
    "GET /twin/{}",
    "GET /twin/{}/history",
    "GET /twin/{}/neighbours",
    "POST /twin/{}/what-if",
    "POST /twin/{}/forecast",
    "GET /events?seconds=0.01&twin={}",
]
OWN_WRITES = ["POST /twin/{}/telemetry", "POST /twin/{}/decide", "PUT /twin/{}"]
FLEET_READS = ["GET /twins", "GET /metrics", "GET /experience", "GET /policy", "GET /streets"]
MANAGING = [
    "GET /twins/export",
    "POST /twins/import",
    "DELETE /experience",
    "PUT /streets",
    "PUT /policy/shadow",
    "DELETE /policy/shadow",
    "POST /policy/promote",
    "POST /policy/rollback",
]


def token(role, twin=None, lifetime_s=600):
    return issue_token(SECRET, role, twin, lifetime_s)


@pytest.fixture
def operator(serve):
    twins = serve(secret=SECRET, token=token("operator"))
    twins.batch([BatchReport(name, report()) for name in ("mine", "theirs")])
    return twins


def status(url, line, bearer):
    method, path = line.split()
    headers = {"Authorization": f"Bearer {bearer}"} if bearer else {}
    body = BODIES.get(path.rpartition("/")[2], {})
    return HTTP.request(method, url + path, json=body, headers=headers).status_code


def test_no_route_is_left_out_of_the_roles_test(http):
    routes = http.get("/openapi.json").json()["paths"]
    listed = {line.partition("?")[0].format("{id}") for line in (*OWN_READS, *OWN_WRITES, *FLEET_READS, *MANAGING)}
    elsewhere = {"GET /healthz", "GET /readyz", "DELETE /twin/{id}", "POST /twins/batch"}
    assert {f"{method.upper()} {path}" for path in routes for method in routes[path]} == listed | elsewhere


@pytest.mark.slow
def test_each_role_may_do_what_it_should_and_no_more(operator):
    def own(lines, name):
        return {line.format(name) for line in lines}

    everything = (
        own([*OWN_READS, *OWN_WRITES], "mine")
        | own([*OWN_READS, *OWN_WRITES], "theirs")
        | {*FLEET_READS, *MANAGING, "DELETE /twin/x"}
    )
    allowed = {
        token("vehicle", "mine"): own([*OWN_READS, *OWN_WRITES], "mine"),
        token("viewer"): own(OWN_READS, "mine") | own(OWN_READS, "theirs") | set(FLEET_READS),
        token("operator"): everything,
    }
    for bearer, lines in allowed.items():
        assert {line for line in everything if status(operator.url, line, bearer) not in (401, 403)} == lines
    assert {status(operator.url, line, None) for line in everything} == {401}
    assert {
        status(operator.url, f"GET {path}", None)
        for path in ("/", "/healthz", "/readyz", "/docs", "/dashboard/main.js")
    } == {200}


def test_expired_foreign_unsigned_and_roleless_tokens_are_refused(operator):
    claims = {"aud": "roadtwin", "role": "operator", "exp": 2**33}
    bearers = [
        token("operator", lifetime_s=-5),
        issue_token(SECRET + "x", "operator", None, 600),
        jwt.encode(claims, None, algorithm="none"),
        jwt.encode(claims | {"role": "vehicle"}, SECRET),
        jwt.encode({"aud": "roadtwin", "role": "operator"}, SECRET),
        "garbage",
    ]
    assert [status(operator.url, "GET /twins", bearer) for bearer in bearers] == [401] * 6


@pytest.mark.slow
def test_a_vehicle_is_confined_in_batches_and_streams(operator):
    bearer = token("vehicle", "mine")
    with TwinClient(operator.url, token=bearer) as vehicle:
        names = ("mine", "theirs")
        results = vehicle.batch(
            [BatchReport(name, report(2)) for name in names], [BatchDecide(id=name, task=task()) for name in names]
        )
    assert [each.status for each in (*results.reports, *results.decisions)] == [200, 403, 200, 403]
    assert operator.twin("theirs").revision == 1

    headers, second = {"Authorization": f"Bearer {bearer}"}, 3
    with httpx.stream("GET", f"{operator.url}/events", headers=headers, timeout=30, trust_env=False) as stream:
        for line in stream.iter_lines():
            if line.startswith("data: "):
                break
            second += 1
            operator.batch([BatchReport(name, report(second)) for name in names])
    digest = json.loads(line[6:])
    assert ([each["id"] for each in digest["vehicles"]], digest["figures"]) == (["mine"], None)


@pytest.mark.parametrize("watcher", ["viewer", "operator", None])
def test_whoever_watches_a_twin_does_not_use_up_its_vehicles_rate(serve, monkeypatch, watcher):
    monkeypatch.setattr("twin_api.replica.rate_limit.time", SimpleNamespace(monotonic=lambda: 0))  # One long second.
    vehicle = serve(rate_limit=3, **{"secret": SECRET, "token": token("vehicle", "mine")} if watcher else {})
    vehicle.report("mine", report(1))
    assert [status(vehicle.url, "GET /twin/mine", watcher and token(watcher)) for _ in range(4)] == [200] * 3 + [429]
    assert [vehicle.report("mine", report(second)).applied for second in (2, 3)] == [True] * 2
    assert refusal(vehicle.report, "mine", report(4)) == "rate_limited"


def test_one_vehicles_slow_requests_leave_room_for_the_others(serve):
    other, bearer = serve(secret=SECRET, token=token("vehicle", "theirs"), max_requests=8), token("vehicle", "mine")
    with ExitStack() as held:
        for _ in range(12):
            connection = held.enter_context(socket.create_connection(("127.0.0.1", httpx.URL(other.url).port)))
            head = f"POST /twin/mine/telemetry HTTP/1.1\r\nHost: localhost\r\nAuthorization: Bearer {bearer}\r\n"
            connection.sendall(f"{head}Content-Length: 99\r\n\r\n{{".encode())
        eventually(lambda: status(other.url, "GET /twin/mine", bearer) == 429)
        assert other.report("theirs", report()).applied
    eventually(lambda: status(other.url, "POST /twin/mine/telemetry", bearer) == 200)


def test_without_a_secret_another_sites_page_cannot_write_or_rebind(twins, http):
    def code(**headers):
        return http.post("/twin/car/telemetry", json=plain(report()), headers=headers).json().get("code")

    assert [code(Origin=origin) for origin in ("https://other.example", "null", "http://127.0.0.1:1")] == [
        "cross_site"
    ] * 3
    assert code(Host="other.example", Origin="http://other.example") == "unknown_host"
    assert list(twins.twins()) == []
    assert [code(Origin=twins.url), code(Host="gateway:8000"), code(Host="[::1]:8000")] == [None] * 3


def test_without_a_secret_only_loopback_is_listened_on():
    with pytest.raises(InputError, match="ROADTWIN_SECRET, or pass --allow-open"):
        listen("0.0.0.0", 0, may_be_public=False)
