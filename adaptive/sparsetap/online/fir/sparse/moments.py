"""Weighted means and products of some taps and the output, which comes last."""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Ints
from ....numerics.jit import kernel
from ....numerics.vectors import dot


@kernel
def sum_products(
    u: Floats, starts: Ints, y: Floats, weights: Floats, weight: float, mean: Floats, products: Floats
) -> None:
    for i in range(len(mean)):
        one = u[starts[i] :] if i < len(starts) else y
        centre = mean[i] = dot(one, weights, len(y)) / weight
        for j in range(i + 1):
            other, other_centre, total = u[starts[j] :] if j < len(starts) else y, mean[j], 0.0
            for k in range(len(y)):
                total += weights[k] * (one[k] - centre) * (other[k] - other_centre)
            products[i, j] = products[j, i] = total


class Moments(NamedTuple):
    weight: float
    weight2: float
    """The sum of the squared weights."""
    mean: Floats
    products: Floats
    """Centred and symmetric."""

    @classmethod
    def of(cls, columns: Floats, weights: Floats) -> "Moments":
        """`columns` has one row for each tap and one for the output. It is overwritten."""
        weight = float(weights.sum())
        mean = columns @ weights / weight if weight > 0 else np.zeros(len(columns))
        columns -= mean[:, None]
        columns *= np.sqrt(weights)
        return cls(weight, float(weights @ weights), mean, columns @ columns.T)

    @classmethod
    def of_taps(cls, u: Floats, taps: Ints, y: Floats, weights: Floats) -> "Moments":
        """The same without forming the columns. `u` holds all that the candidate taps reach."""
        mean, products = np.zeros(len(taps) + 1), np.zeros((len(taps) + 1,) * 2)
        if (weight := float(weights.sum())) > 0:
            sum_products(u, len(u) - len(y) - taps, y, weights, weight, mean, products)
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
            self.products + other.products + np.outer(apart, apart * (self.weight * other.weight / weight))
        )
        return Moments(
            weight, self.weight2 + other.weight2, self.mean + apart * (other.weight / weight), products
        )

    def rearranged(self, places: Ints) -> "Moments":
        """For other taps: each at its place among the present ones, or -1 for a new one, of which nothing is known."""
        order = np.append(places, len(self.mean) - 1)
        old = order >= 0
        mean = np.where(old, self.mean[order], self.mean[0])
        return self._replace(mean=mean, products=self.products[np.ix_(order, order)] * np.outer(old, old))

    def least_rss(self) -> float:
        """The residual energy of least squares."""
        scale = np.sqrt(np.where(self.products.diagonal() > 0, self.products.diagonal(), 1.0))
        unit = self.products / np.outer(scale, scale) + 1e-12 * np.eye(len(scale))
        return float(
            scale[-1] ** 2 * (unit[-1, -1] - unit[-1, :-1] @ np.linalg.solve(unit[:-1, :-1], unit[-1, :-1]))
        )
