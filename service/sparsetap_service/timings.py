"""Latency histograms. They are observed once a commit or a turn, never once a sample."""

from prometheus_client import Histogram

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
