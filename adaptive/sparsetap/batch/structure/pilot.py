"""A small linear model, fitted quickly, by which one limit or knee is compared with another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Floats, Ints
from ...specs import NarmaxSpec
from .. import least_squares as ls
from ..design import Design, Recording
from ..predictor import Predictor

STEPS = 12


class Pilot(NamedTuple):
    design: Design
    run: Predictor
    members: Ints
    coef: Floats
    error: float


def linear_spec(order: int, u_lags: Sequence[Sequence[int]], **fields: Any) -> NarmaxSpec:
    """It may pass the limits of a user's spec."""
    return NarmaxSpec.model_construct(
        y_lags=order, u_lags=tuple(map(tuple, u_lags)), inputs=len(u_lags), **fields
    )


def fit_pilot(
    spec: NarmaxSpec, recordings: Sequence[Recording], gain: float, rows: int, first: int = 0
) -> Pilot:
    """On at most `rows` rows, by the errors at an observer's `gain`."""
    design, members = Design(spec, recordings, first=first), np.arange(spec.size)
    run, gram = (
        Predictor(design, design.sample(rows), gain, fit_starts=True),
        design.gram(design.sample(rows)),
    )
    coef = ls.solve(gram, members)
    if gain < 1:
        coef = run.refine(members, coef, STEPS)
    return Pilot(design, run, members, coef, run.error(members, coef))
