"""A difference between the clocks of input and output, which slides the whole response at a steady rate.

M. Pawig, G. Enzner and P. Vary, "Adaptive sampling rate correction for acoustic echo control in voice-over-IP".

A response that is late by a small offset leaves an error of that offset times the slope of the prediction. A Kalman
filter of two states, the offset and its rate, follows that regression. It allows for the part of the offset that the
taps take up by themselves.
"""

import numpy as np

from ....arrays import Values
from ....numerics.fourier import fast_length, signal_of, spectrum_of
from ....numerics.jit import Record, inline
from .state import BLOCK

RATE_VARIANCE = (3e-4 * BLOCK) ** 2
"""Before any data, in samples a block: cheap crystals differ by a few hundred parts in a million."""
FASTEST = 2e-3 * BLOCK
"""Half a sample a block, beyond which the response blurs within one block."""
RATE_WANDER = (3e-8 * BLOCK) ** 2
"""In a block. Crystals follow the temperature, by about a part in a million in a thousand blocks."""
OFFSET_VARIANCE = 1e-2
"""Before any data: fitted taps are within a tenth of a sample of their place."""
OFFSET_MOTION, RATE_MOTION = 5e-3, 1e-4
"""How much of the taps' process noise passes for an offset, and for a wrong rate. A little keeps both open to doubt."""
ECHOES = 2.0
"""An error in the taps passes for an offset in successive blocks, so that this many count as one."""
MISFIT_SMOOTHING = 0.1
LARGEST_MISFIT = 1e4
"""One wild block must not blind the tracker for long."""
SIGNIFICANT = 3.5
"""Standard errors that a rate must pass to be followed. It is tested at every block, so two would not do."""
MARGIN = 64
"""Zeros after the taps, so that the ringing of a slide does not wrap round."""


@inline
def track(clock: Record, score: float, information: float, absorbed: float, motion: float) -> float:
    """Take in a block, whose own estimate of the offset is `score / information`. Returns the slide to make.

    The taps have just corrected the share `absorbed` of the offset. `motion` is their process noise.
    """
    miss = score - information * clock.offset
    if information > 0:
        odds = miss / information * miss / (1.0 + information * clock.offset_variance)
        clock.misfit += MISFIT_SMOOTHING * (min(odds, LARGEST_MISFIT) + 1 / LARGEST_MISFIT - clock.misfit)
    trust = 1.0 / (ECHOES * max(clock.misfit, 1.0))
    scale = 1.0 / (1.0 + trust * information * clock.offset_variance)
    clock.offset += clock.offset_variance * scale * trust * miss
    clock.rate += clock.covariance * scale * trust * miss
    clock.rate_variance -= clock.covariance**2 * scale * trust * information
    clock.covariance *= scale
    clock.offset_variance *= scale

    kept = 1.0 - absorbed
    clock.offset = kept * clock.offset + clock.rate
    clock.offset_variance *= kept * kept
    clock.offset_variance += 2 * kept * clock.covariance + clock.rate_variance + OFFSET_MOTION * motion
    clock.covariance = kept * clock.covariance + clock.rate_variance
    clock.rate_variance += RATE_WANDER + RATE_MOTION * motion * absorbed

    # The slope says nothing of an offset beyond a sample. So a long silence ends the slide.
    if not (clock.offset_variance < 1.0 and abs(clock.offset) < 1.0 and abs(clock.rate) < FASTEST):
        clock.offset = clock.rate = clock.covariance = 0.0
        clock.offset_variance, clock.rate_variance, clock.misfit = OFFSET_VARIANCE, RATE_VARIANCE, 1.0
    if clock.rate**2 <= SIGNIFICANT**2 * clock.rate_variance:
        clock.drift = 0.0
        return 0.0
    clock.drift = clock.rate / BLOCK
    slide, clock.offset = clock.offset, 0.0
    return float(slide)


def reset(clock: Record) -> None:
    clock[...] = 0
    clock["offset_variance"], clock["rate_variance"], clock["misfit"] = OFFSET_VARIANCE, RATE_VARIANCE, 1.0


def delayed(taps: Values, samples: float) -> Values:
    """`taps` made later by a fraction of a sample."""
    size = fast_length(len(taps) + MARGIN, taps)
    spectrum = spectrum_of(taps, size)
    turns = np.full(len(spectrum), np.exp(-2j * np.pi * samples / size))
    turns[0] = 1.0
    turns = turns.cumprod()
    turns[size // 2 + 1 :] *= np.exp(2j * np.pi * samples)  # These are the negative frequencies.
    return signal_of(spectrum * turns, size, taps)[: len(taps)]
