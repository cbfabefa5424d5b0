"""The Prometheus page, made from the streams' statuses at each scrape. Nothing is counted per sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparsetap import HEALTH_STATES

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# The two latencies are observed once a commit or a turn.
_BUCKETS = (0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 10)
ACKNOWLEDGEMENT = Histogram(
    "sparsetap_acknowledgement_seconds",
    "From the oldest message of a commit to the disk.",
    buckets=_BUCKETS,
    registry=None,
)
LEARNING = Histogram(
    "sparsetap_learning_seconds",
    "From a stream's having work to the end of its filter's turn.",
    buckets=_BUCKETS,
    registry=None,
)

# The metric's name after "sparsetap_", the field of the status, and the help text.
COUNTERS = (
    ("samples", "samples", "Samples stored."),
    ("gaps", "gaps", "Breaks in time."),
    ("duplicate_samples", "duplicates", "Samples dropped because they were stored already."),
    ("redelivered_messages", "redelivered", "MQTT messages dropped because the broker sent them again."),
    ("late_readings", "late", "Mapped readings that came after their row had gone."),
    ("unmatched_samples", "unmatched", "Mapped rows that lacked a signal."),
    ("irregular_samples", "irregular", "Mapped rows that were off the period."),
    ("skipped_samples", "skipped", "Samples refused while paused."),
)
GAUGES = (
    ("residual", "residual", "Root mean square of recent prediction errors, in the units of y."),
    ("fit_ratio", "fit", "Share of the recent variance of y that was predicted."),
    ("active_terms", "active", "Terms in use."),
    ("paused", "paused", "1 if the stream is paused."),
    ("backlog_bytes", "backlog_bytes", "Samples waiting for the disk or the filter."),
)
# The same, and the label that the field's keys go under.
LABELLED = (
    (CounterMetricFamily, "rejected_messages", "reasons", "Messages refused for their content.", "reason"),
    (CounterMetricFamily, "events", "events", "Events since the service started.", "type"),
    (GaugeMetricFamily, "coefficient", "largest", "The largest coefficients.", "term"),
    (GaugeMetricFamily, "notice", "noticed", "1 for each notice in the stream's status.", "code"),
)


@dataclass(eq=False)
class Scrape(Collector):
    figures: dict[str, Any]
    ready: bool
    mqtt_connected: bool | None

    def render(self) -> bytes:
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)
        return generate_latest(registry)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("sparsetap_ready", "1 once the service has started.", self.ready)
        healths = self.figures["healths"]
        yield GaugeMetricFamily("sparsetap_streams", "Streams that this process runs.", sum(healths.values()))
        yield GaugeMetricFamily(
            "sparsetap_store_ok", "0 while the store refuses samples.", self.figures["store_ok"]
        )
        yield GaugeMetricFamily(
            "sparsetap_streams_replaying", "Streams that have a journal to replay.", self.figures["replaying"]
        )
        if "partitions" in self.figures:
            yield GaugeMetricFamily(
                "sparsetap_partitions", "Partitions that this instance runs.", self.figures["partitions"]
            )
        fleet = GaugeMetricFamily("sparsetap_streams_by_health", "All streams, by health.", labels=["state"])
        for state in HEALTH_STATES:
            fleet.add_metric([state], healths[state])
        yield fleet
        yield from (*ACKNOWLEDGEMENT.collect(), *LEARNING.collect())
        for kind, name, field, text, label in LABELLED:
            family = kind(f"sparsetap_{name}", text, labels=["stream", label])
            for status in self.figures["streams"]:
                for key, value in status[field].items():
                    family.add_metric([status["id"], key], value)
            yield family
        if self.mqtt_connected is not None:
            yield GaugeMetricFamily("sparsetap_mqtt_connected", "1 while subscribed.", self.mqtt_connected)
        for kind, table in ((CounterMetricFamily, COUNTERS), (GaugeMetricFamily, GAUGES)):
            for name, field, text in table:
                family = kind(f"sparsetap_{name}", text, labels=["stream"])
                for status in self.figures["streams"]:
                    family.add_metric([status["id"]], status[field])
                yield family
        health = GaugeMetricFamily("sparsetap_health", "1 for the present state.", labels=["stream", "state"])
        fault = GaugeMetricFamily("sparsetap_fault", "1 if it needs a reset or a restore.", labels=["stream"])
        for status in self.figures["streams"]:
            fault.add_metric([status["id"]], status["fault"] is not None)
            for state in HEALTH_STATES:
                health.add_metric([status["id"], state], status["health"] == state)
        yield from (health, fault)
