"""When an output begins to answer an input, from the correlation of their innovations.

L. D. Haugh, "Checking the independence of two covariance-stationary time series".
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Values, energy_of, squared
from ..numerics.fourier import fast_length, signal_of, spectrum_of
from .whitening import innovations

ORDER = 8
WIDTHS = (1, 4, 16, 64)
"""A slow answer stands out only when this many lags are summed."""
ONSET = 0.25
"""The answer has begun where it reaches this share of its peak."""
EARLIEST = 0.85
"""An input that repeats is answered alike at many lags. The first that is this near to the strongest is taken."""


class Answer(NamedTuple):
    onset: int
    peak: range
    """The lags at which it is strongest."""
    strength: float
    """In standard errors."""


def correlations(u: Values, late: Values, reach: int) -> Values:
    """Of the input's innovations with a white signal, at the lags 0 to `reach`, in standard errors."""
    early, late = innovations(u, ORDER), np.nan_to_num(late)
    size = fast_length(len(u) + reach, late)
    if not (early.any() and late.any()):
        return np.zeros(reach + 1)
    early, late = early / np.abs(early).max(), late / np.abs(late).max()
    lagged = signal_of(spectrum_of(early, size, late).conj() * spectrum_of(late, size), size, late)
    return np.asarray(lagged[: reach + 1] / np.sqrt(energy_of(early) * np.mean(squared(late))))


def answer(u: Values, y: Values, reach: int) -> Answer:
    scores, best = correlations(u, innovations(y, ORDER), min(reach, len(y) - 1)), Answer(0, range(1), 0.0)
    sums = np.append(0.0, scores.cumsum())
    for width in (width for width in WIDTHS if width == 1 or 4 * width <= len(scores)):
        pooled = np.abs(sums[width:] - sums[:-width]) / width**0.5
        # Signals that are not quite white scatter more than by chance. Most lags hold nothing else.
        pooled /= max(np.median(pooled) / 0.6745, 1.0) if len(pooled) >= 16 * width else 1.0
        start = int(np.argmax(pooled >= EARLIEST * pooled.max()))
        start += int(pooled[start : start + 2 * width].argmax())
        if pooled[start] > best.strength:
            faint = np.flatnonzero(pooled[:start] < ONSET * pooled[start])
            onset = min(int(faint[-1]) + width // 2 + 1, start) if len(faint) else 0
            best = Answer(onset, range(start, start + width), float(pooled[start]))
    return best
