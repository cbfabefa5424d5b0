"""SALSA: the lasso ½ |y − Xθ|² + λ |θ|₁ by variable splitting, as in Tang, Zhang and Wang, "Sparse augmented
Lagrangian algorithm for system identification". Equation numbers are that paper's."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve

from ..arrays import Floats
from ..numerics.jit import kernel
from ..numerics.vectors import dot
from .results import as_problem, at_least, warn_unless


@dataclass(frozen=True)
class SalsaResult:
    coef: Floats
    converged: bool


@kernel
def iterate(
    pull: Floats,
    start: Floats,
    shrink: float,
    tolerance: float,
    steps: int,
    v: Floats,
    d: Floats,
    sums: Floats,
) -> bool:
    """(17), (20) and (21), with `pull` = μ (XᵀX + μI)⁻¹ and `start` = (XᵀX + μI)⁻¹ Xᵀy."""
    size = len(v)
    for _ in range(steps):
        for i in range(size):
            sums[i] = v[i] + d[i]
        change = extent = 0.0
        for i in range(size):
            theta = start[i] + dot(pull[i], sums, size)
            # The threshold is λ/μ; the paper prints it upside down.
            new = math.copysign(max(abs(theta - d[i]) - shrink, 0.0), theta - d[i])
            change, extent = max(change, abs(theta - new), abs(new - v[i])), max(extent, abs(new), abs(d[i]))
            v[i], d[i] = new, d[i] - (theta - new)
        if change <= tolerance * extent:
            return True
    return False


def on_gram(
    gram: Floats, cross: Floats, penalty: float, coupling: float | None, tolerance: float, steps: int
) -> SalsaResult:
    """SALSA given XᵀX and Xᵀy, which it factors once."""
    size = len(cross)
    if coupling is None:
        share = penalty / (np.abs(cross).max() or 1.0)
        coupling = (np.trace(gram) / size or 1.0) * float(np.clip(math.sqrt(share), 1e-3, 1))
    inverse = cho_solve(cho_factor(gram + coupling * np.eye(size)), np.eye(size))
    v, d, sums = np.zeros((3, size))
    done = iterate(
        np.ascontiguousarray(coupling * inverse),
        inverse @ cross,
        penalty / coupling,
        tolerance,
        steps,
        v,
        d,
        sums,
    )
    return SalsaResult(v + 0.0, done)


def salsa(
    X: ArrayLike,
    y: ArrayLike,
    penalty: float,
    coupling: float | None = None,
    tolerance: float = 1e-9,
    steps: int = 20_000,
) -> SalsaResult:
    """`penalty` is λ and `coupling` is μ, which sets only the speed. It stops on the change in the coefficients."""
    matrix, target = as_problem(X, y)
    for name, value, least in (("penalty", penalty, 0), ("coupling", coupling, 1e-300), ("steps", steps, 1)):
        at_least(name, value, least)
    result = on_gram(
        matrix.T @ matrix, target @ matrix, float(penalty), coupling, float(tolerance), int(steps)
    )
    warn_unless(result.converged, f"salsa had not converged after {steps} steps")
    return result
