"""How far to trust a fitted model: its errors on the end of each recording, and what its inputs add."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Ints, Values, squared
from ..dictionary import simulation
from . import least_squares as ls
from .design import Design
from .estimates import Estimate
from .families import Families
from .predictor import Predictor
from .search import THOROUGH
from .validation import innovation_size

EVIDENT = 12.0
"""Twice the log likelihood that inputs must add, beyond Schwarz's price for their terms."""
RECALLED = 256
"""Rows before a free run from which its noise terms get their errors."""


class Appraisal(NamedTuple):
    one_step: float
    free_run: float
    smoothed_run: float
    input_gain: float | None
    has_effect: bool


def appraise(estimate: Estimate, trained: Estimate | None = None) -> Appraisal:
    design = estimate.design
    members, coef = (
        (trained.members, trained.coef) if trained else (estimate.members, _on_training_rows(estimate))
    )
    one_step = design.one_step(members, coef, design.held)
    smoothed = Predictor(design, design.held, fit_starts=True).error(members, coef)
    errors = one_step, _free_run(design, members, coef) if smoothed < math.inf else math.inf, smoothed
    if not design.spec.inputs:
        return Appraisal(*errors, None, False)
    # Both errors are whitened, so that neither model gains by the colour of the noise.
    design.one_step(estimate.members, estimate.coef, rows := design.sample(THOROUGH.rows))
    runs = (
        Predictor(design, rows, gain).errors(estimate.members, estimate.coef, False)
        for gain in {1.0, estimate.gain}
    )
    ours, own = (
        min((innovation_size(run.values) for run in runs if run), default=math.inf),
        innovation_size(design.signals[rows, 0]),
    )
    driven = int(Families(design).has_input[estimate.members].sum())
    gain = max(1 - ours / own, 0.0) if driven and own > 0 else 0.0
    evidence = -2 * len(rows) * math.log1p(-min(gain, 0.999))
    # A smooth input and a slow plant leave little to gain in one step, but then the free run follows the output.
    follows = smoothed < 0.5 * design.signals[design.held, 0].std()
    return Appraisal(
        *errors, gain, bool(driven and (follows or evidence > EVIDENT + driven * math.log(len(rows))))
    )


def _free_run(design: Design, members: Ints, coef: Values) -> float:
    """The error on the held rows of `Model.simulate`, given the measured outputs before each stretch of them."""
    table, errors = design.table(members), []
    for start, stop in design.runs(design.held, bridged=True).tolist():
        first = max(start - 2 * design.reach - RECALLED, 0)
        signals, known = design.signals[first:stop].copy(), start - first
        signals[:, -1] = 0.0
        simulation.recall_residuals(table, coef, signals[:known], design.reach)
        if simulation.free_run(table, coef, signals, known, len(signals)) >= 0:
            return math.inf
        errors.append(design.signals[start:stop, 0] - signals[known:, 0])
    return math.sqrt(np.nanmean(squared(np.concatenate(errors))))


def _on_training_rows(estimate: Estimate) -> Values:
    design, members = estimate.design, estimate.members
    if estimate.gain < 1:
        run = Predictor(design, design.train[-THOROUGH.rows :], estimate.gain, fit_starts=True)
        return run.refine(members, estimate.coef, 8 if run.count < THOROUGH.rows else 2)
    rows = np.intersect1d(design.train, design.uncensored)
    return ls.extended(design, rows, design.gram(rows, design.dense(members, estimate.coef)), members)[1]
