"""The inputs' power by frequency, and how far they move together there. It stands in for a large Gram matrix.

A spectrum runs from frequency 0 to half of the rate, or once round the circle if the signals are complex.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ...arrays import Floats, Values, squared
from ...numerics.fourier import spectrum_of

SHORTEST_SEGMENT, LONGEST_SEGMENT, MOST_SEGMENTS = 256, 1024, 256
"""The samples in a segment, and the segments transformed at a time."""
SEGMENTS_AN_INPUT = 8
"""Fewer would make any inputs look alike, so segments are shortened to get as many."""
LEVELS = 32
"""A spectrum is summed up by the means of this many quantiles."""
ROUNDING = 1e-13
"""The share of a signal's energy below which sums of products say nothing."""


class Excitation:
    """Welch's estimate for inputs, one a row, that have `width` taps each."""

    def __init__(self, x: Values, width: int) -> None:
        self._x, self._is_complex = x, x.dtype.kind == "c"
        length = min(max(2 << (width - 1).bit_length(), SHORTEST_SEGMENT), LONGEST_SEGMENT)
        while len(x) > 1 and length > 2 * LEVELS and x.shape[1] < SEGMENTS_AN_INPUT * len(x) * length // 4:
            length //= 2
        self.length = length
        # Differences keep the ends, where the padding begins, from looking like steps.
        steps = np.pad(np.diff(x), ((0, 0), (length, length)))
        segments = sliding_window_view(steps, length, axis=1)[:, :: length // 4]
        window, bins = np.hanning(length + 2)[1:-1] ** 2, self._bins(length)
        power, self._products = np.zeros((len(x), bins)), np.zeros((bins, len(x), len(x)), complex)
        for start in range(0, segments.shape[1], MOST_SEGMENTS):
            waves = spectrum_of(segments[:, start : start + MOST_SEGMENTS] * window)
            power += squared(waves).sum(axis=1)
            if len(x) > 1:
                waves = np.ascontiguousarray(waves.transpose(2, 0, 1))
                self._products += waves.conj() @ waves.transpose(0, 2, 1)
        self._sizes = np.sqrt(np.where(power > 0, power, 1.0)).T
        power /= np.sin(np.pi * np.maximum(np.arange(bins), 1) / length) ** 2
        power[~power.any(axis=1)] = 1.0
        self.spectra: Floats = np.maximum(power / power.mean(axis=1, keepdims=True), ROUNDING)
        """Each input's, with a mean of 1."""

    @cached_property
    def bands(self) -> Floats:
        """Each input's `LEVELS`, from the weakest up."""
        pairs = self.spectra + np.roll(self.spectra, 1, axis=1)
        ordered = np.sort(pairs if self._is_complex else pairs[:, 1:])
        means = ordered.reshape(len(ordered), LEVELS, -1).mean(axis=2)
        return np.asarray(means / ordered.mean(axis=1, keepdims=True))

    @cached_property
    def modes(self) -> tuple[Floats, Values]:
        """The power of each uncorrelated mixture of the inputs, by mixture and frequency; and the mixtures, by
        frequency, input and mixture."""
        if (count := len(self.spectra)) == 1:
            return self.spectra, np.ones((self.spectra.shape[1], 1, 1))
        scales = np.sqrt(self.spectra.T) / self._sizes
        matrices = self._products * scales[:, :, None] * scales[:, None, :]
        matrices[:, np.arange(count), np.arange(count)] = self.spectra.T
        powers, mixtures = np.linalg.eigh(matrices)
        return np.maximum(powers.T, ROUNDING), mixtures

    @cached_property
    def unshared(self) -> Floats:
        """The part of each input's spectrum that the other inputs do not explain."""
        powers, mixtures = self.modes
        return np.asarray(1 / np.einsum("fim,mf->if", squared(mixtures), 1 / powers))

    def places(self, size: int) -> Floats:
        """Where the bins of a transform of another size lie among these."""
        return np.asarray(np.arange(self._bins(size)) * (self.length / size))

    def resampled(self, spectra: Floats, size: int) -> Floats:
        """Spectra, one a row, at the bins of a transform of another size."""
        known = np.arange(spectra.shape[1] + 1)
        return np.array([np.interp(self.places(size), known, np.append(row, row[0])) for row in spectra])

    def gain_of(self, taps: Values, size: int) -> Floats:
        """A short filter's power gain at the bins of a transform."""
        return squared(spectrum_of(taps, size, self._x))

    def _bins(self, size: int) -> int:
        return size if self._is_complex else size // 2 + 1
