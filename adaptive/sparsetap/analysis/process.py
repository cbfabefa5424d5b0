"""The process model that best stands in for a model: a gain or a ramp, one or two lags, and a dead time."""

from typing import Any

import numpy as np
from scipy.optimize import least_squares

from ..arrays import Floats
from .linearisation import Parts
from .responses import time_response
from .summary import summarise

STANDS_IN = 0.05
"""The most that it may miss a step response by, as a root mean square share of that response's peak."""
CLOSE = 0.002
"""A miss that needs no further lag."""


def process(model: Parts, input: int | None) -> dict[str, Any]:
    if model.spec.complex or not model.spec.inputs:
        raise ValueError("a process model needs real signals and an input")
    summary, rate = summarise(model, input), model.spec.rate or 1.0
    integrates = summary["stability"] == "integrating"
    if not (size := summary["ramp"] if integrates else summary["gain"]):
        raise ValueError(
            "no process model stands in for this one, which is unstable or has no lasting effect"
        )
    slowest = rate * max(summary["time_constants"], default=0.0)
    count = int(rate * (summary["delay"] or 0.0) + 8 * slowest + 20) if integrates else None
    step = time_response(model, input, count, step=True).value.real
    time = np.arange(len(step), dtype=float)
    if integrates:  # Its slope settles as another plant's output does.
        time, step = time[1:] - 0.5, np.diff(step) * rate
    fits = [_fitted(time, step / size, lags) for lags in ((0, 1) if integrates else (1, 2))]
    (delay, *lags), miss = fits[1] if fits[0][1] > max(2 * fits[1][1], CLOSE) else fits[0]
    return {
        "gain": None if integrates else size,
        "ramp": size if integrates else None,
        "time_constants": sorted((lag / rate for lag in lags), reverse=True),
        "delay": delay / rate,
        "miss": miss,
        "stands_in": miss <= STANDS_IN,
        "units": summary["units"],
    }


def _unit_step(time: Floats, delay: float, *lags: float) -> Floats:
    since = np.maximum(time - delay, 0.0)
    if not lags:
        return np.minimum(np.maximum(time - delay + 0.5, 0.0), 1.0)
    if len(lags) == 1:
        return 1 - np.exp(-since / lags[0])
    slow, fast = max(lags) * 1.0001, min(lags)
    return 1 - (slow * np.exp(-since / slow) - fast * np.exp(-since / fast)) / (slow - fast)


def _fitted(time: Floats, step: Floats, lags: int) -> tuple[list[float], float]:
    """The dead time and the lags in samples, and the miss."""
    begun, risen = (float(time[np.argmax(step > share)]) for share in (0.05, 0.63))
    rise, kept = max(risen - begun, 0.5), slice(None, None, len(time) // 2000 + 1)
    start = [max(begun - 0.2 * rise, 0.1), 0.8 * rise, 0.2 * rise][: 1 + lags]
    bounds = [0.0] + [0.01] * lags, np.inf
    found = least_squares(
        lambda x: _unit_step(time[kept], *x) - step[kept], start, bounds=bounds, x_scale=rise
    )
    return found.x.tolist(), float(np.sqrt(np.mean(found.fun**2)) / np.abs(step).max())
