"""Choosing terms from a Gram matrix: by their t², or by the lasso."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Ints, Values
from ...numerics import lasso, stepwise

SAMPLES_A_TERM = 3.0
"""No more terms are let in than the window has this many samples for."""


class Choice(NamedTuple):
    members: Ints
    """In order, and so with the constant first."""
    coef: Values
    inverse: Values
    """Of the members' Gram matrix."""
    rss: float
    unit: float
    """The inverse times this is the coefficients' covariance."""


class Selector:
    """Working space. `spread` is always the rows' Σw²/Σw."""

    def __init__(self, size: int, room: int, dtype: type) -> None:
        self._chosen = stepwise.new_selection(size, room, dtype)
        self._now = self._chosen.now[0]
        self._entry, self._exit = float(self._now["entry"]), float(self._now["exit"])

    def solve(self, gram: Values, spread: float, members: Ints, coef: Values) -> Choice:
        """Least squares on `members`. What the rows say nothing of stays as in `coef`."""
        self._load(gram, spread, members, coef)
        stepwise.refit(self._chosen, gram)
        return self._choice()

    def improve(
        self, gram: Values, spread: float, members: Ints, coef: Values, leniency: float = 1.0
    ) -> Choice:
        """Drop, add and exchange terms until no move pays. The bar for staying is multiplied by `leniency`."""
        self._load(gram, spread, members, coef)
        self._now["exit"] *= leniency
        return self._improved(gram)

    def challenge(self, gram: Values, spread: float, held: Choice, from_all: bool) -> Choice:
        """Choose again, from nothing or from all terms, and return the better choice.

        Single moves cannot leave a model that has a needless common factor, nor find terms that help only together.
        """
        self._load(gram, spread, np.zeros(1, np.int64), np.zeros(1))
        price = 0.5 * (self._entry + self._exit)
        if from_all:
            stepwise.refit(self._chosen, gram)
            stepwise.take_in_order(self._chosen, gram)
            self._now["entry"], self._now["exit"] = math.inf, price
            stepwise.improve(self._chosen, gram)
            self._now["entry"], self._now["exit"] = self._entry, self._exit
        rival, count = self._improved(gram), len(held.members)
        freedom = max(gram[0, 0].real / spread - max(count, len(rival.members)), 1.0)
        gain = freedom * np.log(np.divide(held.rss, rival.rss)) + price * (count - len(rival.members))
        return rival if gain > stepwise.SWAP_MARGIN else held

    def lasso(self, gram: Values, spread: float, members: Ints, coef: Values, penalty: float) -> Choice:
        self._load(gram, spread, members, coef)
        if gram.dtype.kind == "c":  # The only fixed penalty that it may have is 0.
            stepwise.refit(self._chosen, gram)
            self._now["most"] = len(self._chosen.members)
            stepwise.take_in_order(self._chosen, gram)
            stepwise.refit(self._chosen, gram)
            return self._choice()
        penalties = np.full(len(gram) - 1, penalty * gram[0, 0].real)
        penalties[0] = 0.0
        lasso.refactor(self._chosen, gram)
        lasso.solve(self._chosen, gram, penalties)
        return self._choice()

    def _load(self, gram: Values, spread: float, members: Ints, coef: Values) -> None:
        chosen, now, count = self._chosen, self._now, len(members)
        chosen.members[:count], chosen.coef[:count] = members, coef
        now["count"], now["weight"], now["spread"] = count, gram[0, 0].real, spread
        now["entry"], now["exit"] = self._entry, self._exit
        now["most"] = max(1, int(min(len(chosen.members), gram[0, 0].real / spread / SAMPLES_A_TERM)))

    def _improved(self, gram: Values) -> Choice:
        stepwise.refit(self._chosen, gram)
        stepwise.improve(self._chosen, gram)
        stepwise.refit(self._chosen, gram)
        return self._choice()

    def _choice(self) -> Choice:
        chosen, now, count = self._chosen, self._now, int(self._now["count"])
        order = chosen.members[:count].argsort()
        root, rss = np.tril(chosen.scratch.root[:count, :count])[:, order], float(now["rss"])
        unit = unit_of(rss, float(now["weight"]), float(now["spread"]), count)
        return Choice(chosen.members[order], chosen.coef[order], root.conj().T @ root, rss, unit)


def unit_of(rss: float, weight: float, spread: float, count: float) -> float:
    return max(spread * rss / max(weight - count * spread, spread), 1e-290)
