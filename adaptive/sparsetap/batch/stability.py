"""SAL: SALSA on many random halves of the data, keeping the terms that most of them choose (Tang, Zhang and Wang)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..dictionary.basis import inverse_of
from .results import as_problem, at_least, warn_unless
from .splitting import on_gram

PENALTY = 0.5
"""The default λ, in standard deviations of a column's chance product with the noise."""
PRUNING = 3.5
"""The paper prunes small weights and does not say how small. Here they go while their t is below this."""
TOLERANCE, STEPS = 1e-3, 2000
"""A subsample only has to get its terms right."""


@dataclass(frozen=True)
class SalResult:
    coef: Floats
    frequencies: Floats
    """The share of subsamples that chose each term."""
    false_bound: float
    """Equation (41): the most falsely selected terms to expect."""
    converged: bool


def _pruned(gram: Floats, cross: Floats, coef: Floats, noise: float) -> Floats:
    """Which of the non-zero terms stand out from the noise given each other."""
    kept = np.flatnonzero(coef)
    inverse = inverse_of(gram[np.ix_(kept, kept)])
    weights, alive = inverse @ cross[kept], np.ones(len(kept), bool)
    while alive.any():
        strengths = np.where(alive, weights**2 / np.maximum(inverse.diagonal(), 1e-300), np.inf)
        if strengths[weakest := strengths.argmin()] >= (PRUNING * noise) ** 2:
            break
        column, alive[weakest] = inverse[weakest] / inverse[weakest, weakest], False
        weights, inverse = weights - weights[weakest] * column, inverse - np.outer(column, inverse[weakest])
    return np.isin(np.arange(len(coef)), kept[alive]).astype(np.float64)


def _noise(gram: Floats, cross: Floats, energy: float, rows: int) -> float:
    """The noise level, by the scaled lasso: the penalty that the residual calls for, until the two agree."""
    noise = floor = math.sqrt(energy / rows)
    for _ in range(30):
        coef = on_gram(gram, cross, 2 * noise * math.sqrt(rows), None, TOLERANCE, STEPS).coef
        rss = max(float(energy - 2 * coef @ cross + coef @ gram @ coef), 0.0)
        noise, before = max(math.sqrt(rss / max(rows - int(np.count_nonzero(coef)), 1)), 1e-5 * floor), noise
        if noise > 0.97 * before:
            break
    return noise


def sal(
    X: ArrayLike,
    y: ArrayLike,
    seed: int = 0,
    subsamples: int = 100,
    threshold: float = 0.6,
    penalty: float | None = None,
) -> SalResult:
    """Terms chosen by a share `threshold` of the subsamples are estimated again on all rows.

    Columns are scaled to a mean square of 1, and `penalty` is λ for them. By default it follows the noise.
    """
    matrix, target = as_problem(X, y)
    at_least("subsamples", subsamples, 1)
    at_least("penalty", penalty, 0)
    if not 0.5 < threshold <= 1:
        raise ValueError(f"threshold must be in (0.5, 1] for the bound to hold, not {threshold!r}")
    (rows, size), scales = matrix.shape, np.sqrt(np.mean(matrix**2, axis=0))
    matrix = matrix / (scales := np.where(scales > 0, scales, 1.0))
    gram, cross, half = matrix.T @ matrix, target @ matrix, (rows + 1) // 2
    noise, random = _noise(gram, cross, float(target @ target), rows), np.random.default_rng(seed)
    # With more terms than rows, a light penalty would let a subsample fit its noise.
    penalty = (
        PENALTY * max(1.0, 4 * size / half) ** 0.7 * noise * math.sqrt(half)
        if penalty is None
        else float(penalty)
    )
    frequencies, settled = np.zeros(size), 0
    for _ in range(subsamples):
        some = random.permutation(rows)[:half]
        part = matrix[some]
        part_gram, part_cross = part.T @ part, target[some] @ part
        result = on_gram(part_gram, part_cross, penalty, None, TOLERANCE, STEPS)
        frequencies, settled = (
            frequencies + _pruned(part_gram, part_cross, result.coef, noise),
            settled + result.converged,
        )
    frequencies, coef, converged = frequencies / subsamples, np.zeros(size), 2 * settled > subsamples
    if len(stable := np.flatnonzero(frequencies >= threshold)):
        final = on_gram(gram[np.ix_(stable, stable)], cross[stable], 0.1 * penalty, None, 1e-7, 20 * STEPS)
        coef[stable], converged = final.coef / scales[stable], converged and final.converged
    bound = float(frequencies.sum() ** 2 / size / (2 * threshold - 1))
    return SalResult(coef, frequencies, bound, warn_unless(converged, "SALSA did not converge within sal"))
