"""The end of a recording beside the model's output, for a report to draw."""

from contextlib import suppress
from typing import Any

import numpy as np
from scipy.optimize import least_squares

from sparsetap import Model
from sparsetap.arrays import Floats, Values
from sparsetap.residuals import without_offset

from .thinning import extremes, listed

MOST_SAMPLES = 200_000
"""With a few thousand taps, about a second of work."""
MOST_SLIP = 0.25
"""Samples. Where clocks drift, the taps hold at the recording's end, and only as far back as they slip by this."""
START_SAMPLES, START_VALUES, START_STEPS = 2000, 32, 5
"""A free run's start is fitted to so many samples, in at most so many of its values, by so many steps."""


def overlay(model: Model, u: Values, y: Values, points: int) -> dict[str, Any]:
    """A carrier offset is taken out of the measured output."""
    length = min(MOST_SAMPLES, MOST_SLIP / abs(model.clock_drift)) if model.clock_drift else MOST_SAMPLES
    first = max(0, len(y) - int(length) - model.memory)
    u, y = u[first:], without_offset(model, u[first:], y[first:])
    predicted, free_run = _run(model, u, y)
    predicted[: model.memory] = np.nan  # These lack their past.
    residual = y - predicted
    kept = extremes(points, y, residual)
    curves = {"u": u.T, "y": y, "predicted": predicted, "residual": residual}
    return {"sample": (first + kept).tolist(), "free_run": free_run} | {
        name: listed(curve[..., kept]) for name, curve in curves.items()
    }


def _run(model: Model, u: Values, y: Values) -> tuple[Values, bool]:
    """A free run where there is one: one step ahead, even a poor model of a slow plant looks right."""
    if model.spec.kind == "narmax" and model.spec.inputs:
        with suppress(ValueError):  # The recording has holes, or the run diverges.
            return model.simulate(u, _start(model, u, y)), True
    return model.predict(u, y), model.spec.kind == "fir"


def _start(model: Model, u: Values, y: Values) -> Values:
    """The first outputs that suit a free run best. A slow plant takes the noise in measured ones for a trend."""
    start, end = y[: model.memory], model.memory + START_SAMPLES
    held, free = start[:-START_VALUES], start[-START_VALUES:]

    def begun(parts: Floats) -> Values:
        return np.concatenate([held, np.ascontiguousarray(parts).view(y.dtype)])

    def errors(parts: Floats) -> Floats:
        return np.asarray(np.nan_to_num(model.simulate(u[:end], begun(parts)) - y[:end]).view(float))

    return (
        begun(least_squares(errors, free.copy().view(float), max_nfev=START_STEPS).x) if len(free) else start
    )
