"""All that the last release stored opens whole."""

import json
import shutil

import httpx
import msgspec
import numpy as np
import pytest

from offloading import Profile, load_policy
from offloading.classic.experience import MEMO, MEMO_VERSION, OWN, OWN_VERSION
from offloading.classic.sample import sample_situation
from tests.compatibility import traffic
from tests.compatibility.record import TRAINING
from tests.compatibility.samples import RECORDED, assert_holds, content, lines
from tests.samples import refusal, report, task
from twin_api import BaseStation, Location, Outcome, Rsu, Task, Telemetry, WhatIf
from twin_api.store import keys
from twin_api.store.history import ATTEMPTS_VERSION
from vehicle_sim import load_experiment


def in_order(export):
    """Twins, and rows of experience by their labels."""
    twins, last = [line for line in export if "id" in line], export[-1]
    return twins, sorted(last["experience"]["rows"]), last["experience"]["names"]


def exported(twins):
    return in_order([json.loads(line) for line in b"".join(twins.export_twins()).splitlines()])


def opened(serve, valkey, through, prefix="", **settings):
    if through == "redis":
        valkey.restore(lines(f"{prefix}redis.jsonl.gz"))
    twins = serve(**traffic.STEADY | settings)
    if through == "import":
        twins.import_twins(content(f"{prefix}export.jsonl.gz"))
    return twins


@pytest.mark.parametrize("through", ["redis", "import"])
def test_twins_and_experience_open_whole(serve, valkey, through):
    twins = opened(serve, valkey, through)
    assert_holds(list(exported(twins)), list(in_order(lines("export.jsonl.gz"))))
    assert [each.id for each in twins.twins(site="edge", near=(51.5, 7.4, 100))] == ["everything, ünïcode & all"]


@pytest.mark.parametrize("through", ["redis", "import"])
def test_twins_in_continuous_time_know_what_that_release_had_learned(serve, valkey, through):
    """A newcomer in slots is told by the stored rows themselves, and one in continuous time by their migration."""
    twins = opened(serve, valkey, through, neighbour_ttl_s=1)
    links = {
        "location": Location(60, 0),
        "rsu": Rsu("continuous-rsu-1", 100, capacity_ghz=30),
        "base_station": BaseStation("continuous-station", snr_db=20, network="continuous"),
    }

    def times_s(name, profile, what):
        twins.set_profile(name, profile)
        twins.report(name, Telemetry(1, **links))
        estimates = twins.what_if(name, WhatIf(what)).decision.estimates
        return [time_s for each in (estimates.mec, estimates.cloud) for time_s in (each.upload_s, each.latency_s)]

    for what, tried in ((Task(size_mb=1.2, kind="detect"), slice(3)), (task(), slice(4))):
        migrated = times_s("continuous", Profile(continuous=True), what)
        assert migrated[tried] == pytest.approx(times_s("fine-slots", Profile(step_s=0.001), what)[tried], rel=0.15)
    twins.clear_experience()
    assert times_s("continuous", Profile(continuous=True), what)[-1] < 0.5 * migrated[-1]
    assert serve().experience().rows == 0


def test_policies_streets_memos_and_what_each_vehicle_has_seen_take_effect_as_they_did(serve, valkey):
    """That release mistook one row of this sample for every absent one, which bent its uploads' estimates."""
    recorded = lines("reopened.jsonl.gz")
    with httpx.Client(base_url=opened(serve, valkey, "redis").url, trust_env=False, timeout=30) as http:
        *answers, learned = [each["answer"] for each in traffic.send(http, [each["request"] for each in recorded])]
    *then, learned_then = [each["answer"] for each in recorded]
    for decision in (each["decision"] for each in then if "decision" in each):
        decision["estimates"] = {"mec": {"latency_s": decision["estimates"]["mec"]["latency_s"]}}
        del decision["probabilities"], decision["give_up_after_s"]
    assert_holds(answers, then)
    assert_holds(learned, {name: learned_then[name] for name in ("outcomes", "places", "servers", "kinds")}, rel=5e-3)
    assert learned["outcomes"] == lines("export.jsonl.gz")[-1]["experience"]["outcomes"] + 12


