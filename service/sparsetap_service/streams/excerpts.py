"""What is kept of a model or a change. A dense response has thousands of taps, and a history holds hundreds of each."""

import heapq
import math
from collections.abc import Mapping
from typing import Any

from sparsetap import Change, pairs

from .paging import Json

EVENT_TERMS = 256
"""In each of a change event's lists."""
PAST_TAPS = 1024
"""In a past FIR model."""


def real_figure(value: Any) -> float:
    """A real coefficient as it is, and the magnitude of a complex one, which may be a pair."""
    if isinstance(value, list):
        return math.hypot(*value)
    return abs(value) if isinstance(value, complex) else float(value)


def largest(terms: Mapping[str, Any], most: int) -> list[str]:
    """The names of the `most` largest terms. The constant is in other units, and is not ranked."""
    return heapq.nlargest(
        most, (name for name in terms if name != "1"), key=lambda name: abs(real_figure(terms[name]))
    )


def strengths(model: Json) -> dict[str, float]:
    """By which a model's terms rank. One input's taps share a unit; other terms are measured by their errors."""
    spec = model["spec"]
    errors = {} if spec.get("kind") == "fir" and spec.get("inputs", 1) == 1 else model["errors"]
    return {
        name: abs(real_figure(value)) / error if (error := errors.get(name, 1.0)) else math.inf
        for name, value in model["terms"].items()
    }


def change_event(change: Change) -> Json:
    event: Json = {"type": "change", "size": float(change.size)} | change._asdict()
    moves = {name: new - old for name, (old, new) in change.shifted.items()}
    lists = {
        "appeared": change.appeared,
        "vanished": change.vanished,
        "shifted": moves,
        "before": change.before,
    }
    for key, sizes in lists.items():
        kept = {"1", *largest(sizes, EVENT_TERMS)}
        if omitted := len(sizes.keys() - kept):
            event[key] = {name: value for name, value in event[key].items() if name in kept}
            event.setdefault("omitted", {})[key] = omitted
        event[key] = pairs.to_json(event[key])
    return event


def past_model(model: Json) -> Json:
    terms = model["terms"]
    if model["spec"]["kind"] != "fir" or (omitted := len(terms) - ("1" in terms) - PAST_TAPS) <= 0:
        return model
    kept = {"1", *largest(strengths(model), PAST_TAPS)}
    cut = {
        key: {name: value for name, value in model[key].items() if name in kept}
        for key in ("terms", "errors")
    }
    return model | cut | {"omitted": omitted}
