"""Screening: a reading far outside its signal's recent range counts as missing, until more like it follow."""

import math

import numpy as np

from ...arrays import Value, Values, energy_of
from ...channels.scaling import unit_of
from ...numerics.jit import Record, inline, records
from ...numerics.vectors import TINY, magnitude

LARGEST = 1e75
"""Squares and their products must not overflow; anything larger counts as missing."""
FAR_INPUT, FAR_OUTPUT, FAR_WITHOUT_MODEL = 4.0, 16.0, 1e5
"""Multiples of a signal's recent peak. An input gets less room, because its outliers have leverage."""
LARGEST_STEP = 256.0
"""In peaks. An input that sticks at one value further away than this shows an error code, not a step."""
SPIKY = 5.5
"""Mean deviations: 4.4 standard deviations of Gaussian noise."""
CENTRE_SPAN = 256
PEAK_SPAN = 20_000.0
"""Samples of activity over which a peak is forgotten. Silence does not count."""
TONE_ROWS, TONE_SHARE = 256, 1e-6
"""The input is a tone if a two-pole oscillator leaves no more than this share of so many samples."""


def new_range(dtype: type = float) -> Record:
    return records(seen=0, centre=dtype(), peak=0.0, last=dtype(), leeway=1.0)


@inline
def admit(signal: Record, value: Value, far: float, largest_step: float) -> bool:
    """Whether a reading is present and within `far` peaks.

    The bar doubles with each refusal in a row, so a real rise costs only a few samples. A reading that repeats
    itself does not raise it, unless it is within `largest_step` peaks.
    """
    if not magnitude(value) < LARGEST:
        return False
    swing = magnitude(value - signal.centre) if signal.seen else 0.0
    if value == signal.last and swing > largest_step * signal.peak:
        signal.leeway = 1.0
    signal.last = value
    if swing > far * signal.leeway * signal.peak > 0.0:
        signal.leeway *= 2.0
        return False
    signal.seen, signal.leeway = signal.seen + 1, 1.0
    signal.centre += (value + TINY - signal.centre) / min(signal.seen, CENTRE_SPAN)
    if far * swing > 0.25 * signal.peak and swing > math.sqrt(TINY):
        signal.peak = max(swing, signal.peak * (1.0 - 1.0 / PEAK_SPAN))
    return True


def set_range(signal: Record, readings: Values) -> None:
    """Take the range from readings that hindsight has cleared, with NaN for the rest."""
    if len(known := readings[np.isfinite(readings)]):
        signal["centre"], signal["seen"] = known[-CENTRE_SPAN:].mean(), len(known)
        signal["peak"] = np.abs(known - signal["centre"]).max()


def stands_out(readings: Values) -> bool:
    """Whether a signal may hold a spike, or begin with a placeholder. It is far quicker than finding them."""
    known = readings[np.isfinite(readings)]
    if len(known) < 2:
        return False
    swings = np.abs(known - known.sum() / len(known))
    return bool(known[0] == known[1] or swings.max() * len(known) > SPIKY * swings.sum())


def is_tone(u: Values) -> bool:
    u = u[-TONE_ROWS:]
    u = (u - u.mean()) / unit_of(u)
    middle, sides = u[1:-1] - u[1:-1].mean(), u[2:] + u[:-2]
    sides -= sides.mean()
    energy = energy_of(middle)
    if not energy > 0:
        return False
    # Beside the signal's second differences, so that a merely smooth one is not taken for a tone.
    left, bend = sides - middle * (np.vdot(middle, sides) / energy), sides - 2 * middle
    return energy_of(left) < TONE_SHARE * energy_of(bend)
