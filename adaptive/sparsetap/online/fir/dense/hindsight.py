"""Regularised least squares over the history, with a prior variance learnt for each segment of taps.

D. J. C. MacKay, "Bayesian interpolation".
M. E. Tipping, "Sparse Bayesian learning and the relevance vector machine".
M. R. Hestenes and E. Stiefel, "Methods of conjugate gradients for solving linear systems".

Between rounds of conjugate gradients the priors and the noise are estimated again. Segments without evidence drop out,
which finds the delay and the length. Arrays by lag or by segment have a row for each input.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Value, Values, energy_of, squared
from ....numerics.fourier import signal_of, spectrum_of
from .coupling import Coherence, Group, find_groups, fringe_of, lent, posterior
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
COHERENT_STEPS = 36
"""Coherent inputs need more, since a delay between them hides much of their coherence from a partition."""
FEW_ROWS, FEW_ROUNDS = 1024, 3
"""A fit to so few rows is soon replaced, and gets fewer rounds."""
SETTLED = 0.03
"""A round that takes less than this share off the errors' power is the last but one."""
CONVERGED = 0.003
"""The steps end when what is left to gain is this share of the taps' own noise."""
LEAST_SPARE = 0.05
"""The share of the rows that is taken to be left for the noise, however many taps they are spent on."""
MOST_COHERENT = 1 - 1e-4
"""The preconditioner takes inputs to be no more alike, or it would magnify the rounding of single precision."""


class Fit(NamedTuple):
    """In the user's units."""

    taps: Values
    prior: Floats
    information: Floats  # of a tap, by input and frequency, times the square of the history's gain
    input_power: Floats
    error_power: Floats
    level: Value
    residual: Values  # of the rows with no weight too


class _Problem(NamedTuple):
    """Whitened least squares on the partitions in use."""

    matrix: Convolution
    weights: Floats  # by row
    bias: Values  # what each input's noise adds to its autocorrelation
    prior: Floats
    steps: int


