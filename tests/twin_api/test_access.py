import json

import httpx
import jwt
import pytest

from offloading import InputError
from tests.samples import SECRET, plain, report, task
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
    "GET /events?seconds=0.01&twin={}",
]
OWN_WRITES = ["POST /twin/{}/telemetry", "POST /twin/{}/decide", "PUT /twin/{}"]
FLEET_READS = ["GET /twins", "GET /metrics", "GET /experience"]
MANAGING = [
    "GET /twins/export",
    "POST /twins/import",
    "DELETE /experience",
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
