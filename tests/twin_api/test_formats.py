"""Formats 2 and 3 as they were first written, and a twin read back as it was in memory."""

import json

import msgspec
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from msgspec.structs import replace

from offloading import Profile
from offloading.compiled import dtype_of
from offloading.experience.beliefs import Row
from offloading.experience.coverage import USUAL
from offloading.experience.lessons import Lesson
from offloading.experience.memories import Memory
from offloading.model import attempts
from tests.compatibility.samples import assert_holds
from tests.samples import STORED, plain, report, task
from twin_api import (
    Activity,
    Attempt,
    BaseStation,
    Link,
    Location,
    Outcome,
    Queue,
    Rsu,
    Server,
    Task,
    Telemetry,
    Variant,
    WhatIf,
)
from twin_api.store import finder, keys


def lines_of(export):
    return [json.loads(line) for line in export.splitlines()]


def exported(twins):
    return b"".join(twins.export_twins())


@pytest.mark.parametrize("through", ["redis", "import"])
def test_twins_and_experience_of_format_2_open_whole(serve, valkey, through):
    sample = (STORED / "twins-2.jsonl").read_bytes()
    if through == "redis":
        valkey.restore(json.loads((STORED / "redis-2.json").read_text()))
    twins = serve(stale_after_s=1e9)
    if through == "import":
        twins.import_twins(sample)
    (twin, _, experience), (expected_twin, expected) = lines_of(exported(twins)), lines_of(sample)
    assert_holds(twin, expected_twin, rel=0)
    rows, expected_rows = (sorted(each["experience"].pop("rows")) for each in (experience, expected))
    assert (experience, [row[:-1] for row in rows]) == (expected, [row[:-1] for row in expected_rows])
    assert [row[-1] for row in rows] == [pytest.approx(row[-1], rel=1e-4, abs=1e-6) for row in expected_rows]

    *_, oldest = twins.history("van")
    assert twins.decide("van", oldest.task) == oldest.decision
    assert [each.id for each in twins.twins(site="edge-1", near=(51.5, 7.4, 500))] == ["van"]
    assert twins.what_if("van", WhatIf(oldest.task)).decision.estimates.mec.samples > 5
    again = Outcome("extra", target="local", run_s=0.4, task=oldest.task)
    assert twins.report("van", Telemetry(99, outcomes=(again, Outcome(11, latency_s=0.1)))).applied
    assert twins.experience().outcomes == expected["experience"]["outcomes"] + (through == "redis")


@pytest.mark.parametrize("through", ["redis", "import"])
def test_twins_and_experience_of_format_3_open_whole(serve, valkey, through):
    """In Redis, its experience is a snapshot and the lessons since, which also begin the map."""
    sample = (STORED / "twins-3.jsonl").read_bytes()
    if through == "redis":
        valkey.restore(json.loads((STORED / "redis-3.json").read_text()))
    twins = serve(stale_after_s=1e9)
    if through == "import":
        twins.import_twins(sample)
    found, expected = lines_of(exported(twins)), lines_of(sample)
    rows = found[-1]["experience"]["rows"]
    rows[:] = [row for row in rows if row["label"][1] < USUAL]
    assert_holds(found, expected)

    newest, *_, oldest = twins.history("van")
    assert twins.decide("van", oldest.task) == oldest.decision
    assert [each.id for each in twins.twins(site="cell-1")] == ["bus", "van"]
    late = Outcome(newest.task.id, latency_s=0.25)
    last = msgspec.convert(expected[1]["state"]["report"], Telemetry)
    assert twins.report("van", replace(last, time_s=12, outcomes=(late,))).applied
    assert twins.experience().outcomes == expected[-1]["experience"]["outcomes"] + 1


@pytest.mark.parametrize("kind", [attempts.Attempt, Row, Memory, Lesson], ids=lambda kind: kind.__name__)
def test_a_stored_record_keeps_its_layout(kind):
    """A change needs a new version, with a migration."""
    layouts = json.loads((STORED / "layouts-3.json").read_text())
    assert json.loads(json.dumps(dtype_of(kind).descr)) == layouts[kind.__name__]


