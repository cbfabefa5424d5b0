"""Weighted means and products of some taps and the output, which comes last."""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints, Values
from ....numerics.jit import kernel
from ....numerics.vectors import dot


@kernel
def sum_products(
    u: Values, starts: Ints, y: Values, weights: Floats, weight: float, mean: Values, products: Values
) -> None:
    for i in range(len(mean)):
        one = u[starts[i] :] if i < len(starts) else y
        centre = mean[i] = dot(one, weights, len(y)) * (1.0 / weight)
        for j in range(i + 1):
            other, other_centre, total = u[starts[j] :] if j < len(starts) else y, mean[j], 0.0
            for k in range(len(y)):
                total += weights[k] * ((one[k] - centre) * (other[k] - other_centre).conjugate())
            products[j, i], products[i, j] = total.conjugate(), total


class Moments(NamedTuple):
    weight: float
    weight2: float
    """The sum of the squared weights."""
    mean: Values
    products: Values
    """Centred and Hermitian: the column's factor is conjugated."""

    @classmethod
    def of(cls, columns: Values, weights: Floats) -> "Moments":
        """`columns` has one row for each tap and one for the output. It is overwritten."""
        weight = float(weights.sum())
        mean = columns @ weights / weight if weight > 0 else np.zeros(len(columns), columns.dtype)
        columns -= mean[:, None]
        columns *= np.sqrt(weights)
        return cls(weight, float(weights @ weights), mean, columns @ columns.conj().T)

    @classmethod
    def of_taps(cls, u: Values, starts: Ints, y: Values, weights: Floats) -> "Moments":
        """The same without forming the columns. Each tap's values are those of `u` from its start on."""
        mean, products = np.zeros(len(starts) + 1, u.dtype), np.zeros((len(starts) + 1,) * 2, u.dtype)
        if (weight := float(weights.sum())) > 0:
            sum_products(u, starts, y, weights, weight, mean, products)
        return cls(weight, float(weights @ weights), mean, products)

    @property
    def samples(self) -> float:
        """How many samples of equal weight would say as much."""
        return self.weight**2 / self.weight2 if self.weight2 > 0 else 0.0

    def scaled(self, share: float) -> "Moments":
        return Moments(share * self.weight, share * share * self.weight2, self.mean, share * self.products)

    def merged(self, other: "Moments") -> "Moments":
        if not (self.weight > 0 and other.weight > 0):
            return self if self.weight > 0 else other
        weight, apart = self.weight + other.weight, other.mean - self.mean
        products = (
            self.products
            + other.products
            + np.outer(apart, apart.conj() * (self.weight * other.weight / weight))
        )
        return Moments(
            weight, self.weight2 + other.weight2, self.mean + apart * (other.weight / weight), products
        )

    def rearranged(self, places: Ints, means: Values) -> "Moments":
        """For other taps: each at its place among the present ones, or -1 for a new one, which stood at its `means`."""
        order = np.append(places, len(self.mean) - 1)
        old = order >= 0
        mean = np.where(old, self.mean[order], np.append(means, 0.0))
        return self._replace(mean=mean, products=self.products[np.ix_(order, order)] * np.outer(old, old))

    def least_rss(self) -> float:
        """The residual energy of least squares."""
        energies = self.products.diagonal().real
        scale = np.sqrt(np.where(energies > 0, energies, 1.0))
        unit = self.products / np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
        explained = unit[-1, :-1] @ np.linalg.solve(unit[:-1, :-1], unit[:-1, -1])
        return float(scale[-1] ** 2 * (unit[-1, -1] - explained).real)
