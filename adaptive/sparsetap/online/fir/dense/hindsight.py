"""Regularised least squares over the history, with a prior variance learnt for each segment of taps.

Conjugate gradients solve for the taps, with products by FFT. Between rounds the priors and the noise are estimated
again, and segments without evidence drop out, which finds the delay and the length.

D. J. C. MacKay, "Bayesian interpolation".
M. E. Tipping, "Sparse Bayesian learning and the relevance vector machine".
"""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.linalg import solve_toeplitz

from ....arrays import Floats
from .kalman import CREDIBLE_NOISE
from .state import BLOCK, QUIET, SEGMENT, SEGMENTS

ROUNDS = 6
STEPS = 6
ORDER = 16
"""Of the autoregression that describes the noise."""
INPUT_ORDER = 32
DYNAMIC_RANGE = 1e-9
SIGNIFICANT = 4.5


class History(NamedTuple):
    """Centred signals of unit power. `u[i : i + lags]`, reversed, is the regressor of `y[i]`."""

    u: Floats
    y: Floats
    seen: Floats
    allowed: Floats  # one for each lag that is a candidate, and zero for those that only fill a partition
    centre: float
    level: float
    u_scale: float
    y_scale: float


class Fit(NamedTuple):
    """In the units of the signals."""

    taps: Floats
    prior: Floats
    variance: Floats
    input_power: Floats
    error_power: Floats
    level: float
    residual: Floats  # of the rows with no weight too


def gather(u: Floats, y: Floats, seen: Floats, origin: int, allowed: Floats) -> History:
    """The history for the lags from `origin` on."""
    past = u[len(u) - origin - len(y) - len(allowed) + 1 : len(u) - origin]
    count = max(seen.sum(), QUIET)
    centre, level = past[-len(y) :].mean(), seen @ y / count
    past, output = past - centre, np.where(seen > 0, y - level, 0.0)
    u_scale = np.sqrt(past @ past / len(past) + QUIET)
    y_scale = np.sqrt(seen @ output**2 / count + QUIET)
    return History(past / u_scale, output / y_scale, seen, allowed, centre, level, u_scale, y_scale)


class Convolution:
    """The matrix of lagged inputs, for the lags `start` to `stop` of `lags`."""

    def __init__(self, u: Floats, lags: int, start: int, stop: int) -> None:
        part = u[lags - stop : len(u) - start]
        self._taps, self._length = stop - start, len(part)
        self._size = fft.next_fast_len(len(part), real=True)
        self._spectrum = fft.rfft(part, self._size)

    def times(self, taps: Floats) -> Floats:
        product: Floats = fft.irfft(self._spectrum * fft.rfft(taps, self._size), self._size)
        return product[self._taps - 1 : self._length]

    def correlate(self, rows: Floats) -> Floats:
        product: Floats = fft.irfft(self._spectrum * fft.rfft(rows, self._size).conj(), self._size)
        return product[self._taps - 1 :: -1]


