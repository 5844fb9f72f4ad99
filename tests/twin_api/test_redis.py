"""Real servers that are full, read-only, half-migrated, partly dead or wrongly named. docs/redis.md says what holds."""

import re
import signal
import subprocess
from contextlib import contextmanager

import httpx
import pytest
from redis.crc import key_slot

from offloading import InputError
from tests.samples import ROOT, metric, refusal, report, task
from tests.servers import Process, RedisServer, eventually, free_port, redis_cluster, service_in_thread
from twin_api import BatchDecide, BatchReport, Outcome, TwinClient
from twin_api.store import keys
from twin_api.store.address import access_from

NAMES = [f"car-{number}" for number in range(60)]


@contextmanager
def client_of(redis_url, **settings):
    with service_in_thread(redis_url, "greedy", **settings) as url, TwinClient(url, timeout_s=30) as client:
        yield client


@contextmanager
def changed(server, change, back):
    server.client.execute_command(*change.split())
    try:
        yield
    finally:
        server.client.execute_command(*back.split(" "))


def readiness(twins):
    return httpx.get(f"{twins.url}/readyz", trust_env=False, timeout=30).json()


def failing(twins, second, names=NAMES):
    """The twins whose report or decision is refused, with the codes."""
    reports = [BatchReport(name, report(second)) for name in names]
    results = twins.batch(reports, [BatchDecide(task(f"t-{second}"), id=name) for name in names])
    return {each.id: each.problem.code for each in (*results.reports, *results.decisions) if each.problem}


@pytest.mark.slow
@pytest.mark.parametrize("server", ["valkey", "redis-server"])
def test_a_full_redis_takes_no_more_but_can_be_read_exported_and_emptied(tmp_path, program, server):
    with (
        RedisServer(tmp_path, binary=None if server == "valkey" else program(server)) as store,
        client_of(store.url) as twins,
    ):
        first = twins.decide("old", task(), telemetry=report())
        twins.report("other", report())
        store.client.config_set("maxmemory", 1)
        assert failing(twins, 2, ["old", "new"]) == {"old": "store_full", "new": "store_full"}
        assert (twins.twin("old").revision, twins.decide("old", task())) == (2, first)
        assert b"".join(twins.export_twins()).count(b"\n") == 2
        assert readiness(twins) == {"status": "ready", "warnings": ["store_full"]}
        twins.delete("other")
        twins.clear_experience()
        assert [each.id for each in twins.twins()] == ["old"]
        store.client.config_set("maxmemory", 0)
        assert not failing(twins, 3, ["old", "new"])


def test_a_twin_that_cannot_be_read_fails_alone_breaks_an_export_and_can_be_deleted(twins, valkey):
    assert not failing(twins, 1, NAMES[:4])
    valkey.client.set(keys.of_twin("car-0").twin, "something else")
    valkey.client.hset(keys.of_twin("car-1").twin, "head", b"\x02 damaged")
    assert failing(twins, 2, NAMES[:4]) == {"car-0": "unreadable_twin", "car-1": "unreadable_twin"}
    with pytest.warns(UserWarning, match="not listed"):
        assert [each.id for each in twins.twins()] == NAMES[2:4]
    with pytest.raises(Exception, match=r"unreadable_twin|no usable answer"):
        list(twins.export_twins())
    for name in NAMES[:2]:
        twins.delete(name)
    assert not failing(twins, 3, NAMES[:4])


def test_a_fault_of_the_services_own_fails_only_the_twin_that_meets_it(twins, monkeypatch):
    from twin_api.deciding.batches import Batching

    question = Batching._question
    monkeypatch.setattr(Batching, "_question", lambda self, asked: [question(self, asked)][asked.twin.id == "car-1"])
    assert failing(twins, 1, NAMES[:3]) == {"car-1": "internal_error"}
    assert [(each.id, each.revision) for each in twins.twins()] == [("car-0", 2), ("car-2", 2)]


