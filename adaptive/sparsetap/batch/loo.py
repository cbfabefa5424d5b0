"""Hong, Guo, Chen and Gao, "Sparse Model Construction using Coordinate Descent Optimization".

It descends |y − Xθ|² + Σ λj |θj| one term at a time, and at each step sets that term's λj to what minimises its
leave-one-out error.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats
from ..numerics.jit import kernel
from ..numerics.vectors import add_scaled, dot
from .results import as_problem, at_least, warn_unless

MOST_SWEEPS = 2000
SETTLED = 1e-2
"""A sweep that changes the squared residual by less than this many samples' worth ends the descent."""


@dataclass(frozen=True)
class LooResult:
    coef: Floats
    penalties: Floats
    """λj as last set."""
    converged: bool


@kernel
def sweep(
    columns: Floats,
    weighted: Floats,
    bars: Floats,
    floors: Floats,
    residual: Floats,
    coef: Floats,
    penalties: Floats,
    count: int,
) -> None:
    """Steps 1 to 6 for the first `count` terms."""
    rows = len(residual)
    for j in range(count):
        energy, stressed = dot(columns[j], columns[j], rows), dot(weighted[j], columns[j], rows)
        product, new = dot(columns[j], residual, rows) + energy * coef[j], 0.0
        # The paper prints this inequality reversed.
        if 2.0 * abs(product) >= bars[j] and energy > 0.0:
            tested = dot(weighted[j], residual, rows) / stressed + coef[j]
            if tested * product > 0.0:
                new = math.copysign(
                    min(max(abs(product) - 0.5 * floors[j], 0.0) / energy, abs(tested)), product
                )
        penalties[j] = 2.0 * (abs(product) - energy * abs(new))
        add_scaled(residual, coef[j] - new, columns[j], rows)
        coef[j] = new


def loo_cd(
    X: ArrayLike,
    y: ArrayLike,
    threshold: float | None = None,
    floor: float | None = None,
    steps: int | None = None,
) -> LooResult:
    """A term is zero while 2 |φᵀỹ| is below `threshold` (δ1), and its penalty is at least `floor` (δ).

    By default they are 4 and 0.5 standard deviations of 2 φᵀe. `steps` counts single terms; by default it runs
    until it settles.
    """
    matrix, target = as_problem(X, y)
    for name, value in (("threshold", threshold), ("floor", floor), ("steps", steps)):
        at_least(name, value, 0)
    columns, (rows, size) = np.ascontiguousarray(matrix.T), matrix.shape
    energies = np.einsum("ij,ij->i", columns, columns)
    weighted = columns / np.maximum(1 - columns**2 / np.where(energies, energies, 1)[:, None], 1e-12) ** 2
    residual, coef, penalties = target.copy(), np.zeros(size), np.zeros(size)
    # Sweeps that start far from the fit must not zero terms on the strength of a residual that is not yet noise.
    noise = (
        np.linalg.norm(target - matrix @ np.linalg.lstsq(matrix, target, 1e-4)[0])
        / math.sqrt(max(rows - size, rows / 2))
        if None in (threshold, floor)
        else 0.0
    )
    chance = 2 * noise * np.sqrt(energies)
    bars = 4 * chance if threshold is None else np.full(size, float(threshold))
    floors = 0.5 * chance if floor is None else np.full(size, float(floor))
    left, converged, rss = MOST_SWEEPS * size if steps is None else int(steps), False, float(target @ target)
    while left > 0 and not (converged and steps is None):
        sweep(columns, weighted, bars, floors, residual, coef, penalties, min(left, size))
        left, before, rss = left - size, rss, float(residual @ residual)
        converged = abs(before - rss) <= SETTLED * rss / rows
    warn_unless(converged or steps is not None, f"loo_cd had not settled after {MOST_SWEEPS} sweeps")
    return LooResult(coef, penalties, converged)
