"""Stepwise least squares by the sweep operator (Goodnight, "A Tutorial on the SWEEP Operator")."""

import numpy as np

from ....arrays import Floats, Ints, Values, squared


class Sweep:
    """Least squares on a changing subset, which starts as the taps that have a `coef`. Each tap has a `ridge`."""

    def __init__(self, products: Values, coef: Values, ridge: Floats, samples: float, floor: float) -> None:
        count, size = len(coef), len(products) - 1
        products[np.arange(size), np.arange(size)] += ridge + 1e-12 * products.diagonal().real[:-1]
        self._scale = np.sqrt(np.maximum(products.diagonal().real, floor * 1e-100) + 1e-300)
        table = self._table = products / np.outer(self._scale, self._scale)
        if count:
            inverse = np.linalg.inv(table[:count, :count] + 1e-13 * np.eye(count))
            shares = inverse @ table[:count, count:]
            table[count:, count:] -= table[count:, :count] @ shares
            shares[:, -1] += coef.conj() * self._scale[:count] / self._scale[-1]
            table[:count, :count], table[:count, count:], table[count:, :count] = (
                -inverse,
                shares,
                shares.conj().T,
            )
        self.inside, self._samples = np.arange(size) < count, samples
        self._floor = max(floor / self._scale[-1] ** 2, 1e-14)

    @property
    def _left(self) -> float:
        return float(max(self._table[-1, -1].real, self._floor))

    @property
    def rss(self) -> float:
        return self._left * float(self._scale[-1]) ** 2

    @property
    def coef(self) -> Values:
        return np.asarray(self._table[-1, :-1] * self._scale[-1] / self._scale[:-1])

    @property
    def freedom(self) -> float:
        return max(self._samples - int(self.inside.sum()) - 2, 1.0)

    def strengths(self) -> Floats:
        """Each tap's |t|², for a long stretch. If it is real, that is twice the log likelihood that it adds."""
        gains = squared(self._table[-1, :-1]) / np.maximum(np.abs(self._table.diagonal()[:-1]), 1e-12)
        with_it = np.where(self.inside, self._left, np.maximum(self._left - gains, self._floor))
        return np.asarray(self.freedom * np.log1p(gains / with_it))

    def toggle(self, place: int) -> None:
        table, sign = self._table, -1.0 if self.inside[place] else 1.0
        row, pivot = table[place].copy(), sign * max(abs(table[place, place]), 1e-12)
        table -= np.outer(row.conj(), row / pivot)
        row *= sign / pivot
        table[place], table[:, place] = row, row.conj()
        table[place, place], self.inside[place] = -1 / pivot, sign > 0

    def equals(self, strong_from: float, seen_from: float) -> tuple[Ints, Ints]:
        """Strong taps, and outsiders for which swapping them would cost too little to be seen. Both bars are on t²."""
        table, outside = self._table, np.flatnonzero(~self.inside)
        strong = np.flatnonzero(self.inside & (self.strengths() > strong_from))
        variance, coef, shares = (
            -table.diagonal().real[strong, None],
            table[-1, strong, None],
            table[np.ix_(strong, outside)],
        )
        fresh = np.abs(table.diagonal()[outside]) + squared(shares) / variance + 1e-300
        losses = squared(coef) / variance - squared(table[-1, outside] + shares * coef / variance) / fresh
        ours, theirs = np.nonzero(self.freedom * losses < seen_from * self._left)
        return strong[ours], outside[theirs]
