"""Regularised least squares over the history, with a prior variance learnt for each segment of taps.

D. J. C. MacKay, "Bayesian interpolation".
M. E. Tipping, "Sparse Bayesian learning and the relevance vector machine".
M. R. Hestenes and E. Stiefel, "Methods of conjugate gradients for solving linear systems".

Between rounds of conjugate gradients the priors and the noise are estimated again. Segments without evidence drop out,
which finds the delay and the length.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ....arrays import Floats
from .history import (
    INPUT_ORDER,
    NOISE_ORDER,
    Convolution,
    History,
    filtered,
    row_weights,
    spectrum,
    weakest_power,
    whitener,
)
from .kalman import CREDIBLE_NOISE
from .state import BLOCK, QUIET, SEGMENT, SEGMENTS
from .support import Survey, energies, pooled, span, widened

ROUNDS, STEPS = 6, 12
"""The most that some tens of milliseconds allow. A white input needs few of them, and speech would take more."""
FEW_ROWS, FEW_ROUNDS = 1024, 3
"""A fit to so few rows is soon replaced, and gets fewer rounds."""
SETTLED = 0.03
"""A round that takes less than this share off the errors' power is the last but one."""
CONVERGED = 0.003
"""The steps end when what is left to gain is this share of the taps' own noise."""
LEAST_SPARE = 0.05
"""The share of the rows that is taken to be left for the noise, however many taps they are spent on."""


class Fit(NamedTuple):
    """In the user's units."""

    taps: Floats
    prior: Floats
    variance: Floats
    input_power: Floats
    error_power: Floats
    level: float
    residual: Floats  # of the rows with no weight too


class _Problem(NamedTuple):
    """Whitened least squares on the partitions in use."""

    matrix: Convolution
    weights: Floats  # by row
    information: Floats  # of a tap, by frequency
    bias: Floats  # what the input's noise adds to the autocorrelation
    prior: Floats
    allowed: Floats


