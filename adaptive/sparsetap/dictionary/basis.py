"""A NARMAX dictionary as the solvers see it: built about origins near the signals' means.

On a large offset, y, y² and y³ are collinear beyond what floating point can separate; about the mean they are
not. Results are multiplied out into the user's units afterwards.
"""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Ints
from ..numerics.jit import inline
from ..specs import NarmaxSpec
from .shapes import shaped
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
    bent = [term[0] for term in terms if term and term[0].function]
    monomials = terms[: len(terms) - len(gaussians.centres) - len(bent)]
    parents = np.array([places[term[:-1]] for term in monomials], dtype=np.int64)
    lasts = np.array([places[term[-1:]] - 1 if term else 0 for term in monomials], dtype=np.int64)
    signals, lags = np.array([factor[:2] for factor in factors_of(spec)], dtype=np.int64).T.copy()
    sources = np.array([places[(Factor(factor.signal, factor.lag),)] - 1 for factor in bent], np.int64)
    return Basis(signals, lags, parents, lasts, gaussians, sources, shapes_of(bent))


@inline
def build_row(basis: Basis, factors: Floats, origins: Floats, row: Floats) -> None:
    """Every term, from the factors measured from `origins`."""
    row[0], gaussians = 1.0, basis.gaussians
    for term in range(1, len(basis.parents)):
        row[term] = row[basis.parents[term]] * factors[basis.lasts[term]]
    for number, centre in enumerate(gaussians.centres):
        distance = 0.0
        for axis in range(len(centre)):
            distance += (
                (factors[axis] + origins[basis.signals[axis]] - centre[axis]) * gaussians.scales[axis]
            ) ** 2
        row[len(basis.parents) + number] = math.exp(-0.5 * distance) if distance < FARTHEST else 0.0
    for number in range(len(basis.shaped)):
        value = factors[basis.shaped[number]] + origins[basis.signals[basis.shaped[number]]]
        row[len(basis.parents) + len(gaussians.centres) + number] = shaped(
            basis.shapes.functions[number], value, basis.shapes.knees[number]
        )


def in_user_units(
    spec: NarmaxSpec, members: Sequence[int], coef: Floats, covariance: Floats, origins: Floats
) -> tuple[dict[str, float], dict[str, float]]:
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


def inverse_of(gram: Floats) -> Floats:
    """The inverse of a Gram matrix whose terms may differ hugely in size, or be collinear."""
    scale = np.sqrt(np.where(gram.diagonal() > 0, gram.diagonal(), 1.0))
    scales = np.outer(scale, scale)
    inverse = np.linalg.inv(gram / scales + 1e-13 * np.eye(len(gram))) / scales
    return np.asarray(0.5 * (inverse + inverse.T))
