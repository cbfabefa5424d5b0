"""From a chosen candidate to a `Model`: its coefficients in the user's units, their errors, and its notices."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from ..arrays import Ints, Values, energy_of
from ..channels.whitening import whitener_of
from ..covariance import Covariance, means_of
from ..dictionary.basis import in_user_units, inverse_of, listing
from ..dictionary.terms import dictionary
from ..model import POOR_FIT, Confidence, Model
from ..specs import FirSpec, NarmaxSpec
from . import least_squares as ls
from .design import Design
from .predictor import Predictor

ORDERS = (1, 2, 4, 8)
"""Of the autoregressions tried for the errors' colour."""
POLISHED = 4
"""Times as many rows as a search saw."""
MOST_VALUES = 4_000_000
"""Of the derivatives from which a covariance is taken. It is scaled up to any further rows."""


@dataclass(frozen=True, eq=False)
class Estimate:
    design: Design
    members: Ints
    coef: Values
    gram: Values
    gain: float
    """Of the observer whose errors the coefficients minimise: 1 for least squares."""
    method: str
    converged: bool = True


def on_all_rows(design: Design, members: Ints, coef: Values, gain: float, method: str, seen: int) -> Estimate:
    """Finish coefficients that were found on `seen` rows."""
    gram, solved, agreed = ls.extended(
        design, design.uncensored, ls.whitened(design, design.uncensored), members
    )
    if gain < 1:
        run = Predictor(design, design.sample(POLISHED * seen), gain, fit_starts=True)
        solved = run.refine(members, coef, 4 if len(design.rows) > seen else 20)
    return Estimate(design, members, solved, gram, gain, method, agreed)


def covariance_of(design: Design, members: Ints, coef: Values, gain: float) -> Values:
    """Of coefficients that minimise the errors at an observer's `gain`, whatever the colour of those errors.

    It is the sandwich H⁻¹ (Jᴴ Σ J) H⁻¹, where Σ is the covariance of an autoregression fitted to the errors.
    """
    rows = design.sample(MOST_VALUES // len(members))
    if not (errors := Predictor(design, rows, gain, fit_starts=True).errors(members, coef)):
        return np.full((len(coef),) * 2, math.inf)
    values, slopes, count = errors.values, errors.slopes, len(errors.values)
    colour, inverse = _colour(values), inverse_of(slopes.conj().T @ slopes)
    variance = energy_of(lfilter(colour, 1, values)[len(colour) - 1 :]) / max(count - len(coef), 1)
    if len(colour) > 1:
        spread = lfilter([1.0], colour.conj(), slopes[::-1], axis=0) @ inverse
        inverse = spread.conj().T @ spread
    return np.asarray(variance * len(rows) / len(design.rows) * inverse)


def _colour(errors: Values) -> Values:
    """The filter that whitens them, of the order that Schwarz's criterion prefers."""

    def cost(taps: Values) -> float:
        left = np.convolve(errors, taps)
        return len(errors) * math.log(energy_of(left) + 1e-300) + (len(taps) - 1) * (
            math.log(len(errors)) + 2
        )

    return min(
        (np.ones(1), *(whitener_of(errors, order) for order in ORDERS if 8 * order < len(errors))), key=cost
    )


def model_of(spec: FirSpec | NarmaxSpec, estimate: Estimate) -> Model:
    design, members, coef, gram, gain = (
        estimate.design,
        estimate.members,
        estimate.coef,
        estimate.gram,
        estimate.gain,
    )
    rows, residual = len(design.rows), design.one_step(members, coef, design.rows)
    covariance = covariance_of(design, members, coef, 1.0)
    if gain < 1:
        # Noise terms play no part in an observer, and keep the errors that they have in one step.
        observed = covariance_of(design, members, coef, gain)
        driving = np.array(["e[" not in name for name in dictionary(design.spec)])[members]
        covariance = np.where(np.outer(driving, driving), observed, covariance * np.outer(~driving, ~driving))
    terms, errors = in_user_units(design.spec, members.tolist(), coef, covariance, design.origins)
    confidence = Confidence(samples=rows)
    if isinstance(spec, NarmaxSpec):
        names = list(dictionary(design.spec))
        confidence = Confidence(
            samples=rows,
            origins=design.origins.tolist(),
            terms=tuple(names[member] for member in members),
            coef=coef.tolist(),
            information=gram[np.ix_(members, members)].tolist(),
        )
    spread = float(design.signals[design.rows, 0].std())
    share = max(0.0, 1 - (residual / spread) ** 2) if spread else 0.0
    samples = int(np.isfinite(design.signals[:, 0]).sum())
    listed = listing(design.spec)[0]
    return Model(
        spec,
        terms,
        errors,
        samples,
        "tracking" if share >= POOR_FIT else "poor_fit",
        residual,
        share,
        confidence,
        covariance=Covariance.of_terms([listed[member] for member in members], covariance, design.origins),
        means=means_of(spec, dictionary(design.spec), gram[0], design.origins),
    )