def whitener(x: Floats, order: int) -> tuple[Floats, Floats]:
    """The filter that makes `x` white with unit power, and the power of `x` by frequency."""
    order = min(order, len(x) // 16)
    edge = np.sin(np.linspace(0, np.pi / 2, len(x) // 16 + 2)[1:-1]) ** 2
    tapered = np.r_[
        x[: len(edge)] * edge,
        x[len(edge) : len(x) - len(edge)],
        x[len(x) - len(edge) :] * edge[::-1],
        np.zeros(order),
    ]
    sums = np.correlate(tapered, tapered[: len(x)], "valid") / (len(x) - 1.25 * len(edge))
    sums[0] += DYNAMIC_RANGE * sums[0] + 1e-24
    taps = np.r_[1.0, -solve_toeplitz(sums[:-1], sums[1:], check_finite=False)]
    taps /= np.sqrt(taps @ sums)
    return taps, 1 / abs(fft.rfft(taps, 2 * BLOCK)) ** 2


def weakest_power(u: Floats) -> float:
    """The power of `u` at its weakest frequency, scaled down to its quiet stretches."""
    loudness = (u[len(u) % BLOCK :] ** 2).reshape(-1, BLOCK).mean(1)
    quiet = min(1.0, 1.2 * np.quantile(loudness, 0.1) / (loudness.mean() + QUIET))
    return float(whitener(u, INPUT_ORDER)[1].min() * quiet)


def _filtered(taps: Floats, x: Floats) -> Floats:
    out = np.convolve(x, taps)[: len(x)]
    out[: len(taps) - 1] = 0.0
    return out


def _row_weights(white: Floats, seen: Floats) -> Floats:
    """Less weight for the stretches whose errors are louder than most, as under a second talker."""
    starts = np.arange(0, max(len(seen) - BLOCK // 2, 1), BLOCK)
    counts = np.add.reduceat(seen, starts)
    power = np.add.reduceat(seen * white**2, starts) / np.maximum(counts, QUIET)
    usual = max(float(np.median(power[counts >= counts.max() / 2])), 1e-3)
    return seen / np.repeat(np.maximum(power, usual), np.diff(starts, append=len(seen)))


def _pooled(values: Floats, width: int) -> Floats:
    return np.repeat(values.reshape(-1, width).mean(1), width)


def survey(history: History, residual: Floats) -> Floats:
    """For each segment, the mean square of the taps that `residual` still calls for, or zero if chance explains it."""
    lags = len(history.allowed)
    noise, _ = whitener(residual * history.seen, ORDER)
    white = _filtered(noise, residual * history.seen)
    weights = _row_weights(white, history.seen)
    colour, input_power = whitener(history.u, INPUT_ORDER)
    u, rows = _filtered(colour, history.u), white * weights
    score = Convolution(u, lags, 0, lags).correlate(rows)
    # Under chance, a score's variance is the sum of its terms' squares. Segments are fine enough for that.
    coarse = [np.r_[np.zeros(-len(x) % SEGMENT), x**2].reshape(-1, SEGMENT).sum(1) for x in (u, rows)]
    chance = np.correlate(np.r_[0.0, coarse[0]], coarse[1], "valid")[::-1][: lags // SEGMENT] / SEGMENT
    chance = np.maximum(chance, 0.1 * chance.max()) + QUIET
    ratio = (score**2 * history.allowed).reshape(-1, SEGMENT).mean(1) / chance
    ratio /= max(1.0, np.quantile(ratio[ratio > 0], 0.4)) if ratio.any() else 1.0
    excess = np.zeros(len(ratio))
    for width in (SEGMENTS, 1):
        pooled, spread = _pooled(ratio, width), 2 / (9 * width * SEGMENT)
        bar = (
            1 - spread + SIGNIFICANT * np.sqrt(spread)
        ) ** 3  # Wilson and Hilferty's quantile of chi-squared
        excess = np.where(pooled > bar, pooled - 1, excess)
    size = (history.seen @ residual**2) / max(history.seen.sum(), 1.0) ** 2
    return np.asarray(excess * size * (history.allowed.reshape(-1, SEGMENT).max(1) > 0))


def widened(prior: Floats) -> Floats:
    """A response rings on either side of where it is evident."""
    padded = np.r_[0.0, prior, 0.0]
    return np.where(prior > 0, prior, 0.1 * np.maximum(padded[:-2], padded[2:]))


def span(prior: Floats) -> tuple[int, int]:
    """The first partition with a prior, and the one after the last."""
    used = np.flatnonzero(prior)
    return (int(used[0]) // SEGMENTS, int(used[-1]) // SEGMENTS + 1) if len(used) else (0, 1)


def _solve(
    matrix: Convolution,
    weights: Floats,
    rows: Floats,
    taps: Floats,
    prior: Floats,
    information: Floats,
    bias: Floats,
    allowed: Floats,
    steps: int,
) -> Floats:
    """Some preconditioned conjugate gradient steps from `taps`, whose residual is `rows`."""
    segments = prior.reshape(-1, SEGMENTS)
    variance = 1 / (1 / (segments.max(1, keepdims=True) + QUIET) + information)
    alone = segments / (1 + segments * np.median(information))
    root = np.repeat(np.sqrt(alone / (alone.max(1, keepdims=True) + QUIET)), SEGMENT) * allowed
    precision = np.repeat(np.where(prior > 0, 1 / (prior + QUIET), 0.0), SEGMENT)

    def penalty(x: Floats) -> Floats:
        return precision * x - np.convolve(x, bias, "same") if bias.any() else precision * x

    def precondition(x: Floats) -> Floats:
        spectra = fft.rfft((root * x).reshape(-1, BLOCK), 2 * BLOCK)
        return np.asarray(root * fft.irfft(variance * spectra)[:, :BLOCK].ravel())

    gradient = matrix.correlate(weights * rows) - penalty(taps)
    direction, before = np.zeros(len(taps)), 1.0
    for _ in range(steps):
        scaled = precondition(gradient)
        size = scaled @ gradient
        if size < 1.0:  # what is left to gain, in units of the noise of one row
            break
        direction, before = scaled + size / before * direction, size
        image = matrix.correlate(weights * matrix.times(direction)) + penalty(direction)
        if (curvature := direction @ image) <= 0:
            break
        taps, gradient = taps + size / curvature * direction, gradient - size / curvature * image
    return taps


def residual_of(history: History, taps: Floats, prior: Floats) -> Floats:
    start, stop = (BLOCK * p for p in span(prior))
    residual = history.y - Convolution(history.u, len(taps), start, stop).times(taps[start:stop])
    return residual


def fit(
    history: History,
    noise_ratio: float,
    taps: Floats,
    prior: Floats,
    first_round: int = 0,
    rounds: int = ROUNDS,
) -> Fit:
    """Learn from `history`, beginning at `taps` and `prior`, which may be all zeros."""
    gain, lags, seen = history.y_scale / history.u_scale, len(history.allowed), history.seen
    taps, prior, count = taps / gain, prior / gain**2, max(seen.sum(), 1.0)
    candidates = history.allowed.reshape(-1, SEGMENT).mean(1)
    weakest = weakest_power(history.u[-len(seen) - BLOCK :]) if noise_ratio else 0.0
    residual, spare = residual_of(history, taps, prior), 1.0
    for turn in range(first_round, rounds):
        residual -= seen @ residual / count
        if turn < ROUNDS - 1:
            prior = np.maximum(prior, survey(history, residual))
        if turn == 0:
            # What no segment accounts for may be spread thinly over all of them.
            prior = prior + seen @ residual**2 / count / history.allowed.sum()
        prior = widened(prior) * (candidates > 0)
        noise, error_power = whitener(residual * seen / np.sqrt(spare * count / len(seen)), ORDER)
        white = _filtered(noise, residual * seen)
        weights = _row_weights(white / np.sqrt(spare), seen)
        weights[: len(noise) - 1] = 0.0
        peak = int(prior.argmax()) * SEGMENT
        heard = history.u[lags - 1 - peak :][: len(seen)]
        _, input_power = (
            whitener(heard * np.sqrt(np.convolve(weights, np.ones(64) / 64, "same")), INPUT_ORDER)
            if turn in (first_round, 2, rounds - 1)
            else (0, input_power)
        )
        information = len(seen) * input_power / error_power
        bias = np.zeros(1)
        if noise_ratio:
            level = error_power.mean() / (noise_ratio / gain**2 + taps @ taps)
            bias = (
                min(level, CREDIBLE_NOISE * weakest)
                * weights.sum()
                * np.convolve(noise, noise[::-1])
                * (turn > 0)
            )

        first, stop = span(prior)
        used, part = slice(first * BLOCK, stop * BLOCK), slice(first * SEGMENTS, stop * SEGMENTS)
        matrix = Convolution(_filtered(noise, history.u), lags, used.start, used.stop)
        taps[used] = _solve(
            matrix, weights, white, taps[used], prior[part], information, bias, history.allowed[used], STEPS
        )

        # MacKay's update: the energy of a segment over the number of its taps that the data determine.
        ratio = prior[:, None] * information[::4]
        determined = (ratio / (1 + ratio)).mean(1) * candidates
        crowding = 1 + (SEGMENT * determined.sum() / count) ** 2
        determined /= np.sqrt(crowding)
        spare = max(1 - SEGMENT * determined.sum() / count, 0.05)
        if turn < ROUNDS - 1:
            prior = (taps**2).reshape(-1, SEGMENT).mean(1) / (determined + QUIET)
            evident = _pooled(prior, 2) * information.mean() > 0.5 * min(turn, 2)
            prior *= evident | (prior == prior.max())
            taps *= np.repeat(widened(prior) > 0, SEGMENT)
        residual = residual_of(history, taps, widened(prior))

    offset = seen @ residual / count
    residual -= offset
    _, final_power = whitener(residual * seen / np.sqrt(spare * count / len(seen)), ORDER)
    information *= spare * error_power.mean() / final_power.mean()
    ceiling = prior.reshape(-1, SEGMENTS).max(1, keepdims=True)
    return Fit(
        taps * gain,
        prior * gain**2,
        ceiling / (1 + ceiling * information) * gain**2,
        input_power * history.u_scale**2 * len(seen) / max(weights.sum(), 1e-3),
        final_power * history.y_scale**2,
        history.level + offset * history.y_scale,
        residual * history.y_scale,
    )
