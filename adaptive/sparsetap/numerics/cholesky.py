"""Updating an inverse Cholesky factor: least squares on a subset of terms that grows and shrinks.

The subset's Gram matrix G is held as a lower-triangular `root` R with RᵀR = G⁻¹. Trying, adding and removing
a term each cost O(K²) for K terms, and every pass runs along a row.
"""

import math

from ..arrays import Floats
from .jit import kernel
from .vectors import add_scaled, dot


@kernel
def project(root: Floats, count: int, column: Floats, parts: Floats) -> float:
    """Split a term over the subset, given its products `column` with it. Returns the energy they share."""
    for i in range(count):
        parts[i] = dot(root[i], column, i + 1)
    return dot(parts, parts, count)


@kernel
def combine(root: Floats, count: int, parts: Floats, scale: float, target: Floats) -> None:
    """Add `scale` Rᵀ`parts` to `target`. After `project`, that is `scale` G⁻¹`column`."""
    for i in range(count):
        add_scaled(target, scale * parts[i], root[i], i + 1)


@kernel
def append(root: Floats, count: int, parts: Floats, fresh: float) -> None:
    """Add the term just projected. `fresh` is its energy outside the subset, and must be positive."""
    row, scale = root[count], 1.0 / math.sqrt(fresh)
    for i in range(count):
        row[i] = 0.0
    combine(root, count, parts, -scale, row)
    row[count] = scale


@kernel
def factor(root: Floats, gram: Floats, count: int, shift: float, parts: Floats) -> int:
    """Factor G − `shift` I. Returns how many leading terms went in before it ceased to be positive definite."""
    for i in range(count):
        fresh = gram[i, i] - shift - project(root, i, gram[i], parts)
        if not fresh > 0.0:
            return i
        append(root, i, parts, fresh)
    return count


@kernel
def inverse_diagonal(root: Floats, count: int, diagonal: Floats) -> None:
    """The diagonal of G⁻¹: each coefficient's variance for unit noise."""
    for i in range(count):
        row = root[i]
        diagonal[i] = 0.0
        for j in range(i + 1):
            diagonal[j] += row[j] * row[j]


@kernel
def remove(root: Floats, count: int, place: int, coef: Floats, carry: Floats) -> None:
    """Take out the term at `place`, moving `coef` to the best fit without it. Later terms move up by one."""
    for j in range(count):
        carry[j] = root[place, j] if j <= place else 0.0
    for i in range(place + 1, count):
        # Rotate the term's share of each later row into `carry`.
        row, above = root[i], root[i - 1]
        length = math.sqrt(carry[place] ** 2 + row[place] ** 2)
        cos, sin = carry[place] / length, row[place] / length
        for j in range(i + 1):
            carry[j], row[j] = cos * carry[j] + sin * row[j], cos * row[j] - sin * carry[j]
        for j in range(place):
            above[j] = row[j]
        for j in range(place, i):
            above[j] = row[j + 1]
    add_scaled(coef, -coef[place] / carry[place], carry, count)
    close_up(coef, place, count)


@kernel
def close_up(values: Floats, place: int, count: int) -> None:
    """Delete `values[place]` from the first `count` entries."""
    for i in range(place, count - 1):
        values[i] = values[i + 1]
