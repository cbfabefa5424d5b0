"""Weighted least squares on a delay line, with a free constant, whose matrix X is never formed.

Products with X are convolutions, by overlap-save. XᵀWX is a Toeplitz matrix less the rows that do not weigh 1,
which as a rule lie only at the ends. So a product with it does not cost more for a longer recording.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.signal import oaconvolve

from ...arrays import Floats, Ints
from ..design import CHUNK_VALUES
from .gaps import is_transient

SHORTEST_TRANSFORM = 2048
SHORTEST_SEGMENT, LONGEST_SEGMENT, MOST_SEGMENTS = 256, 1024, 256
"""For the input's spectrum: the samples in a segment, and the segments transformed at a time."""
TINY = 1e-60
"""The energy of a constant signal, so that it can be divided by. Others are near 1."""
ROUNDING = 1e-13
"""The share of the output's energy below which sums of products say nothing."""


class Regression:
    """Row i pairs `y[i]` with `x[i + taps - 1 - k]` for tap k. Both have passed through the filter `whitener`."""

    def __init__(self, x: Floats, y: Floats, weights: Floats, whitener: Floats | None = None) -> None:
        self.x, self.y, self.weights = x, y, weights
        self.whitener = np.ones(1) if whitener is None else whitener
        self.taps = len(x) - len(y) + 1
        self.rows, self.total = int(np.count_nonzero(weights)), float(weights.sum())
        longest = min(max(3 * self.taps, SHORTEST_TRANSFORM), len(x) + 2 * self.taps)
        self._size = fft.next_fast_len(longest, real=True)
        self._hop = self._size - self.taps + 1
        self._blocks = -(-(len(x) + self.taps - 1) // self._hop)
        padded = np.pad(x, (self.taps - 1, self._blocks * self._hop - len(x)))
        self._spectra = fft.rfft(sliding_window_view(padded, self._size)[:: self._hop])
        self.y_mean = float(weights @ y) / self.total
        self.energy = float(weights @ (y - self.y_mean) ** 2)
        self.least_noise = ROUNDING * self.energy + TINY

    def spare(self, freedom: float) -> float:
        """The share of each tap's evidence that is left when `freedom` parameters draw on the same rows."""
        return 1.0 if self._is_transient else 1 - freedom / self.rows

    def predict(self, taps: Floats) -> Floats:
        """X `taps`."""
        return self._convolve(self._spectra, taps).ravel()[self.taps - 1 :][: len(self.y)]

    def residual(self, taps: Floats) -> Floats:
        """With the best constant; 0 in rows that do not count."""
        errors = self.y - self.predict(taps)
        errors -= self.weights @ errors / self.total
        errors[self.weights == 0] = 0.0
        return errors

    def misfit(self, taps: Floats) -> float:
        return float(self.weights @ self.residual(taps) ** 2)

    def correlate(self, values: Floats) -> Floats:
        """Xᵀ `values`."""
        return self._correlate(self._spectra, self._in_blocks(values, self.taps - 1))

    @cached_property
    def means(self) -> Floats:
        """Of each tap's input."""
        return self.correlate(self.weights) / self.total

    @cached_property
    def cross(self) -> Floats:
        """The right side of the normal equations."""
        return self.correlate(self.weights * (self.y - self.y_mean))

    @cached_property
    def energies(self) -> Floats:
        """The diagonal of the Gram matrix, kept above its rounding."""
        squares: Floats = oaconvolve(self.x**2, self.weights[::-1], "valid")[::-1]
        floor = ROUNDING * float(self.x @ self.x) + TINY
        return np.maximum(squares - self.total * self.means**2, floor)

    @cached_property
    def spectrum(self) -> Floats:
        """The input's, with a mean of 1, from frequency 0 to half of the rate."""
        length = min(max(2 << (self.taps - 1).bit_length(), SHORTEST_SEGMENT), LONGEST_SEGMENT)
        # Differences keep the ends, where the padding begins, from looking like steps.
        steps = np.pad(np.diff(self.x), length)
        segments = sliding_window_view(steps, length)[:: length // 4]
        window, power = np.hanning(length + 2)[1:-1] ** 2, np.zeros(length // 2 + 1)
        for start in range(0, len(segments), MOST_SEGMENTS):
            power += np.sum(np.abs(fft.rfft(segments[start : start + MOST_SEGMENTS] * window)) ** 2, axis=0)
        power /= np.sin(np.pi * np.maximum(np.arange(len(power)), 1) / length) ** 2
        return np.maximum(power / power.mean(), ROUNDING) if power.any() else np.ones(len(power))

    def times(self, taps: Floats) -> Floats:
        """The Gram matrix times `taps`."""
        spectra, excess = self._uneven_blocks
        product = self._correlate(spectra, excess * self._convolve(spectra, taps))
        if self._base:
            product += fft.irfft(self._toeplitz * fft.rfft(taps, self._size), self._size)[: self.taps]
        return product - self.total * self.means * float(self.means @ taps)

    def gram(self, members: Ints) -> Floats:
        """The Gram matrix of some taps."""
        gram = self._base * self._autocorrelation[np.abs(members[:, None] - members)]
        padded, step = np.pad(self.x, self.taps - 1), CHUNK_VALUES // max(len(members), 1)
        excess = np.pad(self.weights, self.taps - 1) - self._base
        uneven = np.flatnonzero(excess)
        for start in range(0, len(uneven), step):
            rows = uneven[start : start + step]
            part = padded[rows[:, None] + (self.taps - 1 - members)] * np.sqrt(np.abs(excess[rows, None]))
            gram += (-1 if self._base else 1) * (part.T @ part)
        return np.asarray(gram - self.total * np.outer(self.means[members], self.means[members]))

    @cached_property
    def uneven_rows(self) -> int:
        """How many rows `gram` must visit."""
        return min(self.rows, int(np.count_nonzero(self.weights != 1)) + 2 * (self.taps - 1))

    def noise_gram(self, members: Ints) -> Floats:
        """What white noise of unit variance in the recorded input adds to `gram`."""
        by_distance = np.append(
            np.correlate(self.whitener, self.whitener, "full")[len(self.whitener) - 1 :], 0
        )
        distances = np.minimum(np.abs(members[:, None] - members), len(self.whitener))
        return np.asarray(self.total * by_distance[distances])

    def noise_times(self, taps: Floats) -> Floats:
        """`noise_gram` times `taps`."""
        kernel = np.correlate(self.whitener, self.whitener, "full")
        return self.total * np.convolve(taps, kernel)[len(self.whitener) - 1 :][: self.taps]

    @cached_property
    def _is_transient(self) -> bool:
        return is_transient(self.x)

    @property
    def _base(self) -> float:
        """The weight that most rows of the full convolution have: 1 or 0."""
        return float(self.uneven_rows < self.rows)

    @cached_property
    def _autocorrelation(self) -> Floats:
        return self._correlate(self._spectra, self._in_blocks(self.x, 0))

    @cached_property
    def _toeplitz(self) -> Floats:
        return np.asarray(2 * fft.rfft(self._autocorrelation, self._size).real - self._autocorrelation[0])

    @cached_property
    def _uneven_blocks(self) -> tuple[np.ndarray, Floats]:
        excess = self._in_blocks(self.weights, self.taps - 1) - self._base
        uneven = excess.any(axis=1)
        return self._spectra[uneven], excess[uneven]

    def _in_blocks(self, values: Floats, lead: int) -> Floats:
        return np.pad(values, (lead, self._blocks * self._hop - lead - len(values))).reshape(-1, self._hop)

    def _convolve(self, spectra: np.ndarray, taps: Floats) -> Floats:
        product = spectra * fft.rfft(taps, self._size)
        return np.asarray(fft.irfft(product, self._size, overwrite_x=True)[:, self.taps - 1 :])

    def _correlate(self, spectra: np.ndarray, blocks: Floats) -> Floats:
        summed = np.einsum("bf,bf->f", spectra, fft.rfft(blocks, self._size).conj())
        return np.array(fft.irfft(summed, self._size)[self.taps - 1 :: -1])
