"""How a model's figures have moved from another's."""

import math
from typing import Any

import numpy as np

from .linearisation import Parts
from .responses import BAND, frequency_response
from .summary import summarise

Measured = tuple[float | None, float | None]
"""A value and its standard error."""


def compare(new: Parts, old: Parts, input: int | None) -> dict[str, dict[str, float | None]]:
    if (new.spec.inputs, new.spec.complex) != (old.spec.inputs, old.spec.complex):
        raise ValueError("the two models must have as many inputs, and both be real or both complex")
    rate = new.spec.rate or old.spec.rate
    if not math.isclose(rate or 1, old.spec.rate or rate or 1, rel_tol=1e-3):
        raise ValueError(f"the models are for {rate:g} Hz and {old.spec.rate:g} Hz; their rates must agree")
    new, old = (each._replace(spec=each.spec.model_copy(update={"rate": rate})) for each in (new, old))
    summaries = [summarise(each, input) for each in (old, new)]
    gain = "ramp" if all(summary["gain"] is None for summary in summaries) else "gain"
    before, after = (_figures(summary, gain) for summary in summaries)
    # A dead time may be nought, and so moves by shares of one sample at least.
    least = {"delay": 1 / (rate or 1.0)}
    moves = {name: _move(before[name], after[name], least.get(name, 0.0)) for name in before}
    return moves | {"response": _response(new, old, input)}


def _figures(summary: dict[str, Any], gain: str) -> dict[str, Measured]:
    errors = summary["errors"]
    lags = zip(summary["time_constants"], errors["time_constants"], strict=True)
    modes = ((mode["frequency"], mode["errors"]["frequency"]) for mode in summary["resonances"])
    return {
        "gain": (summary[gain], errors[gain]),
        "delay": (summary["delay"], errors["delay"]),
        "time_constant": next(lags, (None, None)),
        "resonance": next(modes, (None, None)),
    }


def _move(before: Measured, after: Measured, least: float) -> dict[str, float | None]:
    (old, old_error), (new, new_error) = before, after
    change = error = None
    if old is not None and new is not None and (scale := math.copysign(max(abs(old), least), old)):
        change = (new - old) / scale
        if old_error is not None and new_error is not None:
            error = math.hypot(new_error, old_error * (1 + change)) / abs(scale)
    return {"before": old, "after": new, "change": change, "error": error}


@np.errstate(all="ignore")
def _response(new: Parts, old: Parts, input: int | None) -> dict[str, float | None]:
    """Root mean squares over the old model's frequencies, which lie densest where its response is."""
    before = frequency_response(old, input, None)
    after = frequency_response(new, input, before.frequency)
    doubts = np.hypot(*((each.magnitude_high - each.magnitude) / BAND for each in (before, after)))
    parts = before.magnitude, after.magnitude, np.abs(after.response - before.response), doubts
    old_size, new_size, distance, doubt = (np.sqrt(np.mean(part**2)) for part in parts)
    figures = {
        "before": old_size,
        "after": new_size,
        "change": distance / old_size,
        "error": doubt / old_size,
    }
    return {name: float(value) if np.isfinite(value) else None for name, value in figures.items()}
