"""Signs that a complex channel is not linear, and how much a nonlinear model must gain to be believed."""

import numpy as np

from ..arrays import Floats, Values, squared
from .dead_time import ORDER, correlations
from .scaling import unit_of
from .whitening import innovations

EVIDENT = 4.0
"""Standard errors. A complex correlation passes them by chance once in nine million lags."""
SHIFTS = (0, -1, 1, -2, 2)
"""Of the envelope against its carrier."""
GAIN, DENOISED = 0.9, 0.4
"""Shares of a linear model's error power. See `share_to_beat`."""
RINGS, ONE_RING = 1.5, 1.25
"""Of E|u|⁴ / (E|u|²)², which is 2 for Gaussian noise, 1.38 for 64-QAM, 1.32 for 16-QAM and 1 for PSK."""
LINE = 0.5
"""Of |E u²| / E|u|², which is 1 for a real signal at any angle, and 0 for most others."""


def linear_scores(u: Values, errors: Values, reach: int) -> Floats:
    """At the lags 0 to `reach`, the standard errors by which `errors` follow the input or its conjugate."""
    return _strongest([u, u.conj()], errors, reach)


def image_scores(u: Values, errors: Values, reach: int) -> Floats:
    """The same for the conjugate alone."""
    return _strongest([u.conj()], errors, reach)


def distortion_scores(u: Values, errors: Values, reach: int) -> Floats:
    """The same for the input's third-order products, given the errors of a linear model."""
    u = u / unit_of(u)
    if not (known := np.isfinite(u)).any():
        return np.zeros(reach + 1)
    power, probes = squared(u), []
    for shift in SHIFTS:
        envelope = np.roll(power, shift)
        # The part of a product that is the input again would only dilute the rest.
        share = np.nansum(envelope * power) / (power[known].sum() or 1.0)
        probes.append(u * (envelope - share))
    return _strongest(probes, errors, reach)


def _strongest(probes: list[Values], errors: Values, reach: int) -> Floats:
    late = innovations(errors, ORDER)
    return np.asarray(np.abs([correlations(probe, late, reach) for probe in probes]).max(axis=0))


def share_to_beat(u: Values) -> float:
    """The most of a linear model's error power that a nonlinear one may leave. `u` has a column an input.

    If an input's symbols lie on rings or on a line, envelope and conjugate terms can take out the half of its noise
    that lies across those. That is no property of the channel, so they must then do more than halve the errors.
    Of BPSK, which lies on both, they can take out all.
    """
    share = GAIN
    for column in u.T:
        known = column[np.isfinite(column)] / unit_of(column)
        power = squared(known)
        fourth, total = len(known) * (power @ power), power.sum()
        on_line = abs(known @ known) > LINE * total
        if on_line and fourth < ONE_RING * total**2:
            return 0.0
        share = DENOISED if on_line or fourth < RINGS * total**2 else share
    return share
