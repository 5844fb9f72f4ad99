"""The twin service on one core, with persistence on, beside its baselines. Valkey and the load share another core."""

import argparse
import os
import statistics
import sys
import tempfile
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
import numpy as np

from benchmarks import load
from tests.servers import RedisServer, Replica, redis_cluster
from twin_api import keys

CONNECTIONS = 64
BATCH_CONNECTIONS = 4
QUARTER_SLOT_MS = 50


@contextmanager
def twin_service(folder):
    """Yields the replica and its store. The decide route is measured without reports, so none may go stale."""
    load.pin(0, -1)
    with (
        RedisServer(folder / "store") as store,
        Replica(folder, "--redis-url", store.url, "--stale-after-s", 3600, "--redis-timeout-s", 5) as replica,
    ):
        load.pin(replica.process.pid, 0)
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

    def _confirmed(self, lines, connections, metric, each):
        """wrk's rate, once the service's own counters show that the work was new and none of it degraded."""
        url, before = self.replica.url, load.counter(self.replica.url, metric)
        rate = each * load.flat_out(url, lines, connections, self.seconds, self.folder)
        assert load.counter(url, metric) - before > 0.97 * rate * self.seconds
        assert load.counter(url, "roadtwin_degraded_total") == 0
        return rate

    def store_seconds(self):
        used = self.store.client.info("cpu")
        return used["used_cpu_sys"] + used["used_cpu_user"]


def throughput(bench, baseline, rounds):
    def baseline_rate(prefix):
        return load.flat_out(baseline.url, load.decide_lines(1000, prefix), CONNECTIONS, bench.seconds, bench.folder)

    def one_round():
        rates = [baseline_rate("/empty"), baseline_rate("/plain"), bench.decisions_per_s()]
        store_before = bench.store_seconds()
        rates += [
            reports := bench.reports_per_s(),
            1e6 * (bench.store_seconds() - store_before) / (reports * bench.seconds),
        ]
        with open_dashboard(bench.replica.url):
            return [*rates, bench.reports_per_s(), bench.decisions_per_s()]

    empty, plain, decide, reports, store_us, watched_reports, watched_decide = np.median(
        [one_round() for _ in range(rounds)], axis=0
    )
    print(f"empty route: {empty:,.0f} requests/s; plain design: {plain:,.0f}")
    print(
        f"decide: {decide:,.0f} requests/s, {decide / empty:.2f} x the empty route, "
        f"{decide / plain:.2f} x the plain design"
    )
    print(
        f"batch: {reports:,.0f} reports/s, {reports / empty:.2f} x the empty route; "
        f"{store_us:.0f} us of Valkey a report"
    )
    print(
        f"one open dashboard costs {1 - watched_decide / decide:.1%} of decide "
        f"and {1 - watched_reports / reports:.1%} of batch"
    )
    return decide, reports


def latency(bench, decide, reports):
    for name, lines, per_s in (
        ("decide, 20 a second", bench.decides, 20),
        ("decide, half of full load", bench.decides, decide / 2),
        ("batch, half of full load", bench.batches, reports / 2 / load.BATCH_VEHICLES),
    ):
        p50, p99 = np.percentile(load.on_schedule(bench.replica.url, lines, per_s, 2 * bench.seconds), (50, 99))
        print(f"{name}: p50 {p50:.1f} ms, p99 {p99:.1f} ms")


def largest_fleet(bench, reports):
    """Down from what full load would carry, in steps of a tenth."""
    for share in np.arange(0.8, 0.15, -0.1):
        vehicles = max(int(share * reports / 5 / load.BATCH_VEHICLES), 1) * load.BATCH_VEHICLES
        bench.fill(vehicles)
        p99 = np.percentile(
            load.on_schedule(bench.replica.url, bench.batches, 5 * vehicles / load.BATCH_VEHICLES, 2 * bench.seconds),
            99,
        )
        print(f"{vehicles:,} vehicles at 5 Hz: p99 {p99:.0f} ms")
        if p99 <= QUARTER_SLOT_MS:
            return


def on_a_cluster(folder, seconds, reports):
    """Three nodes on the one spare core: this measures the replica's cost, not the cluster's capacity."""
    with redis_cluster(folder) as nodes, Replica(folder, "--redis-url", nodes[0].url) as replica:
        load.pin(replica.process.pid, 0)
        lines = load.batch_lines(1000)
        rate = load.BATCH_VEHICLES * max(
            load.flat_out(replica.url, lines, BATCH_CONNECTIONS, seconds, folder) for _ in range(2)
        )
        print(f"batch on a three-node cluster: {rate:,.0f} reports/s, {rate / reports:.2f} x standalone")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=4)
    parser.add_argument("--rounds", type=int, default=3)
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as name, twin_service(folder := Path(name)) as (replica, store):
        bench = Bench(replica, store, folder, arguments.seconds)
        bench.fill(1000)
        command = (sys.executable, "-m", "benchmarks.baseline_service")
        with Replica(
            folder, "--redis-url", store.url, command=command, env=os.environ | {"OMP_NUM_THREADS": "1"}
        ) as baseline:
            load.pin(baseline.process.pid, 0)
            decide, reports = throughput(bench, baseline, arguments.rounds)
        latency(bench, decide, reports)
        state, history = (store.client.memory_usage(key, 0) for key in keys.of_twin("car-7")[:2])
        print(f"a twin takes {state / 1000:.1f} KB, and its 100 decisions {history / 1000:.0f} KB")
        on_a_cluster(folder, arguments.seconds, reports)
        largest_fleet(bench, reports)
        bench.fill(10_000)
        rates = [(bench.decisions_per_s(), bench.reports_per_s()) for _ in range(arguments.rounds)]
        more_decide, more_reports = map(statistics.median, zip(*rates, strict=True))
        print(
            f"at 10,000 twins a decision costs {decide / more_decide - 1:+.0%}, "
            f"and a report {reports / more_reports - 1:+.0%}"
        )


if __name__ == "__main__":
    main()