def test_a_refused_publish_fails_no_decision(twins, valkey):
    with changed(valkey, "ACL SETUSER default -publish", "ACL SETUSER default +@all"):
        assert twins.decide("car", task(), telemetry=report()).degraded is None
        assert (twins.is_ready(), metric(twins, "roadtwin_unpublished_total") > 0) == (True, True)


def test_a_read_only_redis_is_not_ready_but_can_be_read(twins, valkey):
    twins.report("car", report())
    with changed(valkey, f"REPLICAOF 127.0.0.1 {free_port()}", "REPLICAOF NO ONE"):
        assert "READONLY" in readiness(twins)["detail"]
        assert (refusal(twins.report, "car", report(2)), twins.twin("car").revision) == ("store_unavailable", 1)
    assert (twins.is_ready(), twins.report("car", report(2)).applied) == (True, True)


@pytest.mark.slow
def test_an_evicting_redis_is_warned_of_and_an_export_has_every_twin_that_is_left(tmp_path, roadtwin, caplog):
    with (
        RedisServer(tmp_path / "store", "--maxmemory-policy", "allkeys-random") as store,
        client_of(store.url) as twins,
    ):
        names = [f"car-{number}" for number in range(300)]
        assert not failing(twins, 1, names)
        assert (readiness(twins)["warnings"], "may evict" in caplog.text) == (["store_evicts"], True)
        store.client.config_set("maxmemory", store.client.info()["used_memory"] - 700_000)
        eventually(lambda: store.client.info()["evicted_keys"] > 100)
        store.client.config_set("maxmemory", 0)
        with pytest.warns(UserWarning, match="twins may be missing"):
            exported = b"".join(twins.export_twins())
        assert 0 < exported.count(b"\n") == len(store.client.keys(keys.EVERY_TWIN)) < len(names)
        assert not failing(twins, 2, names)


@pytest.mark.slow
def test_in_a_cluster_only_the_twins_of_a_moving_slot_or_a_dead_shard_suffer(tmp_path):
    with (
        redis_cluster(tmp_path, options=("--cluster-require-full-coverage", "no")) as nodes,
        client_of(nodes[0].url, redis_timeout_s=2) as twins,
    ):
        mates = [name for name in map("mate-{}".format, range(2000)) if keys.bucket_of(name) == keys.bucket_of("car-0")]
        names = NAMES + mates[:3]
        assert not failing(twins, 1, names)

        def holder(name):
            return next(node for node in nodes if keys.of_twin(name).twin in node.client.keys("*"))

        source, slot = holder("car-0"), key_slot(keys.of_twin("car-0").twin)
        target = next(node for node in nodes if node is not source)
        source_id, target_id = (node.client.execute_command("CLUSTER MYID") for node in (source, target))
        target.client.execute_command("CLUSTER SETSLOT", slot, "IMPORTING", source_id)
        source.client.execute_command("CLUSTER SETSLOT", slot, "MIGRATING", target_id)
        source.client.migrate("127.0.0.1", target.port, [keys.of_twin("car-0").twin], 0, 5000)
        assert failing(twins, 2, names).keys() <= {"car-0"}
        assert twins.twin("car-0").revision >= 2
        rest = source.client.execute_command("CLUSTER GETKEYSINSLOT", slot, 100)
        source.client.migrate("127.0.0.1", target.port, rest, 0, 5000)
        for node in (target, *(each for each in nodes if each is not target)):
            node.client.execute_command("CLUSTER SETSLOT", slot, "NODE", target_id)
        assert not failing(twins, 3, names)

        lost = {keys.id_in(key) for key in nodes[0].client.keys(keys.EVERY_TWIN)}
        nodes[0].stop(signal.SIGKILL)
        assert failing(twins, 4, names) == dict.fromkeys(lost, "store_unavailable")
        assert (len(lost) > 5, readiness(twins)["warnings"]) == (True, ["shard_unavailable"])
        with pytest.warns(UserWarning, match="shard is away"):
            assert {each.id for each in twins.twins()} == set(names) - lost
        assert refusal(list, twins.export_twins()) == "store_unavailable"


