"""The recent signals, as least squares needs them: centred, whitened, weighted, and multiplied by FFT.

J. Makhoul, "Linear prediction: a tutorial review".
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints, Value, Values, energy_of, squared
from ....numerics.fourier import fast_length, signal_of, spectrum_of
from ....numerics.jit import kernel
from ....numerics.vectors import square
from .state import BLOCK, QUIET

NOISE_ORDER, INPUT_ORDER = 16, 32
"""Of the autoregressions that describe their spectra: enough for the formants of speech."""
ROWS_PER_COEFFICIENT = 16
DYNAMIC_RANGE = 1e-9
"""A spectrum is taken to fall no further below its mean, which keeps the autoregression of a tone solvable."""
ROUNDING = 1e-24
"""A power that is all rounding error, beside signals of unit power."""
STILL = 1e-29
"""An input whose power about its centre is under this share of the centre's is constant, but for rounding."""
LEAST_USUAL = 1e-3
"""Of whitened errors with unit power, so that a stretch of digital silence gets a finite weight."""


class History(NamedTuple):
    """Centred signals of unit power. With `n` lags, `u[:, i : i + n]`, reversed, are the regressors of `y[i]`."""

    u: Values
    y: Values
    seen: Floats
    origins: Ints  # each input's first lag
    allowed: Floats  # by input, one for each lag that is a candidate, and zero for those that only fill a partition
    centres: Values
    level: Value
    u_scale: Floats  # a column
    y_scale: float

    @property
    def rows(self) -> float:
        return max(float(self.seen.sum()), 1.0)

    @property
    def gain(self) -> Floats:
        """From taps in these units to taps in the user's."""
        return self.y_scale / self.u_scale


def gather(u: Values, y: Values, seen: Floats, origins: Ints, allowed: Floats) -> History:
    """The history for each input's lags from its origin on."""
    length, count = len(y) + allowed.shape[1] - 1, max(seen.sum(), QUIET)
    past = np.array([row[: len(row) - origin][-length:] for row, origin in zip(u, origins, strict=True)])
    centres, level = past[:, -len(y) :].mean(1), seen @ y / count
    past -= centres[:, None]
    output, power = np.where(seen > 0, y - level, 0.0), np.array([energy_of(row) for row in past]) / length
    still = power < STILL * squared(centres)
    past[still] = power[still] = 0.0
    u_scale, y_scale = np.sqrt(power + QUIET)[:, None], np.sqrt(seen @ squared(output) / count + QUIET)
    return History(past / u_scale, output / y_scale, seen, origins, allowed, centres, level, u_scale, y_scale)


class Convolution:
    """The matrix of lagged inputs, for the lags `start` to `stop` of `lags`. Taps have a row for each input.

    Single precision is twice as fast, and does for a correction whose residual was found in double.
    """

    def __init__(self, u: Values, lags: int, start: int, stop: int, exact: bool = False) -> None:
        part = u[:, lags - stop : u.shape[1] - start]
        self._taps, self._length, self._like = stop - start, part.shape[1], u
        self._precision = u.dtype if exact else np.dtype(np.complex64 if u.dtype.kind == "c" else np.float32)
        self._size = fast_length(self._length, u)
        self._spectra, self._scale = self._transform(part)

    def _transform(self, x: Values) -> tuple[Values, float]:
        scale = float(np.sqrt(energy_of(x))) + QUIET
        padded = np.zeros((*x.shape[:-1], self._size), self._precision)
        np.multiply(x, 1 / scale, out=padded[..., : x.shape[-1]])
        return spectrum_of(padded), scale

    def times(self, taps: Values) -> Values:
        spectra, scale = self._transform(taps)
        spectra *= self._spectra
        product = signal_of(sum(spectra[1:], spectra[0]), self._size, self._like)[
            self._taps - 1 : self._length
        ]
        return np.asarray(np.multiply(product, scale * self._scale, dtype=self._like.dtype))

    def correlate(self, rows: Values) -> Values:
        """The conjugate transpose, times `rows`."""
        spectrum, scale = self._transform(rows)
        product = signal_of(self._spectra * spectrum.conj(), self._size, self._like)[:, self._taps - 1 :: -1]
        return np.asarray(np.multiply(product.conj(), scale * self._scale, dtype=self._like.dtype))


