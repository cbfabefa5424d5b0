"""The Prometheus page, made from the streams' statuses at each scrape. Nothing is counted per sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from prometheus_client import CollectorRegistry, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparsetap import HEALTH_STATES

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"

# The metric's name after "sparsetap_", the field of the status, and the help text.
COUNTERS = (
    ("samples", "samples", "Samples stored."),
    ("gaps", "gaps", "Breaks in time."),
    ("duplicate_samples", "duplicates", "Samples dropped because they were stored already."),
    ("rejected_messages", "rejected", "Malformed messages."),
    ("skipped_samples", "skipped", "Samples refused while paused."),
)
GAUGES = (
    ("residual", "residual", "Root mean square of recent prediction errors, in the units of y."),
    ("fit_ratio", "fit", "Share of the recent variance of y that was predicted."),
    ("active_terms", "active", "Terms in use."),
    ("paused", "paused", "1 if the stream is paused."),
    ("backlog_bytes", "backlog_bytes", "Samples waiting for the disk or the filter."),
)


@dataclass(eq=False)
class Scrape(Collector):
    statuses: list[dict[str, Any]]
    ready: bool
    mqtt_connected: bool | None

    def render(self) -> bytes:
        registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)
        return generate_latest(registry)

    def collect(self) -> Iterator[Metric]:
        yield GaugeMetricFamily("sparsetap_ready", "1 once the service has started.", self.ready)
        yield GaugeMetricFamily("sparsetap_streams", "Streams that exist.", len(self.statuses))
        if self.mqtt_connected is not None:
            yield GaugeMetricFamily("sparsetap_mqtt_connected", "1 while subscribed.", self.mqtt_connected)
        for kind, table in ((CounterMetricFamily, COUNTERS), (GaugeMetricFamily, GAUGES)):
            for name, field, text in table:
                family = kind(f"sparsetap_{name}", text, labels=["stream"])
                for status in self.statuses:
                    family.add_metric([status["id"]], status[field])
                yield family
        health = GaugeMetricFamily("sparsetap_health", "1 for the present state.", labels=["stream", "state"])
        fault = GaugeMetricFamily("sparsetap_fault", "1 if it needs a reset or a restore.", labels=["stream"])
        for status in self.statuses:
            fault.add_metric([status["id"]], status["fault"] is not None)
            for state in HEALTH_STATES:
                health.add_metric([status["id"], state], status["health"] == state)
        yield from (health, fault)
