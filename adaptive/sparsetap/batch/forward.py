"""Hong, Chen, Guo and Gao, "l1-norm penalized orthogonal forward regression".

Each stage makes the candidates orthogonal to the chosen terms, gives each the l1 penalty that minimises the
leave-one-out error, and takes the best. Equation numbers are the paper's.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..arrays import Floats, Ints
from ..numerics.jit import kernel
from ..numerics.vectors import add_scaled, dot
from .results import as_problem, at_least, warn_unless

OPEN, CHOSEN, INACTIVE = 0, 1, 2
SPENT = 1e-22
"""A candidate with a smaller share of its energy left is rounding."""
MOST_TERMS = 500


@dataclass(frozen=True)
class ForwardResult:
    coef: Floats
    order: Ints
    """The terms, in order of selection."""
    errors: Floats
    """The leave-one-out mean square error after each stage, those past the best included."""
    inactive: Ints
    """Candidates that were shown never to be worth testing again."""
    converged: bool


class Stage(NamedTuple):
    columns: Floats
    energies: Floats
    """As they were before any was made orthogonal."""
    states: Ints
    residual: Floats
    spare: Floats
    """ζ: one minus each row's leverage."""


@kernel
def best_candidate(stage: Stage, floor: float) -> tuple[int, float, float]:
    """Steps 1 to 4 of Table 1: the winner, its coefficient and its leave-one-out error."""
    residual, rows = stage.residual, len(stage.residual)
    best, best_coef, least, length = -1, 0.0, math.inf, math.sqrt(dot(residual, residual, rows))
    for j, column in enumerate(stage.columns):
        if stage.states[j] != OPEN:
            continue
        energy, product = dot(column, column, rows), dot(column, residual, rows)
        if math.sqrt(energy) * length < 0.5 * floor or energy <= SPENT * stage.energies[j]:
            stage.states[j] = INACTIVE
            continue
        stressed = cross = total = 0.0
        for k in range(rows):
            weight = 1.0 / max(stage.spare[k] - column[k] * column[k] / energy, 1e-12) ** 2
            stressed += weight * column[k] * column[k]
            cross += weight * column[k] * residual[k]
            total += weight * residual[k] * residual[k]
        # (45) and (46): the weighted fit, but no larger than the least penalty allows, and never of the other sign.
        size = min(math.copysign(1.0, product) * cross / stressed, (abs(product) - 0.5 * floor) / energy)
        coef = math.copysign(size, product)
        error = (total + coef * (coef * stressed - 2.0 * cross)) / rows
        if size > 0.0 and error < least:
            best, best_coef, least = j, coef, error
    return best, best_coef, least


@kernel
def take(stage: Stage, best: int, coef: float, shares: Floats) -> None:
    """(50): make the open candidates orthogonal to the winner."""
    chosen, rows = stage.columns[best], len(stage.residual)
    energy, stage.states[best] = dot(chosen, chosen, rows), CHOSEN
    add_scaled(stage.residual, -coef, chosen, rows)
    for k in range(rows):
        stage.spare[k] -= chosen[k] * chosen[k] / energy
    for j, column in enumerate(stage.columns):
        if stage.states[j] == OPEN:
            shares[j] = dot(chosen, column, rows) / energy
            add_scaled(column, -shares[j], chosen, rows)


def pofr(
    X: ArrayLike, y: ArrayLike, floor: float | None = None, patience: int = 3, most: int = MOST_TERMS
) -> ForwardResult:
    """`floor` (ε) is the least penalty. It stops after `patience` stages without gain, and keeps the best."""
    matrix, target = as_problem(X, y)
    for name, value, least in (("floor", floor, 0), ("patience", patience, 1), ("most", most, 1)):
        at_least(name, value, least)
    (rows, size), energies = matrix.shape, np.einsum("ij,ij->j", matrix, matrix)
    floor = 1e-8 * math.sqrt(energies.mean() * (target @ target)) if floor is None else float(floor)
    stage = Stage(matrix.T.copy(), energies, np.zeros(size, np.int64), target.copy(), np.ones(rows))
    order: list[int] = []
    gains: list[float] = []
    shares, errors, kept = [], [target @ target / rows], 0
    while len(order) - kept < patience and len(order) < most:
        best, gain, error = best_candidate(stage, floor)
        if best < 0:
            break
        shares.append(np.zeros(size))
        take(stage, best, gain, shares[-1])
        order, gains, errors = [*order, best], [*gains, gain], [*errors, error]
        kept = len(order) if error < errors[kept] else kept
    coef = np.zeros(size)
    if kept:
        coef[order[:kept]] = solve_triangular(
            np.array(shares[:kept])[:, order[:kept]], gains[:kept], unit_diagonal=True
        )
    converged = warn_unless(
        kept < most or most >= size, f"pofr was still gaining at its limit of {most} terms"
    )
    inactive = np.flatnonzero(stage.states == INACTIVE)
    return ForwardResult(coef, np.array(order[:kept], np.int64), np.array(errors[1:]), inactive, converged)
