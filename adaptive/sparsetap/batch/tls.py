"""Batch sparse total least squares: minimise |b − Ax|² / (|x|² + γ) over a few taps.

Taps are chosen by least squares, which keeps every true tap but may add neighbours to make up for input noise.
They are then solved for exactly, and those that total least squares has no use for are dropped.
"""

import math

import numpy as np
from scipy.linalg import eigh

from ..arrays import Floats, Ints
from ..dictionary.basis import inverse_of
from .least_squares import residual_energy, stepwise_terms, within

LEAST_T2 = 9.0
LARGEST_SHIFT, MOST_ACTIVE = 0.6, 1024


def _shift(gram: Floats, noise_ratio: float | None) -> float:
    """The least value of the quotient, which is the input noise's energy, within the online filter's bound."""
    centred = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / gram[0, 0]
    if noise_ratio is None or len(centred) < 2:
        return 0.0
    taps, cross = centred[:-1, :-1], centred[-1, :-1]
    energies, directions = eigh(taps)
    parts, shift = directions.T @ cross, 0.0
    if energies[0] <= 0:
        return 0.0
    # In the eigenvectors' basis each Newton step on the quotient is a division.
    for _ in range(50):
        x = parts / (energies - shift)
        rss = max(centred[-1, -1] - 2 * x @ parts + x @ (energies * x), 0.0)
        shift, before = min(rss / (noise_ratio + x @ x), LARGEST_SHIFT * energies[0]), shift
        if math.isclose(shift, before, rel_tol=1e-13):
            break
    return shift


def sparse_tls(gram: Floats, noise_ratio: float | None) -> tuple[Ints, Floats, Floats]:
    """The chosen terms, their coefficients and their covariance. Term 0 is the constant."""
    members = stepwise_terms(gram, MOST_ACTIVE + 1)
    while True:
        small, count = within(gram, members), len(members)
        inverse = inverse_of(small[:-1, :-1] - _shift(small, noise_ratio) * np.diag(np.arange(count) > 0))
        coef = inverse @ small[-1, :-1]
        noise = residual_energy(gram, members, coef) / max(gram[0, 0] - count, 1)
        covariance = noise * inverse @ small[:-1, :-1] @ inverse
        strengths = coef[1:] ** 2 / np.abs(covariance.diagonal()[1:])
        if noise_ratio is None or count == 1 or strengths.min() >= LEAST_T2:
            return members, coef, covariance
        members = np.delete(members, 1 + strengths.argmin())
