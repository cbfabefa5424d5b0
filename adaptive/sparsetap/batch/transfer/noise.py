"""The noise model: D(q) r = (1 - c q) e, for the residuals r at the outputs that were read, taken as evenly spaced.

J. P. Burg, "Maximum entropy spectral analysis".
P. J. Brockwell and R. A. Davis, "Time Series: Theory and Methods", for the innovations of a moving average.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...numerics.jit import kernel

ORDER = 4
"""The most that D may have."""
ZEROS = (0.0, 0.5, 0.8, 0.93, 0.98)
"""The values of c that are tried. With a zero, the noise may be a sensor's hiss on top of a slow wander."""
FLOOR = 1e-13
"""A variance that is a smaller share of the output's is rounding."""


class Noise(NamedTuple):
    lags: Floats = np.zeros(0)
    """D without its leading 1."""
    zero: float = 0.0
    first_weight: float = 1.0
    """Of the first rows, which have no past: the innovations' standard deviation over the residual's."""

    @property
    def size(self) -> int:
        return len(self.lags) + bool(self.zero)

    @property
    def log_determinant(self) -> float:
        return -2 * len(self.lags) * math.log(self.first_weight) - math.log1p(-(self.zero**2))

    def whitened(self, columns: Floats, rows: Ints) -> Floats:
        """The innovations of each of `columns`, which are laid out one a row, at the samples `rows`."""
        white = np.empty((len(columns), len(rows)))
        whiten(columns, rows, self.lags, self.zero, self.first_weight, white)
        return white

    def deviance(self, innovations: Floats) -> float:
        """Minus twice the log likelihood, but for a constant."""
        count = len(innovations)
        return count * math.log(float(innovations @ innovations) / count + FLOOR) + self.log_determinant


@kernel
def whiten(
    columns: Floats, rows: Ints, lags: Floats, zero: float, first_weight: float, white: Floats
) -> None:
    order, count = min(len(lags), len(rows)), len(rows)
    for i in range(len(columns)):
        column, out = columns[i], white[i]
        for k in range(count):
            out[k] = column[np.uint64(rows[k])]
        for k in range(count - 1, order - 1, -1) if order else range(0, 0, -1):
            total = out[k]
            for j in range(order):
                total += lags[j] * out[np.uint64(k - 1 - j)]
            out[k] = total
        for k in range(order):
            out[k] *= first_weight
        # The innovations' variance falls to 1 as the moving average's past becomes known.
        error, variance, k = 0.0, math.inf, order
        while zero and k < count and variance > 1.0001:
            error = out[k] + zero / variance * error
            variance = 1.0 + zero * zero * (1.0 - 1.0 / variance)
            out[k], k = error / math.sqrt(variance), k + 1
        for rest in range(k if zero else count, count):
            out[rest] = error = out[rest] + zero * error


@kernel
def burg(residual: Floats, zero: float, skipped: int, work: Floats, lags: Floats, powers: Floats) -> None:
    """Row p of `lags` becomes D of order p for the residual over 1 - `zero` q, and `powers[p]` what it leaves."""
    count, summed = len(residual) - skipped, 0.0
    forward, backward = work[0], work[1]
    for k in range(len(residual)):
        summed = residual[k] + zero * summed
        forward[max(k - skipped, 0)] = backward[max(k - skipped, 0)] = summed
    for order in range(len(powers)):
        ahead, cross, both = forward[order:], 0.0, 1e-300
        for k in range(count - order):
            cross += ahead[k] * backward[k]
            both += ahead[k] * ahead[k] + backward[k] * backward[k]
        reflection = -2.0 * cross / both if order else 0.0
        for k in range(count - order):
            ahead[k], backward[k] = ahead[k] + reflection * backward[k], backward[k] + reflection * ahead[k]
        powers[order] = both / (2 * (count - order)) * (1.0 - reflection * reflection)
        for j in range(order):
            earlier = lags[order - 1]
            lags[order, j] = (
                reflection if j == order - 1 else earlier[j] + reflection * earlier[order - 2 - j]
            )


def price_of(count: float) -> float:
    """What a parameter must take off the deviance of so many rows (Schwarz)."""
    return math.log(count) + 1


def fit_noise(residual: Floats) -> tuple[Noise, float]:
    """The noise model that Schwarz's criterion prefers, and the deviance under it."""
    count, price = len(residual), price_of(len(residual))
    rows, work, power = np.arange(count), np.empty((2, count)), float(residual @ residual) / count
    best = Noise()
    least = best.deviance(residual)
    for zero in ZEROS if power > FLOOR else ():
        if 8 * (ORDER + (skipped := int(3 * zero / (1 - zero)))) > 3 * count:
            break
        lags, powers = np.zeros((ORDER + 1, ORDER)), np.zeros(ORDER + 1)
        burg(residual, zero, skipped, work, lags, powers)
        order = 1 + int(np.argmin(count * np.log(powers[1:] + FLOOR) + price * np.arange(ORDER)))
        noise = Noise(lags[order, :order], zero, math.sqrt(min((powers[order] + FLOOR) / power, 1.0)))
        deviance = noise.deviance(noise.whitened(residual[None], rows)[0])
        if deviance + price * noise.size < least + price * best.size:
            best, least = noise, deviance
        elif not best.size:  # Noise that no autoregression improves on is white.
            break
    return best, least
