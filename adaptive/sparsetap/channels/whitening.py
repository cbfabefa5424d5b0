"""Prewhitening by a short autoregression. The filter is causal, so what came first still comes first."""

import numpy as np
from scipy.linalg import solve_toeplitz

from ..arrays import Floats

FLOOR = 1e-6
"""Bands with less than this share of a signal's power are not raised further: they may hold only rounding."""


def whitener(autocorrelation: Floats) -> Floats:
    """The prediction-error filter, with a leading 1, for an autocorrelation from lag 0 on."""
    if len(autocorrelation) < 2 or not autocorrelation[0] > 0:
        return np.ones(1)
    column = autocorrelation / autocorrelation[0]
    column[0] += FLOOR
    return np.concatenate([[1.0], -solve_toeplitz(column[:-1], column[1:], check_finite=False)])


def whitener_of(signal: Floats, order: int) -> Floats:
    """The prediction-error filter of a signal of zero mean."""
    count = len(signal)
    return whitener(np.array([signal[lag:] @ signal[: count - lag] for lag in range(min(order + 1, count))]))


def whitened(signal: Floats, order: int) -> Floats:
    """A signal's prediction errors. The first few, which lack a past, are zero."""
    weights = whitener_of(signal, order)
    return np.concatenate([np.zeros(len(weights) - 1), np.convolve(signal, weights, "valid")])
