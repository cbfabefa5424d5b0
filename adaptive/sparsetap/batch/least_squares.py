"""Least squares on a design: on given terms, extended to noise terms, or with terms chosen step by step."""

from collections.abc import Iterator

import numpy as np

from ..arrays import Ints, Values
from ..numerics import stepwise
from ..numerics.ridge import ridge_share
from ..numerics.stepwise import Selection, new_selection
from .design import Design
from .narmax_paths import settle

MOST_CHOSEN = 256
"""The most terms that a stepwise search takes: as many as an online NARMAX filter holds."""
LEAST_T2 = 2.0
"""Forward selection stops where a term would not even pay for its own variance."""


def within(gram: Values, terms: Ints) -> Values:
    """The Gram matrix of some terms, with the output still last."""
    kept = np.append(terms, len(gram) - 1)
    return np.ascontiguousarray(gram[np.ix_(kept, kept)])


def _dtype_of(gram: Values) -> type:
    return complex if gram.dtype.kind == "c" else float


def solve(gram: Values, members: Ints) -> Values:
    """The least-squares coefficients of `members`, the first of which is the constant."""
    chosen = new_selection(len(members), len(members), _dtype_of(gram))
    chosen.members[:], chosen.now["count"] = np.arange(len(members)), len(members)
    stepwise.refit(chosen, within(gram, members))
    return chosen.coef


def residual_energy(gram: Values, members: Ints, coef: Values) -> float:
    error = np.append(-coef, 1.0)
    with np.errstate(all="ignore"):
        energy = np.nan_to_num((error @ within(gram, members) @ error.conj()).real, nan=np.inf)
    return float(max(energy, stepwise.ROUNDING * gram[-1, -1].real, 1e-300))


def extended(design: Design, rows: Ints, gram: Values, members: Ints) -> tuple[Values, Values, bool]:
    """Extended least squares on `members`. Returns the Gram matrix, the coefficients, and whether it converged."""
    start = design.dense(members, solve(gram, members))
    if design.has_noise_terms:
        gram = design.gram(rows, start)
    gram, coef, agreed = settle(
        design, rows, gram, start, lambda gram: design.dense(members, solve(gram, members))
    )
    return gram, coef[members], agreed


def _start(gram: Values, most: int) -> Selection:
    size, rows = len(gram) - 1, gram[0, 0].real
    chosen = new_selection(size, max(1, min(size, most, int(rows / 3))), _dtype_of(gram))
    chosen.now["weight"] = rows
    stepwise.refit(chosen, gram)
    return chosen


def _members(chosen: Selection) -> Ints:
    return np.sort(chosen.members[: chosen.now["count"][0]])


def stepwise_terms(gram: Values, most: int = MOST_CHOSEN) -> Ints:
    """The terms that the online filter's tests would keep."""
    chosen = _start(gram, most)
    stepwise.improve(chosen, gram)
    stepwise.challenge(chosen, gram, True)
    return _members(chosen)


def ridge_for(gram: Values) -> float:
    """The `ridge_share` that suits the noise which a stepwise model leaves."""
    members = stepwise_terms(gram)
    return ridge_share(gram, residual_energy(gram, members, solve(gram, members)), gram[0, 0].real)


def independent(gram: Values) -> Ints:
    """All terms but those that earlier ones already span."""
    chosen = _start(gram, len(gram))
    stepwise.take_in_order(chosen, gram)
    return _members(chosen)


def forward(gram: Values) -> Iterator[Ints]:
    """Growing models, each with the term that adds most to the one before."""
    chosen = _start(gram, MOST_CHOSEN)
    stepwise.survey(chosen, gram)
    while chosen.now["count"][0] < len(chosen.members):
        term, gain = stepwise.best_addition(chosen, gram)
        if not gain > LEAST_T2 * chosen.now["rss"][0] / gram[0, 0].real:
            return
        stepwise.add(chosen, gram, term)
        yield _members(chosen)


def backward(gram: Values) -> Iterator[Ints]:
    """Shrinking models, each without the term that the one before would miss least."""
    chosen = _start(gram, MOST_CHOSEN)
    stepwise.take_in_order(chosen, gram)
    while chosen.now["count"][0] > 1:
        yield _members(chosen)
        stepwise.drop(chosen, stepwise.weakest(chosen)[0])


def whitened(design: Design, rows: Ints) -> Values:
    """The Gram matrix with residuals from a good model, so that its noise terms mean what they should."""
    design.signals[:, -1] = 0.0
    gram = design.gram(rows)
    for _ in range(3 if design.has_noise_terms else 0):
        gram = extended(design, rows, gram, stepwise_terms(gram))[0]
    return gram
