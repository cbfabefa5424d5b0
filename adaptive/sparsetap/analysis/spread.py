"""The errors of a transfer function's coefficients, in the forms in which they can be known. NaN is unknown.

The errors of complex coefficients are circular, and their variance is E|δ|².
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.signal import fftconvolve

from ..arrays import Floats, Ints, Value, Values, energy_of, squared
from ..covariance import FREQUENCIES, TWO_SIDED, frequencies_of

MOST_JOINT = 256
"""Taps for which a spectrum is turned into a matrix."""
FEWEST_BINS = 4096
KERNEL = 2048
"""Samples over which the errors of many taps hang together."""
JITTER = 1e-12
MOST_SHRUNK = 0.75
"""Where a prior has taken a larger share of the response, what is left says nothing of its size."""


class Figure(NamedTuple):
    value: Value
    error: float


class Fourier(NamedTuple):
    """The discrete transform that suits a spectrum: of real sequences, unless it is two-sided."""

    forward: Callable[..., Values]
    inverse: Callable[..., Values]
    bins: Callable[[int], Floats]

    @classmethod
    def of(cls, spectrum: Floats) -> "Fourier":
        if len(spectrum) == len(TWO_SIDED):
            return cls(fft.fft, fft.ifft, fft.fftfreq)
        return cls(fft.rfft, fft.irfft, fft.rfftfreq)


class Spread:
    """Standard errors alone. They give the error of a figure only if it rests on a single coefficient."""

    def __init__(self, errors: Floats, spectrum: Floats | None = None) -> None:
        self.errors = errors
        self.spectrum = spectrum
        """For taps: the variance by frequency that each adds to the response, if they stand side by side."""

    @property
    def is_joint(self) -> bool:
        return type(self) is not Spread

    def variance(self, gradients: Values) -> Floats:
        """Of figures whose derivatives by the coefficients lie along the last axis."""
        used = gradients != 0
        total = np.where(used, squared(gradients * self.errors), 0.0).sum(axis=-1)
        return np.where(used.sum(axis=-1) > 1, np.nan, total)

    def error(self, gradient: Values) -> float:
        """A complex figure's is the root mean square distance from its value."""
        return float(np.sqrt(self.variance(gradient)))


class Joint(Spread):
    """The whole covariance, as `root @ root.conj().T`."""

    def __init__(self, root: Values, spectrum: Floats | None = None) -> None:
        super().__init__(np.linalg.norm(root, axis=1), spectrum)
        self.root = root

    def variance(self, gradients: Values) -> Floats:
        return np.asarray(np.sum(squared(gradients @ self.root), axis=-1))


class Coloured(Spread):
    """Many taps. Their errors are taken as independent ones that have passed through a filter, the `kernel`."""

    spectrum: Floats

    def __init__(self, lags: Ints, errors: Floats, spectrum: Floats) -> None:
        super().__init__(errors, spectrum)
        self._places = lags - lags[0]
        self.powers = np.zeros(self._places[-1] + 1)
        """Each tap's part of the variance, from the first lag on, with a sum of the number of taps."""
        self.powers[self._places] = errors**2 / np.mean(errors**2)
        # The causal filter of that spectrum, by folding the cepstrum.
        forward, inverse, _ = Fourier.of(spectrum)
        cepstrum = inverse(np.log(on_bins(spectrum, 4 * KERNEL)))[: 2 * KERNEL]
        cepstrum[0] /= 2
        self.kernel = inverse(np.exp(forward(cepstrum, 4 * KERNEL)))[:KERNEL]

    def variance(self, gradients: Values) -> Floats:
        dense = np.zeros((*gradients.shape[:-1], len(self.powers)), gradients.dtype)
        dense[..., self._places] = gradients
        felt = fftconvolve(dense, self.kernel[::-1].reshape(*[1] * (dense.ndim - 1), -1), axes=-1)
        return np.asarray(squared(felt[..., KERNEL - 1 :]) @ self.powers)


def spectrum_at(spectrum: Floats, frequencies: Floats) -> Floats:
    known = TWO_SIDED if len(spectrum) == len(TWO_SIDED) else FREQUENCIES
    return np.asarray(np.exp(np.interp(frequencies, known, np.log(spectrum))))


def on_bins(spectrum: Floats, size: int) -> Floats:
    return spectrum_at(spectrum, Fourier.of(spectrum).bins(size))


def information(spectrum: Floats, span: int) -> Values:
    """What the data say of two taps together, by their distance from 0 up to `span`: a column of a Toeplitz matrix."""
    size = 2 * fft.next_fast_len(max(span + 1, FEWEST_BINS // 2), real=True)
    row = Fourier.of(spectrum).inverse(1 / on_bins(spectrum, size))[: span + 1]
    row[0] *= 1 + JITTER
    return row


def toeplitz_at(column: Values, lags: Ints) -> Values:
    """The rows and columns at `lags` of the Hermitian Toeplitz matrix that begins with `column`."""
    distances = lags[:, None] - lags
    entries = column[np.abs(distances)]
    return np.asarray(np.where(distances < 0, entries.conj(), entries))


def of_taps(lags: Ints, taps: Values, errors: Floats, levels: tuple[int, ...]) -> Spread:
    """From the `spectrum` of a model's covariance, in dB. For few taps it is raised to meet their errors."""
    spectrum, count = 10 ** (np.array(levels) / 10) / len(lags), len(lags)
    if not 0 < errors @ errors < np.inf or len(levels) != len(frequencies_of(taps)):
        return Spread(errors)
    if count > MOST_JOINT:
        return Coloured(lags, errors, spectrum + _shrinkage(lags, taps, count * spectrum) ** 2 / count)
    least = spectrum.min()
    root = _root(lags, spectrum := spectrum / least)
    scale = max(errors @ errors / np.sum(squared(root)), least)
    bias = _shrinkage(lags, taps, count * scale * spectrum) ** 2 / count / scale
    if 0.1 < np.max(bias / spectrum) < np.inf:
        root = _root(lags, spectrum := spectrum + bias)
    return Joint(root * scale**0.5, scale * spectrum)


def _root(lags: Ints, spectrum: Floats) -> Values:
    values, vectors = np.linalg.eigh(toeplitz_at(information(spectrum, lags[-1] - lags[0]), lags))
    return np.asarray(vectors / np.sqrt(np.maximum(values, JITTER * values[-1])))


def _shrinkage(lags: Ints, taps: Values, variances: Floats) -> Floats:
    """What a dense fit's prior may have taken off the response. It is alike at all frequencies, so peaks lose most."""
    fourier, folded = Fourier.of(variances), np.zeros(FEWEST_BINS, taps.dtype)
    np.add.at(folded, (lags - lags[0]) % FEWEST_BINS, taps)
    bins, sizes = fourier.bins(FEWEST_BINS), np.abs(fourier.forward(folded))
    share = np.fmin(variances / energy_of(taps), MOST_SHRUNK)
    return np.asarray(np.interp(frequencies_of(taps), bins, sizes, period=1) * share / (1 - share))
