"""Spectra of an input and of the noise, on the frequencies at which a model keeps its taps' uncertainty."""

import numpy as np
from scipy import fft

from ..arrays import Floats
from ..covariance import FREQUENCIES

RAMP = 256
"""Samples over which a signal fades in and out. Cut ends would pass for power in the bands that it leaves empty."""
FEWEST_BINS, NARROWEST = 8, 1 / 1024
"""A band has at least so many bins of the transform, and is at least so many cycles a sample wide."""
_HALF_WIDTHS = np.maximum(np.gradient(FREQUENCIES), NARROWEST) / 2
_FADE = np.sin(np.linspace(0, np.pi / 2, RAMP + 2)[1:-1]) ** 2


def power_spectrum(signal: Floats, faded: bool = True) -> Floats:
    """The mean power around each of `FREQUENCIES`: for white noise, its variance. A transient must not be `faded`."""
    # Differences keep the power of a wandering level out of the other bands.
    moves = np.diff(signal)
    if faded and (ramp := min(RAMP, len(moves) // 8)):
        fade = _FADE[:: RAMP // ramp]
        moves[: len(fade)] *= fade
        moves[-len(fade) :] *= fade[::-1]
    size = fft.next_fast_len(max(len(moves), 4 * FEWEST_BINS), real=True)
    waves = fft.rfft(moves, size)[1:]
    power = (waves.real**2 + waves.imag**2) / (2 * np.sin(np.arange(1, len(waves) + 1) * (np.pi / size))) ** 2
    widths = np.minimum(np.maximum(2 * size * _HALF_WIDTHS, FEWEST_BINS).astype(np.int64), len(power))
    starts = np.clip((size * FREQUENCIES - widths / 2).astype(np.int64), 0, len(power) - widths)
    sums = np.add.reduceat(np.append(power, 0.0), np.column_stack([starts, starts + widths]).ravel())[::2]
    return np.asarray(sums / widths / len(signal))


def power_gain(taps: Floats) -> Floats:
    """Of a short filter, at `FREQUENCIES`."""
    return np.asarray(np.abs(np.exp(-2j * np.pi * np.outer(FREQUENCIES, np.arange(len(taps)))) @ taps) ** 2)
