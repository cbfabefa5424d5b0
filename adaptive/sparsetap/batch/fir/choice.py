"""Choosing between a sparse response and a dense one.

The one with the greater evidence wins. Evidence trusts the noise's model, so where the noise is coloured, the
winner must also hold its own on held-out samples against a dense response that assumes nothing about colour.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ... import decisions
from ...arrays import Floats, Ints, squared
from .envelope import LEVEL_PRICE, Envelope, learn, log_volume
from .noise import prewhitened, reweighted
from .regression import Regression
from .samples import Samples
from .solver import Shift, Solver
from .support import sparse_support
from .total import GivenRatios, Solution, total_least_squares
from .uncertainty import Uncertainty

LEAST_T2 = 16.0
"""Least squares adds neighbours to make up for input noise. Total least squares drops those weaker than this."""
REWEIGHTINGS = 3
"""Rows that read a guessed input lose their weight quadratically, so a few rounds reach rounding."""
SPURIOUS = 1.5
"""Taps whose held-out error is this many times the output's variance have learnt nothing true."""
FAR_FEWER, CROWDED = 8, 64
"""The evidence is checked if a dense response has this many times the parameters, and fewer rows than this for each."""
HELD_BLOCKS, HELD_T = 16, 2.0
"""A held-out error is smaller than another if, over this many blocks, the difference has this t statistic."""


class Choice(NamedTuple):
    solution: Solution
    plain: Regression
    is_sparse: bool


def choose(
    samples: Samples, white: Envelope, ratios: GivenRatios, report: Callable[[float, str], None]
) -> Choice:
    """`white` is the envelope for white noise."""
    envelope, errors = white, None
    if not samples.is_transient:
        report(0.5, "learning the noise's colour")
        errors = held_out_errors(samples, white.solver, white.plain)
        # Taps that have only memorised a wandering noise leave none of its colour in their residual.
        spurious = errors.sum() > SPURIOUS * _held_variance(samples, white.plain)
        if spurious or prewhitened(white.plain, white.plain.residual(white.taps)) is not white.plain:
            envelope = learn(samples, None if spurious else white, coloured=True)
        colour = "white" if envelope is white else "coloured"
        decisions.note(
            "white and coloured noise", colour, held_out_error=samples.y_unit * errors.sum() ** 0.5
        )
    report(0.6, "choosing taps")
    best, rivals = _dense(samples, envelope, ratios), [envelope.solver]
    if (support := sparse_support(samples, envelope)) is not None:
        sparse = _sparse(samples, envelope, support, ratios)
        rival = Solver(sparse.plain, _unshrunk(support, samples.taps), envelope.noise)
        if _has_the_evidence(envelope, support, sparse.solution, best.solution) or _has_memorised(
            samples, envelope, rival
        ):
            best = sparse
            rivals.append(rival)
    if errors is not None and envelope is not white and white.variances.any():
        report(0.7, "validating")
        if _are_least(errors, samples, rivals, white.plain):
            best = _dense(samples, white, ratios)
    decisions.note(
        "sparse and dense taps",
        "sparse" if best.is_sparse else "dense",
        sparse_taps=None if support is None else len(support),
        dense_parameters=envelope.freedom,
        taps=len(best.solution.solver.members),
    )
    return best


def _has_memorised(samples: Samples, envelope: Envelope, sparse: Solver) -> bool:
    """Whether far fewer taps predict clearly better. Noise that swells and fades passes for a faint, long response."""
    if samples.is_transient or envelope.freedom < max(
        FAR_FEWER * len(sparse.members), envelope.plain.rows / CROWDED
    ):
        return False
    errors = held_out_errors(samples, sparse, sparse.regression)
    return _are_least(errors, samples, [envelope.solver], sparse.regression)


def _held_variance(samples: Samples, plain: Regression) -> float:
    y, weights = plain.y[samples.held], plain.weights[samples.held]
    return float(np.average(squared(y - np.average(y, weights=weights)), weights=weights))


