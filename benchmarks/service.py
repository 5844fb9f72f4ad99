"""The twin service on one core, with persistence and learning on, beside its baselines.

Valkey and the load share another core. A shared machine's speed drifts, so the two sides of each ratio take short
turns, and the median pair counts.
"""

import argparse
import itertools
import os
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import httpx
import numpy as np
import redis

from benchmarks import load
from benchmarks.other_clients import CLIENTS
from offloading import Profile
from tests import released
from tests.servers import RedisServer, Replica, redis_cluster

CONNECTIONS = 64
BATCH_CONNECTIONS = 4
QUARTER_SLOT_MS = 50
LATENCY_SECONDS = 30


@contextmanager
def twin_service(folder, cluster=False, **options):
    """Yields a replica on a core of its own, and a client of its store.

    The decide route is measured without reports, so none may go stale.
    """
    load.pin(0, -1)
    with redis_cluster(folder) if cluster else RedisServer(folder) as store:
        url = store[0].url if cluster else store.url
        with Replica(folder, "--redis-url", url, "--stale-after-s", 3600, "--redis-timeout-s", 5, **options) as replica:
            load.pin(replica.process.pid, 0)
            yield replica, redis.RedisCluster.from_url(url) if cluster else store.client


@contextmanager
def open_dashboard(url):
    """The requests that the page makes: the event stream, and a selected twin once a second."""
    stop = threading.Event()

    def watch():
        with (
            httpx.Client(base_url=url, trust_env=False, timeout=30) as client,
            client.stream("GET", "/events") as stream,
        ):
            asked_at = 0
            for _ in stream.iter_bytes():
                if stop.is_set():
                    return
                if time.monotonic() - asked_at >= 1:
                    asked_at = time.monotonic()
                    for rest in ("", "/neighbours", "/history?limit=5"):
                        client.get(f"/twin/car-0-7{rest}").raise_for_status()

    watcher = threading.Thread(target=watch)
    watcher.start()
    time.sleep(1)
    yield
    stop.set()
    watcher.join()
    time.sleep(1)


class Bench:
    def __init__(self, service, batches, folder, seconds, profile=None):
        (self.replica, self.store), self.folder, self.seconds = service, folder, seconds
        self.batches, self.decides = batches, load.decides().of(batches.count * load.BATCH_VEHICLES)
        load.fill(self.replica.url, self.store, batches, profile or Profile())

    def decisions_per_s(self):
        return self._confirmed(self.decides, CONNECTIONS, "roadtwin_decisions_total", 1)

    def reports_per_s(self):
        return self._confirmed(self.batches, BATCH_CONNECTIONS, "roadtwin_reports_total", load.BATCH_VEHICLES)

    def watched(self, rate):
        with open_dashboard(self.replica.url):
            return rate()

    def latency(self, title, requests, per_s, seconds=LATENCY_SECONDS, most_p99_ms=np.inf):
        """Print p50 and p99 at a steady rate, and return p99. CPU time that the host takes away lengthens both."""
        before, rewrites = load.cpu_ticks(), -self.store.info()["aof_rewrites"]
        p50, p99 = np.percentile(load.on_schedule(self.replica.url, requests, per_s, seconds, most_p99_ms), (50, 99))
        stolen, ticks = load.cpu_ticks() - before
        rewrites += self.store.info()["aof_rewrites"]
        beside = f"with {rewrites} rewrites of the log and {stolen / ticks:.0%} of the CPU stolen"
        print(f"{title}: p50 {p50:.1f} ms, p99 {p99:.1f} ms, {beside}", flush=True)
        return p99

    def print_cost_of_a_report(self, title):
        """Valkey's CPU and the bytes that it is sent, and what comes with each report."""

        def used():
            info, names = self.store.info(), ("reports", "decisions", "learned")
            counts = [load.counter(self.replica.url, f"roadtwin_{name}_total") for name in names]
            return np.array(
                [*counts, 1e6 * (info["used_cpu_sys"] + info["used_cpu_user"]), info["total_net_input_bytes"]]
            )

        before = used()
        self.reports_per_s()
        reports, *amounts = used() - before
        decisions, learned, cpu_us, sent = np.array(amounts) / reports
        print(f"{title}: a report takes {cpu_us:.0f} us of Valkey and sends it {sent:.0f} bytes,", end=" ")
        print(f"with {decisions:.2f} decisions and {learned:.2f} outcomes learned from", flush=True)

    def _confirmed(self, requests, connections, metric, each):
        """wrk's rate, once the service's own counters show that the work was new and none of it degraded."""
        url, before = self.replica.url, load.counter(self.replica.url, metric)
        rate = each * load.flat_out(url, requests, connections, self.seconds, self.folder)
        assert load.counter(url, metric) - before > 0.97 * rate * self.seconds
        assert load.counter(url, "roadtwin_degraded_total") == 0
        return rate


def compare(title, measure, baseline, pairs):
    """Print two rates and their ratio, with the middle half of the pairs' ratios. Returns the rates."""
    rates = np.array([(measure(), baseline()) for _ in range(pairs)])
    low, ratio, high = np.percentile(rates[:, 0] / rates[:, 1], (25, 50, 75))
    ours, theirs = np.median(rates, axis=0)
    print(f"{title}: {ours:,.0f} against {theirs:,.0f} a second, {ratio:.2f} x ({low:.2f} to {high:.2f})", flush=True)
    return ours, theirs


