"""The twin service on one core, with persistence on, beside its baselines. Valkey and the load share another core.

A shared machine's speed drifts, so the two sides of each ratio take short turns, and the median pair counts.
"""

import argparse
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

from benchmarks import load
from tests.servers import RedisServer, Replica, redis_cluster
from twin_api.store import keys

CONNECTIONS = 64
BATCH_CONNECTIONS = 4
QUARTER_SLOT_MS = 50
LATENCY_SECONDS = 30
"""Long enough, at a fleet's full rate, to include a rewrite of Valkey's log."""


@contextmanager
def pinned_replica(folder, store):
    """The decide route is measured without reports, so none may go stale."""
    with Replica(folder, "--redis-url", store.url, "--stale-after-s", 3600, "--redis-timeout-s", 5) as replica:
        load.pin(replica.process.pid, 0)
        yield replica


@contextmanager
def twin_service(folder):
    """Yields the replica and its store."""
    load.pin(0, -1)
    with RedisServer(folder / "store") as store, pinned_replica(folder, store) as replica:
        yield replica, store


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
                        client.get(f"/twin/car-7{rest}").raise_for_status()

    watcher = threading.Thread(target=watch)
    watcher.start()
    time.sleep(1)
    yield
    stop.set()
    watcher.join()
    time.sleep(1)


class Bench:
    def __init__(self, replica, store, folder, seconds):
        self.replica, self.store, self.folder, self.seconds = replica, store, folder, seconds

    def fill(self, vehicles):
        self.batches = load.fill(self.replica.url, self.store.client, vehicles)
        self.decides = load.decide_lines(vehicles)

    def decisions_per_s(self):
        return self._confirmed(self.decides, CONNECTIONS, "roadtwin_decisions_total", 1)

    def reports_per_s(self):
        return self._confirmed(self.batches, BATCH_CONNECTIONS, "roadtwin_reports_total", load.BATCH_VEHICLES)

    def watched(self, rate):
        with open_dashboard(self.replica.url):
            return rate()

    def latency(self, title, lines, per_s):
        """Print p50 and p99 at a steady rate, and return p99. CPU time that the host takes away lengthens both."""
        before = load.cpu_ticks()
        p50, p99 = np.percentile(load.on_schedule(self.replica.url, lines, per_s, LATENCY_SECONDS), (50, 99))
        stolen, ticks = load.cpu_ticks() - before
        print(f"{title}: p50 {p50:.1f} ms, p99 {p99:.1f} ms, with {stolen / ticks:.0%} of the CPU stolen", flush=True)
        return p99

    def store_cost_per_report(self):
        """Valkey's microseconds of CPU, and the KB that it is sent."""

        def used():
            info = self.store.client.info()
            return np.array([1e6 * (info["used_cpu_sys"] + info["used_cpu_user"]), info["total_net_input_bytes"] / 1e3])

        before = used()
        reports = self.reports_per_s() * self.seconds
        return (used() - before) / reports

    def _confirmed(self, lines, connections, metric, each):
        """wrk's rate, once the service's own counters show that the work was new and none of it degraded."""
        url, before = self.replica.url, load.counter(self.replica.url, metric)
        rate = each * load.flat_out(url, lines, connections, self.seconds, self.folder)
        assert load.counter(url, metric) - before > 0.97 * rate * self.seconds
        assert load.counter(url, "roadtwin_degraded_total") == 0
        return rate


def compare(title, measure, baseline, pairs):
    """Print two rates and their ratio, with the middle half of the pairs' ratios. Returns the first rate."""
    rates = np.array([(measure(), baseline()) for _ in range(pairs)])
    low, ratio, high = np.percentile(rates[:, 0] / rates[:, 1], (25, 50, 75))
    ours, theirs = np.median(rates, axis=0)
    print(f"{title}: {ours:,.0f} against {theirs:,.0f} a second, {ratio:.2f} x ({low:.2f} to {high:.2f})", flush=True)
    return ours


