"""What a residual says of the noise: how much each row should weigh, its colour, and whether it follows the input."""

import math

import numpy as np
from scipy.ndimage import minimum_filter1d
from scipy.signal import oaconvolve

from ...arrays import Floats, Values, squared
from ...channels.whitening import whitener
from .excitation import ROUNDING
from .regression import TINY, Regression
from .samples import Samples

ORDERS = (1, 2, 4, 8, 16, 32)
"""Of the autoregressions tried for the noise."""
ROWS_AN_ORDER = 20
LEAST_COLOUR = 0.02
"""Noise of which a smaller share can be predicted is taken to be white."""
VARIANCE_ROUNDS = 12
SAME_WEIGHT = 0.1
"""Weights that have moved by less than this share are kept, with all that was computed from them."""


def reweighted(samples: Samples, regression: Regression, taps: Values, freedom: float) -> Regression:
    """Each row weighed by the inverse of its variance: the noise, and what `taps` make of the guessed inputs.

    The size of each part is learnt from the residual. So guesses that prove right, as for a recording that does
    start at rest, cost nothing. `freedom` is the number of parameters that were fitted to `regression`.
    """
    if not samples.doubts or not taps.any():
        return regression
    seen, exposures = samples.seen, []
    powers = regression.by_input(squared(taps))
    for input, doubt in samples.doubts:
        exposure = _exposure(doubt, powers[input])[seen]
        if (largest := exposure.max()) > ROUNDING * powers.sum() * doubt.max():
            exposures.append(np.where(exposure > ROUNDING * largest, exposure / largest, 0.0))
    weights = seen * 1.0
    if exposures:
        squares = squared(regression.residual(taps)[seen]) * _overfit(regression.weights[seen], freedom)
        floor = ROUNDING**2 * regression.energy / regression.total + TINY
        variances = _variances(squares, np.array(exposures), floor)
        weights[seen] = np.maximum(variances.min() / variances, ROUNDING)
    same = np.allclose(weights, regression.weights, rtol=SAME_WEIGHT, atol=0.0)
    return regression if same else Regression(samples.x, samples.y, weights)


def _exposure(doubt: Floats, powers: Floats) -> Floats:
    """For each row, the variance that its guessed inputs add."""
    exposure, stop = np.zeros(len(doubt) - len(powers) + 1), int(np.flatnonzero(doubt)[-1]) + len(powers)
    found = oaconvolve(doubt[:stop], powers, "valid")
    exposure[: len(found)] = found
    return exposure


def _variances(squares: Floats, exposures: Floats, floor: float) -> Floats:
    """The likeliest variance of each row, as a constant plus a positive multiple of each row of `exposures`."""
    exposed = exposures.any(axis=0)
    # All rows without a guess are alike, and stand in one last column.
    shapes = np.pad(np.pad(exposures[:, exposed], ((0, 0), (0, 1))), ((1, 0), (0, 0)), constant_values=1.0)
    sums = np.append(squares[exposed], squares[~exposed].sum())
    counts = np.append(np.ones(len(sums) - 1), np.count_nonzero(~exposed))
    sizes = np.full(len(shapes), squares.mean() + floor)
    for _ in range(VARIANCE_ROUNDS):
        precision = 1 / (sizes @ shapes)
        sizes = np.maximum(sizes * (shapes @ (sums * precision**2)) / (shapes @ (counts * precision)), floor)
    return np.asarray(sizes[0] + sizes[1:] @ exposures)


def _overfit(weights: Floats, freedom: float) -> Floats:
    """The factor by which a fit has shrunk each squared residual: 1 / (1 − leverage), most where weights are large."""
    pull = 0.0
    for _ in range(VARIANCE_ROUNDS):
        # Newton's method, from below, for leverages that add up to `freedom`.
        left = 1 / (1 + pull * weights)
        if (short := freedom - len(weights) + float(left.sum())) < 0.01 * freedom + ROUNDING:
            break
        pull += short / float(weights @ left**2)
    return 1 + pull * weights


def colour_of(regression: Regression, residual: Values, most: int = ORDERS[-1]) -> Values:
    """The filter that whitens the residual, of the order that Schwarz's criterion prefers."""
    scaled, rows = residual * np.sqrt(regression.weights), regression.rows
    most = min(most, rows // ROWS_AN_ORDER)
    products = np.array([np.vdot(scaled[: len(scaled) - lag], scaled[lag:]) for lag in range(most + 1)])
    products[0] += rows * regression.least_noise
    best, least = np.ones(1), rows * math.log(1 - LEAST_COLOUR)
    for order in (order for order in ORDERS if order <= most):
        weights = whitener(products[: order + 1])
        left = max(float((np.vdot(weights, products[: order + 1]) / products[0]).real), ROUNDING)
        if (cost := rows * math.log(left) + order * math.log(rows)) < least:
            best, least = weights, cost
    return best


def prewhitened(regression: Regression, residual: Values) -> Regression:
    """Both signals filtered so that the noise is white. A filtered row needs those before it, so gaps limit this."""
    weights, power = regression.weights, squared(regression.x[:, regression.width - 1 :])
    colour = colour_of(regression, residual)
    while (order := len(colour) - 1) > 0:
        kept = minimum_filter1d(weights, order + 1, mode="constant", origin=order // 2)
        if 2 * kept.sum() > regression.total and np.all(2 * (power @ kept) > power @ weights):
            *x, y = (np.convolve(signal, colour)[:-order] for signal in (*regression.x, regression.y))
            return Regression(np.array(x), y, kept, colour)
        colour = colour_of(regression, residual, order // 2)
    return regression


def noise_level(regression: Regression, residual: Values, freedom: float, profile: Floats) -> float:
    """The noise's variance as taps of the powers `profile` feel it: more, if it is loud when their input is.

    `freedom` is the number of parameters that were fitted.
    """
    squares = regression.weights * squared(residual)
    level = float(squares.sum()) / regression.rows
    if profile.any():
        each = zip(regression.x, regression.by_input(profile), strict=True)
        loudness = sum(oaconvolve(squared(x), own, "valid") for x, own in each if own.any())
        loudness = np.maximum(loudness, 0.0) * regression.weights
        if loudness.any():
            level = max(level, float(squares @ loudness / loudness.sum()))
    return max(level * regression.rows / max(regression.rows - freedom - 1, 1.0), regression.least_noise)
