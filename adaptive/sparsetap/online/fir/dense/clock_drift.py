"""A difference between the clocks of input and output, which slides the whole response at a steady rate.

A response that is late by a small offset leaves an error of that offset times the slope of the prediction. A Kalman
filter of two states, the offset and its rate, follows that regression. It allows for the part of the offset that the
taps take up by themselves.

M. Pawig, G. Enzner and P. Vary, "Adaptive sampling rate correction for acoustic echo control in voice-over-IP".
"""

import numpy as np
from scipy import fft

from ....arrays import Floats
from ....numerics.jit import Record, inline
from .state import BLOCK

RATE_VARIANCE = (3e-4 * BLOCK) ** 2
"""Before any data, in samples a block: cheap crystals differ by a few hundred parts in a million."""
RATE_WANDER = (3e-8 * BLOCK) ** 2
"""In a block. Crystals follow the temperature, by about a part in a million in a thousand blocks."""
OFFSET_VARIANCE = 1e-2
"""Before any data: fitted taps are within a tenth of a sample of their place."""
SIGNIFICANT = 4.0
"""Standard errors that a rate must pass to be followed. It is tested at every block, so two would not do."""
MARGIN = 64
"""Zeros after the taps, so that the ringing of a slide does not wrap round."""


def reset(clock: Record) -> None:
    clock["offset"] = clock["rate"] = clock["covariance"] = clock["drift"] = 0.0
    clock["offset_variance"], clock["rate_variance"] = OFFSET_VARIANCE, RATE_VARIANCE


@inline
def track(
    clock: Record, score: float, information: float, absorbed: float, jitter: float, wander: float
) -> float:
    """Take in a block, whose own estimate of the offset is `score / information`. Returns the slide to make.

    The taps have just corrected the share `absorbed` of the offset, and other changes add `jitter` to its variance.
    """
    scale = 1.0 / (1.0 + information * clock.offset_variance)
    surprise = (score - information * clock.offset) * scale
    clock.offset += clock.offset_variance * surprise
    clock.rate += clock.covariance * surprise
    clock.rate_variance -= clock.covariance**2 * information * scale
    clock.covariance *= scale
    clock.offset_variance *= scale

    kept = 1.0 - absorbed
    clock.offset = kept * clock.offset + clock.rate
    clock.offset_variance *= kept * kept
    clock.offset_variance += 2 * kept * clock.covariance + clock.rate_variance + jitter
    clock.covariance = kept * clock.covariance + clock.rate_variance
    clock.rate_variance = min(
        clock.rate_variance + RATE_WANDER + wander, max(clock.rate_variance, RATE_VARIANCE)
    )

    # A rate is only followed while the offset is known to within a sample: silence stops the slide.
    if clock.rate**2 > SIGNIFICANT**2 * clock.rate_variance and clock.offset_variance < 1.0:
        clock.drift = clock.rate / BLOCK
        slide, clock.offset = clock.offset, 0.0
        return float(slide)
    clock.drift = 0.0
    return 0.0


def delayed(taps: Floats, samples: float) -> Floats:
    """`taps` made later by a fraction of a sample."""
    size = fft.next_fast_len(len(taps) + MARGIN, real=True)
    turns = np.full(size // 2 + 1, np.exp(-2j * np.pi * samples / size))
    turns[0] = 1.0
    return np.fft.irfft(np.fft.rfft(taps, size) * turns.cumprod(), size)[: len(taps)]