def test_the_layouts_of_a_memo_and_of_a_vehicles_own_record_change_only_with_their_versions():
    """Compiled code takes truth values in an array, and half floats, as their bits."""
    recorded = json.loads(content("layouts.json").replace(b'"|b1", [', b'"|u1", [').replace(b"<f2", b"<u2"))
    for name, version, layout in (("MEMO", MEMO_VERSION, MEMO), ("OWN", OWN_VERSION, OWN)):
        assert (version == 1) == (json.loads(json.dumps(layout.descr)) == recorded[name]), name


@pytest.mark.parametrize("change", ["a later memo", "a short memo", "a later record", "a short record"])
def test_a_twin_whose_memo_or_own_record_cannot_be_read_is_refused_and_left_alone(serve, valkey, change):
    valkey.restore(lines("redis.jsonl.gz"))
    key = keys.of_twin("slots-5").twin
    last, own = valkey.client.hmget(key, "dd", "e")
    entry, memo, outcome = msgspec.msgpack.decode(last[8:])
    changes = {
        "a later memo": ("dd", last[:8] + msgspec.msgpack.encode((entry, memo, outcome, ATTEMPTS_VERSION + 1))),
        "a short memo": ("dd", last[:8] + msgspec.msgpack.encode((entry, memo[1:], outcome))),
        "a later record": ("j", msgspec.msgpack.encode((OWN_VERSION + 1, 0, 0))),
        "a short record": ("e", own[:-1]),
    }
    valkey.client.hset(key, *changes[change])
    before = valkey.client.hgetall(key)
    assert refusal(serve().report, "slots-5", report(99, outcomes=(Outcome(13, latency_s=1),))) == "unreadable_twin"
    assert valkey.client.hgetall(key) == before


@pytest.mark.parametrize("through", ["redis", "import"])
def test_what_a_tiny_task_spoiled_opens_with_all_that_was_sound(serve, valkey, through):
    twins = opened(serve, valkey, through, "spoiled-")
    (*_, odd), rows, _ = exported(twins)
    _, spoiled, _ = in_order(lines("spoiled-export.jsonl.gz"))
    assert (any(None in row[-1] for row in spoiled), any(None in row[-1] for row in rows)) == (True, False)
    for row, then in zip(rows, spoiled, strict=True):
        assert_holds(row[:4] + row[4][:3] + row[4][4:], then[:4] + then[4][:3] + then[4][4:])
    estimates = odd["history"][0]["decision"]["estimates"]
    assert (estimates["local"]["latency_s"], estimates["mec"], next(twins.history("odd")).number) == (0.5, None, 1)
    twins.report("a", report(2, site="r"))
    assert twins.what_if("a", WhatIf(task())).decision.estimates.mec.samples == 4

    twins.report("odd", report(2, outcomes=(Outcome("t", target="mec", upload_s=0.1, run_s=0.5),)))
    assert twins.import_twins(b"".join(twins.export_twins()), replace=True).imported == 4


@pytest.mark.slow
def test_a_checkpoint_resumes_to_its_policy_file_which_can_be_fine_tuned(roadtwin):
    shutil.copy(RECORDED / "policy.checkpoint", "p.checkpoint")
    roadtwin("train", *TRAINING, "--resume", "--out", "p.onnx")
    now, then = (load_policy(str(path)).rule(sample_situation(16)) for path in ("p.onnx", RECORDED / "policy.onnx"))
    np.testing.assert_allclose(now, then, atol=1e-3)
    roadtwin("train", "--init", RECORDED / "policy.onnx", *TRAINING[2:], "--out", "tuned.onnx")
    assert load_policy("tuned.onnx").metadata["training"]["init"]["name"] == "policy"


def test_a_scenario_file_opens_as_the_scenario_that_it_was_written_from():
    now, then = (load_experiment(each).scenario for each in (RECORDED / "scenario.toml", "perception"))
    assert now.resolved_classes() == then.resolved_classes()
    assert now.model_dump(exclude={"classes", "name"}) == then.model_dump(exclude={"classes", "name"})
