"""The one rule by which models of different kinds compete: the likelihood of the same rows, less a price for
each parameter.

Every model's residual gets the noise model that suits it best, so none gains by the colour of the noise.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from .transfer.noise import fit_noise, price_of

AS_GOOD = 1.05
"""A model with fewer parameters is as good if its errors are within this factor."""
WORSE = 1.25
"""One that is likelier must not make the free run this many times worse: a model is wanted for more than a step."""

LEAST_LEFT = 0.4
"""The least share of the noise that a residual is taken to hold."""


class Rival(NamedTuple):
    free_run: Floats
    """The residual, with NaN where it is unknown."""
    one_step: Floats | None
    """The same for a model that reads the output."""
    parameters: float
    absorbed: float = 0.0
    """The share of the noise that many parameters have taken up, which a new recording would add instead."""
    doubt: float = 0.0
    """What a free run is expected to miss by beyond the residual, as when a fitted state does a part of the work."""


class Standing(NamedTuple):
    cost: float
    free_run: float
    """The error that is expected of it."""


def standings(rivals: list[Rival]) -> list[Standing]:
    """On the rows that all of them have."""
    rows = np.isfinite(sum(rival.free_run if rival.one_step is None else rival.one_step for rival in rivals))
    count, found = max(int(rows.sum()), 1), []
    for rival in rivals:
        residuals = [each[rows] for each in rival[:2] if each is not None]
        fits = [fit_noise(each - each.mean()) for each in residuals if len(each) and np.isfinite(each).all()]
        costs = (deviance + price_of(count) * (noise.size + rival.parameters) for noise, deviance in fits)
        error = float(np.nan_to_num(rival.free_run[rows].std(), nan=math.inf)) / max(
            1 - rival.absorbed, LEAST_LEFT
        )
        found.append(Standing(min(costs, default=math.inf), math.hypot(error, rival.doubt)))
    return found


def winner(found: list[Standing], can_run_freely: bool) -> int:
    """The place of the best."""
    least = min(standing.free_run for standing in found)
    allowed = [
        place
        for place, standing in enumerate(found)
        if not can_run_freely or standing.free_run <= WORSE * least + 1e-6
    ]
    return min(allowed, key=lambda place: found[place].cost)
