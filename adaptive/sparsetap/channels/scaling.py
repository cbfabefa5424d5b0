"""Bringing a signal of any units to a size whose powers neither overflow nor vanish."""

import math

import numpy as np

from ..arrays import Values


def unit_of(signal: Values) -> float:
    """A power of two near the largest finite magnitude, so that dividing by it is exact. 1 for silence."""
    if signal.dtype.kind == "c":
        signal = np.concatenate([signal.real, signal.imag])
    peak = max(signal.max(initial=0.0), -signal.min(initial=0.0))
    if not math.isfinite(peak):
        peak = np.abs(signal[np.isfinite(signal)]).max(initial=0.0)
    return math.ldexp(0.5, math.frexp(peak)[1]) if peak else 1.0
