"""The carrier offset and phase of a complex recording against a simulated output."""

import numpy as np
from scipy import signal

from sparsetap.arrays import Values
from sparsetap.channels.carrier import Rotation, derotated, find_offset, rotation


def find_rotation(simulated: Values, y: Values) -> tuple[Rotation, Values]:
    """With the simulated output at the delay that it was found for: two captures seldom start on the same sample."""
    reach = len(y) // 4
    padded = np.pad(simulated, reach, constant_values=np.nan)
    level = derotated(y, find_offset(padded[reach:], y, range(2 * reach + 1)))
    products = signal.correlate(_centred(padded), _centred(level), "valid", "fft")
    trials = [padded[start : start + len(y)] for start in {reach, int(np.abs(products).argmax())}]
    found, delayed = max(((rotation(each, y), each) for each in trials), key=lambda pair: pair[0].coherence)
    if not found.is_significant:
        found = Rotation(phase=float(np.angle(np.nansum(y * delayed.conj()))))
    return found, delayed


def turned_back(y: Values, found: Rotation) -> Values:
    return np.asarray(derotated(y, found.offset) * np.exp(-1j * found.phase))


def _centred(values: Values) -> Values:
    return np.asarray(np.nan_to_num((values - np.nanmean(values)) / (np.nanmax(np.abs(values)) or 1.0)))
