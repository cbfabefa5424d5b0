"""Lasso and elastic-net paths: each penalty starts from the active set and the coefficients of the one before."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..numerics import lasso
from ..numerics.jit import kernel
from ..numerics.stepwise import Selection, new_selection
from ..numerics.vectors import assign
from .results import as_problem, warn_unless

MOST_PENALTIES = 10_000


@dataclass(frozen=True)
class Path:
    penalties: Floats
    """Falling, from the least that makes every coefficient zero."""
    coefs: Floats
    """One row a penalty."""
    settled: tuple[bool, ...]
    """Whether each point converged."""
    terms: tuple[str, ...] = ()
    """The columns' names, where they have any."""
    held: tuple[int, ...] = ()
    """For each point of a NARMAX path, the rows at which the noise terms were unstable and read a fixed residual."""

    @property
    def converged(self) -> bool:
        return all(self.settled)


def ladder(top: float, count: int, ratio: float) -> Floats:
    if not isinstance(count, int | np.integer) or not 1 <= count <= MOST_PENALTIES:
        raise ValueError(f"count must be a whole number from 1 to {MOST_PENALTIES:,}, not {count!r}")
    if not 0 < ratio <= 1:
        raise ValueError(f"ratio, the last penalty over the first, must be in (0, 1], not {ratio!r}")
    return np.asarray(top * np.geomspace(1.0, ratio, count))


@kernel
def trace(
    chosen: Selection,
    gram: Floats,
    sizes: Floats,
    ridges: Floats,
    weights: Floats,
    penalty: Floats,
    coefs: Floats,
) -> bool:
    """Solve for each l1 size and ridge in turn. `weights` scales the l1 penalty term by term."""
    converged, ridge = True, 0.0
    for step in range(len(sizes)):
        if ridges[step] != ridge:
            for term in range(len(weights)):
                gram[term, term] += ridges[step] - ridge
            ridge = ridges[step]
            lasso.refactor(chosen, gram)
        assign(penalty, sizes[step], weights, len(weights))
        converged &= lasso.solve(chosen, gram, penalty)
        for i in range(chosen.now[0].count):
            coefs[step, chosen.members[i]] = chosen.coef[i]
    return converged


def lasso_path(
    X: ArrayLike, y: ArrayLike, count: int = 100, ratio: float = 1e-3, mixing: float = 1.0
) -> Path:
    """Minimise |y − Xb|² / 2N + a (mixing |b|₁ + ½ (1 − mixing) |b|²) for `count` penalties a.

    There is no intercept, and the columns are taken as they are. `mixing` is scikit-learn's `l1_ratio`.
    """
    if not 0 < mixing <= 1:
        raise ValueError(f"mixing must be in (0, 1], not {mixing!r}")
    matrix, target = as_problem(X, y)
    rows, size = matrix.shape
    gram = np.empty((size + 1, size + 1))
    gram[:size, :size], gram[size, size] = matrix.T @ matrix, target @ target
    gram[size, :size] = gram[:size, size] = target @ matrix
    penalties = ladder(np.abs(gram[size, :size]).max() / (rows * mixing), count, ratio)
    chosen, coefs = new_selection(size, size), np.zeros((count, size))
    chosen.now["count"] = 0
    sizes, ridges = rows * mixing * penalties, rows * (1 - mixing) * penalties
    converged = trace(chosen, gram, sizes, ridges, np.ones(size), np.empty(size), coefs)
    warn_unless(converged, "the path missed its optimality conditions: X is nearly singular")
    return Path(penalties, coefs, (converged,) * count)
