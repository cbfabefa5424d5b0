"""A spec's rate and names: taken from pandas objects, and held against them."""

import math
import warnings
from typing import Any

from . import frames
from .arrays import as_values
from .specs import LABELS, MAX_NAME, AnySpec

SAME_RATE = 0.05
"""Rates within this share of each other differ by a logger's jitter, or by the lengths of months."""
FEWEST_STEPS = 8
"""Fewer rows than this say too little of their rate to contradict a spec."""

Labels = dict[str, Any]


def labels_of(holder: object) -> Labels:
    """Those that are set, of a spec or of a recording."""
    return {name: value for name in LABELS if (value := getattr(holder, name))}


def filled_in(spec: AnySpec, labels: Labels) -> AnySpec:
    """With these labels, where it has none of its own."""
    return spec.model_copy(update={name: value for name, value in labels.items() if not getattr(spec, name)})


def matched(labels: Labels, u: Any, y: Any) -> Any:
    """`u` with its columns in the order of the names in `labels`. Warns if the signals have another rate."""
    if not (frames.is_frame(u) or frames.is_frame(y)):
        return u
    u = frames.as_table(u, y)
    timed = u if frames.is_frame(u) else y
    if (
        "rate" in labels
        and len(timed) > FEWEST_STEPS
        and _differ(rate := frames.rate_of(timed), labels["rate"])
    ):
        warnings.warn(
            f"the index has {rate:g} samples a second and the spec's rate is {labels['rate']:g}; "
            "lags count rows, so resample",
            stacklevel=3,
        )
    return frames.in_order(u, y, labels["names"]) if "names" in labels else u


def brought(u: Any, y: Any) -> Labels:
    """What one recording's pandas objects say of themselves."""
    if not (frames.is_frame(u) or frames.is_frame(y)):
        return {}
    u = frames.as_table(u, y)
    inputs = frames.names_of(u) if frames.is_frame(u) else [""] * _width(u)
    names = [*inputs, *(frames.names_of(y)[:1] if frames.is_frame(y) else [""])]
    # A name that was cut short would no longer match its column.
    names = [name if len(name) <= MAX_NAME and name.isprintable() else "" for name in names]
    found = {"names": tuple(names) if any(names) else (), "rate": frames.rate_of(y) or frames.rate_of(u)}
    return {name: value for name, value in found.items() if value}


def of_recordings(spec: AnySpec, u: Any, y: Any) -> tuple[Any, Labels]:
    """`u` in one order, and the labels of a model of one recording or a list of them. The spec's own come first."""
    labels = labels_of(spec)
    several = isinstance(y, list | tuple) and len(y) > 0 and hasattr(y[0], "__len__") and len(y[0]) > 1
    if not several:
        u = matched(labels, u, y)
        return u, brought(u, y) | labels
    if u is not None and not (isinstance(u, list | tuple) and len(u) == len(y)):
        return u, labels
    ordered = []
    for number, (inputs, output) in enumerate(zip(u or [None] * len(y), y, strict=True), 1):
        rate = frames.rate_of(output) or frames.rate_of(inputs)
        if not spec.rate and _differ(rate, labels.get("rate")):
            raise ValueError(
                f"recording {number} has {rate:g} samples a second and an earlier one {labels['rate']:g}; "
                "resample one of them"
            )
        ordered.append(matched(labels, inputs, output))
        labels = brought(ordered[-1], output) | labels
    return None if u is None else ordered, labels


def _differ(rate: float | None, other: float | None) -> bool:
    return bool(rate and other and not math.isclose(rate, other, rel_tol=SAME_RATE))


def _width(u: Any) -> int:
    return 0 if u is None else math.prod(as_values(u, "u", complex).shape[1:])
