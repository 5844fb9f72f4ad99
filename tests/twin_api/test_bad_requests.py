import json
import socket
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import httpx
import jwt
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from offloading import CLOUD
from tests.samples import SECRET, always, plain, report, task
from twin_api import Activity, BatchReport
from twin_api.messages import is_twin_id
from twin_api.problems import PROBLEMS
from twin_api.replica.auth import issue_token


def changed(**fields):
    return json.dumps(plain(report(2)) | fields)


def nested(levels):
    return '{"a":' * levels + "1" + "}" * levels


CASES = [
    ("/telemetry", "{", "malformed_json", None),
    ("/telemetry", b'{"trip": "\xff"}', "malformed_json", None),
    ("/telemetry", "", "malformed_json", None),
    ("/telemetry", "[]", "invalid_field", None),
    ("/telemetry", '{"location": null}', "invalid_field", "time_s"),
    ("/telemetry", changed(time_s=float("nan")), "invalid_field", "time_s"),
    ("/telemetry", changed(location={"x_m": float("-inf"), "y_m": 0}), "invalid_field", "location.x_m"),
    ("/telemetry", changed(battery_j=77).replace("77", "1e999"), "invalid_field", "battery_j"),
    ("/telemetry", changed(extra={"a": [float("nan")]}), "invalid_field", "extra.a[0]"),
    ("/telemetry", changed(location={"x_m": 1, "y_m": 0, "sped_mps": 3}), "invalid_field", "location.sped_mps"),
    ("/telemetry", changed(location={"x_m": 1, "lon": 0}), "invalid_field", "location"),
    ("/telemetry", changed(location={"lat": 1, "lon": 0}), "invalid_field", "rsu"),
    ("/telemetry", changed(rsu={"id": "r", "snr_db": 3, "gain_db": -90}), "invalid_field", "rsu"),
    ("/telemetry", changed(rsu={"id": "r", "uplink_mbps": -1}), "invalid_field", "rsu.uplink_mbps"),
    ("/telemetry", changed(arrivals="3"), "invalid_field", "arrivals"),
    ("/telemetry", changed(extra=json.loads(nested(9))), "invalid_field", "extra"),
    ("/telemetry", changed(extra={"a": "b" * 3000}), "invalid_field", "extra"),
    ("/telemetry", changed(extra=0).replace('"extra": 0', f'"extra": {nested(9000)}'), "invalid_field", None),
    ("/telemetry", changed(extra={"a": "b" * 70_000}), "body_too_large", None),
    ("/decide", json.dumps({"telemetry": plain(report(2))}), "no_task", "task"),
    (
        "/decide",
        json.dumps({"telemetry": plain(report(2)), "task": plain(task(size_mb=0))}),
        "invalid_field",
        "task.size_mb",
    ),
    (
        "/what-if",
        json.dumps({"task": plain(task()), "weights": dict.fromkeys(("delay", "energy", "rent"), 0)}),
        "invalid_field",
        "weights",
    ),
    ("/telemetry", changed(servers=[{"id": "a", "via": "rsu"}] * 2), "invalid_field", "servers"),
    ("/telemetry", changed(servers=[{"id": "a", "via": "wifi"}]), "invalid_field", "servers[0].via"),
    ("/telemetry", changed(outcomes=[{"task_id": 1, "task": plain(task())}]), "invalid_field", "outcomes[0].target"),
    ("/decide", '{"task": {"size_mb": 1}}', "invalid_field", "task.gigacycles"),
    ("/decide", '{"task": {"kind": "detect"}}', "invalid_field", "task.size_mb"),
    ("", '{"cpu_gz": 3}', "invalid_field", "cpu_gz"),
    ("", '{"weights": {"delay": 2}}', "invalid_field", "weights.delay"),
    ("", '{"cpu_ghz": NaN}', "invalid_field", "cpu_ghz"),
    ("/nothing", "{}", "route_not_found", None),
    ("/history", "{}", "method_not_allowed", None),
]


def test_a_bad_request_gets_a_problem_document_and_changes_nothing(twins, http, valkey):
    twins.report("car", report())
    before = {key: valkey.client.dump(key) for key in valkey.client.scan_iter()}
    for route, body, code, field in CASES:
        response = http.request("POST" if route else "PUT", f"/twin/car{route}", content=body)
        document = response.json()
        assert (document["code"], document["field"]) == (code, field), body[:200]
        assert (response.status_code, response.headers["content-type"]) == (
            PROBLEMS[code][0],
            "application/problem+json",
        )
        assert document["remedy"]
    assert {key: valkey.client.dump(key) for key in valkey.client.scan_iter()} == before


WORDINGS = {
    ("POST /twin/car/telemetry", ""): "The body is empty",
    ("POST /twin/car/telemetry", '{"time_s": 1,\n}'): "The body stops being JSON at line 2, column 1",
    ("POST /twin/car/telemetry", b'{"trip": "\xff"}'): "The body is not in UTF-8",
    ("POST /twin/car/telemetry", "{}"): "time_s is missing",
    ("POST /twin/car/telemetry", '{"time_s": 1, "sped": 3}'): "sped is not a known field",
    ("POST /twin/car/telemetry", changed(rsu={"id": ""})): "rsu.id must be text of 1 to 128 characters",
    ("POST /twin/car/telemetry", changed(servers=[{"id": "a", "via": "wifi"}])): (
        "servers[0].via must be rsu or base_station in a report with no links"
    ),
    ("POST /twin/car/what-if", '{"task": {"size_mb": 1e9}}'): (
        "task.size_mb must be a number, above 0 and at most 1000000"
    ),
    ("POST /twin/car/what-if", '{"weights": {"fun": 1}}'): (
        "weights must be an object with keys among 'delay', 'energy', 'rent'"
    ),
    ("PUT /twin/car", '{"continuous": "yes"}'): "continuous must be true or false",
    ("PUT /streets", '{"lines": [[[0, 0], [1]]]}'): "lines[0][1] must be a list of 2 items",
    ("POST /twins/import", "[]"): "line 1: The body must be an object",
    ("GET /twins?limit=many", ""): "limit must be a whole number, at least 1 and at most 1000",
}


