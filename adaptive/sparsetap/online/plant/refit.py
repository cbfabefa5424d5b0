"""The search of a transfer function's stream: since when has the plant been as it is, and what is it?

D. W. K. Andrews, "Tests for parameter instability and structural change with unknown change point".
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...batch.design import Recording
from ...batch.transfer import diagnosis
from ...batch.transfer.conversion import structure_of
from ...batch.transfer.estimation import Estimate, evaluate, refine, solve, within_bounds
from ...batch.transfer.fitting import TransferFit
from ...batch.transfer.noise import Noise
from ...batch.transfer.search import Options, from_row, problem_for, resumed
from ...batch.transfer.signals import signals_of
from ...model import Model
from ..engine import Check
from .loop import KEPT

CHANCE = 30.0, 3.0
"""What separate parameters for the latest rows gain by chance stays below the first, plus the second for each."""
FEWEST, SPLITS = 16, 24
"""Rows on either side of a change, and places at which one is sought from each end."""

ROUNDS, USUAL = 4, 1.25
"""Steps from one structure to the next, and the factor on the errors' variance that chance allows."""


class Break(NamedTuple):
    age: int
    """The samples since."""
    evidence: float
    size: float
    """How far the output has moved by it, over its spread."""


def first_estimate(model: Model, recording: Recording, noise: Noise, reach: int) -> Estimate:
    """With the model's poles and delays. The first `model.memory` samples only drive it. Raises `TooFewRowsError`."""
    signals = signals_of([recording], 2 * KEPT)
    structure, inner = structure_of(model, signals)
    problem = problem_for(signals, (int("feedback" in model.notices),) * model.spec.inputs, reach)._replace(
        longest_lag=reach
    )
    problem = from_row(problem, structure.reach, structure)
    estimate = evaluate(problem, within_bounds(structure, problem), noise, inner)
    if len(wild := diagnosis.outliers(estimate)):
        problem = from_row(problem._replace(signals=signals.without(wild)), structure.reach, structure)
        estimate = evaluate(problem, estimate.structure, noise, estimate)
    return estimate


def fitted(estimate: Estimate) -> Estimate:
    return refine(estimate, 8)


def revised(estimate: Estimate, model: Model, check: Check) -> TransferFit:
    """With the best structure near that of the model whose estimate this is."""
    steered = list(range(model.spec.inputs)) if "feedback" in model.notices else []
    options = Options(check, steered=bool(steered), thorough=False, rounds=ROUNDS)
    return TransferFit(resumed(estimate, options), steered, [])


def explains_both_sides(fit: TransferFit, noise: Noise, variance: float, suspected: int) -> bool:
    """Whether the errors are back to their usual `variance` under the usual `noise`, with no break left."""
    best = fit.best
    estimate = evaluate(best.problem, best.structure, noise, best)
    is_usual = best.variance * best.problem.signals.scales[0] ** 2 < USUAL * variance
    return bool(best.structure.used and is_usual and latest_break(estimate, suspected) is None)


def latest_break(estimate: Estimate, suspected: int) -> Break | None:
    """Where the parameters are likeliest to have moved. A change is `suspected` so many samples ago, or 0."""
    rows, total = estimate.problem.rows, len(estimate.problem.signals.y)
    if (count := len(rows)) < 2 * FEWEST:
        return None
    shared = np.setdiff1d(
        np.arange(len(estimate.jacobian)), np.arange(len(estimate.coef))[estimate.layout.states]
    )
    white, innovations = estimate.jacobian[shared], estimate.innovations
    innovations = innovations - solve(whole := white @ white.T, white @ innovations) @ white
    tails = np.append(
        np.geomspace(FEWEST, count - FEWEST, SPLITS), np.linspace(FEWEST, count - FEWEST, SPLITS)
    )
    starts = np.append(
        count - tails.astype(int), np.searchsorted(rows, total - suspected).clip(FEWEST, count - FEWEST // 2)
    )
    gram, pull, energy, stop, best = 0 * whole, np.zeros(len(shared)), 0.0, count, None
    for start in np.unique(starts[: len(starts) - (not suspected)])[::-1].tolist():
        part, errors = white[:, start:stop], innovations[start:stop]
        gram, pull = gram + part @ part.T, pull + part @ errors
        energy, stop = energy + float(errors @ errors), start
        step = solve(gram - gram @ solve(whole, gram) + 1e-9 * np.diag(whole.diagonal()), pull)
        # Louder noise is no change, so the gain is measured against what is left of the same rows.
        left = (energy - step @ pull) / max(count - start - len(shared), 1)
        evidence = (
            step
            @ pull
            / max(left, min(estimate.variance, (innovations @ innovations - energy) / start), 1e-12)
        )
        if evidence > (best[0] if best else CHANCE[0] + CHANCE[1] * len(shared)):
            best = evidence, start, step
    if best is None:
        return None
    moves = best[2] @ estimate.plain_jacobian[shared][:, best[1] :]
    return Break(total - int(rows[best[1]]), float(best[0]), math.sqrt(np.mean(moves**2)))


def distance(ours: Model, theirs: Model, u: Floats) -> float:
    """How far the first's response is from the second's, as a share of that. `u` has a row for each input.

    The responses of an integrator are compared by their moves.
    """
    rest = max(ours.memory, theirs.memory)
    inputs, runs = np.pad(u.T, ((rest, 0), (0, 0)), "edge"), []
    levels = [model.steady_state(*inputs[0]) for model in (ours, theirs)]
    for model, level in zip((ours, theirs), levels, strict=True):
        run = model.simulate(inputs, np.full(rest, 0.0 if level is None else level))[rest:]
        runs.append(np.diff(run) if None in levels else run)
    return float(np.nan_to_num(np.std(runs[0] - runs[1]) / np.std(runs[1])))
