"""Running a model over a design, with the derivatives of its errors, and lowering those errors.

After each prediction the output's past is taken to be the prediction plus `gain` times its error. A gain of 1 is
one-step prediction, which least squares minimises, and a gain of 0 is the free run. Between them lies an observer:
it follows an integrator or a loop under control, and yet averages measurement noise away.
"""

import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Ints, Value, Values, energy_of
from ..dictionary.basis import inverse_of
from ..dictionary.shapes import slope_of
from ..dictionary.simulation import limited, offset_from, term_value
from ..dictionary.terms import GAUSSIAN, Table
from ..numerics.jit import inline, kernel
from ..numerics.vectors import add_scaled, assign, fill
from .design import Design

RUNAWAY = 100.0
"""A run that leaves the output's range by this factor has diverged."""
MOST_STEPS = 40
SMALL_GAIN = 1e-3
"""Refinement ends when a step lowers the squared error by less than this share."""
STARTS_MATTER, MOST_STARTS, LONGEST_START = 8000, 32, 32
"""Each run starts from outputs that are noisy too. They are fitted within these rows, runs and lags."""


@inline
def _feed_back(
    table: Table, term: int, value: Value, coef: Value, signals: Values, now: int, pulls: Values
) -> None:
    """Add the term's derivative by each past output to `pulls`, which is indexed by lag."""
    first, last, gaussians = table.starts[term], table.starts[term + 1], table.gaussians
    for factor in range(first, last):
        if table.signals[factor] == GAUSSIAN:
            for axis in range(len(gaussians.lags)):
                if gaussians.signals[axis] == 0:
                    away = offset_from(gaussians, table.lags[factor], axis, signals, now)
                    pulls[gaussians.lags[axis]] -= coef * value * away * gaussians.scales[axis]
        elif table.signals[factor] == 0:
            rest = coef
            if table.shapes.functions[factor] >= 0:
                level = signals[now - table.lags[factor], 0].real + table.origins[0]
                rest *= slope_of(table.shapes.functions[factor], level, table.shapes.knees[factor])
            for other in range(first, last):
                if other != factor:
                    rest *= signals[now - table.lags[other], table.signals[other]]
            pulls[table.lags[factor]] += rest


@kernel
def observe(
    table: Table,
    coef: Values,
    measured: Values,
    signals: Values,
    runs: Ints,
    gain: float,
    bound: float,
    by_terms: int,
    pulls: Values,
    errors: Values,
    slopes: Values,
) -> bool:
    """Fill in the errors of the `runs`, one after another, with NaN where `y` is missing. False if it diverges.

    A row of `slopes` gets the prediction's derivatives by the first `by_terms` coefficients, all or none, and then by
    the outputs before its run, newest first.
    """
    place, width, bounded = 0, slopes.shape[1], True
    for start, stop in runs:
        for now in range(start, stop):
            slope, free = slopes[place], 0.0
            fill(slope, 0.0)
            fill(pulls, 0.0)
            for term in range(len(coef)):
                value = term_value(table, term, signals, now)
                free += coef[term] * value
                if by_terms:
                    slope[term] = value
                if width and gain < 1.0:
                    _feed_back(table, term, value, coef[term], signals, now, pulls)
            guess = limited(table.limits, free)
            if not abs(guess) <= bound:
                bounded = False
                break
            for lag in range(1, len(pulls)):
                if pulls[lag] != 0.0 and lag <= now - start:
                    kept = 1.0 if math.isnan(errors[place - lag].real) else 1.0 - gain
                    add_scaled(slope, kept * pulls[lag], slopes[place - lag], width)
                elif pulls[lag] != 0.0 and width > by_terms:
                    slope[by_terms + lag - (now - start) - 1] += pulls[lag]
            if guess != free:
                fill(slope, 0.0)
            error = errors[place] = measured[now] - guess
            signals[now, 0] = guess if math.isnan(error.real) else guess + gain * error
            place += 1
        assign(signals[start:stop, 0], 1.0, measured[start:], stop - start)
        if not bounded:
            break
    return bounded


class Errors(NamedTuple):
    values: Values
    """One for each row that has an output."""
    slopes: Values
    """Of those rows' predictions, by each coefficient."""
    energy: float
    """Their sum of squares, and that of the corrections to the outputs that the runs start from."""


