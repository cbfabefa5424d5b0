"""A NARMAX dictionary as the solvers see it: built about origins near the signals' means.

On a large offset, y, y² and y³ are collinear beyond what floating point can separate; about the mean they are
not. Results are multiplied out into the user's units afterwards. An envelope cannot be, so complex signals keep
the origin 0.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints, Value, Values
from ..numerics.jit import inline
from ..specs import SHAPES, NarmaxSpec
from .shapes import formed, shaped
from .terms import (
    CONSTANT,
    Factor,
    Gaussians,
    Shapes,
    Term,
    dictionary,
    expansion,
    factors_of,
    gaussians_of,
    name_of,
    shapes_of,
)

SMALL_OFFSET = 3.0
"""A mean within this many standard deviations of zero is left in: the user's own terms are the sparse ones."""
FARTHEST = 200.0
"""Squared widths past which a Gaussian counts as zero, before its products become denormal."""


class Basis(NamedTuple):
    """Factor f is `signals[f]` at `lags[f]`. Term t is the term `parents[t]` times the factor `lasts[t]`."""

    signals: Ints
    lags: Ints
    forms: Ints
    """Whether each factor is plain, a conjugate or an envelope."""
    parents: Ints
    lasts: Ints
    gaussians: Gaussians
    """They follow the monomials. Their axes are the first factors."""
    shaped: Ints
    """The factor that each of the last terms is a shape of."""
    shapes: Shapes


@functools.lru_cache(maxsize=32)
def listing(spec: NarmaxSpec) -> tuple[list[Term], dict[Term, int]]:
    """The dictionary's terms in order, and the place of each."""
    terms = list(dictionary(spec).values())
    return terms, {term: place for place, term in enumerate(terms)}


@functools.lru_cache(maxsize=32)
def basis_of(spec: NarmaxSpec) -> Basis:
    (terms, places), gaussians = listing(spec), gaussians_of(spec)
    factors = {factor: place for place, factor in enumerate(factors_of(spec))}
    bent = [term[0] for term in terms if term and term[0].function in SHAPES]
    monomials = terms[: len(terms) - len(gaussians.centres) - len(bent)]
    parents = np.array([places[term[:-1]] for term in monomials], dtype=np.int64)
    lasts = np.array([factors[term[-1]] if term else 0 for term in monomials], dtype=np.int64)
    signals, lags = np.array([factor[:2] for factor in factors], dtype=np.int64).T.copy()
    sources = np.array([factors[Factor(factor.signal, factor.lag)] for factor in bent], np.int64)
    forms = shapes_of(list(factors)).functions
    return Basis(signals, lags, forms, parents, lasts, gaussians, sources, shapes_of(bent))


@inline
def factor_value(basis: Basis, factor: int, signals: Values, now: int, origin: float) -> Value:
    return formed(basis.forms[factor], signals[now - basis.lags[factor], basis.signals[factor]] - origin)


@inline
def build_row(basis: Basis, factors: Values, origins: Floats, row: Values) -> None:
    """Every term, from the factors measured from `origins`."""
    row[0], gaussians = 1.0, basis.gaussians
    for term in range(1, len(basis.parents)):
        row[term] = row[basis.parents[term]] * factors[basis.lasts[term]]
    for number, centre in enumerate(gaussians.centres):
        distance = 0.0
        for axis in range(len(centre)):
            distance += (
                (factors[axis].real + origins[basis.signals[axis]] - centre[axis]) * gaussians.scales[axis]
            ) ** 2
        row[len(basis.parents) + number] = math.exp(-0.5 * distance) if distance < FARTHEST else 0.0
    for number in range(len(basis.shaped)):
        value = factors[basis.shaped[number]].real + origins[basis.signals[basis.shaped[number]]]
        row[len(basis.parents) + len(gaussians.centres) + number] = shaped(
            basis.shapes.functions[number], value, basis.shapes.knees[number]
        )


def in_user_units(
    spec: NarmaxSpec, members: Sequence[int], coef: Values, covariance: Values, origins: Floats
) -> tuple[dict[str, Value], dict[str, float]]:
    """Coefficients and standard errors by name, from those of the terms `members` about `origins`."""
    terms = listing(spec)[0]
    with np.errstate(all="ignore"):
        found, weights = expansion([terms[member] for member in members], (-origins).tolist())
        names = [name_of(term, spec.inputs) for term in found]
        values = dict(zip(names, np.nan_to_num(coef @ weights).tolist(), strict=True))
        errors = np.sqrt(np.abs((weights * (covariance @ weights)).sum(axis=0)))
    values[CONSTANT] += float(origins[0])
    return values, dict(zip(names, errors.tolist(), strict=True))


def moved(spec: NarmaxSpec, members: Sequence[int], offsets: Floats) -> tuple[list[int], Floats]:
    """`expansion` in terms of places in the dictionary."""
    terms, places = listing(spec)
    found, weights = expansion([terms[member] for member in members], offsets.tolist())
    return [places[term] for term in found], weights


def inverse_of(gram: Values) -> Values:
    """The inverse of a Gram matrix whose terms may differ hugely in size, or be collinear."""
    scale = np.sqrt(np.where(gram.diagonal().real > 0, gram.diagonal().real, 1.0))
    scales = np.outer(scale, scale)
    inverse = np.linalg.inv(gram / scales + 1e-13 * np.eye(len(gram))) / scales
    return np.asarray(0.5 * (inverse + inverse.conj().T))


def gram_of(table: Values) -> Values:
    """The products of a contiguous table's columns: `gram[i, j]` is Σ aᵢ conj(aⱼ)."""
    if table.dtype.kind != "c":
        return np.asarray(table.T @ table)
    # The real and imaginary parts side by side make a symmetric product, which costs half as much.
    parts = gram_of(table.view(np.float64))
    return np.asarray(parts[::2, ::2] + parts[1::2, 1::2] + 1j * (parts[1::2, ::2] - parts[::2, 1::2]))