def _improve(problem: _Problem, taps: Floats, residual: Floats) -> Floats:
    """Some conjugate gradient steps from `taps`, preconditioned by the covariance that the Kalman filter uses."""
    matrix, weights, information, bias, prior, allowed = problem
    segments = prior.reshape(-1, SEGMENTS)
    variance = 1 / (1 / (segments.max(1, keepdims=True) + QUIET) + information)
    alone = segments / (1 + segments * np.sort(information)[BLOCK // 2])
    root = np.repeat(np.sqrt(alone / (alone.max(1, keepdims=True) + QUIET)), SEGMENT) * allowed
    precision = np.repeat((prior > 0) / (prior + QUIET), SEGMENT)

    def penalty(x: Floats) -> Floats:
        return precision * x - np.convolve(x, bias, "same") if bias.any() else precision * x

    gradient = matrix.correlate(weights * residual) - penalty(taps)
    direction, before = np.zeros(len(taps)), 1.0
    for _ in range(STEPS):
        spectra = fft.rfft((root * gradient).reshape(-1, BLOCK), 2 * BLOCK)
        scaled = root * fft.irfft(variance * spectra)[:, :BLOCK].ravel()
        size = scaled @ gradient  # what is left to gain, where each tap's own noise counts as one
        if size < CONVERGED * SEGMENT * np.count_nonzero(prior):
            break
        direction, before = scaled + size / before * direction, size
        image = matrix.correlate(weights * matrix.times(direction)) + penalty(direction)
        if not (curvature := direction @ image) > 0:
            break
        taps, gradient = taps + size / curvature * direction, gradient - size / curvature * image
    return taps


def _residual(history: History, taps: Floats) -> tuple[Floats, float]:
    """The centred residual, and its mean."""
    start, stop = (BLOCK * p for p in span(energies(taps)))
    residual = history.y - Convolution(history.u, len(taps), start, stop, np.float64).times(taps[start:stop])
    offset = float(history.seen @ residual) / history.rows
    return residual - offset, offset


def _heard(history: History, prior: Floats, weights: Floats) -> Floats:
    """The spectrum of the input at the strongest lag, times the rows' weights."""
    u = history.u[len(history.allowed) - 1 - int(prior.argmax()) * SEGMENT :][: len(weights)]
    smooth = np.cumsum(np.concatenate((np.zeros(SEGMENT + 1), weights, np.zeros(SEGMENT))))
    smooth = (smooth[2 * SEGMENT + 1 :] - smooth[: -2 * SEGMENT - 1]) / (2 * SEGMENT + 1)
    return spectrum(whitener(u * np.sqrt(smooth), INPUT_ORDER))


def fit(history: History, noise_ratio: float, taps: Floats, prior: Floats, survey: Survey | None) -> Fit:
    """Learn from `history`, beginning at `taps` and `prior`, which may be all zeros.

    Without a `survey` there is one round, which keeps the prior.
    """
    gain, lags, seen, rows = history.gain, len(history.allowed), history.seen, history.rows
    taps, prior = taps / gain, prior / gain**2
    candidates = energies(history.allowed)
    weakest = weakest_power(history.u[-len(seen) - BLOCK :]) if noise_ratio else 0.0
    residual, offset = _residual(history, taps)
    spare, last = 1.0, survey is None
    rounds = ROUNDS if rows > FEW_ROWS else FEW_ROUNDS
    for turn in range(rounds):
        power = float(seen @ residual**2) / rows
        if survey and not last:
            if turn % 2 == 0:
                prior = np.maximum(prior, survey.look(residual).missing)
            if turn == 0:  # What no segment accounts for may be spread thinly over all of them.
                prior = prior + power / history.allowed.sum()
        prior = (widened(prior) if survey else prior) * (candidates > 0)

        # The noise is larger than the residual, by the share of the rows that the taps have used up.
        noise = whitener(residual * seen / np.sqrt(spare * rows / len(seen)), NOISE_ORDER)
        white, error_power = filtered(noise, residual * seen), spectrum(noise)
        weights = row_weights(white / np.sqrt(spare), seen)
        weights[: len(noise) - 1] = 0.0
        input_power = _heard(history, prior, weights)
        information = len(seen) * input_power / error_power
        input_noise = (
            error_power.mean() / (noise_ratio / gain**2 + taps @ taps) if noise_ratio and taps.any() else 0
        )
        bias = min(input_noise, CREDIBLE_NOISE * weakest) * weights.sum() * np.convolve(noise, noise[::-1])

        first, stop = span(prior)
        used, part = slice(first * BLOCK, stop * BLOCK), slice(first * SEGMENTS, stop * SEGMENTS)
        matrix = Convolution(filtered(noise, history.u), lags, used.start, used.stop)
        problem = _Problem(matrix, weights, information, bias, prior[part], history.allowed[used])
        taps[used] = _improve(problem, taps[used], white)

        # MacKay's update: the energy of a segment over the share of its taps that the data determine.
        ratio = prior[:, None] * information[::4]
        determined = (ratio / (1 + ratio)).mean(1) * candidates
        determined /= np.hypot(1, SEGMENT * determined.sum() / rows)  # never more taps than rows
        spare = max(1 - SEGMENT * determined.sum() / rows, LEAST_SPARE)
        if not last:
            prior = energies(taps) / (determined + QUIET)
            # A segment is worth having if its taps outweigh their noise. The first rounds are too rough to say.
            prior *= (pooled(prior, 2) * information.mean() > min(turn / 2, 1)) | (prior == prior.max())
            taps *= np.repeat(widened(prior) > 0, SEGMENT)
        residual, offset = _residual(history, taps)
        if last:
            break
        last = turn == rounds - 2 or (turn >= 2 and float(seen @ residual**2) / rows > (1 - SETTLED) * power)

    final_power = spectrum(whitener(residual * seen / np.sqrt(spare * rows / len(seen)), NOISE_ORDER))
    information *= spare * error_power.mean() / final_power.mean()
    ceiling = prior.reshape(-1, SEGMENTS).max(1, keepdims=True)
    return Fit(
        taps * gain,
        prior * gain**2,
        ceiling / (1 + ceiling * information) * gain**2,
        input_power * (len(seen) / (weights.sum() + 1)) * history.u_scale**2,
        final_power * history.y_scale**2,
        history.level + offset * history.y_scale,
        residual * history.y_scale,
    )
