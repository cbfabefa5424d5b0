"""A transfer function B(q) / A(q) in the delay operator q, held by its few coefficients that are not zero."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import polynomial
from numpy.typing import NDArray
from scipy.signal import fftconvolve, lfilter

from ..arrays import Floats, Ints, Values
from ..dictionary.poles import LONGEST
from .spread import Figure, Joint, Spread

Complexes = NDArray[np.complex128]
BLOCK = 128
LARGEST = 1e60
"""Of a coefficient, or of an error beside the coefficients. Far past it, their products overflow."""
UNKNOWN = Figure(np.nan, np.nan)


@dataclass(frozen=True)
class Transfer:
    """B = Σ b q^b_lags and A = 1 + Σ a q^a_lags, with rising lags. `spread` is of `b` and then `a`."""

    b_lags: Ints
    b: Values
    a_lags: Ints
    a: Values
    spread: Spread

    @property
    def is_complex(self) -> bool:
        return self.b.dtype.kind == "c"

    def real_variance(self, gradients: Values) -> Floats:
        """Of the real parts of figures with these derivatives by the coefficients."""
        return (
            self.spread.variance(gradients) / 2 if self.is_complex else self.spread.variance(gradients.real)
        )

    def real_error(self, gradient: Values) -> float:
        return float(np.sqrt(self.real_variance(gradient)))

    @property
    def first(self) -> int:
        """The lag before which nothing happens."""
        return int(self.b_lags[0]) if len(self.b) else 0

    @property
    def is_readable(self) -> bool:
        """Whether there is a response, and one that floating point can work with."""
        size, errors = np.abs(self.b).max(initial=0.0), np.nan_to_num(self.spread.errors[: len(self.b)])
        ratios = np.append(self.a, errors / (size or 1.0))
        return bool(LARGEST**-2 < size < LARGEST**2 and (np.abs(ratios) < LARGEST).all())

    @cached_property
    def numerator(self) -> Values:
        """Dense, from the lag `first` on."""
        return self.dense(self.b)

    @cached_property
    def denominator(self) -> Values:
        dense = np.zeros(self.a_lags.max(initial=0) + 1, self.a.dtype)
        dense[0], dense[self.a_lags] = 1.0, self.a
        return dense

    @cached_property
    def poles(self) -> Complexes | None:
        """None if there are too many to find."""
        return np.roots(self.denominator).astype(complex) if len(self.denominator) <= LONGEST + 1 else None

    def scaled(self, factor: float) -> "Transfer":
        factors = np.append(np.full(len(self.b), factor), np.ones(len(self.a)))
        spread = self.spread
        spread = (
            Joint(spread.root * factors[:, None])
            if isinstance(spread, Joint)
            else Spread(spread.errors * abs(factors))
        )
        return Transfer(self.b_lags, factor * self.b, self.a_lags, self.a, spread)

    def with_ramp(self, slope: float) -> "Transfer":
        """With an integrator beside it. The errors are then unknown."""
        b = polynomial.polyadd(
            np.convolve(np.pad(self.numerator, (self.first, 0)), [1, -1]), slope * self.denominator
        )
        a = np.convolve(self.denominator, [1, -1])[1:]
        return Transfer(
            np.arange(len(b)), b, np.arange(len(a)) + 1, a, Spread(np.full(len(a) + len(b), np.nan))
        )

    def dense(self, values: Values) -> Values:
        """Lay out a value for each of `b` as the `numerator` is."""
        dense = np.zeros(self.b_lags.max(initial=0) - self.first + 1, values.dtype)
        dense[self.b_lags - self.first] = values
        return dense

    def impulse(self, length: int) -> Values:
        """The response from the lag `first` on."""
        return self.fed_back(np.pad(self.numerator, (0, length))[:length])

    def fed_back(self, signal: Values) -> Values:
        """The signal over A."""
        if len(self.denominator) <= LONGEST + 1:
            return np.asarray(lfilter([1.0], self.denominator, signal)) if len(self.a) else signal
        # Newton's method doubles the known part of the series 1 / A, at a cost that hardly depends on A's length.
        inverse = np.ones(1)
        while (known := len(inverse)) < len(signal):
            excess = fftconvolve(self.denominator[: 2 * known], inverse)[known : 2 * known]
            inverse = np.append(inverse, -fftconvolve(inverse, excess)[:known])
        return np.asarray(fftconvolve(inverse, signal)[: len(signal)])

    def response(self, frequencies: Floats) -> Complexes:
        """Without the delay `first`, at frequencies in cycles a sample."""
        return transform(self.numerator, frequencies) / transform(self.denominator, frequencies)


def polar(figure: Figure) -> tuple[Figure, Figure]:
    """The magnitude and the phase of a complex figure. Half of its variance lies along it, and half across."""
    size, error = float(np.abs(figure.value)), figure.error / 2**0.5
    phase = Figure(float(np.angle(figure.value)), float(np.minimum(error / size, np.pi))) if size else UNKNOWN
    return Figure(size, error), phase


def waves(frequencies: Floats, lags: Ints) -> Complexes:
    return np.asarray(np.exp(-2j * np.pi * np.outer(frequencies, lags)))


def transform(dense: Values, frequencies: Floats) -> Complexes:
    """The Fourier transform at any frequencies. Taken by blocks, a long sequence needs few exponentials."""
    width = min(len(dense), BLOCK)
    blocks = np.pad(dense, (0, -len(dense) % width)).reshape(-1, width)
    within = waves(frequencies, np.arange(width)) @ blocks.T
    return np.asarray(np.sum(within * waves(frequencies, width * np.arange(len(blocks))), axis=1))


def shifted(signal: Values, times: Ints, lags: Ints) -> Values:
    """The signal at each time less each lag, which is zero before it begins."""
    places = times[:, None] - lags
    return np.where(places >= 0, signal[np.maximum(places, 0)], 0.0)