@pytest.mark.slow
@pytest.mark.parametrize("server", ["valkey", "redis-server"])
def test_the_documented_rights_are_enough(tmp_path, program, server):
    rights = re.search(r"ACL SETUSER roadtwin on >PASSWORD (.*?)```", (ROOT / "docs/redis.md").read_text(), re.DOTALL)[
        1
    ]
    with RedisServer(tmp_path, binary=None if server == "valkey" else program(server)) as store:
        store.client.execute_command("ACL SETUSER roadtwin on >secret", *rights.split())
        url = store.url.replace("//", "//roadtwin:secret@") + "/2"
        with client_of(url, expire_after_s=600) as one, client_of(url) as other:
            for second in range(12):
                assert not failing(one, second, NAMES[:2])
            other.report("car-0", report(12, outcomes=(Outcome("t-0", latency_s=1),)))
            eventually(lambda: one.experience().outcomes)
            assert one.import_twins(b"".join(one.export_twins()), replace=True).imported == 2
            assert [each.id for each in one.twins(site="rsu-2")] == NAMES[:2]
            one.delete("car-0")
            one.clear_experience()
            assert (one.is_ready(), store.client.acl_log()) == (True, [])
            store.client.execute_command("ACL SETUSER roadtwin -info")
            with client_of(url) as blind:
                assert (blind.is_ready(), failing(blind, 13, NAMES[:2])) == (True, {})
        with client_of(url.replace("secret", "wrong")) as refused:
            assert "WRONGPASS" in readiness(refused)["detail"]


@pytest.mark.slow
def test_a_sentinel_is_named_as_the_cause(tmp_path, program):
    port, settings = free_port(), tmp_path / "sentinel.conf"
    settings.write_text(f"bind 127.0.0.1\nport {port}\ndir {tmp_path}\n")
    with (
        Process([program("redis-server"), settings, "--sentinel"], tmp_path / "log"),
        client_of(f"redis://127.0.0.1:{port}") as twins,
    ):
        eventually(lambda: "it is a Sentinel" in readiness(twins)["detail"])


@pytest.mark.slow
def test_tls_is_spoken_and_the_certificate_checked(tmp_path, program):
    certificate, key, port = tmp_path / "certificate.pem", tmp_path / "key.pem", free_port()
    request = "req -x509 -newkey rsa:2048 -nodes -subj /CN=test -addext subjectAltName=IP:127.0.0.1"
    subprocess.run(
        [program("openssl"), *request.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True
    )
    tls = ("--tls-port", port, "--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no")
    with RedisServer(tmp_path, *tls, binary=program("redis-server")):
        with client_of(f"rediss://127.0.0.1:{port}?ssl_ca_certs={certificate}") as twins:
            assert twins.decide("car", task(), telemetry=report()).degraded is None
        with client_of(f"rediss://127.0.0.1:{port}") as twins:
            assert "certificate verify failed" in readiness(twins)["detail"]


@pytest.mark.parametrize(
    ("url", "cause"),
    [
        ("redis+sentinel://:hunter2@127.0.0.1/primary", "does not follow Sentinel"),
        ("redis://:hunter2@127.0.0.1?sockt_timeout=1", "no option 'sockt_timeout'"),
        ("redis://:hunter2@127.0.0.1?db=one", "'db'"),
        ("redis://:hunter2@127.0.0.1/one", "number of a database"),
        ("redis://user:hunter2/x@127.0.0.1", "port"),
        ("rediss://:hunter2@127.0.0.1?ssl_cert_reqs=sure", "sure"),
        ("rediss://:hunter2@127.0.0.1?ssl_ca_certs=nowhere.pem", "certificate"),
        ("127.0.0.1:6379", "redis://"),
    ],
)
def test_a_wrong_url_gets_its_cause_and_keeps_its_password(url, cause):
    with pytest.raises(InputError, match=cause) as caught:
        access_from(url)
    assert "hunter2" not in str(caught.value)
