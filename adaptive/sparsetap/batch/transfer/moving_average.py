"""Noise terms for a finished model: a moving average of its one-step errors, by Gauss-Newton steps."""

import math

import numpy as np
from scipy.signal import lfilter

from ...arrays import Floats

STEPS = 12
GROWN, SHRINKS = 3, (0.5, 0.8, 0.9, 0.95, 1.0)
"""The most terms that are added one by one, and the factors on the roots of a longer start."""
LARGEST_ROOT = 0.98
"""Nearer to 1, the residuals would take too long to forget their start."""
WORTH = 0.01
"""The share of the squared error that each term must explain, however long the record."""


def moving_average(errors: Floats, most: int, denominator: Floats) -> Floats:
    """The coefficients of e[k-1], e[k-2] and so on, of the order that Schwarz's criterion prefers.

    Noise on the output reaches the errors through the model's `denominator`. So a long one is a start too, with its
    roots drawn inwards.
    """
    price, coef = max((math.log(len(errors)) + 4) / len(errors), WORTH), np.zeros(0)
    most, found = min(most, len(errors) // 16), [(coef, float(errors @ errors))]
    for _ in range(min(most, GROWN)):
        found.append(_improved(errors, np.append(found[-1][0], 0.0)))
    if GROWN <= len(denominator) - 1 <= most:
        starts = [
            _invertible((denominator * shrink ** np.arange(len(denominator)))[1:]) for shrink in SHRINKS
        ]
        start = min(starts, key=lambda each: np.std(lfilter([1.0], np.append(1.0, each), errors)))
        found.append(_improved(errors, start))
    return min(found, key=lambda pair: math.log(pair[1] + 1e-300) + price * len(pair[0]))[0]


def _improved(errors: Floats, coef: Floats) -> tuple[Floats, float]:
    left = lfilter([1.0], np.append(1.0, coef), errors)
    for _ in range(STEPS):
        filtered = lfilter([1.0], np.append(1.0, coef), left)
        slopes = np.array([np.append(np.zeros(lag), filtered[:-lag]) for lag in range(1, len(coef) + 1)])
        step = np.linalg.lstsq(slopes @ slopes.T, slopes @ left)[0]
        for share in (1.0, 0.5, 0.1):
            trial = _invertible(coef + share * step)
            if (lower := lfilter([1.0], np.append(1.0, trial), errors)) @ lower < (1 - 1e-4) * (left @ left):
                coef, left = trial, lower
                break
        else:
            break
    return coef, float(left @ left)


def _invertible(coef: Floats) -> Floats:
    largest = np.abs(np.roots(np.append(1.0, coef))).max(initial=0.0)
    return np.asarray(coef * min(LARGEST_ROOT / max(largest, 1e-9), 1.0) ** np.arange(1, len(coef) + 1))
