"""The carrier offset between complex signals: y[k] = exp(2πj · offset · (k − last)) Σ h[i] u[k−i], in cycles a sample.

The cross-ambiguity of u and y, their correlation at each lag and offset, is never formed whole. Its energy over all
lags is the correlation of their periodograms, which a few transforms give for every offset. Only the best offsets are
then looked at lag by lag. The lags that stand out make a rough prediction, against which the output's phase is a line.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import uniform_filter1d

from ..arrays import Floats, Ints, Values, energy_of, squared
from .scaling import unit_of
from .whitening import whitened

ORDER = 16
"""Of the autoregression that whitens each signal."""
FEWEST = 64
"""Outputs. Fewer show no offset."""
CANDIDATES = 8
"""Offsets that are looked at lag by lag."""
BANDS = 128
"""At most, in which the colour that whitening leaves is measured."""
MARGIN = 12.0
"""In nats, beyond the price of naming a lag and an offset."""
WIDTHS, STANDS_OUT = (32, 512), 6.0
"""A dense response shows in the mean over so many lags, if that is high by this many standard errors."""
PARTS, SIGNIFICANT = 16, 10.0
"""The t statistic that an offset needs over this many parts. One jump in the phase reaches 6.5."""
LEAST_TURN = 1e-7
"""Cycles over the whole stretch. Less is rounding."""
ROUNDS, STEPS = 2, 4
"""Of predicting again at the offset found, and of Newton's method for one prediction."""


class Rotation(NamedTuple):
    """y[k] is about exp(j · phase + 2πj · offset · (k − last)) times its prediction."""

    offset: float = 0.0
    phase: float = 0.0
    """In radians, at the last sample."""
    error: float = math.inf
    """The offset's standard error, from how well all parts of the stretch lie on its line."""
    coherence: float = 0.0
    """The share of the output's energy that the turned prediction explains."""

    @property
    def is_significant(self) -> bool:
        return abs(self.offset) > SIGNIFICANT * self.error


def derotated(y: Values, offset: float) -> Values:
    """`y` without the offset. Its last sample stays as it is."""
    if not offset:
        return y
    with np.errstate(invalid="ignore"):
        return np.asarray(y * np.exp(-2j * np.pi * offset * np.arange(1 - len(y), 1)))


def rotation(predicted: Values, y: Values, weights: Floats | None = None, largest: float = 0.5) -> Rotation:
    """The likeliest offset, of about `largest` at most, and phase. Values that are not finite are left out."""
    seen = (np.isfinite(predicted) & np.isfinite(y)) * (1.0 if weights is None else weights)
    predicted, y = (np.where(seen > 0, signal, 0.0) for signal in (predicted, y))
    predicted, y = predicted / unit_of(predicted), y / unit_of(y)
    products, power = seen * y * predicted.conj(), seen * squared(predicted)
    if np.count_nonzero(products) < PARTS:
        return Rotation()
    size = fft.next_fast_len(4 * len(y))
    offsets = fft.fftfreq(size)
    offset = float(offsets[np.argmax(squared(fft.fft(products, size)) * (np.abs(offsets) <= largest))])
    centre = float(np.average(np.arange(len(y)), weights=power))
    times = 2 * np.pi * (np.arange(len(y)) - centre)
    for step in range(STEPS + 1):
        turned = products * np.exp(-1j * offset * times)
        phase = float(np.angle(turned.sum()))
        turned *= np.exp(-1j * phase)
        if step == STEPS or not (curvature := float(turned.real @ times**2)) > 0:
            break
        offset += min(max(float(turned.imag @ times) / curvature, -1 / size), 1 / size)
    explained, whole = float(turned.real.sum()), float(seen @ squared(y))
    coherence = explained**2 / float(power.sum()) / whole
    # Parts of equal power, so that a silence is not counted as agreement.
    parts = np.minimum(np.cumsum(power) / power.sum() * PARTS, PARTS - 1).astype(np.int64)
    sizes, scatter = np.bincount(parts, power), np.bincount(parts, turned.imag)
    error, filled = math.inf, sizes > 0
    # The best of all offsets explains a little of any output.
    if filled.sum() >= PARTS // 2 and explained**2 > (math.log(len(y)) + MARGIN) * energy_of(products):
        variance = float(np.sum(scatter[filled] ** 2 / sizes[filled])) / (filled.sum() - 2)
        error = math.sqrt(variance / float(power @ times**2)) * float(power.sum()) / explained
    last = math.remainder(phase + offset * times[-1], 2 * math.pi)
    return Rotation(offset, last, max(error, LEAST_TURN / SIGNIFICANT / len(y)), coherence)


def find_offset(u: Values, y: Values, lags: range | Sequence[range]) -> float:
    """The offset, with no model to go by, or exactly 0 if none is significant.

    `u` is one input, or has a row for each, and `lags` are the candidates of all or of each. `u` ends with `y`, and
    may begin earlier. Values that are not finite are missing. The cost is that of some 30 transforms an input.
    """
    if y.dtype.kind != "c" or np.isfinite(y).sum() < FEWEST:
        return 0.0
    u = np.atleast_2d(u)
    search = _Search(u, y, [lags] * len(u) if isinstance(lags, range) else lags)
    offset, found = search.coarse(), Rotation()
    if offset is None:
        return 0.0
    for _ in range(ROUNDS):
        output = derotated(search.y, offset).astype(np.complex64)
        found = rotation(search.predicted(output), output.astype(complex), largest=1 / len(y))
        offset = math.remainder(offset + found.offset, 1.0)
    return offset if found._replace(offset=offset).is_significant else 0.0


