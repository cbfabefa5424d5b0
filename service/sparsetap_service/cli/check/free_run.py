"""Simulating a model over a recording that has noise on its first outputs, and holes."""

import sys
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import least_squares

from sparsetap import DivergenceError, Model
from sparsetap.arrays import Floats, Values
from sparsetap.batch.fir.gaps import bridged
from sparsetap.dictionary.terms import GAUSSIAN, parse_term

LONGEST_HOLE = 20
"""Missing inputs in a row that are interpolated. After more, a new run starts from the measured output."""
MOST_STATES, SETTLING, MOST_TRIALS = 32, 2000, 8
"""The initial conditions are fitted if they are this few, over this many samples, in this many trials."""
RUNAWAY = 1e6
"""A run has diverged when it is this many times larger than any measured output."""


class FreeRun(NamedTuple):
    simulated: Values
    """NaN in long holes, and while each run's lags fill."""
    runs: int
    diverged: int | None
    """The sample at which it did. Nothing is simulated from there on."""


def interpolated(u: Values) -> Values:
    """The inputs with their likeliest values in short holes. Rows of a long hole are NaN."""
    missing = ~np.isfinite(u).all(axis=1)
    if not missing.any():
        return u
    usable, filled = np.ones(len(u), bool), np.full_like(u, np.nan)
    for hole in _stretches(missing):
        usable[hole] = hole.stop - hole.start <= LONGEST_HOLE
    for part in _stretches(usable):
        for column, values in enumerate(np.where(np.isfinite(u[part]), u[part], np.nan).T):
            if np.isfinite(values).any():
                centre, spread = np.nanmean(values), np.nanstd(values)
                guessed = centre + spread * bridged((values - centre) / spread)[0] if spread else centre
                filled[part, column] = np.where(np.isnan(values), guessed, values)
    return filled


def free_run(model: Model, u: Values, y: Values) -> FreeRun:
    """The model's answer to `u` alone, begun afresh from `y` after each hole in `u`."""
    simulated: Values = np.full(len(y), np.nan, model.spec.dtype)
    runs, order = 0, output_memory(model)
    size = float(np.nanmax(np.abs(y)))
    bound = RUNAWAY * size if order and size else sys.float_info.max
    for part in _stretches(np.isfinite(u).all(axis=1)):
        known = np.flatnonzero(np.isfinite(y[part]))
        if not len(known):
            continue
        # The run begins once it has outputs to begin from.
        first = part.start + (max(known[0] + order - model.memory, 0) if order else 0)
        if part.stop - first <= model.memory:
            continue
        inputs, runs = u[first : part.stop], runs + 1
        start = np.interp(np.arange(first, first + model.memory), part.start + known, y[part][known])
        if 0 < order <= MOST_STATES:
            start = _fitted_start(model, inputs, y[first : part.stop], start, order)
        run = _simulated(model, inputs, start)
        lost = np.flatnonzero(~(np.abs(run) <= bound))
        stop = int(lost[0]) if len(lost) else len(run)
        simulated[first + model.memory : first + stop] = run[model.memory : stop]
        if len(lost):
            return FreeRun(simulated, runs, int(first + stop))
    return FreeRun(simulated, runs, None)


def output_memory(model: Model) -> int:
    """The longest lag at which the model reads the output."""
    if model.spec.kind == "fir":
        return 0
    factors = [factor for name in model.terms for factor in parse_term(name, model.spec.inputs)]
    lags = [factor.lag for factor in factors if factor.signal == 0]
    if any(factor.signal == GAUSSIAN for factor in factors):
        lags += model.spec.lags[0]
    return max(lags, default=0)


def _simulated(model: Model, u: Values, start: Values) -> Values:
    """With infinity from where it diverges."""
    try:
        return model.simulate(u, start)
    except DivergenceError as error:
        return np.append(model.simulate(u[: error.sample], start), np.full(len(u) - error.sample, np.inf))


def _fitted_start(model: Model, u: Values, y: Values, start: Values, order: int) -> Values:
    """A slow plant takes the noise on its first outputs for a slope, and would ring with it for long."""
    fixed, stop = len(start) - order, len(start) + SETTLING
    measured = y[fixed:stop]
    known = np.isfinite(measured)
    spread = float(measured[known].std()) if known.sum() > 2 * order else 0.0
    if not spread:
        return start

    def moved(by: Floats) -> Values:
        return np.append(start[:fixed], start[fixed:] + (spread * by).view(start.dtype))

    def errors(by: Floats) -> Floats:
        run = _simulated(model, u[:stop], moved(by))[fixed:]
        return np.asarray(np.clip((run - measured)[known].view(float) / spread, -RUNAWAY, RUNAWAY))

    with np.errstate(all="ignore"):
        return moved(least_squares(errors, np.zeros(order, start.dtype).view(float), max_nfev=MOST_TRIALS).x)


def _stretches(flags: ArrayLike) -> list[slice]:
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]
