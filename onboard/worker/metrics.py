"""A worker's Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.calls = Counter(
            "roadtwin_worker_calls",
            "Calls by status; 499 if the caller left",
            ["function", "status"],
            registry=registry,
        )
        self.run = Histogram(
            "roadtwin_worker_run_seconds", "Time in the function", ["function"], buckets=_SECONDS, registry=registry
        )
        self.wait = Histogram("roadtwin_worker_wait_seconds", "Time in the queue", buckets=_SECONDS, registry=registry)
        self.waiting = Gauge("roadtwin_worker_waiting", "Calls in the queue", registry=registry)
        self.running = Gauge("roadtwin_worker_running", "Calls that are running", registry=registry)
