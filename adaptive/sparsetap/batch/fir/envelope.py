"""Learning a dense response's envelope: the prior variance of its taps, constant by stretches and zero outside it.

This is empirical Bayes by Fisher scoring. Where the envelope is level, the normal equations are nearly diagonal in
frequency (Szegő), so each tap amounts to a fraction of one observation of its own variance plus a floor. Viterbi's
algorithm finds the likeliest levels for those, at a price for each change of level. The envelope starts at zero
and grows, so a long search for a short response costs little.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter1d

from ...arrays import Flags, Floats, Ints, Values, squared
from ...numerics.jit import kernel
from .noise import noise_level, prewhitened, reweighted
from .probing import own_shares
from .regression import TINY, Regression
from .samples import Samples
from .solver import MOST_DIRECT, Solver

LEVEL_PRICE = 3.0
"""In nats, to state a level. A change also pays for stating its place."""
MOST_LEVELS = 56
"""Each is twice the one before, so they span 168 dB."""
MOST_ROUNDS = 24
SETTLED, STEADY, PATIENCE = 0.02, 0.1, 4
"""Learning ends when the noise has fallen by less than the first share, and the number of parameters has changed
by less than the second. Levels may take turns for ever, so it also ends after that many rounds without a fall."""
FEW_ROWS = 16
"""Rows a tap."""
CLEAR = 8.0
"""The t² that a tap is expected to have if it is not faint."""
UNSURE = 32
"""Taps by which a stretch is widened where inputs move together."""
EXCITED = 0.1
"""A tap with a smaller share of the largest input energy is given no level above those of the other taps."""


class Envelope(NamedTuple):
    variances: Floats
    taps: Values
    """Their posterior mean."""
    noise: float
    freedom: float
    """The effective number of parameters."""
    plain: Regression
    """The samples, with the weights that these taps call for."""
    regression: Regression
    """The one that was solved: `plain`, or that prewhitened."""

    @property
    def solver(self) -> Solver:
        return Solver(self.regression, self.variances, self.noise)

    @property
    def price(self) -> float:
        """In nats, to state the envelope."""
        return _price(self.plain, self.variances)

    @property
    def left(self) -> float:
        """The residual's variance, allowing for what was fitted."""
        return self.plain.misfit(self.taps) / self.plain.total / (1 - self.freedom / self.plain.rows)


def learn(samples: Samples, start: Envelope | None = None, coloured: bool = False) -> Envelope:
    """The envelope and its taps, for white noise or for noise of the residual's colour.

    Start with white: before the taps are known, a response that rings would pass for coloured noise.
    """
    if start is not None and start.plain.x is samples.x:
        plain = start.plain
    else:
        plain = Regression(samples.x, samples.y, samples.seen * 1.0)
    if start is not None:
        return _refine(samples, plain, start.variances, start.taps, start.freedom, coloured)
    grown = _refine(samples, plain, np.zeros(samples.taps), plain.zeros(), 0.0, coloured)
    if samples.taps > MOST_DIRECT or not samples.taps < plain.rows < FEW_ROWS * samples.taps:
        return grown
    # Among so few rows the taps hide each other, and none may stand out. So also shrink from all of them.
    level = samples.allowed * (plain.energy + TINY) / (plain.energies.sum() + TINY)
    taps = Solver(plain, level, plain.least_noise).solve()
    return min(grown, _refine(samples, plain, level, taps, float(samples.allowed.sum()), coloured), key=_cost)


def _cost(envelope: Envelope) -> float:
    """Minus the log evidence. Rows that weigh less are expected to be noisier, which has its price."""
    solver, weights = envelope.solver, envelope.regression.weights
    misfit = envelope.regression.misfit(envelope.taps) + solver.penalty(envelope.taps)
    spread = np.log(envelope.noise / weights[weights > 0]).mean() * envelope.plain.rows
    return (
        float(misfit / envelope.noise + spread) * envelope.plain.parts / 2
        + log_volume(solver)
        + envelope.price
    )


def _refine(
    samples: Samples, plain: Regression, variances: Floats, taps: Values, freedom: float, coloured: bool
) -> Envelope:
    least, idle = math.inf, 0
    for _ in range(MOST_ROUNDS):
        before = freedom
        plain = reweighted(samples, plain, taps, freedom)
        regression = prewhitened(plain, plain.residual(taps)) if coloured else plain
        noise = noise_level(regression, regression.residual(taps), freedom, variances)
        solver = Solver(regression, variances, noise)
        taps = solver.solve(start=taps)
        variances, taps = _step(solver, taps, _next_variances(samples, solver, taps))
        freedom = freedom_of(regression, variances, noise)
        least, idle = min(least, noise), 0 if noise < (1 - SETTLED) * least else idle + 1
        if not freedom or idle >= PATIENCE or (idle and math.isclose(freedom, before, rel_tol=STEADY)):
            break
    return Envelope(variances, taps, noise, freedom, plain, regression)


def _step(solver: Solver, taps: Values, proposed: Floats) -> tuple[Floats, Values]:
    """The next variances and their taps.

    Scoring is rough for a narrow band. So an input's step is refused if it loses more than its whole envelope costs.
    """
    regression, variances, noise = solver.regression, solver.variances, solver.noise
    if regression.inputs > 1 and not variances.any():
        # What one input explains is not white noise to another, and passes for a faint response. So those wait.
        clear = proposed * regression.energies > CLEAR * noise
        proposed = proposed * clear if clear.any() else proposed
    moved, nats = Solver(regression, proposed, noise).solve(start=taps), regression.parts / (2 * noise)
    if (loss := (regression.misfit(moved) - regression.misfit(taps)) * nats) <= 0:
        return proposed, moved
    if regression.inputs == 1:
        return (
            (proposed, moved)
            if loss < log_volume(solver) + _price(regression, variances)
            else (variances, taps)
        )
    owners, refused = np.arange(regression.taps) // regression.width, np.zeros(regression.taps, bool)
    for input in np.unique(solver.owners):
        own = owners == input
        cost = _spectral_volume(regression, variances * own, noise) + _price(regression, variances * own)
        change = (moved - taps) * own
        if loss >= cost and np.vdot(change, regression.times(change)).real * nats >= cost:
            refused |= own
    if not refused.any():
        return proposed, moved
    proposed = np.where(refused, variances, proposed)
    return proposed, Solver(regression, proposed, noise).solve(start=taps)


