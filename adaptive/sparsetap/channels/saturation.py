"""Whether an output is clipped: its readings pile up at an extreme, which the model's predictions go past."""

import numpy as np

from ..arrays import Floats, Values
from . import notices

LEAST_SHARE, FEWEST = 0.01, 16
"""Of the readings, at one rail. A Gaussian input's taps shrink by the share that is clipped."""
PILED = 4
"""A rail has this many times the readings of the next value. The extremes of a few discrete levels do not."""
PAST, MARGIN = 0.1, 0.05
"""This share of a rail's predictions go past it by that share of the output's spread. Those of a rest level do not."""


def clipping(y: Values, residual: Values) -> dict[str, str]:
    """A notice, if it is. Neither signal has missing values. I and Q are clipped apart."""
    if len(y) < FEWEST:
        return {}
    predicted = y - residual + residual.mean()
    parts = (np.real, np.imag) if y.dtype.kind == "c" else (np.real,)
    rails = [_at_rail(side * part(y), side * part(predicted)) for part in parts for side in (1, -1)]
    return {"clipped": notices.clipped()} if any(rails) else {}


def _at_rail(y: Floats, predicted: Floats) -> bool:
    railed = y == (top := y.max())
    count = int(np.count_nonzero(railed))
    if not max(FEWEST, LEAST_SHARE * len(y)) <= count < len(y):
        return False
    piled = count > PILED * np.count_nonzero(y == y[~railed].max())
    return bool(piled and np.mean(predicted[railed] > top + MARGIN * y.std()) > PAST)
