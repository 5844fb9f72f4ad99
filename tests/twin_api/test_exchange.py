"""Twins on different replicas, in different processes where it matters, sharing through pub/sub."""

import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
import redis

from offloading import Policy, Profile
from tests.samples import report, task
from tests.servers import RedisServer, Replica, eventually, redis_cluster, service_in_thread
from twin_api import Activity, BatchDecide, BatchReport, Problem, Queue, Rsu, TwinClient, WhatIf

UPLOADING = Activity("uploading", "mec")


def crowd(count, time_s=1.0, **changes):
    return [
        BatchReport(f"other-{number}", report(time_s, **{"activity": UPLOADING} | changes)) for number in range(count)
    ]


def uploads_seen(twins, name="car"):
    return twins.neighbours(name).rsu.uploads


@pytest.fixture(params=["valkey", "redis-server", "cluster"])
def redis_url(request, tmp_path, program):
    if request.param == "cluster":
        with redis_cluster(tmp_path) as nodes:
            yield nodes[0].url
    else:
        with RedisServer(
            tmp_path / "store", binary=program("redis-server") if request.param == "redis-server" else None
        ) as server:
            yield server.url


@pytest.mark.slow
def test_two_processes_share_load_twins_and_writes(redis_url, tmp_path):
    flags = ("--redis-url", redis_url, "--stale-after-s", 600, "--neighbour-ttl-s", 600, "--redis-timeout-s", 10)
    with Replica(tmp_path, *flags) as first, Replica(tmp_path, *flags) as second:
        one, other = first.client, second.client
        other.report("car", report())
        alone = other.what_if("car", WhatIf(task()))
        one.batch(crowd(8))
        eventually(lambda: uploads_seen(other) == 8)
        crowded = other.what_if("car", WhatIf(task()))
        assert crowded.observation["load"] != alone.observation["load"]
        assert (alone.decision.target, other.decide("car", task()).target) == ("mec", "cloud")
        eventually(lambda: "cloud" in {each.last_decision for each in one.neighbours("other-0").rsu.neighbours})

        def decide(number):
            return (one, other)[number % 2].decide("car", task(f"at-once-{number}")).revision

        with ThreadPoolExecutor(8) as pool:
            assert sorted(pool.map(decide, range(80))) == list(range(3, 83))
        assert len(list(one.history("car"))) == 81
        assert len(list(one.twins())) == 9
        assert [replica.stop(signal.SIGTERM) for replica in (first, second)] == [0, 0]


def test_a_replica_that_joins_a_site_late_learns_its_load(serve):
    one, other = serve(neighbour_ttl_s=600), serve(neighbour_ttl_s=600)
    one.batch(crowd(8))
    other.report("car", report())
    eventually(lambda: uploads_seen(other) == 8)


def test_load_follows_a_twin_that_moves_on_finishes_or_is_deleted(serve):
    one, other = serve(neighbour_ttl_s=600), serve(neighbour_ttl_s=600)
    other.report("car", report())

    def load_becomes(*counts):
        eventually(
            lambda: ((site := other.neighbours("car").rsu).vehicles, site.waiting, site.uploads, site.jobs) == counts
        )

    one.batch(crowd(2, activity=Activity("idle"), queue=Queue(1, 1)))
    load_becomes(2, 2, 0, 0)
    one.batch(crowd(2, 2, site="next", activity=Activity("computing", "mec", site="rsu-2")))
    load_becomes(0, 0, 0, 2)
    one.delete("other-0")
    load_becomes(0, 0, 0, 1)
    one.report("other-1", report(3, activity=Activity("offline")))
    load_becomes(0, 0, 0, 0)


def test_a_batchs_decisions_see_all_its_reports_though_those_are_written_first(serve):
    seen = []
    twins = serve(Policy("watching", "1", lambda batch: seen.extend(batch.load.rsu_uploads) or [0] * len(batch)))
    for time_s, count in ((1, 40), (2, 60)):
        results = twins.batch(
            [*crowd(count, time_s), BatchReport("car", report(time_s))], [BatchDecide(task(time_s), id="car")]
        )
        assert {each.status for each in (*results.reports, *results.decisions)} == {200}
    assert (seen, twins.twin("other-0").revision) == (pytest.approx([40, 60], rel=0.2), 2)