@pytest.mark.parametrize("history", ["kept", "evicted"])
def test_a_twin_of_format_1_is_found_and_goes_on_in_todays(twins, valkey, history):
    valkey.restore(json.loads((STORED / "redis-1.json").read_text()))
    own = keys.of_twin("car")
    if history == "evicted":
        valkey.client.delete(own.history)
    before = list(twins.history("car"))
    assert ([each.id for each in twins.twins(site="rsu-2")], valkey.client.hget(own.twin, "head")[0]) == (["car"], 1)
    decision = twins.decide("car", task("t-1" if history == "evicted" else "t-2"), telemetry=report(1.6))
    assert (decision.revision, decision.estimates.mec.latency_s) == (6, 0.4)
    assert (valkey.client.hget(own.twin, "head")[0], valkey.client.exists(own.history)) == (3, 0)
    newest, *older = twins.history("car")
    assert (newest.number, older, len(twins.twin("car").parameters.history["arrivals"])) == (2, before, 4)


STEPS = st.fixed_dictionaries(
    {
        "location": st.sampled_from([None, Location(1.1, 2), Location(lat=51.5, lon=7.4), Location(lat=52, lon=7.4)]),
        "trip": st.sampled_from([None, None, 1, "1", "two"]),
        "rsu": st.sampled_from([None, Rsu("a", 10), Rsu("a", 20, rtt_s=0.1), Rsu("b", snr_db=3, capacity_ghz=9)]),
        "base_station": st.sampled_from([None, BaseStation("s", 5), BaseStation(None, rsrp_dbm=-90, network="n")]),
        "battery_j": st.sampled_from([None, 900.0, 800.0]),
        "queue": st.sampled_from(
            [None, Queue(), Queue(2, 3, (task(), Task(None, 1, kind="k", variants=(Variant("v", 0.5),))))]
        ),
        "arrivals": st.integers(0, 2),
        "activity": st.sampled_from([None, Activity("computing", "mec", "a"), Activity("computing", "mec", "b")]),
        "extra": st.sampled_from([None, {"a": 1}]),
        "servers": st.sampled_from(
            [(), (Server("e", "rsu"),), (Server("f", "base_station", 5), Server("e", ("rsu", "base_station")))]
        ),
        "cloud": st.booleans(),
        "links": st.sampled_from([(), (Link("lte", 5, cell="c"),), (Link("wifi"), Link("lte", cell="s", cloud=False))]),
        "attempts": st.sampled_from([None, (), (Attempt("uploading", "cloud", link="lte"),)]),
    }
)


@pytest.mark.slow
def test_whatever_was_left_unwritten_another_replica_reads_the_last_report(serve, valkey):
    writer, reader = serve("local", history_size=5), serve("local")

    @settings(suppress_health_check=list(HealthCheck), max_examples=12)
    @given(
        STEPS,
        st.lists(st.tuples(st.sampled_from([0, 0.2, 0.2, 1, 30]), STEPS, st.integers(1, 3)), min_size=5, max_size=14),
    )
    def check(values, steps):
        valkey.client.flushall()
        time_s, decisions = 0, []
        for number, (later_s, changes, step) in enumerate(steps):
            time_s, values = time_s + later_s, values | dict(list(changes.items())[number % 4 :: step * 2])
            sent = Telemetry(time_s, **values)
            decisions.append(writer.decide("car", task(number), telemetry=sent))
            if decisions[-1].report.applied:
                last = sent
        twin = reader.twin("car")
        known = twin.parameters
        assert (twin.location, known.rsu, known.base_station) == (last.location, last.rsu, last.base_station)
        assert (known.activity, tuple(known.servers), known.extra) == (last.activity, last.servers, last.extra or {})
        assert plain((known.links, known.attempts)) == plain((last.links, last.attempts))
        assert tuple(twin.tasks) == (last.queue or Queue()).tasks
        assert [entry.decision for entry in reader.history("car")] == decisions[:-6:-1]
        for site in ("a", "b", "c", "s", "e", "f"):
            members = valkey.client.zrangebyscore(keys.of_twin("car").finder, *[finder.site_score(site)] * 2)
            assert bool(members) == (site in finder.site_ids(last))
        # The writer decides from its memory, and the reader from Redis. In slots, that does not depend on the moment.
        writer.set_profile("car", Profile())
        theirs = reader.what_if("car", WhatIf(task())).decision.estimates
        assert writer.decide("car", task("last")).estimates == theirs
        assert reader.report("car", replace(last, outcomes=())).reason == "repeated"

    check()
