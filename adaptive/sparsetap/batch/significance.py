"""Choosing a complex model's terms by their t², as the online filter does.

Its envelope terms are of the inputs alone, so they cannot make it diverge, and need no search by free runs.
"""

import numpy as np

from ..dictionary.basis import inverse_of
from ..numerics.ridge import ridged
from . import least_squares as ls
from .design import Design
from .estimates import Estimate, covariance_of, on_all_rows
from .predictor import Predictor
from .search import REFINED_TERMS, THOROUGH, WORTH_REFINING

METHODS = ("auto", "els")
COLOURED = 1.25
"""Errors whose colour widens the coefficients' variance by more than this are worth fewer rows."""


def significant(design: Design, keep_all: bool = False) -> Estimate:
    """Least squares on the terms that stand out or, with `keep_all`, on all that earlier ones do not span."""
    gram = ls.whitened(design, design.rows)
    if keep_all:
        members = ls.independent(gram)
    else:
        design.ridge = ls.ridge_for(gram)
        members = ls.stepwise_terms(gram := ridged(gram, design.ridge))
        # An oversampled signal's errors lie in the same band as its terms, which flatters every t².
        coef = ls.solve(gram, members)
        plain = inverse_of(ls.within(gram, members)[:-1, :-1]).diagonal().real / len(design.rows)
        plain *= ls.residual_energy(gram, members, coef)
        widening = np.median(covariance_of(design, members, coef, 1.0).diagonal().real / plain)
        if COLOURED < widening < np.inf:
            members = ls.stepwise_terms(gram / min(widening, max(len(design.rows) / (3 * len(members)), 1)))
    gram, coef, agreed = ls.extended(design, design.rows, gram, members)
    estimate = Estimate(design, members, coef, gram, 1.0, "els" if keep_all else "stepwise", agreed)
    return estimate if keep_all or not _gains_by_refining(estimate) else _refined(estimate)


def _gains_by_refining(estimate: Estimate) -> bool:
    """Noise on the output biases least squares on its past, unless noise terms take that up."""
    design, members, coef = estimate.design, estimate.members, estimate.coef
    if not (design.spec.lags[0] and design.spec.inputs) or len(members) > REFINED_TERMS:
        return False
    refined = Predictor(design, design.train[-THOROUGH.rows :]).refine(members, coef, 8)
    held = Predictor(design, design.held[: THOROUGH.rows])
    return held.error(members, refined) < (1 - WORTH_REFINING) * held.error(members, coef)


def _refined(plain: Estimate) -> Estimate:
    return on_all_rows(plain.design, plain.members, plain.coef, 0.0, plain.method, THOROUGH.rows)
