"""Both releases' clients, fleets, vehicles and workers, in processes of their own, with today's code."""

import json
import time
from pathlib import Path

import msgspec
import numpy as np
import pytest

from offloading import Profile
from onboard import Vehicle
from tests.compatibility import traffic
from tests.compatibility.record import routes_of
from tests.compatibility.samples import lines
from tests.onboard.rig import Listening, worker_in_thread
from tests.released import RELEASES, SECOND
from tests.samples import ROOT, SECRET, always, refusal, report, task
from tests.servers import ROADTWIN, Replica, eventually, free_port
from twin_api import Outcome, messages
from twin_api.replica.auth import authenticate
from vehicle_sim import evaluate, load_experiment

pytestmark = pytest.mark.slow

PROGRAMS = Path(__file__).parent / "programs"


def fields_in(value, kind):
    """The (message, field) pairs that a body gives. With `...` for the body, all that it could."""
    info = msgspec.inspect
    match kind:
        case info.StructType() if value is not None:
            for field in kind.fields:
                if (given := ... if value is ... else value.get(field.name)) is not None:
                    yield kind.cls.__name__, field.name
                    yield from fields_in(given, field.type)
        case info.UnionType():
            yield from (pair for each in kind.types for pair in fields_in(value, each))
        case info.Metadata():
            yield from fields_in(value, kind.type)
        case info.VarTupleType():
            yield from (pair for item in ([...] if value is ... else value) for pair in fields_in(item, kind.item_type))


def test_the_twins_that_released_clients_read_use_every_field():
    request = msgspec.inspect.type_info(messages.DecideRequest)
    bodies = [body if "decide" in path else {"telemetry": body} for _, path, body in traffic.every_field()]
    assert {pair for body in bodies for pair in fields_in(body, request)} == set(fields_in(..., request))
    assert Profile(**traffic.PROFILE).model_dump() == traffic.PROFILE


@pytest.mark.parametrize("commit", RELEASES)
def test_a_released_client_uses_every_route_on_twins_that_use_every_field(twins, http, python, commit, tmp_path):
    traffic.send(http, traffic.every_field())
    (tmp_path / "policy.onnx").write_bytes(always(1))
    seen = json.loads(python(commit, PROGRAMS / "client.py", twins.url, tmp_path / "policy.onnx"))
    assert seen["decisions"] == {"unreported": 0} | dict.fromkeys(traffic.REPORTS, 6)
    assert seen["rsus"]["first-fields"] == traffic.REPORTS["first-fields"]["rsu"]
    assert (seen["imported"], seen["policies"]) == (len(seen["decisions"]), ["always-1", "a3c"])
    name = "everything, ünïcode & all"
    assert (seen["rsus"][name] == traffic.REPORTS[name]["rsu"]) == (commit == SECOND)


@pytest.mark.parametrize("commit", RELEASES)
def test_a_released_fleet_scores_against_todays_service_what_the_simulator_does(serve, python, commit):
    twins, world = serve("a3c-1"), ("--scenario", "paper", "--vehicles", 10, "--slots", 30, "--seeds", 1)
    printed = python(commit, *ROADTWIN[1:], "fleet", "--url", twins.url, "--lockstep", "--json", *world)
    (live,) = json.loads(printed)["results"]
    simulated = evaluate("a3c-1", load_experiment("paper", {"road.vehicles": 10}, slots=30), [1])
    assert live["score"] == pytest.approx(simulated.score, rel=0.02)
    assert any(entry.outcome for entry in twins.history("car-0"))
    assert "continuous" not in twins.twin("car-0").parameters.profile


def test_todays_replica_takes_over_from_a_released_one_which_then_leaves_the_twin_alone(
    twins, valkey, release, tmp_path
):
    with Replica(tmp_path, "--redis-url", valkey.url, "--redis-timeout-s", 10, **release(SECOND)) as old:
        decisions = []
        for number in range(12):  # A block is sealed, and one outcome comes to the replica that did not decide.
            outcomes, replica = (
                (Outcome(number - 1, latency_s=0.3),) * (number > 0),
                old.client if number < 6 else twins,
            )
            decisions.append(replica.decide("car", task(number), telemetry=report(number, outcomes=outcomes)))
        assert [entry.decision for entry in twins.history("car")] == decisions[::-1]
        eventually(lambda: (twins.experience().outcomes, old.client.experience().outcomes) == (11, 6))
        assert refusal(old.client.report, "car", report(99)) == "unreadable_twin"
        assert twins.twin("car").parameters.time_s == 11


@pytest.mark.parametrize("commit", RELEASES)
def test_a_released_token_is_accepted(python, commit):
    token = python(commit, *ROADTWIN[1:], "token", "--twin", "car", "--secret", SECRET)
    assert authenticate(SECRET, f"Bearer {token}")[:2] == ("vehicle", "car")


def test_a_released_vehicle_offloads_to_todays_worker_on_todays_advice(twins, python):
    with worker_in_thread({"shift": lambda frame, by: {"ran": "edge", "frame": (frame + by).tolist()}}) as edge:
        result = json.loads(python(SECOND, PROGRAMS / "vehicle.py", twins.url, edge))
    assert result == {"ran": "edge", "frame": [[2, 3], [4, 5]]}
    assert "edge" in {entry.outcome.server for entry in twins.history("car") if entry.outcome}


def test_todays_vehicle_offloads_to_a_released_worker(twins, release, tmp_path):
    def in_the_car(frame, by):
        time.sleep(0.06)
        return "car"

    (tmp_path / "served.py").write_text("def shift(frame, by):\n    return frame + by, b'edge'")
    port = free_port()
    command = [*ROADTWIN, "worker", "--port", port, f"{tmp_path}/served.py:shift"]
    with (
        Listening(command, port, "/v2/health/ready", tmp_path / "log", **release(SECOND)) as edge,
        Vehicle("car", twins=twins.url, servers={"edge": edge.url}) as car,
    ):
        shift = car.offloadable(in_the_car, name="shift", deadline_s=0.3)
        frame, ran = eventually(lambda: (result := shift(np.eye(2, dtype=np.float32), by=2)) != "car" and result)
        assert [shift({"a": frame}, by=2) for _ in range(3)] == ["car"] * 3  # It knows no trees.
    assert "failed" not in {attempt.status for call in car.recent_calls() for attempt in call.attempts}
    assert (frame.dtype, frame.tolist(), ran) == (np.float32, [[3, 2], [2, 3]], b"edge")


def test_every_released_route_and_query_parameter_is_still_there(http):
    now = routes_of(http.get("/openapi.json").json())
    assert [each for each in lines("routes.jsonl") if each not in now] == []


@pytest.mark.parametrize("commit", RELEASES)
def test_every_released_name_argument_and_flag_is_still_there(python, commit):
    then, now = (json.loads(python(each, PROGRAMS / "surface.py")) for each in (commit, None))
    assert (Path(now.pop("code")), Path(then.pop("code")) != ROOT, len(then) > 200) == (ROOT, True, True)
    assert [name for name, parts in then.items() if name not in now or now[name][: len(parts)] != parts] == []
