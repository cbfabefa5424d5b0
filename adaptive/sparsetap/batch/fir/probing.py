"""Measuring what the data say of many taps, by solving for simulated responses and noise.

The taps of correlated inputs stand in for each other, at any distance, and no average over frequency shows how far.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.ndimage import minimum_filter1d, uniform_filter1d
from scipy.signal import lfilter

from ...arrays import Floats, Values, squared
from .solver import Shift, Solver

NEIGHBOURS, FEWEST = 49, 16
"""Taps of one input and one prior variance whose draws are averaged, and the fewest that say anything."""
SHARED = 0.5
"""Inputs that keep more than this share of their information beside the others are taken to keep it all."""
DRAWS = 4


class Draw(NamedTuple):
    """With a value for every tap."""

    taps: Values
    """Drawn from the prior."""
    errors: Values
    chance: Values
    """What the noise added to the right side of the normal equations."""


def draws_of(solver: Solver, count: int, noise: float, colour: Values, shift: Shift = None) -> list[Draw]:
    """Under noise that `colour` whitens to the variance `noise`. They are the same each time."""
    regression, members, random = solver.regression, solver.members, np.random.default_rng(0)

    def normal(size: int) -> Values:
        parts = random.normal(size=regression.parts * size) / math.sqrt(regression.parts)
        return parts.view(regression.y.dtype)

    def draw() -> Draw:
        values = lfilter([math.sqrt(noise)], colour, normal(len(regression.y))) * np.sqrt(regression.weights)
        chance = regression.correlate(values - regression.weights * values.sum() / regression.total)
        taps = np.sqrt(solver.variances) * normal(regression.taps)
        return Draw(taps, solver.solve(shift, cross=chance[members] - solver.ridge * taps[members]), chance)

    return [draw() for _ in range(count)]


def pooled(solver: Solver, draws: list[Values], fewest: int = 1) -> Floats:
    """Each tap's mean square, with its like neighbours. It is NaN where those are under `fewest`."""
    changes = np.diff(solver.regression.by_input(solver.variances), prepend=-1.0) != 0
    stretches = np.split(squared(np.array(draws)).mean(axis=0), np.flatnonzero(changes)[1:])
    return np.concatenate(
        [uniform_filter1d(part, NEIGHBOURS) if len(part) >= fewest else np.nan * part for part in stretches]
    )


def own_shares(solver: Solver, spare: float) -> Floats:
    """The share of each tap's information that the other inputs' taps leave it. `spare` is the regression's."""
    regression, excitation, variances = solver.regression, solver.regression.excitation, solver.variances
    if regression.inputs == 1 or len(solver.members) < FEWEST:
        return np.ones(regression.taps)
    if np.mean(excitation.unshared / excitation.spectra, axis=1).min() > SHARED:
        return np.ones(regression.taps)
    draws, inside = draws_of(solver, DRAWS, solver.noise, np.ones(1)), variances > 0
    slopes = [(draw.chance - regression.times(draw.errors)) / solver.noise for draw in draws]
    for slope, draw in zip(slopes, draws, strict=True):
        slope[inside] = (draw.taps + draw.errors)[inside] / variances[inside]
    # The information is the variance of the evidence's slope, over the share of the prior variance that remains.
    measured = pooled(solver, slopes, FEWEST)
    measured[inside] *= variances[inside] / pooled(solver, [draw.errors for draw in draws])[inside]
    bands = np.repeat(excitation.bands, regression.width, axis=0)
    bands *= (spare * regression.energies / solver.noise)[:, None]
    remaining = 1 / (1 + variances[:, None] * bands)
    shares = measured * remaining.mean(axis=1) / np.mean(bands * remaining, axis=1)
    shares = regression.by_input(np.where((shares > 0) & (shares < SHARED), shares, 1.0))
    # Short stretches, as at the ends of a response, go by their neighbours.
    nearby = minimum_filter1d(shares, NEIGHBOURS, mode="nearest")
    return np.where(np.isnan(measured), nearby.ravel(), shares.ravel())