@pytest.mark.slow
def test_a_report_that_is_not_renewed_expires(serve):
    twins = serve(neighbour_ttl_s=1.5)
    twins.batch([*crowd(3), BatchReport("car", report())])
    assert uploads_seen(twins) == 3
    eventually(lambda: uploads_seen(twins) == 0)


def test_one_wild_report_counts_as_one_vehicle_and_is_outvoted(twins):
    def capacity_learned(name):
        twins.report(name, report(rsu=Rsu("rsu-2", 120)))
        return twins.twin(name).parameters.history["capacity_ghz"]

    twins.report("wild", report(rsu=Rsu("rsu-2", 1e7, capacity_ghz=1e-9), queue=Queue(10**9, 1e12), activity=UPLOADING))
    assert capacity_learned("early") == [30]
    twins.batch(crowd(2, rsu=Rsu("rsu-2", 100, capacity_ghz=44), activity=None))
    assert capacity_learned("car") == [44]
    assert (uploads_seen(twins), twins.decide("car", task()).target) == (1, "mec")


def test_of_two_replicas_that_hold_one_etag_only_one_wins(serve):
    replicas = serve(), serve()
    replicas[0].report("car", report())
    etag = replicas[0].etag("car")

    def replace(number):
        try:
            return replicas[number % 2].set_profile("car", Profile(cpu_ghz=20 + number), if_match=etag).compute.cpu_ghz
        except Problem as refused:
            return refused.document.code

    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(replace, range(8)))
    assert results.count("profile_changed") == 7
    assert replicas[1].twin("car").compute.cpu_ghz in results


def test_services_on_different_databases_do_not_hear_each_other(serve, valkey):
    serve().batch(crowd(3))
    with service_in_thread(f"{valkey.url}/1") as url, TwinClient(url) as apart:
        apart.report("car", report())
        assert uploads_seen(apart) == 0


@pytest.mark.slow
def test_a_replica_that_cannot_subscribe_decides_safely_and_then_recovers(serve, valkey):
    twins, other = serve(stale_after_s=600), serve(neighbour_ttl_s=600)
    twins.report("car", report())
    valkey.client.execute_command("ACL SETUSER default -subscribe")
    try:
        valkey.client.client_kill_filter(_type="pubsub")
        eventually(lambda: twins.neighbours("car").stale)
        decision = twins.decide("car", task())
        assert (decision.target, decision.degraded) == ("local", "stale_neighbours")
    finally:
        valkey.client.execute_command("ACL SETUSER default +@all")
    seconds = iter(range(2, 10**6))
    eventually(lambda: other.batch(crowd(2, next(seconds))) and uploads_seen(twins) == 2)
    assert twins.decide("car", task("t-2")).degraded is None


@pytest.mark.slow
def test_in_a_cluster_a_replica_subscribes_to_its_own_sites_on_their_shards_and_follows_a_moved_slot(tmp_path):
    with (
        redis_cluster(tmp_path) as nodes,
        service_in_thread(nodes[0].url) as one_url,
        service_in_thread(nodes[1].url) as other_url,
    ):
        one, other = TwinClient(one_url), TwinClient(other_url)
        one.batch([BatchReport(f"far-{number}", report(site=f"far-{number}")) for number in range(30)])
        other.report("car", report())

        def subscribers():
            return [
                {c: node.client.pubsub_shardnumsub(c)[0][1] for c in node.client.pubsub_shardchannels()}
                for node in nodes
            ]

        eventually(lambda: sum(sum(each.values()) for each in subscribers()) == 30 + 1 + 2 + 2 * 2)
        assert all(subscribers())
        assert all(node.client.dbsize() and not node.client.pubsub_channels() for node in nodes)

        channel = b"roadtwin:0:rsu:rsu-2"
        source = next(node for node, held in zip(nodes, subscribers(), strict=True) if channel in held)
        target = next(node for node in nodes if node is not source)
        slot, target_id = redis.crc.key_slot(channel), target.client.execute_command("CLUSTER MYID")
        for node in (target, *(each for each in nodes if each is not target)):
            node.client.execute_command("CLUSTER SETSLOT", slot, "NODE", target_id)
        target.client.execute_command("CLUSTER BUMPEPOCH")
        seconds = iter(range(2, 10**6))
        eventually(lambda: one.batch(crowd(2, next(seconds))) and uploads_seen(other) == 2)
