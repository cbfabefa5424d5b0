"""What an input is taken to be where it was not measured: in its gaps, and before its first sample."""

import numpy as np
from scipy.linalg import solveh_banded
from scipy.ndimage import distance_transform_edt
from scipy.signal import lfilter

from ...arrays import Floats, Value, Values, squared
from ...channels.whitening import whitener_of

ORDER, ROUNDS = 16, 3
"""Of the autoregression that bridges gaps, and how often it is fitted again to the bridged signal."""
LEAD = 16
"""The first samples, by which a recording is judged to start at rest."""
QUIET = 0.05
"""An input is at rest while it moves by less than this share of its standard deviation."""
FEW_MOVES = 16
"""An input whose energy lies in fewer moves than this is a transient."""


def bridged(u: Values) -> tuple[Values, Floats | None]:
    """A centred input with its likeliest values for NaN (Janssen's method), and the variance of each guess."""
    missing = np.isnan(u)
    if not missing.any():
        return u, None
    holes, known = np.flatnonzero(missing), np.where(missing, 0.0, u)
    filled = known.copy()
    for _ in range(ROUNDS):
        whitener = whitener_of(filled, min(ORDER, len(u) // 8))
        order, kernel = len(whitener) - 1, np.convolve(whitener, whitener[::-1].conj())
        by_distance, bands = np.append(kernel[order:], 0.0), np.zeros((order + 1, len(holes)), u.dtype)
        for band in range(min(order + 1, len(holes))):
            distances = holes[band:] - holes[: len(holes) - band]
            bands[band, : len(distances)] = by_distance[np.minimum(distances, order + 1)]
        pull = np.convolve(known, kernel)[holes + order]
        filled[holes] = -solveh_banded(bands[: len(holes)], pull, lower=True)
    # A guess is about as good as a prediction from the nearest reading.
    steps = distance_transform_edt(missing).astype(np.int64)
    growth = np.cumsum(squared(lfilter([1.0], whitener, np.eye(1, steps.max() + 1, 1)[0])))
    return filled, growth[steps]


def resting_level(u: Values) -> Value | None:
    """The level that the input held before it began: if it starts quietly, or is quiet but for a few pulses."""
    known = u[np.isfinite(u)]
    if not len(known):
        return None
    bar, lead, centre = QUIET * known.std(), known[:LEAD], _median(known)
    if lead.std() < bar:
        return _median(lead)
    return centre if np.quantile(np.abs(known - centre), 0.9) < bar else None


def _median(values: Values) -> Value:
    if values.dtype.kind == "c":
        return complex(np.median(values.real), np.median(values.imag))
    return float(np.median(values))


def is_transient(x: Values) -> bool:
    """Whether the input, or each row of several, is a few hits or steps.

    Each stretch of the output then shows its own few taps, and noise cannot be told from ringing by its colour.
    """
    return all(moves.sum() ** 2 < FEW_MOVES * (moves @ moves) for moves in squared(np.diff(np.atleast_2d(x))))
