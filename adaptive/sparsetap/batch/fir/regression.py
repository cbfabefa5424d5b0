"""Weighted least squares on delay lines, with a free constant, whose matrix X is never formed.

Products with X are convolutions, by overlap-save. XᴴWX has a Toeplitz block for each pair of inputs, less the rows
that do not weigh 1, which as a rule lie only at the ends. So a product with it costs no more for a longer recording.
"""

from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import oaconvolve

from ...arrays import Floats, Ints, Value, Values, energy_of, impropriety, squared
from ...numerics.fourier import fast_length, signal_of, spectrum_of
from ..design import CHUNK_VALUES
from .excitation import ROUNDING, Excitation
from .gaps import is_transient

SHORTEST_TRANSFORM = 2048
TINY = 1e-60
"""The energy of a constant signal, so that it can be divided by. Others are near 1."""


class Regression:
    """Row i pairs `y[i]` with `x[j, i + width - 1 - k]` for tap k of input j, which is number j × width + k of all.

    All signals have passed through the filter `whitener`.
    """

    def __init__(self, x: Values, y: Values, weights: Floats, whitener: Values | None = None) -> None:
        self.x, self.y, self.weights = np.atleast_2d(x), y, weights
        self.whitener = np.ones(1) if whitener is None else whitener
        self.inputs, length = self.x.shape
        self.width: int = length - len(y) + 1
        self.taps = self.inputs * self.width
        self.parts = 2 if y.dtype.kind == "c" else 1
        """The real numbers in a value. Each counts in a likelihood."""
        self.rows, self.total = int(np.count_nonzero(weights)), float(weights.sum())
        self._size = fast_length(min(max(3 * self.width, SHORTEST_TRANSFORM), length + 2 * self.width), y)
        self._hop = self._size - self.width + 1
        self._blocks = -(-(length + self.width - 1) // self._hop)
        padded = np.pad(self.x, ((0, 0), (self.width - 1, self._blocks * self._hop - length)))
        self._spectra = spectrum_of(sliding_window_view(padded, self._size, axis=1)[:, :: self._hop])
        self.y_mean: Value = (weights @ y).item() / self.total
        self.energy = float(weights @ squared(y - self.y_mean))
        self.least_noise = ROUNDING * self.energy + TINY

    def by_input(self, values: Values) -> Values:
        """A value for each tap, as a row for each input."""
        return values.reshape(self.inputs, self.width)

    def zeros(self) -> Values:
        return np.zeros(self.taps, self.y.dtype)

    def spare(self, freedom: float) -> float:
        """The share of each tap's evidence that is left when `freedom` parameters draw on the same rows."""
        return 1.0 if self._is_transient else 1 - freedom / self.rows

    def as_rare_as(self, t2: float) -> float:
        """The |t|² that a useless tap passes about as seldom as a real one passes `t2`."""
        if self.parts == 1:
            return t2
        # Real signals in a complex spec give a tap's error only one degree of freedom.
        return (t2 + 4) / 2 * (1 + impropriety((self.y - self.y_mean) * self.weights))

    def predict(self, taps: Values) -> Values:
        """X `taps`."""
        return self._convolve(self._spectra, taps).ravel()[self.width - 1 :][: len(self.y)]

    def residual(self, taps: Values) -> Values:
        """With the best constant; 0 in rows that do not count."""
        errors = self.y - self.predict(taps)
        errors -= self.weights @ errors / self.total
        errors[self.weights == 0] = 0.0
        return errors

    def misfit(self, taps: Values) -> float:
        return float(self.weights @ squared(self.residual(taps)))

    def correlate(self, values: Values) -> Values:
        """Xᴴ `values`."""
        return self._correlate(self._spectra, self._in_blocks(values, self.width - 1)).ravel()

    @cached_property
    def means(self) -> Values:
        """Of each tap's input."""
        return self.correlate(self.weights).conj() / self.total

    @cached_property
    def cross(self) -> Values:
        """The right side of the normal equations."""
        return self.correlate(self.weights * (self.y - self.y_mean))

    @cached_property
    def energies(self) -> Floats:
        """The diagonal of the Gram matrix, kept above its rounding."""
        squares = np.concatenate([oaconvolve(squared(x), self.weights[::-1], "valid")[::-1] for x in self.x])
        floors = np.repeat([ROUNDING * energy_of(x) + TINY for x in self.x], self.width)
        return np.asarray(np.maximum(squares - self.total * squared(self.means), floors))

    @cached_property
    def excitation(self) -> Excitation:
        return Excitation(self.x, self.width)

    def times(self, taps: Values) -> Values:
        """The Gram matrix times `taps`."""
        spectra, excess = self._uneven_blocks
        product = self._correlate(spectra, excess * self._convolve(spectra, taps))
        if self._base:
            mixed = np.einsum("ijf,jf->if", self._toeplitz, self._spectrum(self.by_input(taps)))
            product += self._signal(mixed)[:, : self.width]
        return np.asarray(product.ravel() - self.total * self.means.conj() * (self.means @ taps))

    def gram(self, members: Ints) -> Values:
        """The Gram matrix of some taps."""
        inputs, lags = np.divmod(members, self.width)
        gram = np.zeros((len(members),) * 2, self.y.dtype)
        if self._base:
            span = self.correlations.shape[-1]
            places = (inputs * self.inputs * span + lags + self.width - 1)[:, None] + (inputs * span - lags)
            gram = self.correlations.ravel()[places]
        padded = np.pad(self.x, ((0, 0), (self.width - 1,) * 2))
        columns, step = inputs * padded.shape[1] + self.width - 1 - lags, CHUNK_VALUES // max(len(members), 1)
        excess = np.pad(self.weights, self.width - 1) - self._base
        uneven = np.flatnonzero(excess)
        for start in range(0, len(uneven), step):
            rows = uneven[start : start + step]
            part = padded.ravel()[rows[:, None] + columns] * np.sqrt(np.abs(excess[rows, None]))
            gram += (-1 if self._base else 1) * (part.conj().T @ part)
        return np.asarray(gram - self.total * np.outer(self.means[members].conj(), self.means[members]))

    @cached_property
    def uneven_rows(self) -> int:
        """How many rows `gram` must visit."""
        return min(self.rows, int(np.count_nonzero(self.weights != 1)) + 2 * (self.width - 1))

    def noise_gram(self, members: Ints, variances: Floats) -> Values:
        """What white noise of these variances in the recorded inputs adds to `gram`."""
        (inputs, lags), reach = np.divmod(members, self.width), len(self.whitener)
        by_distance = np.pad(np.correlate(self.whitener, self.whitener, "full"), 1)
        alone = by_distance[np.clip(lags[:, None] - lags, -reach, reach) + reach]
        return np.asarray(self.total * variances[inputs] * (inputs[:, None] == inputs) * alone)

    def noise_times(self, taps: Values, variances: Floats) -> Values:
        """`noise_gram` times `taps`."""
        kernel, first = np.correlate(self.whitener, self.whitener, "full"), len(self.whitener) - 1
        alone = [np.convolve(own, kernel)[first:][: self.width] for own in self.by_input(taps)]
        return np.ravel(self.total * variances[:, None] * alone)

    @cached_property
    def correlations(self) -> Values:
        """Σ conj(xᵢ[n − d]) xⱼ[n] at `[i, j, width - 1 + d]`, for d of either sign."""
        later = np.array([self._correlate(self._spectra, self._in_blocks(x, 0)) for x in self.x])
        return np.concatenate([later[..., :0:-1].conj(), later.transpose(1, 0, 2)], axis=-1)

    @cached_property
    def _is_transient(self) -> bool:
        return is_transient(self.x)

    @property
    def _base(self) -> float:
        """The weight that most rows of the full convolution have: 1 or 0."""
        return float(self.uneven_rows < self.rows)

    @cached_property
    def _toeplitz(self) -> Values:
        circular = np.pad(self.correlations, ((0, 0), (0, 0), (0, self._size - 2 * self.width + 1)))
        return self._spectrum(np.roll(circular, 1 - self.width, axis=-1))

    @cached_property
    def _uneven_blocks(self) -> tuple[Values, Floats]:
        excess = self._in_blocks(self.weights, self.width - 1) - self._base
        uneven = excess.any(axis=1)
        return self._spectra[:, uneven], excess[uneven]

    def _in_blocks(self, values: Values, lead: int) -> Values:
        return np.pad(values, (lead, self._blocks * self._hop - lead - len(values))).reshape(-1, self._hop)

    def _spectrum(self, values: Values) -> Values:
        return spectrum_of(values, self._size, self.y)

    def _signal(self, spectra: Values) -> Values:
        return signal_of(spectra, self._size, self.y)

    def _convolve(self, spectra: Values, taps: Values) -> Values:
        responses = self._spectrum(self.by_input(taps))
        product = spectra[0] * responses[0]
        for blocks, response in zip(spectra[1:], responses[1:], strict=True):
            product += blocks * response
        return self._signal(product)[:, self.width - 1 :]

    def _correlate(self, spectra: Values, blocks: Values) -> Values:
        summed = np.einsum("ibf,bf->if", spectra, self._spectrum(blocks).conj())
        return np.conjugate(self._signal(summed)[:, self.width - 1 :: -1])