def _preconditioner(
    history: History, coherence: Coherence | None, prior: Floats, information: Floats, used: slice
) -> Callable[[Values], Values]:
    """The product with the covariance that the Kalman filter uses, for the lags `used`."""
    segments = prior.reshape(len(prior), -1, SEGMENTS)
    ceiling, middle = segments.max(2), np.sort(information)[:, None, (information.shape[1] - 1) // 2, None]
    variance = 1 / (1 / (ceiling[..., None] + QUIET) + information[:, None])
    alone = segments / (1 + segments * middle)
    root = np.repeat(np.sqrt(alone / (alone.max(2, keepdims=True) + QUIET)), SEGMENT, 2)
    allowed = history.allowed[:, used].reshape(root.shape)
    groups = find_groups(coherence.family, history.origins, ceiling) if coherence else []
    fringe = root * fringe_of(allowed, groups)
    root, joint, has_fringe = root * allowed - fringe, [], fringe.any()
    for group in groups:
        assert coherence
        # Inputs can stand in for one another only as far as their taps lie at the same lags.
        shapes = root[group] / (np.linalg.norm(root[group], axis=1, keepdims=True) + QUIET)
        overlap = np.maximum(MOST_COHERENT * shapes @ shapes.T, np.eye(len(shapes)))[..., None]
        alike = coherence.among(group.inputs) * overlap
        joint.append((group, posterior(ceiling[group], information[group.inputs], alike)))

    def through(gradient: Values, shape: Floats, joint: list[tuple[Group, Values]]) -> Values:
        spectra = spectrum_of(shape * gradient.reshape(shape.shape), 2 * BLOCK)
        steps = variance * spectra
        for group, covariance in joint:
            steps[group] = (covariance * spectra[group]).sum(1)
        return np.asarray(shape * signal_of(steps, 2 * BLOCK, gradient)[..., :BLOCK]).reshape(gradient.shape)

    def apply(gradient: Values) -> Values:
        step = through(gradient, root, joint)
        return step + through(gradient, fringe, []) if has_fringe else step

    return apply


def _improve(
    problem: _Problem, precondition: Callable[[Values], Values], taps: Values, residual: Values
) -> Values:
    """Some conjugate gradient steps from `taps`."""
    matrix, weights, bias, prior, steps = problem
    precision, noisy = np.repeat((prior > 0) / (prior + QUIET), SEGMENT, 1), np.flatnonzero(bias.any(1))

    def penalty(x: Values) -> Values:
        total = precision * x
        for i in noisy:
            total[i] -= np.convolve(x[i], bias[i], "same")
        return total

    gradient = matrix.correlate(weights * residual) - penalty(taps)
    direction, before = np.zeros_like(taps), 1.0
    for _ in range(steps):
        scaled = precondition(gradient)
        size = np.vdot(
            scaled, gradient
        ).real  # what is left to gain, where each tap's own noise counts as one
        if size < CONVERGED * SEGMENT * np.count_nonzero(prior):
            break
        direction, before = scaled + size / before * direction, size
        image = matrix.correlate(weights * matrix.times(direction)) + penalty(direction)
        if not (curvature := np.vdot(direction, image).real) > 0:
            break
        taps, gradient = taps + size / curvature * direction, gradient - size / curvature * image
    return taps


def _residual(history: History, taps: Values) -> tuple[Values, Value]:
    """The centred residual, and its mean."""
    start, stop = (BLOCK * p for p in span(energies(taps)))
    residual = history.y - Convolution(history.u, taps.shape[1], start, stop, exact=True).times(
        taps[:, start:stop]
    )
    offset = history.seen @ residual / history.rows
    return residual - offset, offset


def _heard(history: History, prior: Floats, weights: Floats) -> Floats:
    """The spectrum of each input at its strongest lag, times the rows' weights."""
    smooth = np.cumsum(np.concatenate((np.zeros(SEGMENT + 1), weights, np.zeros(SEGMENT))))
    smooth = np.sqrt((smooth[2 * SEGMENT + 1 :] - smooth[: -2 * SEGMENT - 1]) / (2 * SEGMENT + 1))
    starts = history.allowed.shape[1] - 1 - prior.argmax(1) * SEGMENT
    parts = (u[start : start + len(weights)] for u, start in zip(history.u, starts, strict=True))
    return np.array([spectrum(whitener(part * smooth, INPUT_ORDER)) for part in parts])


def _input_noise(ratios: Floats, taps: Values, error_power: float) -> Floats:
    """The variance of each input's noise, as total least squares has it. A ratio of zero marks an exact input."""
    shares = np.divide(1, ratios, np.zeros(len(ratios)), where=ratios > 0) * taps.any()
    return np.asarray(error_power * shares / (1 + shares @ [energy_of(row) for row in taps]))


def fit(
    history: History,
    coherence: Coherence | None,
    noise_ratios: Floats,
    taps: Values,
    prior: Floats,
    survey: Survey | None,
) -> Fit:
    """Learn from `history`, beginning at `taps` and `prior`, which may be all zeros.

    Without a `survey` there is one round, which keeps the prior.
    """
    gain, lags, seen, rows = history.gain, history.allowed.shape[1], history.seen, history.rows
    taps, prior = taps / gain, prior / gain**2
    candidates, weakest = energies(history.allowed), np.zeros(len(taps))
    for i in np.flatnonzero(noise_ratios):
        share = coherence.independence[i] if coherence else 1.0
        weakest[i] = weakest_power(history.u[i, -len(seen) - BLOCK :], share)
    residual, offset = _residual(history, taps)
    spare, last = 1.0, survey is None
    rounds = ROUNDS if rows > FEW_ROWS else FEW_ROUNDS
    steps = COHERENT_STEPS if coherence and coherence.family.any() else STEPS
    for turn in range(rounds):
        power = float(seen @ squared(residual)) / rows
        if survey and not last:
            if turn % 2 == 0:
                prior = np.maximum(prior, survey.look(residual).missing)
            if turn == 0:  # What no segment accounts for may be spread thinly over all of them.
                prior = prior + power / history.allowed.sum()
                if coherence:
                    prior = lent(prior, coherence.family, history.origins)
        prior = (widened(prior) if survey else prior) * (candidates > 0)

        # The noise is larger than the residual, by the share of the rows that the taps have used up.
        noise = whitener(residual * seen / np.sqrt(spare * rows / len(seen)), NOISE_ORDER)
        white, error_power = filtered(noise, residual * seen), spectrum(noise)
        weights = row_weights(white / np.sqrt(spare), seen)
        weights[: len(noise) - 1] = 0.0
        input_power = _heard(history, prior, weights)
        information = len(seen) * input_power / error_power
        input_noise = _input_noise(noise_ratios / gain[:, 0] ** 2, taps, error_power.mean())
        compensated = np.fmin(input_noise, CREDIBLE_NOISE * weakest) * weights.sum()
        bias = np.outer(compensated, np.convolve(noise, noise[::-1].conj()))

        first, stop = span(prior)
        used, part = slice(first * BLOCK, stop * BLOCK), prior[:, first * SEGMENTS : stop * SEGMENTS]
        matrix = Convolution(np.array([filtered(noise, u) for u in history.u]), lags, used.start, used.stop)
        precondition = _preconditioner(history, coherence, part, information, used)
        taps[:, used] = _improve(
            _Problem(matrix, weights, bias, part, steps), precondition, taps[:, used], white
        )

        # MacKay's update: the energy of a segment over the share of its taps that the data determine.
        ratio = prior[..., None] * information[:, None, ::4]
        determined = (ratio / (1 + ratio)).mean(2) * candidates
        determined /= np.hypot(1, SEGMENT * determined.sum() / rows)  # never more taps than rows
        spare = max(1 - SEGMENT * determined.sum() / rows, LEAST_SPARE)
        if not last:
            prior = energies(taps) / (determined + QUIET)
            # A segment is worth having if its taps outweigh their noise. The first rounds are too rough to say.
            worth = pooled(prior, 2) * information.mean(1, keepdims=True)
            prior *= (worth > min(turn / 2, 1)) | (prior == prior.max())
            taps *= np.repeat(widened(prior) > 0, SEGMENT, 1)
        residual, offset = _residual(history, taps)
        if last:
            break
        last = turn == rounds - 2 or (
            turn >= 2 and float(seen @ squared(residual)) / rows > (1 - SETTLED) * power
        )

    final_power = spectrum(whitener(residual * seen / np.sqrt(spare * rows / len(seen)), NOISE_ORDER))
    return Fit(
        taps * gain,
        prior * gain**2,
        information * (spare * error_power.mean() / final_power.mean()),
        input_power * (len(seen) / (weights.sum() + 1)) * history.u_scale**2,
        final_power * history.y_scale**2,
        history.level + offset * history.y_scale,
        residual * history.y_scale,
    )
