"""What is kept of a model or a change. A dense response has thousands of taps, and a history holds hundreds of each."""

import heapq
from collections.abc import Mapping

from sparsetap import Change

from .paging import Json

EVENT_TERMS = 256
"""In each of a change event's lists."""
PAST_TAPS = 1024
"""In a past FIR model."""


def largest(terms: Mapping[str, float], most: int) -> list[str]:
    """The names of the `most` largest terms. The constant is in other units, and is not ranked."""
    return heapq.nlargest(most, (name for name in terms if name != "1"), key=lambda name: abs(terms[name]))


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
    return event


def past_model(model: Json) -> Json:
    terms = model["terms"]
    if model["spec"]["kind"] != "fir" or (omitted := len(terms) - ("1" in terms) - PAST_TAPS) <= 0:
        return model
    kept = {"1", *largest(terms, PAST_TAPS)}
    cut = {
        key: {name: value for name, value in model[key].items() if name in kept}
        for key in ("terms", "errors")
    }
    return model | cut | {"omitted": omitted}
