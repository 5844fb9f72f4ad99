"""A primary hands over to its standby and stays up, so that no broken connection tells of it."""

import itertools
import json
from contextlib import ExitStack, contextmanager, suppress

import httpx
import pytest

from tests.samples import report
from tests.servers import RedisServer, eventually, redis_cluster, service_in_thread
from twin_api import BatchReport, Problem, TwinClient

pytestmark = pytest.mark.slow


@contextmanager
def watched_replicas(redis_url):
    """Two replicas with vehicles at one site, and a third with only a dashboard. Yields a check that all hear all."""
    with ExitStack() as stack:
        *urls, idle_url = (stack.enter_context(service_in_thread(redis_url, "greedy")) for _ in range(3))
        clients = [stack.enter_context(TwinClient(url, timeout_s=30)) for url in urls]
        events = stack.enter_context(httpx.stream("GET", f"{idle_url}/events", timeout=30, trust_env=False))
        digests = (json.loads(line[6:]) for line in events.iter_lines() if line.startswith("data: "))
        seconds = itertools.count()

        def newcomers_are_heard(wave):
            names, shown = [f"{wave}-{number}" for number in range(len(clients))], set()

            def is_heard():
                for twins, name in zip(clients, names, strict=True):
                    twins.batch([BatchReport(name, report(next(seconds)))])
                shown.update(vehicle["id"] for vehicle in next(digests)["vehicles"])
                with suppress(Problem):
                    loads = [twins.neighbours(name) for twins, name in zip(clients, names, strict=True)]
                    heard = {each.id for load in loads if not load.stale for each in load.rsu.neighbours}
                    return heard >= set(names) <= shown

            eventually(is_heard)

        newcomers_are_heard("before")
        yield newcomers_are_heard


def subscriptions(nodes):
    channels = [(node, channel) for node in nodes for channel in node.client.pubsub_shardchannels()]
    return sum(node.client.pubsub_shardnumsub(channel)[0][1] for node, channel in channels)


def test_after_a_clusters_failovers_subscriptions_are_on_the_new_primaries(tmp_path, monkeypatch):
    """A demoted node ends its subscriptions, but takes new ones from a replica that has not yet seen the new layout."""
    monkeypatch.setattr("twin_api.exchange.pubsub._RETRY_S", 0.02)
    with redis_cluster(tmp_path, standbys=True) as nodes, watched_replicas(nodes[0].url) as newcomers_are_heard:
        old, new = nodes[:3], nodes[3:]
        eventually(lambda: subscriptions(old) == 3 * 2 + 2 * 2 + 1)  # Two journals, two sites, and the events.
        for primary, standby in zip(old, new, strict=True):
            standby.client.execute_command("CLUSTER FAILOVER")
            eventually(lambda: primary.client.role()[0] == b"slave")  # noqa: B023
        eventually(lambda: (subscriptions(old), subscriptions(new)) == (0, 11))
        newcomers_are_heard("after")


def test_after_a_lone_servers_failover_subscriptions_follow_its_name(tmp_path_factory):
    folder = tmp_path_factory.mktemp("name")
    (name := folder / "name").symlink_to("old.sock")
    with (
        RedisServer(folder / "old", "--unixsocket", folder / "old.sock") as old,
        RedisServer(folder / "new", "--unixsocket", folder / "new.sock") as new,
        watched_replicas(f"unix://{name}") as newcomers_are_heard,
    ):
        new.client.config_set("repl-diskless-sync-delay", 0)
        old.client.replicaof("127.0.0.1", new.port)
        name.unlink()
        name.symlink_to("new.sock")
        eventually(lambda: not old.client.pubsub_channels())
        newcomers_are_heard("after")