def freedom_of(regression: Regression, variances: Floats, noise: float) -> float:
    """The effective number of parameters. Each uses up a row, which leaves less evidence for the others."""
    ratios = _signal_to_noise(regression, variances, noise)
    low, high = 0.0, 1.0
    for _ in range(12):
        spare = (low + high) / 2
        freedom = float(np.sum(1 - 1 / (1 + spare * ratios))) / ratios.shape[1]
        low, high = (spare, high) if spare < regression.spare(freedom) else (low, spare)
    return float(min(freedom, regression.rows - 1.0))


def log_volume(solver: Solver) -> float:
    """The logarithm of how far the data have narrowed the prior: Occam's penalty, in nats."""
    if not solver.is_direct:
        return _spectral_volume(solver.regression, solver.variances, solver.noise)
    volume = np.linalg.slogdet(solver.gram + np.diag(solver.ridge))[1]
    return (
        float(volume + np.log(solver.variances[solver.members] / solver.noise).sum())
        * solver.regression.parts
        / 2
    )


def _spectral_volume(regression: Regression, variances: Floats, noise: float) -> float:
    ratios = _signal_to_noise(regression, variances, noise)
    return float(np.log1p(ratios).mean(axis=1).sum()) * regression.parts / 2


def _price(regression: Regression, variances: Floats) -> float:
    changes = np.diff(regression.by_input(variances), prepend=0.0, append=0.0)
    return int(np.count_nonzero(changes)) * _change_price(regression)


def _change_price(regression: Regression) -> float:
    return math.log(regression.taps) + LEVEL_PRICE


def _signal_to_noise(regression: Regression, variances: Floats, noise: float) -> Floats:
    """For each tap in the envelope and each band."""
    members = np.flatnonzero(variances)
    ratios = (variances * regression.energies)[members] / noise
    return np.asarray(ratios[:, None] * regression.excitation.bands[members // regression.width])


def _next_variances(samples: Samples, solver: Solver, taps: Values) -> Floats:
    regression, variances, noise = solver.regression, solver.variances, solver.noise
    spare, proposed = regression.spare(freedom_of(regression, variances, noise)), np.zeros(len(taps))
    # The evidence's slope in each tap, and the first two moments over frequency of that slope's variance.
    slopes = (regression.cross - regression.times(taps)) / noise
    slopes[variances > 0] = taps[variances > 0] / variances[variances > 0]
    shares = own_shares(solver, spare)
    for input, (lags, bands) in enumerate(zip(samples.lags, regression.excitation.bands, strict=True)):
        own = slice(input * samples.width, input * samples.width + len(lags))
        energies = regression.energies[own]
        by_band = 1 / (variances[own, None] + noise / spare / np.outer(energies * shares[own], bands))
        first, second = by_band.mean(axis=1), np.mean(by_band**2, axis=1)
        counts, observed = regression.parts * first**2 / second, squared(slopes[own]) / second
        floors = np.maximum(first / second - variances[own], noise / (energies * shares[own] * bands[-1]))
        if (largest := observed[energies >= EXCITED * energies.max()].max()) > 0:
            top = math.ceil(math.log2(largest))
            bottom = max(math.floor(math.log2(floors.min() / len(lags) ** 0.5)), top - MOST_LEVELS)
            levels = np.append(0.0, 2.0 ** np.arange(bottom, top + 1))
            path, stayed = np.zeros(len(lags), np.int64), np.zeros((len(lags), len(levels)), np.bool_)
            likeliest_levels(
                observed, floors, counts, levels, _change_price(regression), 0 * levels, stayed, path
            )
            proposed[own] = _widened(levels[path], shares[own] < 1)
    return proposed


def _widened(variances: Floats, shared: Flags) -> Floats:
    """Where another input can stand in, the ends of a stretch are unsure. A tap left out would bias that input's."""
    if not shared.any():
        return variances
    nearby, shared = (maximum_filter1d(values, 2 * UNSURE + 1) for values in (variances, shared))
    return np.where(shared & (variances == 0), nearby, variances)


@kernel
def likeliest_levels(
    observed: Floats,
    floors: Floats,
    counts: Floats,
    levels: Floats,
    price: float,
    costs: Floats,
    stayed: np.ndarray,
    path: Ints,
) -> None:
    """Viterbi's algorithm, from level 0 back to level 0. Going forward, `path` holds the best level to change from."""
    for level in range(1, len(levels)):
        costs[level] = math.inf
    best = 0
    for tap in range(len(path)):
        path[tap], changed = best, costs[best] + price
        best = 0
        for level in range(len(levels)):
            stayed[tap, level] = costs[level] <= changed
            variance = levels[level] + floors[tap]
            surprise = 0.5 * counts[tap] * (math.log(variance) + observed[tap] / variance)
            costs[level] = min(costs[level], changed) + surprise
            if costs[level] < costs[best]:
                best = level
    if costs[0] <= costs[best] + price:
        best = 0
    for tap in range(len(path) - 1, -1, -1):
        earlier = best if stayed[tap, best] else path[tap]
        path[tap], best = best, earlier
