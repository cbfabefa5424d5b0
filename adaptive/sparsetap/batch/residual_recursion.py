"""Renewing the residuals along a lasso path, where the noise model need not be invertible.

A term such as y[k-1]²·e[k-1] or e[k-1]³ amplifies the residual wherever the signals peak. Those few rows then
dominate the Gram matrix and swing with the last digits of the coefficients, so that coefficients and residuals
may have no fixed point at all. Such rows are held: later rows read a fixed residual from them.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Ints
from ..dictionary.basis import Basis, basis_of, build_row
from ..numerics.jit import kernel
from ..numerics.vectors import dot
from .design import CHUNK_VALUES, Design

MOST_HELD = 0.05
"""The share of rows that may be held. If more than this swing, a few peaks are not the cause."""
SWINGING = 0.3
"""A row swings if its residual moves by this share of the largest move."""


class Rows(NamedTuple):
    """One entry a row."""

    at: Ints
    """Its place in the signals."""
    errors: Floats
    bounds: Floats
    held: Flags


@kernel
def recurse(
    basis: Basis, signals: Floats, origins: Floats, coef: Floats, rows: Rows, factors: Floats, out: Floats
) -> None:
    """Each row's terms and output, and its error, which is passed on unless it is held. A row is held at its bound."""
    for place, now in enumerate(rows.at):
        for f in range(len(factors)):
            factors[f] = signals[now - basis.lags[f], basis.signals[f]]
        terms = out[place]
        build_row(basis, factors, origins, terms)
        terms[len(coef)] = signals[now, 0]
        error = rows.errors[place] = signals[now, 0] - dot(terms, coef, len(coef))
        if not rows.held[place]:
            signals[now, signals.shape[1] - 1] = min(max(error, -rows.bounds[place]), rows.bounds[place])
            rows.held[place] = abs(error) > rows.bounds[place]


class ResidualRecursion:
    """The residuals of some rows of a design. They start as those of the constant alone."""

    def __init__(self, design: Design, rows: Ints) -> None:
        self._design, errors = design, design.signals[rows, 0] - design.signals[rows, 0].mean()
        self._rows = Rows(rows, errors, np.empty(len(rows)), np.zeros(len(rows), dtype=np.bool_))
        self._before = self._latest = errors.copy()

    def release(self) -> None:
        """Start on a penalty with no row held. A residual that grows by more than their spread has run away."""
        self._rows.held[:] = False
        self._rows.bounds[:] = np.abs(self._latest) + self._latest.std()

    def gram(self, coef: Floats) -> Floats:
        """The Gram matrix with the residuals of `coef`."""
        design, basis = self._design, basis_of(self._design.spec)
        width, count = len(coef) + 1, len(self._latest)
        step, factors = max(256, CHUNK_VALUES // width), np.empty(len(basis.lags))
        gram, space = np.zeros((width, width)), np.empty((min(step, count), width))
        for start in range(0, count, step):
            part = Rows._make(column[start : start + step] for column in self._rows)
            recurse(basis, design.signals, design.origins, coef, part, factors, out := space[: len(part.at)])
            gram += out.T @ out
        self._before, self._latest = self._latest, design.signals[self._rows.at, -1]
        return gram

    def hold_swinging(self) -> bool:
        """Hold the rows whose residuals have just moved most, unless they are many. Returns whether it did."""
        moves = np.abs(self._latest - self._before)
        held = self._rows.held | (moves > SWINGING * moves.max())
        if few := bool(held.mean() <= MOST_HELD):
            self._rows.held[:] = held
        return few

    @property
    def held(self) -> int:
        """How many rows pass on a residual other than their own error."""
        return int(np.count_nonzero(self._latest != self._rows.errors))

    @property
    def few_are_held(self) -> bool:
        return self.held <= MOST_HELD * len(self._latest)
