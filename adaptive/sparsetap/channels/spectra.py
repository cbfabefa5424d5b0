"""Spectra of an input and of the noise, on the frequencies at which a model keeps its taps' uncertainty."""

import numpy as np

from ..arrays import Floats, Values, squared
from ..covariance import frequencies_of
from ..numerics.fourier import fast_length, spectrum_of

RAMP = 256
"""Samples over which a signal fades in and out. Cut ends would pass for power in the bands that it leaves empty."""
FEWEST_BINS, NARROWEST = 8, 1 / 1024
"""A band has at least so many bins of the transform, and is at least so many cycles a sample wide."""
_FADE = np.sin(np.linspace(0, np.pi / 2, RAMP + 2)[1:-1]) ** 2


def power_spectrum(signal: Values, faded: bool = True) -> Floats:
    """The mean power around each of `frequencies_of` it: for white noise, its variance. Fade no transient."""
    # Differences keep the power of a wandering level out of the other bands.
    moves = np.diff(signal)
    if faded and (ramp := min(RAMP, len(moves) // 8)):
        fade = _FADE[:: RAMP // ramp]
        moves[: len(fade)] *= fade
        moves[-len(fade) :] *= fade[::-1]
    size, frequencies = fast_length(max(len(moves), 4 * FEWEST_BINS), signal), frequencies_of(signal)
    waves = spectrum_of(moves, size)[1:]
    power = squared(waves) / (2 * np.sin(np.arange(1, len(waves) + 1) * (np.pi / size))) ** 2
    below = len(power) - size // 2
    power = np.roll(power, below)  # The negative frequencies, if there are any, come first.
    widths = np.maximum(size * np.maximum(np.gradient(frequencies), NARROWEST), FEWEST_BINS)
    widths = np.minimum(widths.astype(np.int64), len(power))
    starts = np.clip((below + size * frequencies - widths / 2).astype(np.int64), 0, len(power) - widths)
    sums = np.add.reduceat(np.append(power, 0.0), np.column_stack([starts, starts + widths]).ravel())[::2]
    return np.asarray(sums / widths / len(signal))


def power_gain(taps: Values, like: Values | None = None) -> Floats:
    """Of a short filter, at `frequencies_of` the signal `like`, or else of the taps."""
    frequencies = frequencies_of(taps if like is None else like)
    return squared(np.exp(-2j * np.pi * np.outer(frequencies, np.arange(len(taps)))) @ taps)
