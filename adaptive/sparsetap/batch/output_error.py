"""A model's free-run error on a design, and refining its coefficients to lower that error."""

import math
from collections.abc import Iterator

import numpy as np

from ..arrays import Floats, Ints
from ..dictionary.basis import inverse_of
from ..dictionary.simulation import offset_from, term_value
from ..dictionary.terms import GAUSSIAN, Table
from ..numerics.jit import inline, kernel
from ..numerics.vectors import add_scaled, assign, fill
from .design import Design

RUNAWAY = 100.0
"""A free run that leaves the output's range by this factor has diverged."""
MOST_STEPS = 40
TRIED = 3
SMALL_GAIN = 1e-3
"""Refinement ends when a step lowers the squared error by less than this share."""


@inline
def _feed_back(
    table: Table, term: int, value: float, coef: float, signals: Floats, now: int, pulls: Floats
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
            for other in range(first, last):
                if other != factor:
                    rest *= signals[now - table.lags[other], table.signals[other]]
            pulls[table.lags[factor]] += rest


@kernel
def run_free(
    table: Table,
    coef: Floats,
    measured: Floats,
    signals: Floats,
    runs: Ints,
    bound: float,
    slopes: Floats,
    pulls: Floats,
    normal: Floats,
) -> float:
    """The squared free-run error over `runs`, or infinity. Fills the normal equations too, if `normal` has rows.

    `slopes` is a ring of the simulated output's derivatives by the coefficients, with a last column for the error.
    """
    total, count = 0.0, len(coef)
    for start, stop in runs:
        for ring_row in slopes:
            fill(ring_row, 0.0)
        for now in range(start, stop):
            slope, guess = slopes[now % len(slopes)], 0.0
            for term in range(count):
                slope[term] = term_value(table, term, signals, now)
                guess += coef[term] * slope[term]
            if not abs(guess) <= bound:
                total = math.inf
                break
            signals[now, 0], error = guess, measured[now] - guess
            total += error * error
            if len(normal):
                fill(pulls, 0.0)
                for term in range(count):
                    _feed_back(table, term, slope[term], coef[term], signals, now, pulls)
                for lag in range(1, len(pulls)):
                    if pulls[lag] != 0.0:
                        add_scaled(slope, pulls[lag], slopes[(now - lag) % len(slopes)], count)
                slope[count] = error
                for i in range(count + 1):
                    add_scaled(normal[i], slope[i], slope, i + 1)
        assign(signals[start:stop, 0], 1.0, measured[start:], stop - start)
    return total


class FreeRun:
    """Simulations over some rows of a design. Each unbroken stretch starts from the measured outputs before it.

    `drive` scales the inputs' swings about their means.
    """

    def __init__(self, design: Design, rows: Ints, drive: float = 1.0) -> None:
        self._design, self._count = design, len(rows)
        self._measured, self._signals = design.signals[:, 0].copy(), design.signals.copy()
        self._signals[:, -1] = 0.0
        for column in self._signals.T[1:-1]:
            column += (drive - 1) * (column - np.ma.masked_invalid(column).mean()) if drive != 1 else 0.0
        breaks = np.flatnonzero(np.diff(rows) > 1) + 1
        self._runs = np.column_stack([rows[np.r_[0, breaks]], rows[np.r_[breaks - 1, -1]] + 1])
        self._bound = RUNAWAY * float(np.nanmax(np.abs(self._measured))) + 1e-300

    def error(self, members: Ints, coef: Floats) -> float:
        """The root mean square error, or infinity if the simulation diverges."""
        return math.sqrt(self._run(self._design.table(members), coef, np.empty((0, 0))) / self._count)

    def refine(self, members: Ints, coef: Floats) -> Floats:
        """Levenberg-Marquardt steps on the free-run error. Noise terms play no part, and stay as they are."""
        table, damping = self._design.table(members), 1e-4
        for _ in range(MOST_STEPS):
            normal = np.zeros((len(coef) + 1,) * 2)
            error = self._run(table, coef, normal)
            if not 0 < error < math.inf or not np.isfinite(normal).all():
                break
            curvature = normal[:-1, :-1] + np.tril(normal[:-1, :-1], -1).T
            while damping < 1e6:
                trial = (
                    coef + inverse_of(curvature + damping * np.diag(curvature.diagonal())) @ normal[-1, :-1]
                )
                if (lowered := self._run(table, trial, np.empty((0, 0)))) < error:
                    break
                damping *= 10
            else:
                break
            coef, damping = trial, damping / 30
            if lowered > (1 - SMALL_GAIN) * error and damping < 1e-6:
                break
        return coef

    def grow(self, members: Ints, coef: Floats, allowed: Ints) -> Iterator[tuple[Ints, Floats]]:
        """Ever larger refined models, each with the term among `allowed` that lowers the free-run error most."""
        table = self._design.table(allowed)
        while True:
            normal, places = np.zeros((len(allowed) + 1,) * 2), np.searchsorted(allowed, members)
            error = self._run(table, self._design.dense(members, coef)[allowed], normal)
            if not 0 < error < math.inf or not np.isfinite(normal).all():
                return
            normal += np.tril(normal, -1).T
            shares = inverse_of(normal[np.ix_(places, places)]) @ normal[places]
            fresh = normal.diagonal() - (shares * normal[places]).sum(axis=0)
            slopes = normal[-1] - normal[-1, places] @ shares
            gains = np.divide(slopes**2, fresh, np.zeros(len(fresh)), where=fresh > 1e-9 * normal.diagonal())[
                :-1
            ]
            trials = []
            # The gains are those of one linearised step, so the best few are tried in full.
            for term in allowed[np.argsort(-gains)[:TRIED]]:
                larger = np.union1d(members, [term])
                refined = self.refine(larger, self._design.dense(members, coef)[larger])
                trials.append((self.error(larger, refined), larger, refined))
            lowered, members, coef = min(trials, key=lambda trial: trial[0])
            if lowered**2 * self._count > (1 - 10 * SMALL_GAIN) * error:
                return
            yield members, coef

    def _run(self, table: Table, coef: Floats, normal: Floats) -> float:
        lags = max(self._design.spec.lags[0], default=0) + 1
        slopes, pulls = np.zeros((lags, len(coef) + 1)), np.zeros(lags)
        return run_free(
            table, coef, self._measured, self._signals, self._runs, self._bound, slopes, pulls, normal
        )