def _are_least(errors: Floats, samples: Samples, rivals: list[Solver], plain: Regression) -> bool:
    """Whether held-out errors are under the output's variance, and clearly under each rival's by least squares."""
    if errors.sum() >= _held_variance(samples, plain):
        return False
    for rival in reversed(rivals):
        parts = np.array_split(held_out_errors(samples, rival, plain) - errors, HELD_BLOCKS)
        gains = np.array([part.sum() for part in parts])
        if gains.mean() <= HELD_T * gains.std(ddof=1) / math.sqrt(HELD_BLOCKS):
            return False
    return True


def _unshrunk(support: Ints, taps: int) -> Floats:
    return np.where(np.isin(np.arange(taps), support), math.inf, 0.0)


def held_out_errors(samples: Samples, solver: Solver, plain: Regression, shift: Shift = None) -> Floats:
    """Squared errors at the end of each recording, of the same taps solved on the rest. Their sum is a mean."""
    whole, held, taps = solver.regression, samples.held, plain.zeros()
    if (weights := whole.weights * ~held).any():
        first = Solver(Regression(whole.x, whole.y, weights, whole.whitener), solver.variances, solver.noise)
        if shift is not None:
            shift = shift * min(first.headroom(shift) / solver.headroom(shift), 1.0)
        taps = first.solve(shift)
    errors = plain.y - plain.predict(taps)
    errors -= np.average(errors[~held], weights=plain.weights[~held])
    return np.asarray((plain.weights * squared(errors))[held] / plain.weights[held].sum())


def _dense(samples: Samples, envelope: Envelope, ratios: GivenRatios) -> Choice:
    return Choice(
        total_least_squares(samples, envelope.solver, envelope.plain, ratios, envelope.taps),
        envelope.plain,
        False,
    )


def _sparse(samples: Samples, envelope: Envelope, support: Ints, ratios: GivenRatios) -> Choice:
    """The exact solution on `support`, with no shrinkage and no prewhitening."""
    plain, variances = envelope.plain, _unshrunk(support, samples.taps)
    for _ in range(REWEIGHTINGS if samples.doubts else 0):
        plain = reweighted(samples, plain, Solver(plain, variances, envelope.noise).solve(), len(support))
    while True:
        solution = total_least_squares(samples, Solver(plain, variances, envelope.noise), plain, ratios)
        if solution.shift is None:
            break
        members = solution.solver.members
        strengths = squared(solution.taps[members]) / Uncertainty(solution).variances()[0]
        if strengths.min() >= plain.as_rare_as(LEAST_T2):
            break
        variances = np.where(np.arange(samples.taps) == members[strengths.argmin()], 0.0, variances)
    return Choice(solution, plain, True)


def _has_the_evidence(envelope: Envelope, support: Ints, sparse: Solution, dense: Solution) -> bool:
    """Whether the sparse response is the likelier: by least squares, or once input noise is made up for."""
    regression, noise = envelope.regression, envelope.noise
    if np.isin(dense.solver.members, support).all():
        return True

    def cost(solver: Solver, shift: Shift) -> float:
        taps = solver.solve(shift, dense.taps)
        made_up = 0.0 if shift is None else float(np.vdot(taps, regression.noise_times(taps, shift)).real)
        misfit = regression.misfit(taps) - made_up + solver.penalty(taps)
        return misfit * regression.parts / (2 * noise) + log_volume(solver)

    def sparse_cost(members: Ints, shift: Shift) -> float:
        variances, count = np.zeros(regression.taps), len(members)
        variances[members] = squared(sparse.taps[members]) + noise / regression.energies[members]
        solver = Solver(regression, variances, noise)
        price = math.log(math.comb(regression.taps, count)) + LEVEL_PRICE * count
        return cost(solver, None if shift is None else shift * min(1.0, 0.9 * solver.headroom(shift))) + price

    trials: list[tuple[Ints, Shift]] = [(support, None)]
    if dense.shift is not None and len(sparse.solver.members):
        trials.append((sparse.solver.members, dense.shift))
    return any(
        sparse_cost(taps, shift) <= cost(dense.solver, shift) + envelope.price for taps, shift in trials
    )