class _Search:
    """The whitened signals, laid on a circle on which a correlation's index is its lag."""

    def __init__(self, u: Values, y: Values, lags: Sequence[range]) -> None:
        count, width = len(y), max(map(len, lags)) + ORDER
        self.size = fft.next_fast_len(count + max(width, count))
        self.y, self._rows = _white(y), slice(width - 1, width - 1 + count)
        inputs = np.zeros((len(u), self.size), np.complex64)
        for row, signal, span in zip(inputs, u, lags, strict=True):
            recent = _white(signal[: max(len(signal) - span.start, 0)][-self._rows.stop :])
            row[self._rows.stop - len(recent) : self._rows.stop] = recent
        self._width, self._inputs, self._powers = width, fft.fft(inputs), fft.rfft(squared(inputs))
        self._output = fft.fft(self._laid(self.y))
        # Each correlation's variance if the signals are unrelated. It follows bursts and gaps.
        chance = fft.irfft(fft.rfft(squared(self._laid(self.y))) * self._powers.conj(), self.size)[:, :width]
        self._chance = np.maximum(chance, 1e-3 * chance.max() + 1e-20)
        self._colours = self._colour(self._inputs)
        self._price = math.log(chance.size)

    def coarse(self) -> float | None:
        """The offset to within the resolution of the stretch, or None if no lag explains the output at any."""
        shifts = self._candidates()
        evidence = [self._evidence(np.roll(self._output, -shift))[0] for shift in shifts]
        best = int(np.argmax(evidence))
        if evidence[best] > evidence[0] + math.log(self.size) + MARGIN:
            return float(fft.fftfreq(self.size)[shifts[best]])
        return 0.0 if evidence[0] > MARGIN else None

    def predicted(self, y: Values) -> Values:
        """By the correlations that stand out. No sample has a part in its own prediction, which would hold it still."""
        _, correlations, shares = self._evidence(fft.fft(self._laid(y)))
        whole = fft.ifft(np.sum(fft.fft(shares * correlations, self.size) * self._inputs, axis=0))
        own = fft.irfft(np.sum(fft.rfft(shares, self.size) * self._powers, axis=0), self.size)
        return np.asarray(whole[self._rows] - own[self._rows] * y, complex)

    def _candidates(self) -> Ints:
        """Shifts of the output's spectrum, with 0 first. Short lags hold only the colour that is left."""
        products = fft.ifft(squared(self._output)) * fft.ifft(squared(self._inputs).sum(axis=0)).conj()
        products /= products[0].real or 1.0
        near = np.maximum(1 - np.abs(fft.fftfreq(self.size)) * self.size / (2 * ORDER), 0.0)
        colours = np.maximum(fft.fft(products * near).real, 1.0)
        scores = fft.fft(products * (1 - near)).real / np.sqrt(colours)
        peaks = np.flatnonzero((scores > np.roll(scores, 1)) & (scores >= np.roll(scores, -1)))
        return np.append(0, peaks[np.argsort(-scores[peaks])[:CANDIDATES]])

    def _evidence(self, spectrum: Values) -> tuple[float, Values, Floats]:
        """For a response, in nats; an output's correlations; and the share of each that is not chance."""
        correlations = fft.ifft(spectrum * self._inputs.conj(), overwrite_x=True)[:, : self._width]
        # Where colour is left, chance correlations are larger, and neighbouring lags repeat each other.
        shared = self._colours * self._colour(spectrum) + 1e-20
        level = shared.mean(axis=1, keepdims=True)
        repeats = np.mean((shared / level) ** 2, axis=1, keepdims=True)
        strengths = squared(correlations) / self._chance / np.maximum(level, 1.0)
        alone = strengths > self._price + 2
        levels, rest = np.ones(strengths.shape), np.where(alone, 1.0, strengths)
        for width in WIDTHS:
            means = uniform_filter1d(rest, width, mode="constant", cval=1.0)
            bar = 1 + STANDS_OUT * np.sqrt(repeats / width)
            levels = np.where((levels == 1) & (means > bar), means, levels)
        levels = np.where(alone, strengths, levels)
        shares = 1 - 1 / levels
        gains = (shares * strengths - np.log(levels) - self._price * alone) / repeats
        return float(np.sum(gains)), correlations, shares

    def _colour(self, spectra: Values) -> Floats:
        """The power in each band, with a mean of 1."""
        bands = min(BANDS, len(self.y) // FEWEST)
        power = squared(spectra[..., : self.size - self.size % bands]).astype(float)
        power = power.reshape(*spectra.shape[:-1], bands, -1).mean(axis=-1)
        return np.asarray(power / (power.mean(axis=-1, keepdims=True) + 1e-20))

    def _laid(self, y: Values) -> Values:
        laid = np.zeros(self.size, np.complex64)
        laid[self._rows] = y
        return laid


def _white(signal: Values) -> Values:
    """Of unit power, with 0 for what is missing."""
    known = np.isfinite(signal)
    if known.sum() <= 2 * ORDER:
        return np.zeros(len(signal), complex)
    signal = np.where(known, signal, 0.0) / unit_of(signal)
    white = whitened(np.where(known, signal - signal[known].mean(), 0.0), ORDER) * known
    return np.asarray(white / (math.sqrt(energy_of(white) / len(white)) or 1.0), complex)
