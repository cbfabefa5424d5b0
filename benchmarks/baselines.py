"""Textbook filters, compiled as well as ours, to measure against."""

import numba
import numpy as np


@numba.njit(fastmath=True, cache=True)
def nlms(u, y, taps, step=0.5, floor=1e-6):
    """Normalised LMS with a running input power. Returns the predictions and the final taps."""
    padded = np.concatenate((np.zeros(taps), u))
    reverse, predicted, power = np.zeros(taps), np.zeros(len(y)), 0.0
    for k in range(len(y)):
        line = padded[k + 1 : k + 1 + taps]
        power += u[k] ** 2 - padded[k] ** 2
        total = 0.0
        for i in range(taps):
            total += reverse[i] * line[i]
        predicted[k] = total
        push = step * (y[k] - total) / (abs(power) + floor)
        for i in range(taps):
            reverse[i] += push * line[i]
    return predicted, reverse[::-1].copy()


@numba.njit(fastmath={"reassoc", "contract"}, cache=True)
def rls(rows, y, forgetting):
    """Dense recursive least squares on the given regressors. Returns the predictions and the final weights."""
    size = rows.shape[1]
    covariance, weights, lever, predicted = (
        1e4 * np.eye(size),
        np.zeros(size),
        np.zeros(size),
        np.zeros(len(y)),
    )
    for k, regressors in enumerate(rows):
        lever[:] = 0.0
        for i in range(size):
            for j in range(size):
                lever[j] += covariance[i, j] * regressors[i]
        predicted[k] = (weights * regressors).sum()
        share, growth = 1 / (forgetting + (lever * regressors).sum()), 1 / forgetting
        for i in range(size):
            weights[i] += share * (y[k] - predicted[k]) * lever[i]
        lever *= np.sqrt(abs(share))
        for i in range(size):
            for j in range(size):
                covariance[i, j] = growth * (covariance[i, j] - lever[i] * lever[j])
    return predicted, weights
