"""What all batch solvers share: the check of their input, and the way that they own up."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from ..arrays import Floats, as_floats, as_output


class ConvergenceWarning(UserWarning):
    """A solver stopped before it had converged. Its result is the best that it reached."""


def warn_unless(converged: bool, message: str) -> bool:
    if not converged:
        warnings.warn(message, ConvergenceWarning, stacklevel=3)
    return converged


def as_problem(X: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
    """A regression matrix with one row for each value of `y`, all finite."""
    matrix, target = as_floats(X, "X"), as_output(y)
    if matrix.ndim != 2 or len(matrix) != len(target) or not matrix.size:
        raise ValueError(
            f"X must have {len(target)} rows, as y has, and some columns; not the shape {matrix.shape}"
        )
    for name, values in (("X", matrix), ("y", target)):
        if not np.isfinite(values.sum()) and not np.isfinite(values).all():
            raise ValueError(f"{name} is not finite in row {np.argwhere(~np.isfinite(values))[0, 0]}")
    return matrix, target


def at_least(name: str, value: float | None, least: float) -> None:
    if value is not None and not least <= value < np.inf:
        raise ValueError(f"{name} must be a finite number from {least:g} up, not {value!r}")
