"""Where the response lies, from cross-correlations of prewhitened signals.

A peak counts only if many samples agree on it, and if it has no rival on the other side of lag 0. A periodic
input repeats every peak on both sides, and so never gives a notice.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Values, energy_of
from ..numerics.fourier import fast_length, signal_of, spectrum_of
from . import notices
from .scaling import unit_of
from .whitening import whitened

ORDER = 16
"""Of the autoregression that whitens each signal."""
SIGNIFICANT = 6.0
"""Standard errors. One of 50,000 lags passes this by chance in one look in 10,000."""
RIVAL = 0.5
"""A peak this large beside another makes that one ambiguous."""
LEAST_OF_RESIDUAL, LEAST_OF_OUTPUT = 0.01, 1e-4
"""The shares of variance that lags outside the taps must explain to be worth a notice."""
FEWEST = 128
"""Outputs. With fewer, hardly any peak could be significant."""


class Correlation(NamedTuple):
    """Of an output with an input, both whitened and of unit power."""

    u: Values
    y: Values
    lags: range
    values: Floats
    """The size of the correlation coefficient at each of `lags`."""

    def within(self, start: int, stop: int) -> Floats:
        return self.values[max(start - self.lags.start, 0) : max(stop - self.lags.start, 0)]

    def peak(self, start: int, stop: int) -> tuple[int, float]:
        """The lag from `start` to before `stop` with the largest correlation, and the size of that."""
        sizes = self.within(start, stop)
        if not len(sizes):
            return start, 0.0
        return max(start, self.lags.start) + int(sizes.argmax()), float(sizes.max())

    def strength(self, lag: int) -> float:
        """The correlation in standard errors, which are taken from its own terms: one coincidence gives 1."""
        offset = len(self.u) - len(self.y) - lag
        start, stop = max(-offset, 0), min(len(self.y), len(self.u) - offset)
        if stop <= start:
            return 0.0
        terms = self.y[start:stop] * self.u[start + offset : stop + offset].conj()
        energy = energy_of(terms)
        return float(abs(terms.sum())) / math.sqrt(energy) if energy else 0.0


def survey(u: Values, y: Values, residual: Values, seen: Floats, lags: range) -> dict[str, str]:
    """The notices `y_leads_u` and `response_too_long`, for a model whose candidate taps are `lags`.

    `u` ends with the others, and may begin earlier. `seen` weighs each output, from 0 to 1.
    """
    if seen.sum() < FEWEST:
        return {}
    y, residual = np.where(seen > 0, y, 0.0), np.where(seen > 0, residual, 0.0)
    unit = max(unit_of(y), unit_of(residual))
    y, residual = _centred(y / unit, seen), _centred(residual / unit, seen)
    whole, left = correlations(u, [y, residual], seen)
    first, last = whole.lags.start, whole.lags.stop

    lead, size = whole.peak(first, 0)
    if whole.peak(0, last)[1] < RIVAL * size and whole.strength(lead) > SIGNIFICANT:
        return {"y_leads_u": notices.y_leads_u(-lead)}

    lag, size = max(left.peak(0, lags.start), left.peak(lags.stop, last), key=lambda peak: peak[1])
    rival = max(left.peak(first, 0)[1] / RIVAL, left.peak(lags.start, lags.stop)[1])
    if size <= rival or (strength := left.strength(lag)) <= SIGNIFICANT:
        return {}
    bar = size * SIGNIFICANT / strength
    found = np.flatnonzero(left.within(0, last) >= bar)
    outside = found[(found < lags.start) | (found >= lags.stop)]
    share = float(np.sum(left.within(0, last)[outside] ** 2))
    if share < LEAST_OF_RESIDUAL or share * energy_of(residual) < LEAST_OF_OUTPUT * energy_of(y):
        return {}
    start, stop = int(outside[0]), int(outside[-1]) + 1
    inside, size = whole.peak(lags.start, lags.stop)
    if size and whole.strength(inside) > SIGNIFICANT:
        start, stop = min(start, lags.start), max(stop, lags.stop)
    return {"response_too_long": notices.response_too_long(range(start, stop), lags)}


def correlations(u: Values, outputs: list[Values], seen: Floats) -> list[Correlation]:
    """Of each output with `u`, at every lag at which half of the output has an input."""
    count, past = len(seen), len(u) - len(seen)
    lags = range(-(count // 2), past + count // 2 + 1)
    size, single = fast_length(len(u) + count // 2 + 1, u), np.complex64 if np.iscomplexobj(u) else np.float32
    source = _white(u, np.ones(len(u)))
    spectrum, found = spectrum_of(source.astype(single), size).conj(), []
    for output in outputs:
        white = _white(output, seen)
        circular = signal_of(spectrum_of(white.astype(single), size) * spectrum, size, u)
        values = np.abs(np.roll(circular, past - lags.start)[: len(lags)]).astype(float) / count
        found.append(Correlation(source, white, lags, values))
    return found


def _centred(signal: Values, seen: Floats) -> Values:
    return np.where(seen > 0, signal - signal @ seen / seen.sum(), 0.0)


def _white(signal: Values, seen: Floats) -> Values:
    white = whitened(_centred(signal / unit_of(signal), seen) * seen, ORDER) * (seen > 0)
    power = energy_of(white) / len(white)
    return white / math.sqrt(power) if power else white