@kernel
def convolve(taps: Values, x: Values, out: Values) -> None:
    """Add `x`, filtered, to the rows of `out` that have all of their past. numpy is slow for so few taps."""
    for start in range(len(taps) - 1, len(x), BLOCK):
        into = out[start : start + BLOCK]
        for lag in range(len(taps)):
            tap, past = taps[lag], x[start - lag :]
            for i in range(len(into)):
                into[i] += tap * past[i]


def filtered(taps: Values, x: Values) -> Values:
    out = np.zeros(len(x), x.dtype)
    convolve(taps, x, out)
    return out


@kernel
def levinson(sums: Values, taps: Values) -> None:
    """Fill the zeros in `taps` with the prediction error filter for the autocorrelation `sums`."""
    taps[0], left = 1.0, sums[0].real
    for order in range(1, len(sums)):
        reflection = 0.0
        for i in range(order):
            reflection -= taps[i] * sums[order - i] / left
        for i in range(order // 2 + 1):
            low, high = taps[i], taps[order - i]
            taps[i], taps[order - i] = (
                low + reflection * high.conjugate(),
                high + reflection * low.conjugate(),
            )
        left *= 1 - square(reflection)


def whitener(x: Values, order: int) -> Values:
    """The filter that makes `x` white, with unit power."""
    edge = len(x) // ROWS_PER_COEFFICIENT
    ramp = np.sin(np.arange(1, edge + 1) * (np.pi / 2 / (edge + 1))) ** 2
    tapered = np.concatenate((x, np.zeros(min(order, edge))))
    tapered[:edge] *= ramp
    tapered[len(x) - edge : len(x)] *= ramp[::-1]
    sums = np.correlate(tapered, tapered[: len(x)], "valid") / (len(x) - 2 * (edge - ramp @ ramp))
    sums[0] += DYNAMIC_RANGE * sums[0] + ROUNDING
    taps = np.zeros_like(sums)
    levinson(sums, taps)
    return np.asarray(taps / np.sqrt(np.vdot(sums, taps).real))


def spectrum(whitening: Values) -> Floats:
    """The power, by frequency, of the signal that `whitening` makes white."""
    return np.asarray(1 / abs(spectrum_of(whitening, 2 * BLOCK)) ** 2)


def weakest_power(u: Values, share: Floats | float) -> float:
    """The least, by frequency, of a `share` of the centred `u`'s power, scaled down to its quiet stretches."""
    loudness = np.sort(squared(u[len(u) % BLOCK :]).reshape(-1, BLOCK).mean(1))
    power = loudness.mean() + QUIET
    # A tenth of the blocks of a steady signal are a little under its mean by chance.
    quiet = min(power, 1.2 * loudness[len(loudness) // 10])
    return float((share * spectrum(whitener(u / np.sqrt(power), INPUT_ORDER))).min() * quiet)


def row_weights(white: Values, seen: Floats) -> Floats:
    """Less weight for the stretches whose errors are louder than most, as under a second talker."""
    starts = np.arange(0, max(len(seen) - BLOCK // 2, 1), BLOCK)
    counts = np.add.reduceat(seen, starts)
    power = np.add.reduceat(seen * squared(white), starts) / np.maximum(counts, QUIET)
    ranked = np.sort(power[counts >= counts.max() / 2])
    weights = 1 / np.maximum(power, max(ranked[len(ranked) // 2], LEAST_USUAL))
    return np.asarray(seen * np.repeat(weights, np.append(starts[1:], len(seen)) - starts))
