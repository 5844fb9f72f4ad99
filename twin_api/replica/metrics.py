"""One replica's Prometheus metrics."""

from prometheus_client import CollectorRegistry, Counter, Gauge, Histogram, ProcessCollector

from offloading.model.actions import TARGETS
from twin_api.answers import WARNINGS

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
        self.redis_evicts = Gauge("roadtwin_redis_evicts", "1 if Redis may evict twins", registry=registry)
        self.unpublished = Counter(
            "roadtwin_unpublished", "Messages to other replicas that were lost", registry=registry
        )
        self.relisted = Counter("roadtwin_relisted", "Twins that were put back in the indexes", registry=registry)
        self.warnings = Counter("roadtwin_warnings", "Warnings about requests", ["code"], registry=registry)
        self.outcomes = Counter("roadtwin_outcomes", "Outcomes heard for the first time", ["status"], registry=registry)
        self.learned = Counter("roadtwin_learned", "Outcomes that experience learned from", registry=registry)
        self.probes = Counter("roadtwin_probes", "Decisions that were probes", registry=registry)
        self.experience_rows = Gauge("roadtwin_experience_rows", "Rows of experience", registry=registry)
        for code in WARNINGS:
            self.warnings.labels(code)
        for target in TARGETS:
            self.decisions.labels(target)