def against_the_first_release(bench, first, pairs):
    compare("decide, against the first release", bench.decisions_per_s, first.decisions_per_s, pairs)
    rates = compare("batched reports, against the first release", bench.reports_per_s, first.reports_per_s, pairs)
    for title, each in (("today", bench), ("the first release", first)):
        each.print_cost_of_a_report(title)
        each.latency(f"{title}: decide, 20 a second", each.decides, 20, seconds=5)
    return rates


def against_other_designs(bench, pairs):
    command, env = (sys.executable, "-m", "benchmarks.baseline_service"), os.environ | {"OMP_NUM_THREADS": "1"}
    url = "redis://{host}:{port}".format(**bench.store.connection_pool.connection_kwargs)
    with Replica(bench.folder, "--redis-url", url, command=command, env=env) as baseline:
        load.pin(baseline.process.pid, 0)
        for title, prefix in (("the empty route", "/empty"), ("the plain design", "/plain")):
            rate = partial(load.flat_out, baseline.url, load.decides(prefix), CONNECTIONS, bench.seconds, bench.folder)
            compare(f"decide, against {title}", bench.decisions_per_s, rate, pairs)


def largest_fleet(title, bench, reports_per_s):
    """By bisection, between nothing and what full load would carry. The bench has twins enough for that."""
    os.sync()  # Other stores' files would otherwise reach the disk in the middle of this.
    fits, too_many = 0, min(round(reports_per_s / 5 / load.BATCH_VEHICLES), bench.batches.count) + 1
    while (count := (fits + too_many) // 2) > fits:
        name, requests = f"{title}: {count * load.BATCH_VEHICLES:,} at 5 Hz", bench.batches._replace(count=count)
        is_quick = bench.latency(name, requests, 5 * count, most_p99_ms=QUARTER_SLOT_MS) <= QUARTER_SLOT_MS
        fits, too_many = (count, too_many) if is_quick else (fits, count)
    return fits * load.BATCH_VEHICLES


def largest_fleets(bench_of, contenders, searches):
    """One unlucky trial sends a bisection astray, so there are several, and the contenders take turns."""
    found = {title: [] for title in contenders}
    for _, (title, (rate, options)) in itertools.product(range(searches), contenders.items()):
        with bench_of(max(int(rate / 5), load.BATCH_VEHICLES), **options) as bench:
            found[title].append(largest_fleet(title, bench, rate))
    for title, sizes in found.items():
        print(f"{title}: the largest fleet with p99 within {QUARTER_SLOT_MS} ms is {np.median(sizes):,.0f} of {sizes}")


def against_other_clients(bench_of, pairs):
    for cluster, name in itertools.product((False, True), CLIENTS):
        command, where = (sys.executable, "-m", "benchmarks.other_clients", name, "serve"), "on a cluster" * cluster
        with bench_of(1000, cluster=cluster) as ours, bench_of(1000, cluster=cluster, command=command) as theirs:
            compare(f"batched reports, {name} against ours {where}", theirs.reports_per_s, ours.reports_per_s, pairs)
            compare(f"decide, {name} against ours {where}", theirs.decisions_per_s, ours.decisions_per_s, pairs)


def main():
    parts = ("cluster", "fleet", "twins", "dashboard", "designs")
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=6, help="Of one turn. Each begins with a jump of the clock.")
    parser.add_argument("--pairs", type=int, default=7)
    parser.add_argument("--searches", type=int, default=5, help="For the largest fleet.")
    about = "Besides the rates of today and the first release. `clients` needs valkey-glide installed."
    parser.add_argument("--parts", nargs="*", choices=(*parts, "clients"), default=parts, help=about)
    arguments = parser.parse_args()
    pairs, few_pairs, batches = arguments.pairs, arguments.pairs // 2 + 1, load.batches()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if (old := released.unpack(folder / "released", released.FIRST)) is None:
            sys.exit(f"This needs a clone with commit {released.FIRST}")

        @contextmanager
        def bench_of(vehicles, **options):
            with twin_service(Path(tempfile.mkdtemp(dir=folder)), **options) as service:
                yield Bench(service, batches.of(vehicles), folder, arguments.seconds)

        with bench_of(1000) as bench:
            with bench_of(1000, **old) as first:
                rates = against_the_first_release(bench, first, pairs)
            if "cluster" in arguments.parts:
                # Three nodes on the one spare core: this measures the replica's cost, not the cluster's capacity.
                with bench_of(1000, cluster=True) as other:
                    compare("batched reports, three nodes against one", other.reports_per_s, bench.reports_per_s, pairs)
            if "fleet" in arguments.parts:
                contenders = {"today": (rates[0], {}), "the first release": (rates[1], old)}
                largest_fleets(bench_of, contenders, arguments.searches)
            if "twins" in arguments.parts:
                with bench_of(10_000) as other:
                    compare(
                        "batched reports, 10,000 twins against 1,000",
                        other.reports_per_s,
                        bench.reports_per_s,
                        few_pairs,
                    )
            if "dashboard" in arguments.parts:
                watched = partial(bench.watched, bench.reports_per_s)
                compare("batched reports, with a dashboard open against none", watched, bench.reports_per_s, few_pairs)
            if "designs" in arguments.parts:
                against_other_designs(bench, few_pairs)
        if "clients" in arguments.parts:
            against_other_clients(bench_of, pairs)


if __name__ == "__main__":
    main()
