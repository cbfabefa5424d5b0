"""Prewhitening by a short autoregression. The filter is causal, so what came first still comes first."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.linalg import solve_toeplitz

from ..arrays import Values

FLOOR = 1e-6
"""Bands with less than this share of a signal's power are not raised further: they may hold only rounding."""


def whitener(autocorrelation: Values) -> Values:
    """The prediction-error filter, with a leading 1, for the sums of x[k] conj(x[k-lag]) from lag 0 on."""
    if len(autocorrelation) < 2 or not autocorrelation[0].real > 0:
        return np.ones(1)
    column = autocorrelation / autocorrelation[0].real
    column[0] += FLOOR
    return np.concatenate([[1.0], -solve_toeplitz(column[:-1], column[1:], check_finite=False)])


def whitener_of(signal: Values, order: int) -> Values:
    """The prediction-error filter of a signal of zero mean."""
    count = len(signal)
    return whitener(
        np.array([np.vdot(signal[: count - lag], signal[lag:]) for lag in range(min(order + 1, count))])
    )


def whitened(signal: Values, order: int) -> Values:
    """A signal's prediction errors. The first few, which lack a past, are zero."""
    weights = whitener_of(signal, order)
    return np.concatenate([np.zeros(len(weights) - 1), np.convolve(signal, weights, "valid")])


def innovations(signal: Values, order: int) -> Values:
    """What least squares on a signal's own past leaves of it, in its standard deviations. 0 where a value is missing.

    Unlike `whitened`, it suits a signal that wanders or steps.
    """
    left, known = np.zeros_like(signal), np.isfinite(signal)
    order = min(order, len(signal) // 8)
    if not known.any() or (signal[known] == signal[known][0]).all():
        return left
    signal = np.where(known, signal / np.abs(signal[known]).max(), np.nan)
    signal = (signal - signal[known].mean()) / signal[known].std()
    rows = np.column_stack([np.ones(len(signal) - order), sliding_window_view(signal, order + 1)])
    whole = np.isfinite(rows).all(axis=1)
    rows = rows[whole]
    gram = rows.T @ rows.conj()
    coef = np.linalg.solve(gram[:-1, :-1].T + FLOOR**2 * len(signal) * np.eye(order + 1), gram[-1, :-1])
    left[order:][whole] = rows @ np.append(-coef, 1.0)
    return left
