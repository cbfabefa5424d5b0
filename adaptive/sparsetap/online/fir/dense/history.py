"""The recent signals, as least squares needs them: centred, whitened, weighted, and multiplied by FFT.

J. Makhoul, "Linear prediction: a tutorial review".
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ....arrays import Floats
from ....numerics.jit import kernel
from .state import BLOCK, QUIET

NOISE_ORDER, INPUT_ORDER = 16, 32
"""Of the autoregressions that describe their spectra: enough for the formants of speech."""
ROWS_PER_COEFFICIENT = 16
DYNAMIC_RANGE = 1e-9
"""A spectrum is taken to fall no further below its mean, which keeps the autoregression of a tone solvable."""
ROUNDING = 1e-24
"""A power that is all rounding error, beside signals of unit power."""
LEAST_USUAL = 1e-3
"""Of whitened errors with unit power, so that a stretch of digital silence gets a finite weight."""


class History(NamedTuple):
    """Centred signals of unit power. `u[i : i + len(allowed)]`, reversed, is the regressor of `y[i]`."""

    u: Floats
    y: Floats
    seen: Floats
    allowed: Floats  # one for each lag that is a candidate, and zero for those that only fill a partition
    centre: float
    level: float
    u_scale: float
    y_scale: float

    @property
    def rows(self) -> float:
        return max(float(self.seen.sum()), 1.0)

    @property
    def gain(self) -> float:
        """From taps in these units to taps in the user's."""
        return self.y_scale / self.u_scale


def gather(u: Floats, y: Floats, seen: Floats, origin: int, allowed: Floats) -> History:
    """The history for the lags from `origin` on."""
    past = u[len(u) - origin - len(y) - len(allowed) + 1 : len(u) - origin]
    count = max(seen.sum(), QUIET)
    centre, level = past[-len(y) :].mean(), seen @ y / count
    past, output = past - centre, np.where(seen > 0, y - level, 0.0)
    u_scale = np.sqrt(past @ past / len(past) + QUIET)
    y_scale = np.sqrt(seen @ output**2 / count + QUIET)
    return History(past / u_scale, output / y_scale, seen, allowed, centre, level, u_scale, y_scale)


class Convolution:
    """The matrix of lagged inputs, for the lags `start` to `stop` of `lags`.

    Single precision is twice as fast, and does for a correction whose residual was found in double.
    """

    def __init__(self, u: Floats, lags: int, start: int, stop: int, precision: type = np.float32) -> None:
        part = u[lags - stop : len(u) - start]
        self._taps, self._length, self._precision = stop - start, len(part), precision
        self._size = fft.next_fast_len(len(part), real=True)
        self._spectrum, self._scale = self._transform(part)

    def _transform(self, x: Floats) -> tuple[np.typing.NDArray[np.complexfloating], float]:
        scale = float(np.sqrt(x @ x)) + QUIET
        padded: np.typing.NDArray[np.floating] = np.zeros(self._size, self._precision)
        np.multiply(x, 1 / scale, out=padded[: len(x)])
        return fft.rfft(padded), scale

    def times(self, taps: Floats) -> Floats:
        spectrum, scale = self._transform(taps)
        product = fft.irfft(self._spectrum * spectrum, self._size)[self._taps - 1 : self._length]
        return np.asarray(np.multiply(product, scale * self._scale, dtype=float))

    def correlate(self, rows: Floats) -> Floats:
        spectrum, scale = self._transform(rows)
        product = fft.irfft(self._spectrum * spectrum.conj(), self._size)[self._taps - 1 :: -1]
        return np.asarray(np.multiply(product, scale * self._scale, dtype=float))


@kernel
def convolve(taps: Floats, x: Floats, out: Floats) -> None:
    """Add `x`, filtered, to the rows of `out` that have all of their past. numpy is slow for so few taps."""
    for start in range(len(taps) - 1, len(x), BLOCK):
        into = out[start : start + BLOCK]
        for lag in range(len(taps)):
            tap, past = taps[lag], x[start - lag :]
            for i in range(len(into)):
                into[i] += tap * past[i]


def filtered(taps: Floats, x: Floats) -> Floats:
    out = np.zeros(len(x))
    convolve(taps, x, out)
    return out


@kernel
def levinson(sums: Floats, taps: Floats) -> None:
    """Fill the zeros in `taps` with the prediction error filter for the autocorrelation `sums`."""
    taps[0], left = 1.0, sums[0]
    for order in range(1, len(sums)):
        reflection = 0.0
        for i in range(order):
            reflection -= taps[i] * sums[order - i] / left
        for i in range(order // 2 + 1):
            low, high = taps[i], taps[order - i]
            taps[i], taps[order - i] = low + reflection * high, high + reflection * low
        left *= 1 - reflection * reflection


def whitener(x: Floats, order: int) -> Floats:
    """The filter that makes `x` white, with unit power."""
    edge = len(x) // ROWS_PER_COEFFICIENT
    ramp = np.sin(np.arange(1, edge + 1) * (np.pi / 2 / (edge + 1))) ** 2
    tapered = np.concatenate((x, np.zeros(min(order, edge))))
    tapered[:edge] *= ramp
    tapered[len(x) - edge : len(x)] *= ramp[::-1]
    sums = np.correlate(tapered, tapered[: len(x)], "valid") / (len(x) - 2 * (edge - ramp @ ramp))
    sums[0] += DYNAMIC_RANGE * sums[0] + ROUNDING
    taps = np.zeros(len(sums))
    levinson(sums, taps)
    return np.asarray(taps / np.sqrt(taps @ sums))


def spectrum(whitening: Floats) -> Floats:
    """The power, by frequency, of the signal that `whitening` makes white."""
    return np.asarray(1 / abs(fft.rfft(whitening, 2 * BLOCK)) ** 2)


def weakest_power(u: Floats) -> float:
    """The power of the centred `u` at its weakest frequency, scaled down to its quiet stretches."""
    loudness = np.sort((u[len(u) % BLOCK :] ** 2).reshape(-1, BLOCK).mean(1))
    power = loudness.mean() + QUIET
    # A tenth of the blocks of a steady signal are a little under its mean by chance.
    quiet = min(power, 1.2 * loudness[len(loudness) // 10])
    return float(spectrum(whitener(u / np.sqrt(power), INPUT_ORDER)).min() * quiet)


def row_weights(white: Floats, seen: Floats) -> Floats:
    """Less weight for the stretches whose errors are louder than most, as under a second talker."""
    starts = np.arange(0, max(len(seen) - BLOCK // 2, 1), BLOCK)
    counts = np.add.reduceat(seen, starts)
    power = np.add.reduceat(seen * white**2, starts) / np.maximum(counts, QUIET)
    ranked = np.sort(power[counts >= counts.max() / 2])
    weights = 1 / np.maximum(power, max(ranked[len(ranked) // 2], LEAST_USUAL))
    return np.asarray(seen * np.repeat(weights, np.append(starts[1:], len(seen)) - starts))
