"""Whether a channel's gain stays the same through a recording. One set of taps is otherwise only its average."""

import numpy as np

from ..arrays import Values, squared
from . import notices

BLOCKS, SHORTEST = 64, 16
"""Errors are judged by the scatter between blocks, which allows for coloured noise. Each has at least so many rows."""
FEWEST_BLOCKS = 6
"""That carry the signal, on each side of a change."""
NOTABLE, SURE = 0.2, 8.0
"""A change is at least this share of the average gain, and so many standard errors."""


def gain_change(y: Values, residual: Values) -> dict[str, str]:
    """A notice, if the gain before some block is not that after it. Neither signal has missing values."""
    if len(y) < BLOCKS * SHORTEST:
        return {}
    predicted, starts = y - residual, np.arange(BLOCKS) * len(y) // BLOCKS
    predicted = predicted - predicted.mean()
    along = np.add.reduceat((residual - residual.mean()) * predicted.conj(), starts)
    energies = np.add.reduceat(squared(predicted), starts)
    before = np.arange(BLOCKS) < np.arange(1, BLOCKS)[:, None]
    sides = np.array([before, ~before])
    with np.errstate(all="ignore"):
        totals = sides @ energies
        gains = sides @ along / totals
        variances = np.sum(sides * squared(along - gains[..., None] * energies), axis=-1) / totals**2
        filled = (totals**2 > FEWEST_BLOCKS * (sides @ energies**2)).all(axis=0)
        changed = squared(gains[1] - gains[0]) > np.maximum(NOTABLE**2, SURE**2 * variances.sum(axis=0))
    return {"gain_change": notices.gain_change()} if (changed & filled).any() else {}
