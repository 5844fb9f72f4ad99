"""Kill replicas, Redis and a cluster's primaries under load, and check every acknowledged write afterwards.

Exits with 1 if the kills lost anything, or if the control, which must lose writes, did not.
"""

import argparse
import os
import random
import signal
import sys
import tempfile
import time
from collections import Counter
from contextlib import ExitStack, contextmanager, suppress
from functools import partial
from pathlib import Path

import redis

from benchmarks.witnesses import HISTORY_SIZE, PATIENCE_S, Witnesses
from tests.servers import RedisServer, Replica, eventually, redis_cluster

CONTROL_KILLS = 3
NODE_TIMEOUT_MS = 2000
LAG_S = 0.5


@contextmanager
def under_load(folder, redis_url):
    """Two replicas, and the witnesses that write to them."""
    with ExitStack() as stack:
        flags = ("--redis-url", redis_url, "--history-size", HISTORY_SIZE)
        replicas = [stack.enter_context(Replica(folder, *flags)) for _ in range(2)]
        yield replicas, Witnesses([replica.url for replica in replicas])


def kill(process):
    """With its children, such as the one that rewrites Redis's log."""
    os.killpg(process.process.pid, signal.SIGKILL)
    process.process.wait()


def kills(folder, count, rng, logged=True):
    """Every other kill is of Redis, and half of those come just after it has begun to rewrite its log."""
    victims = Counter()
    with (
        RedisServer(folder / "store", "--appendonly", "yes" if logged else "no") as store,
        under_load(folder, store.url) as (replicas, witnesses),
    ):
        with witnesses.writing():
            for number in range(count):
                witnesses.wait_until_all_are_served()
                time.sleep(rng.uniform(0, 0.3))
                victim, kind = (rng.choice(replicas), "replica") if logged and number % 2 else (store, "Redis")
                if logged and number % 4 == 0:
                    store.client.bgrewriteaof()
                    time.sleep(rng.uniform(0, 0.02))
                    kind = "Redis, rewriting" if store.client.info("persistence")["aof_rewrite_in_progress"] else kind
                kill(victim)
                victims[kind] += 1
                victim.start()
            witnesses.wait_until_all_are_served()
        return {"kills": dict(victims), **audit(replicas, witnesses)}


def failovers(folder, count, rng, lag_s=0.0):
    """Kill a primary, wait until its standby serves, and bring it back as the standby.

    With `lag_s`, the standby hears nothing for that long before the kill, as behind a slow link.
    """
    options = ("--cluster-node-timeout", NODE_TIMEOUT_MS, "--cluster-require-full-coverage", "no")
    options += ("--cluster-replica-validity-factor", 0)
    with (
        redis_cluster(folder, options=options, standbys=True) as nodes,
        under_load(folder, nodes[0].url) as (replicas, witnesses),
    ):
        with witnesses.writing():
            for _ in range(count):
                witnesses.wait_until_all_are_served()
                shard = rng.randrange(3)
                primary, standby = eventually(partial(in_step, nodes[shard], nodes[shard + 3]), PATIENCE_S)
                time.sleep(rng.uniform(1, 1.3))  # The other nodes must have heard of the standby, to vote for it.
                if lag_s:
                    standby.process.send_signal(signal.SIGSTOP)
                    primary.client.client_kill_filter(_type="replica")
                    time.sleep(lag_s)
                kill(primary)
                standby.process.send_signal(signal.SIGCONT)
                eventually(lambda standby=standby: standby.client.info("replication")["role"] == "master", PATIENCE_S)
                witnesses.wait_until_all_are_served()
                primary.start()
            witnesses.wait_until_all_are_served()
        return {"failovers": count, **audit(replicas, witnesses)}


def in_step(*pair):
    """The primary and the standby, once the one follows the other."""
    with suppress(redis.RedisError):
        for primary, standby in (pair, pair[::-1]):
            if standby.client.info("replication").get("master_link_status") == "up":
                return primary, standby
    return None


def audit(replicas, witnesses):
    kill(replicas[-1])  # So that the histories come from Redis, and not from a cache.
    replicas[-1].start()
    return witnesses.audit()


def harm(figures):
    return sum(
        figures[name] for name in ("decisions lost", "decisions changed", "decisions made twice", "reports lost")
    )


def run(title, trial, count, seed):
    if not count:
        return None
    with tempfile.TemporaryDirectory() as folder:
        figures = trial(Path(folder), count, random.Random(seed))
    print(title, *(f"  {name}: {value}" for name, value in figures.items()), sep="\n", flush=True)
    return harm(figures)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--kills", type=int, default=200)
    parser.add_argument("--failovers", type=int, default=20, help="in step, and half as many with a lagging standby")
    parser.add_argument("--seed", type=int, default=1)
    chosen = parser.parse_args()
    control = run("Control: a Redis with no log", partial(kills, logged=False), CONTROL_KILLS, chosen.seed)
    lost = run("Kills", kills, chosen.kills, chosen.seed)
    run("Failovers", failovers, chosen.failovers, chosen.seed)
    lagging = partial(failovers, lag_s=LAG_S)
    run(f"Failovers to a standby {LAG_S:g} s behind", lagging, chosen.failovers // 2, chosen.seed)
    sys.exit(1 if lost or not control else 0)


if __name__ == "__main__":
    main()
