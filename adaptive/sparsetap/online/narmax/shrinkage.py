"""With few rows a term, many terms can matter together although none stands out alone.

The terms that were not chosen then join with a Gaussian prior, whose variance is the one that makes the rows likeliest.
"""

import numpy as np

from ...arrays import Values, squared
from ...dictionary.basis import inverse_of
from .selection import Choice, unit_of

PRIORS = np.geomspace(0.1, 1e9, 31)
"""What each term may be expected to explain, in units of the noise's variance."""
EVIDENCE = 2.0
"""The log likelihood by which the prior must beat the chosen terms alone."""
EXACT = 1e-11
"""A smaller share of the output is rounding."""


def shrunk(gram: Values, spread: float, choice: Choice) -> Choice | None:
    """All the terms, if the rows call for them."""
    size, weight, members, normal = len(gram) - 1, gram[0, 0].real, choice.members, gram.conj()
    others, freedom = (
        np.setdiff1d(np.arange(size), members, assume_unique=True),
        weight / spread - len(members),
    )
    if not len(others) or freedom < 2 or not choice.rss > EXACT * gram[size, size].real:
        return None
    energies = gram.diagonal().real[others] - squared(gram[0, others]) / weight
    energies = np.where(energies > EXACT * gram.diagonal().real[others], energies, np.inf)
    scales, shared = energies**-0.5, normal[np.ix_(members, others)]
    fresh = (normal[np.ix_(others, others)] - shared.conj().T @ choice.inverse @ shared) * np.outer(
        scales, scales
    )
    if not np.isfinite(fresh).all():
        return None
    strengths, directions = np.linalg.eigh(fresh)
    slopes = ((gram[size, others] - choice.coef @ shared.conj()) * scales) @ directions.conj()
    widths = 1 + np.outer(PRIORS, np.maximum(strengths, 0.0))
    left = 1 - PRIORS * (squared(slopes) / widths).sum(axis=1) / choice.rss
    evidence = np.where(left > 0, -0.5 * (np.log(widths).sum(axis=1) + freedom * np.log(left)), 0.0)
    if not evidence.max() * (2 if gram.dtype.kind == "c" else 1) > EVIDENCE:
        return None
    best, ridged = int(evidence.argmax()), normal[:size, :size].copy()
    ridged[others, others] += np.where(
        scales > 0, energies / PRIORS[best], 1e12 * ridged[others, others] + 1e-100
    )
    inverse, coef, rss = inverse_of(ridged), np.zeros(size, gram.dtype), float(left[best] * choice.rss)
    coef[members] = choice.coef
    coef += inverse @ (gram[size, :size] - ridged @ coef)
    return Choice(np.arange(size), coef, inverse, rss, unit_of(rss, weight, spread, len(members)))
