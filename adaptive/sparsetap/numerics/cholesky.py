"""Updating an inverse Cholesky factor: least squares on a subset of terms that grows and shrinks.

The subset's Gram matrix G is held as a lower-triangular `root` R with RᴴR = G⁻¹. Trying, adding and removing
a term each cost O(K²) for K terms, and every pass runs along a row.

Products of complex terms are stored as `gram[i, j]` = Σ aᵢ conj(aⱼ), so that row i is the column of G for term i.
"""

import math

from ..arrays import Floats, Value, Values
from .jit import kernel
from .vectors import add_scaled, dot, energy, square


@kernel
def project(root: Values, count: int, column: Values, parts: Values) -> float:
    """Split a term over the subset, given its products `column` with it. Returns the energy they share."""
    for i in range(count):
        parts[i] = dot(root[i], column, i + 1)
    return energy(parts, count)


@kernel
def combine(root: Values, count: int, parts: Values, scale: Value, target: Values) -> None:
    """Add `scale` Rᴴ`parts` to `target`. After `project`, that is `scale` G⁻¹`column`."""
    for i in range(count):
        row, part = root[i], scale * parts[i]
        for j in range(i + 1):
            target[j] += part * row[j].conjugate()


@kernel
def append(root: Values, count: int, parts: Values, fresh: float) -> None:
    """Add the term just projected. `fresh` is its energy outside the subset, and must be positive."""
    row, scale = root[count], 1.0 / math.sqrt(fresh)
    for i in range(count):
        row[i] = 0.0
    for i in range(count):
        add_scaled(row, -scale * parts[i].conjugate(), root[i], i + 1)
    row[count] = scale


@kernel
def factor(root: Values, gram: Values, count: int, shift: float, parts: Values) -> int:
    """Factor G − `shift` I. Returns how many leading terms went in before it ceased to be positive definite."""
    for i in range(count):
        fresh = gram[i, i].real - shift - project(root, i, gram[i], parts)
        if not fresh > 0.0:
            return i
        append(root, i, parts, fresh)
    return count


@kernel
def inverse_diagonal(root: Values, count: int, diagonal: Floats) -> None:
    """The diagonal of G⁻¹: each coefficient's variance for unit noise."""
    for i in range(count):
        row = root[i]
        diagonal[i] = 0.0
        for j in range(i + 1):
            diagonal[j] += square(row[j])


@kernel
def remove(root: Values, count: int, place: int, coef: Values, carry: Values) -> None:
    """Take out the term at `place`, moving `coef` to the best fit without it. Later terms move up by one."""
    for j in range(count):
        carry[j] = root[place, j] if j <= place else 0.0
    for i in range(place + 1, count):
        # Rotate the term's share of each later row into `carry`.
        row, above = root[i], root[i - 1]
        length = math.sqrt(square(carry[place]) + square(row[place]))
        cos, sin = carry[place] / length, row[place] / length
        for j in range(i + 1):
            kept = cos.conjugate() * carry[j] + sin.conjugate() * row[j]
            carry[j], row[j] = kept, cos * row[j] - sin * carry[j]
        for j in range(place):
            above[j] = row[j]
        for j in range(place, i):
            above[j] = row[j + 1]
    step = -coef[place] / carry[place].real
    for j in range(count):
        coef[j] += step * carry[j].conjugate()
    close_up(coef, place, count)


@kernel
def close_up(values: Values, place: int, count: int) -> None:
    """Delete `values[place]` from the first `count` entries."""
    for i in range(place, count - 1):
        values[i] = values[i + 1]
