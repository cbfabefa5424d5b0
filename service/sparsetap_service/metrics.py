"""The Prometheus page, made from the streams' statuses at each scrape. Nothing is counted per sample."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

from prometheus_client import CollectorRegistry, Histogram, ProcessCollector, generate_latest
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from sparsetap import HEALTH_STATES, Model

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
    ("stale", "stale", "1 if no sample has come for longer than the stream's stale_after."),
    ("last_sample_timestamp_seconds", "arrived", "When the last new sample arrived."),
    ("backlog_bytes", "backlog_bytes", "Samples waiting for the disk or the filter."),
)
# The same, and the label that the field's keys go under.
LABELLED = (
    (CounterMetricFamily, "rejected_messages", "reasons", "Messages refused for their content.", "reason"),
    (CounterMetricFamily, "events", "events", "Events since the service started.", "type"),
    (GaugeMetricFamily, "coefficient", "largest", "The largest coefficients; magnitudes if complex.", "term"),
    (GaugeMetricFamily, "notice", "noticed", "1 for each notice in the stream's status.", "code"),
    (
        GaugeMetricFamily,
        "baseline_change",
        "changes",
        "Each figure's relative change from the baseline.",
        "figure",
    ),
    (GaugeMetricFamily, "baseline_alert", "alerting", "1 for a figure that is past its limit.", "figure"),
)
_TIME, _HERTZ = "in seconds or samples, as the label unit says", "in hertz or cycles a sample"
# The metric's name, its labels after "stream" and "input", and the help text.
SUMMARY = {
    "gain": ((), "The steady-state gain from the input to the output."),
    "gain_error": ((), "The standard error of the gain."),
    "delay": (("unit",), f"The dead time, {_TIME}."),
    "delay_error": (("unit",), "The standard error of the dead time."),
    "time_constant": (("rank", "unit"), f"The slowest time constants, {_TIME}."),
    "time_constant_error": (("rank", "unit"), "The standard error of each time constant."),
    "resonance_frequency": (("rank", "unit"), f"The strongest resonances, {_HERTZ}."),
    "resonance_damping": (("rank",), "The damping ratio of each resonance."),
    "arrival_delay": (("rank", "unit"), f"The strongest arrivals of an FIR model in order of time, {_TIME}."),
    "arrival_gain": (("rank",), "The gain of each arrival."),
    "phase": ((), "The phase of a complex model's gain, in radians."),
    "delay_spread": (("unit",), f"A complex channel's root mean square delay spread, {_TIME}."),
    "carrier_offset": (("unit",), f"By which a complex output turns against the input, {_HERTZ}."),
    "image_rejection": ((), "A complex model's direct gain over its conjugate one, in decibels."),
}
SUMMARY_INPUTS, SUMMARY_RANKS = 4, 3
"""The first inputs whose summaries have series, and how many figures of each kind."""


class Figure(NamedTuple):
    name: str
    labels: tuple[str, ...]
    """The values of those after "stream"."""
    value: float


def summary_figures(model: Model) -> list[Figure]:
    return [
        Figure(name, (str(number), *map(str, labels)), value)
        for number in range(1, min(model.spec.inputs, SUMMARY_INPUTS) + 1)
        for name, labels, value in _flattened(model.summary(number))
        if value is not None
    ]


def _flattened(summary: dict[str, Any]) -> Iterator[tuple[str, tuple[object, ...], float | None]]:
    errors, time, hertz = summary["errors"], summary["units"]["time"], summary["units"]["frequency"]
    for name, labels in (("gain", ()), ("delay", (time,))):
        yield name, labels, summary[name]
        yield f"{name}_error", labels, errors[name]
    of_complex = {"phase": (), "delay_spread": (time,), "carrier_offset": (hertz,), "image_rejection": ()}
    for name, units in of_complex.items():
        yield name, units, summary.get(name)
    for name, values in (("", summary["time_constants"]), ("_error", errors["time_constants"])):
        for rank, value in enumerate(values[:SUMMARY_RANKS], 1):
            yield f"time_constant{name}", (rank, time), value
    for rank, resonance in enumerate(summary["resonances"][:SUMMARY_RANKS], 1):
        yield "resonance_frequency", (rank, hertz), resonance["frequency"]
        yield "resonance_damping", (rank,), resonance["damping"]
    strongest = sorted(summary["arrivals"], key=lambda arrival: -abs(arrival["gain"] or 0))[:SUMMARY_RANKS]
    for rank, arrival in enumerate(sorted(strongest, key=lambda arrival: arrival["delay"] or 0), 1):
        yield "arrival_delay", (rank, time), arrival["delay"]
        yield "arrival_gain", (rank,), arrival["gain"]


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
        yield GaugeMetricFamily("sparsetap_streams_stale", "Streams that are stale.", self.figures["stale"])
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
                for key, value in status.get(field, {}).items():
                    family.add_metric([status["id"], key], value)
            yield family
        if self.mqtt_connected is not None:
            yield GaugeMetricFamily("sparsetap_mqtt_connected", "1 while subscribed.", self.mqtt_connected)
        for kind, table in ((CounterMetricFamily, COUNTERS), (GaugeMetricFamily, GAUGES)):
            for name, field, text in table:
                family = kind(f"sparsetap_{name}", text, labels=["stream"])
                for status in self.figures["streams"]:
                    if status[field] is not None:
                        family.add_metric([status["id"]], status[field])
                yield family
        health = GaugeMetricFamily("sparsetap_health", "1 for the present state.", labels=["stream", "state"])
        fault = GaugeMetricFamily("sparsetap_fault", "1 if it needs a reset or a restore.", labels=["stream"])
        for status in self.figures["streams"]:
            fault.add_metric([status["id"]], status["fault"] is not None)
            for state in HEALTH_STATES:
                health.add_metric([status["id"], state], status["health"] == state)
        yield from (health, fault, *self._summaries())

    def _summaries(self) -> Iterator[Metric]:
        families = {
            name: GaugeMetricFamily(f"sparsetap_{name}", text, labels=["stream", "input", *labels])
            for name, (labels, text) in SUMMARY.items()
        }
        for status in self.figures["streams"]:
            for name, labels, value in status["summary"]:
                families[name].add_metric([status["id"], *labels], value)
        yield from families.values()