class Predictor:
    """Runs over some rows of a design. Each unbroken stretch starts from the measured outputs before it.

    `drive` scales the inputs' swings about their means. Noise terms count only at a gain of 1.
    """

    def __init__(
        self, design: Design, rows: Ints, gain: float = 0.0, drive: float = 1.0, fit_starts: bool = False
    ) -> None:
        self.design, self.gain = design, gain
        self._measured, self._signals = design.signals[:, 0].copy(), design.signals.copy()
        self._signals[:, -1] *= gain == 1
        for column in self._signals.T[1:-1] if drive != 1 else ():
            column += (drive - 1) * (column - np.ma.masked_invalid(column).mean())
        self._runs = design.runs(rows, bridged=gain < 1)
        self._ends = np.append(0, np.diff(self._runs).cumsum())
        self._known = np.isfinite(np.concatenate([self._measured[start:stop] for start, stop in self._runs]))
        self.count, self._memory = int(self._known.sum()), max(design.spec.lags[0], default=0)
        cheap = (
            self.count <= STARTS_MATTER and len(self._runs) <= MOST_STARTS and self._memory <= LONGEST_START
        )
        self._fits_starts = fit_starts and cheap and gain < 1
        self._bound = RUNAWAY * float(np.nanmax(np.abs(self._measured))) + 1e-300

    def error(self, members: Ints, coef: Values) -> float:
        """The root mean square error, or infinity if the run diverges."""
        errors = self.errors(members, coef, sloped=False)
        return math.sqrt(errors.energy / self.count) if errors else math.inf

    def errors(self, members: Ints, coef: Values, sloped: bool = True) -> Errors | None:
        return self._run(self.design.table(members), coef, sloped)

    def refine(self, members: Ints, coef: Values, steps: int = MOST_STEPS) -> Values:
        """Levenberg-Marquardt steps on the errors. Noise terms that play no part stay as they are."""
        table, damping = self.design.table(members), 1e-5
        for _ in range(steps):
            if not (errors := self._run(table, coef, True)) or not errors.energy > 0:
                break
            curvature, pull = errors.slopes.conj().T @ errors.slopes, errors.values @ errors.slopes.conj()
            while damping < 1e6:
                trial = coef + inverse_of(curvature + damping * np.diag(curvature.diagonal())) @ pull
                if (lowered := self._run(table, trial, False)) and lowered.energy < errors.energy:
                    break
                damping = max(10 * damping, 1e-9)
            else:
                break
            coef, damping = trial, damping / 100
            if lowered.energy > (1 - SMALL_GAIN) * errors.energy and damping < 1e-8:
                break
        return coef

    def grow(self, members: Ints, coef: Values, allowed: Ints, tried: int) -> Iterator[tuple[Ints, Values]]:
        """Ever larger refined models, each with the term among `allowed` that lowers the error most."""
        allowed = np.union1d(allowed, members)
        while errors := self.errors(allowed, self.design.dense(members, coef)[allowed]):
            slopes, inside = errors.slopes, errors.slopes[:, np.searchsorted(allowed, members)]
            shared, energies = inside.T @ slopes, np.einsum("ij,ij->j", slopes, slopes)
            shares = inverse_of(inside.T @ inside) @ shared
            fresh = energies - (shares * shared).sum(axis=0)
            pulls = errors.values @ slopes - errors.values @ inside @ shares
            gains = np.divide(pulls**2, fresh, np.zeros(len(fresh)), where=fresh > 1e-9 * energies)
            trials = []
            # The gains are those of one linearised step, so the best few are tried in full.
            for term in allowed[np.argsort(-gains)[:tried]]:
                larger = np.union1d(members, [term])
                refined = self.refine(larger, self.design.dense(members, coef)[larger], MOST_STEPS // 4)
                trials.append((self.error(larger, refined), larger, refined))
            lowered, members, coef = min(trials, key=lambda trial: trial[0])
            if not lowered**2 * self.count < (1 - 10 * SMALL_GAIN) * errors.energy:
                return
            yield members, coef

    def prune(self, members: Ints, coef: Values) -> Iterator[tuple[Ints, Values]]:
        """Ever smaller refined models, each without the term that the one before would miss least."""
        while len(members) > 2 and (errors := self.errors(members, coef)):
            inverse = inverse_of(errors.slopes.T @ errors.slopes)
            weakest = 1 + int((coef**2 / inverse.diagonal())[1:].argmin())
            coef = np.delete(coef - inverse[weakest] * coef[weakest] / inverse[weakest, weakest], weakest)
            members = np.delete(members, weakest)
            coef = self.refine(members, coef, MOST_STEPS // 4)
            yield members, coef

    def _run(self, table: Table, coef: Values, sloped: bool) -> Errors | None:
        by_terms, starts = len(coef) * sloped, self._memory * self._fits_starts
        rows, dtype = self._ends[-1], self._signals.dtype
        values, slopes = np.empty(rows, dtype), np.empty((rows, by_terms + starts), dtype)
        work = by_terms, np.zeros(self._memory + 1, dtype), values, slopes
        if not observe(table, coef, self._measured, self._signals, self._runs, self.gain, self._bound, *work):
            return None
        if self.count < len(values):
            values[~self._known], slopes[~self._known] = 0.0, 0.0
        with np.errstate(all="ignore"):
            if not np.abs(slopes[self._ends[1:] - 1]).sum() + np.abs(slopes[::64]).sum() < 1e140:
                return None
        energy, by_starts, slopes = energy_of(values), slopes[:, by_terms:], slopes[:, :by_terms]
        for part in itertools.starmap(slice, itertools.pairwise(self._ends)) if starts else ():
            # A correction to a first output costs as much as an error of that size.
            own = by_starts[part]
            solver = inverse_of(own.conj().T @ own + np.eye(starts)) @ own.conj().T
            moved = own @ (solver @ values[part])
            energy -= float(np.vdot(values[part], moved).real)
            values[part] -= moved
            slopes[part] -= own @ (solver @ slopes[part])
        if self.count < len(values):
            values, slopes = values[self._known], slopes[self._known]
        return Errors(values, slopes, max(energy, energy_of(values)))
