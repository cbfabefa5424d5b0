"""Fitting a curve of a few parameters to taps, with each frequency weighed by how well the data showed it."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import solve_triangular
from scipy.signal import fftconvolve

from ..arrays import Floats, Values
from ..covariance import frequencies_of
from .spread import MOST_JOINT, Fourier, Joint, information, on_bins, toeplitz_at
from .transfer import Transfer

MARGIN = 64
"""Lags on each side of a tap over which a curve is evaluated."""
EXACT = 1e-6
"""The least error that a tap is credited with, as a share of the largest tap."""
EXPLAINED = 0.1
"""A curve that leaves a smaller share of the response's power explains it."""
STEPS, HALVINGS, SMALL_GAIN = 12, 4, 1e-3

Curve = Callable[[Floats], tuple[Values, Values]]
"""From real parameters to the values at a regression's `lags`, and a row of derivatives for each parameter."""


class Solution(NamedTuple):
    parameters: Floats
    root: Floats
    """Of their covariance, widened by any misfit beyond the taps' errors."""
    misfit: float
    """χ²."""
    freedom: int
    left: float
    """The share of the response's power that is unexplained, beyond the taps' errors."""

    @property
    def errors(self) -> Floats:
        return np.asarray(np.linalg.norm(self.root, axis=1))

    @property
    def is_within_errors(self) -> bool:
        return self.misfit < 2 * self.freedom + 30


class TapRegression:
    """Generalised least squares. The taps are scaled so that the largest is 1.

    A lag that has no tap was either nought or lost in the noise. Within `beside` lags of a tap it counts as a reading
    of nought; further away it counts only by what its neighbours would have made up for it.
    """

    def __init__(self, transfer: Transfer, beside: int) -> None:
        places, count = transfer.b_lags - transfer.first, len(transfer.b)
        self.unit = float(np.abs(transfer.b).max())
        near = np.zeros(places[-1] + 2 * MARGIN + 1 + min(places[-1], 4 * count))
        near[places + MARGIN], near[places[-1] + MARGIN : -MARGIN] = 1.0, 1.0
        self.lags = np.flatnonzero(fftconvolve(near, np.ones(2 * MARGIN + 1), "same") > 0.5) - MARGIN
        """Counted from the first tap. Long stretches without a tap are left out."""
        own = np.searchsorted(self.lags, places)
        self.taps = np.zeros(len(self.lags), transfer.b.dtype)
        self.taps[own] = transfer.b / self.unit
        self.spectrum = np.fmax(_spectrum(transfer) / self.unit / self.unit, EXACT**2)
        self._read = np.unique(own[:, None] + np.arange(-beside, beside + 1))
        self._fourier, self._parts = Fourier.of(self.spectrum), 1 + transfer.is_complex
        self._size = fft.next_fast_len(2 * len(self.lags), real=True)
        if count > MOST_JOINT:
            self._root, self._weights = None, on_bins(self.spectrum, self._size) ** -0.5
        else:
            row = information(self.spectrum, len(self.lags) - 1)
            self._root = np.linalg.cholesky(toeplitz_at(row, self._read))
            self._weights = 2 * self._fourier.forward(row, self._size).real - row[0].real
        self._target = self._whiten(self.taps[None])[0]

    def solve(self, curve: Curve, start: Floats, steps: int = STEPS) -> Solution:
        """Gauss-Newton steps. Parameters that a curve is linear in may start from zero."""
        parameters, (residual, slopes) = start, self._linearised(curve, start)
        for _ in range(steps):
            root, misfit = _inverse_root(slopes), float(residual @ residual)
            step = root @ (root.T @ (slopes @ residual))
            if not step @ (slopes @ residual) > SMALL_GAIN * misfit / len(residual):
                break
            for _ in range(HALVINGS):
                trial = self._linearised(curve, parameters + step)
                if trial[0] @ trial[0] < misfit:
                    parameters, (residual, slopes) = parameters + step, trial
                    break
                step /= 3
            if residual @ residual > (1 - SMALL_GAIN) * misfit:
                break
        misfit, freedom = float(residual @ residual), max(self._parts * len(self._read) - len(start), 1)
        root = _inverse_root(slopes) * max(misfit / freedom, 1.0) ** 0.5
        left = max(misfit - freedom, 0.0) / float(self._target @ self._target)
        return Solution(parameters, root, misfit, freedom, left)

    def _linearised(self, curve: Curve, parameters: Floats) -> tuple[Floats, Floats]:
        white = self._whiten(np.vstack(curve(parameters)))
        return self._target - white[0], white[1:]

    def _whiten(self, rows: Values) -> Floats:
        """Real readings whose errors are independent, and of unit variance. A complex tap gives two."""
        if self._root is None:
            rows = rows * (np.arange(len(self.lags)) <= self._read[-1])
        forward, inverse, _ = self._fourier
        white = inverse(forward(rows, self._size) * self._weights, self._size)[:, : len(self.lags)]
        if self._root is not None:
            white = solve_triangular(self._root, white[:, self._read].T, lower=True, check_finite=False).T
        return 2**0.5 * np.hstack([white.real, white.imag]) if self._parts == 2 else white


def _spectrum(transfer: Transfer) -> Floats:
    """Where it is not known it is taken to be flat, at the most that any frequency can have."""
    spread = transfer.spread
    if spread.spectrum is not None:
        return spread.spectrum
    worst = np.linalg.norm(spread.root, 2) if isinstance(spread, Joint) else np.median(spread.errors)
    return np.full(len(frequencies_of(transfer.b)), worst**2)


def _inverse_root(slopes: Floats) -> Floats:
    """A root of the inverse of `slopes @ slopes.T`, without the directions in which nothing changes."""
    scales = np.linalg.norm(slopes, axis=1)
    scales[scales == 0] = np.inf
    _, values, directions = np.linalg.svd(np.linalg.qr(slopes.T / scales, mode="r"), full_matrices=False)
    kept = values > 1e-12 * values[0]
    return np.asarray(directions[kept].T / values[kept] / scales[:, None])