def test_a_refusal_says_in_plain_words_what_is_wanted(http):
    said = {(route, body): http.request(*route.split(), content=body).json()["detail"] for route, body in WORDINGS}
    assert said == WORDINGS


def test_a_refused_token_is_told_why_in_plain_words(serve):
    causes = {
        "nonsense": "is not valid: it is incomplete, or is no token at all",
        issue_token(
            SECRET[::-1], "viewer", None, 60
        ): "is not valid: it was made with another secret, or has been changed",
        issue_token(SECRET, "viewer", None, -60): "has expired",
        jwt.encode(
            {}, SECRET
        ): "is not valid: it must be signed with HS256, for the audience 'roadtwin', and have an expiry",
    }
    with httpx.Client(base_url=serve(secret=SECRET).url, trust_env=False) as http:
        for token, cause in causes.items():
            assert (
                http.get("/twins", headers={"Authorization": f"Bearer {token}"}).json()["detail"]
                == f"The token {cause}"
            )


def test_a_chunked_body_is_refused_at_the_limit_without_waiting_for_its_end(twins):
    with socket.create_connection(("127.0.0.1", httpx.URL(twins.url).port), timeout=5) as connection:
        connection.sendall(
            b"POST /twin/car/telemetry HTTP/1.1\r\nHost: localhost\r\nTransfer-Encoding: chunked\r\n\r\n"
        )
        connection.sendall(b"2710\r\n%s\r\n" % (b" " * 10_000) * 7)
        assert connection.recv(100).startswith(b"HTTP/1.1 413")


def test_batch_length_id_length_and_query_limits_are_stated(http):
    item = {"id": "car", "telemetry": plain(report())}
    assert "2000" in http.post("/twins/batch", json={"reports": [item] * 2001}).json()["detail"]
    assert "128" in http.get(f"/twin/{'x' * 129}").json()["detail"]
    assert http.get("/twin/a%2Fhistory").json()["field"] == "id"
    assert http.get("/twins?limit=0").json()["field"] == "limit"


def test_a_twin_past_its_rate_is_refused_and_others_are_not(serve):
    results = serve(rate_limit=5).batch(
        [BatchReport("eager", report(second)) for second in range(8)] + [BatchReport("calm", report())]
    )
    assert [each.status for each in results.reports] == [200] * 5 + [429] * 3 + [200]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.text(st.sampled_from("ab:{}*?#%. é\u202e'\"<\\") | st.characters(), min_size=1, max_size=20).filter(is_twin_id)
)
@pytest.mark.slow
def test_any_id_is_its_own_twin_and_its_own_site(twins, name):
    twins.report(name, report(site=name, activity=Activity("uploading", "mec")))
    for other in (f"{name}:history", f"{{{name}}}", quote(name, safe="") + "."):
        twins.report(other[-128:], report(site=f"{name}*"))
    assert (twins.twin(name).id, twins.twin(name).parameters.rsu.id) == (name, name)
    assert twins.neighbours(name).rsu.uploads == 0


def test_a_request_id_is_echoed_if_it_is_plain_and_replaced_if_not(http):
    assert http.get("/healthz", headers={"X-Request-Id": "mine-1"}).headers["x-request-id"] == "mine-1"
    assert "<" not in http.get("/nothing", headers={"X-Request-Id": "<b>"}).headers["x-request-id"]


@pytest.mark.slow
def test_every_routes_example_succeeds(http):
    """From top to bottom, but for the deletions, which the routes below them would notice."""
    paths = http.get("/openapi.json").json()["paths"]
    routes = [(method, path, operation) for path, methods in paths.items() for method, operation in methods.items()]
    for method, path, operation in sorted(routes, key=lambda route: route[0] == "delete"):
        parameters = [each for each in operation.get("parameters", []) if "examples" in each]
        query = {each["name"]: next(iter(each["examples"].values()))["value"] for each in parameters}
        media_type, content = next(iter(operation.get("requestBody", {}).get("content", {"": {}}).items()))
        body = always(CLOUD) if media_type == "application/octet-stream" else content.get("example")
        sent = {"json": body} if media_type == "application/json" else {"content": body}
        response = http.request(method, path.format(id=query.pop("id", "")), params=query, **sent)
        assert response.is_success, (method, path, response.text)


@pytest.mark.slow
def test_schemathesis_finds_no_server_error_and_no_answer_outside_the_schema(twins, tmp_path):
    checks = "not_a_server_error,response_schema_conformance,content_type_conformance"
    options = f"--checks {checks} --max-examples 15 --seed 1 --phases examples,fuzzing --suppress-health-check all"
    program = Path(sys.executable).with_name("schemathesis")
    command = [program, "run", f"{twins.url}/openapi.json", "--exclude-path", "/events", *options.split()]
    done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stdout[-4000:]
