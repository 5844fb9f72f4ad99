"""One replica's Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from offloading.actions import TARGETS

_SECONDS = (0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1, 2.5)


class Metrics:
    def __init__(self) -> None:
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        self.reports = Counter("roadtwin_reports", "Reports applied", registry=registry)
        self.decisions = Counter("roadtwin_decisions", "Decisions made", ["target"], registry=registry)
        self.degraded = Counter("roadtwin_degraded", "Decisions made by a fallback", ["reason"], registry=registry)
        self.requests = Histogram(
            "roadtwin_request_seconds", "Time to answer", ["route", "status"], buckets=_SECONDS, registry=registry
        )
        self.exchange_lag = Histogram(
            "roadtwin_exchange_lag_seconds",
            "From another replica's clock at sending to ours",
            buckets=_SECONDS,
            registry=registry,
        )
        self.dropped_readers = Counter("roadtwin_dropped_readers", "Event readers that fell behind", registry=registry)
        self.sites = Gauge("roadtwin_subscribed_sites", "Sites that this replica listens to", registry=registry)
        self.redis_up = Gauge("roadtwin_redis_up", "1 while Redis can be used", registry=registry)
        for target in TARGETS:
            self.decisions.labels(target)