def throughput(bench, pairs):
    command, env = (sys.executable, "-m", "benchmarks.baseline_service"), os.environ | {"OMP_NUM_THREADS": "1"}
    with Replica(bench.folder, "--redis-url", bench.store.url, command=command, env=env) as baseline:
        load.pin(baseline.process.pid, 0)

        def baseline_rate(prefix):
            lines = load.decide_lines(1000, prefix)
            return load.flat_out(baseline.url, lines, CONNECTIONS, bench.seconds, bench.folder)

        empty, plain = partial(baseline_rate, "/empty"), partial(baseline_rate, "/plain")
        decide = compare("decide, against the empty route", bench.decisions_per_s, empty, pairs)
        compare("decide, against the plain design", bench.decisions_per_s, plain, pairs)
        reports = compare("batched reports, against the empty route", bench.reports_per_s, empty, pairs)
    for name, rate in (("decide", bench.decisions_per_s), ("batched reports", bench.reports_per_s)):
        compare(f"{name}, with a dashboard open against none", partial(bench.watched, rate), rate, pairs)
    return decide, reports


def latencies(bench, decide, reports):
    bench.latency("decide, 20 a second", bench.decides, 20)
    bench.latency("decide, half of full load", bench.decides, decide / 2)
    bench.latency("batch, half of full load", bench.batches, reports / 2 / load.BATCH_VEHICLES)


def store_costs(bench):
    state, history = (bench.store.client.memory_usage(key, 0) for key in keys.of_twin("car-7")[:2])
    print(f"a twin takes {state / 1000:.1f} KB, and its 100 decisions {history / 1000:.0f} KB")
    cpu_us, sent_kb = np.median([bench.store_cost_per_report() for _ in range(3)], axis=0)
    print(f"a batched report takes {cpu_us:.0f} us of Valkey, and sends it {sent_kb:.1f} KB")


def with_more_twins(bench, pairs):
    with twin_service(bench.folder / "large") as (replica, store):
        large = Bench(replica, store, bench.folder, bench.seconds)
        large.fill(10_000)
        compare("decide, 10,000 twins against 1,000", large.decisions_per_s, bench.decisions_per_s, pairs)
        compare("batched reports, 10,000 twins against 1,000", large.reports_per_s, bench.reports_per_s, pairs)


def on_a_cluster(bench, pairs):
    """Three nodes on the one spare core: this measures the replica's cost, not the cluster's capacity."""
    with redis_cluster(bench.folder) as nodes, pinned_replica(bench.folder, nodes[0]) as replica:
        clustered = Bench(replica, nodes[0], bench.folder, bench.seconds)
        clustered.batches = bench.batches
        compare("batched reports, three nodes against one", clustered.reports_per_s, bench.reports_per_s, pairs)


def largest_fleet(bench, reports):
    """Down from most of what full load would carry, in steps of a tenth."""
    os.sync()  # The larger stores' files would otherwise reach the disk in the middle of this.
    for share in np.arange(0.8, 0.15, -0.1):
        vehicles = max(int(share * reports / 5 / load.BATCH_VEHICLES), 1) * load.BATCH_VEHICLES
        bench.fill(vehicles)
        batches_per_s = 5 * vehicles / load.BATCH_VEHICLES
        if bench.latency(f"{vehicles:,} vehicles at 5 Hz", bench.batches, batches_per_s) <= QUARTER_SLOT_MS:
            return


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=2, help="The length of one turn.")
    parser.add_argument("--pairs", type=int, default=9)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, twin_service(folder := Path(name)) as (replica, store):
        bench = Bench(replica, store, folder, arguments.seconds)
        bench.fill(1000)
        decide, reports = throughput(bench, arguments.pairs)
        latencies(bench, decide, reports)
        store_costs(bench)
        on_a_cluster(bench, arguments.pairs)
        with_more_twins(bench, arguments.pairs)
        largest_fleet(bench, reports)


if __name__ == "__main__":
    main()
