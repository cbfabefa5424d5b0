"""Made-up radio signals and amplifiers."""

import numpy as np
from scipy.signal import firwin, lfilter


def noise(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / 2**0.5


def ofdm(rng, length, band=0.3):
    """Gaussian, of unit power, in a share of the band."""
    signal = lfilter(firwin(101, band, window=("kaiser", 9)), 1, noise(rng, length + 100))[100:]
    return signal / signal.std()


def rapp(x, saturation=2.0, smoothness=2):
    return x / (1 + abs(x / saturation) ** (2 * smoothness)) ** (0.5 / smoothness)


def saleh(x):
    power = abs(x / 4) ** 2
    return x / (1 + power) * np.exp(1j * power / (1 + power))


def amplified(u, curve=rapp, delay=0, image=0.0):
    """Through an I/Q imbalance, a short filter, the curve, and another short filter."""
    driven = lfilter([1, 0.15j], 1, u + image * u.conj())
    return lfilter(np.append(np.zeros(delay), [0.8 - 0.6j, 0.2, -0.1j]), 1, curve(driven))


def removed(y, predicted):
    """In dB, over the last quarter."""
    last = slice(3 * len(y) // 4, None)
    return 10 * np.log10(np.nanvar(y[last]) / np.nanmean(abs(y - predicted)[last] ** 2))
