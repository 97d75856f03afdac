"""Everything that ``/metrics`` shows."""

from collections.abc import Sequence
from typing import get_args

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Gauge,
    Histogram,
    ProcessCollector,
    generate_latest,
)

from lenspair.archive.outbox import Backlog
from lenspair.common.times import now
from lenspair.ingest.pipeline import Outcome, Status
from lenspair.scoring.news import News


class Metrics:
    """One daemon's Prometheus registry."""

    def __init__(self) -> None:
        self._registry = CollectorRegistry()
        ProcessCollector(registry=self._registry)
        self._latency = Histogram(
            "lenspair_alert_seconds",
            "From an alert's bytes to its committed candidates",
            buckets=(0.01, 0.025, 0.05, 0.1, 0.15, 0.25, 0.5, 1, 2.5, 10, 60),
            registry=self._registry,
        )
        self._alerts = self._counter(
            "alerts", "Alerts from the stream", "outcome", get_args(Status)
        )
        self._news = self._counter("candidates", "Changes to candidates", "change", get_args(News))
        self._outbox = self._gauge("outbox_depth", "Messages not yet delivered", "channel")
        self._outbox_age = self._gauge("outbox_age_seconds", "Age of the oldest of them", "channel")
        self.healthy = self._gauge("healthy", "1 if /healthz is good")
        self.silence = self._gauge("silence_seconds", "Time since the last alert or heartbeat")
        self.lag = self._gauge("consumer_lag", "Alerts on the broker that are not yet stored")
        self.events = self._gauge("events", "Events in the archive")
        self.quarantined = self._gauge("quarantined", "Messages in quarantine")
        self.reconciled = self._gauge("reconciled_timestamp_seconds", "Last full GraceDB check")

    def observe(self, outcomes: Sequence[Outcome], seconds: float) -> None:
        """Count what became of one message."""
        for outcome in outcomes:
            self._alerts.labels(outcome.status).inc()
            if outcome.status == "stored":
                self._latency.observe(seconds)
            for news, count in outcome.news.items():
                self._news.labels(news).inc(count)

    def set_backlogs(self, channels: Sequence[str], backlogs: Sequence[Backlog]) -> None:
        """Show what each channel is owed, which may be nothing."""
        self._outbox.clear()
        self._outbox_age.clear()
        owed = {b.channel: (b.count, (now() - b.oldest).total_seconds()) for b in backlogs}
        for channel, (count, age_s) in (dict.fromkeys(channels, (0, 0.0)) | owed).items():
            self._outbox.labels(channel).set(count)
            self._outbox_age.labels(channel).set(age_s)

    def render(self) -> bytes:
        """Return the text that Prometheus scrapes."""
        return generate_latest(self._registry)

    def _gauge(self, name: str, meaning: str, *labels: str) -> Gauge:
        return Gauge(f"lenspair_{name}", meaning, labels, registry=self._registry)

    def _counter(self, name: str, meaning: str, label: str, values: Sequence[str]) -> Counter:
        counter = Counter(f"lenspair_{name}", meaning, [label], registry=self._registry)
        for value in values:
            counter.labels(value)
        return counter
