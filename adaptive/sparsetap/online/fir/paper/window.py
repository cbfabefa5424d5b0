"""The centred sums of the exponential window, as the coordinate steps see them.

Three things separate these from the raw sums. The means are taken out, which fits the constant. The opening
samples, whose outputs depend on inputs from before the recording began, are subtracted once there are others.
And a prior, a model that was already known, is added and fades like old data.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Floats
from ....numerics.jit import Record, inline, kernel, records
from ....numerics.vectors import TINY
from . import correlation_sums as lagged
from .correlation_sums import Lagged, block_size, new_lagged

NEGLIGIBLE = 1e-18
ROUNDING = 1e-12
"""The share of a raw sum that rounding may have spoilt."""


class Window(NamedTuple):
    now: Record
    sums: Lagged
    opening: Lagged
    prior_energy: Floats
    """What the prior adds to Φii."""
    prior_coef: Floats
    fixed: Floats
    """λᵏ for every age within a block."""


def new_window(taps: int, forgetting: float) -> Window:
    now = records(
        absorbed=0, filled_at=0, excluded=0, opening_age=0.0, opening=0.0, prior=0.0, prior_weight=0.0,
        prior_noise=0.0, prior_output=0.0, input_origin=0.0, output_origin=0.0,
    )  # fmt: skip
    powers = forgetting ** np.arange(block_size(taps) + 1.0)
    powers[powers < TINY] = 0.0
    return Window(now, new_lagged(taps), new_lagged(taps), np.zeros(taps), np.zeros(taps), powers)


@inline
def absorb(window: Window, u: float, y: float) -> None:
    now, forgetting = window.now[0], window.fixed[1]
    lagged.absorb(window.sums, u, y, forgetting)
    now.absorbed += 1
    now.opening *= forgetting
    now.prior *= forgetting


@kernel
def close_block(window: Window, has_prior: bool) -> bool:
    """End a block. Returns whether the opening samples have just been taken out."""
    now, taps = window.now[0], len(window.prior_coef)
    lagged.close_block(window.sums, window.fixed)
    if now.prior < NEGLIGIBLE:
        now.prior = 0.0
    if now.excluded:
        if 0.0 < now.opening < NEGLIGIBLE:
            now.opening = 0.0
            lagged.copy(window.opening, window.opening, 0.0)
        return False
    if not now.filled_at and now.absorbed >= taps:
        now.filled_at = now.absorbed
        lagged.copy(window.opening, window.sums, 1.0)
    # Without a prior, the opening samples are better than nothing until as many others have come.
    if now.filled_at and now.absorbed >= now.filled_at + (0 if has_prior else max(taps, 64)):
        now.excluded, now.opening = 1, window.fixed[1] ** float(now.absorbed - now.filled_at)
        return True
    return False


@kernel
def clear(window: Window) -> None:
    now = window.now[0]
    lagged.copy(window.sums, window.sums, 0.0)
    now.absorbed = now.filled_at = now.excluded = 0
    now.opening = now.prior = 0.0


@inline
def weight(window: Window) -> float:
    """The total weight of the samples in the window."""
    return float(window.sums.now[0].weight - window.now[0].opening * window.opening.now[0].weight)


@inline
def spread(window: Window) -> float:
    """Σw²/Σw: how much less an estimate varies than it would from as much unweighted data."""
    now = window.now[0]
    prior = now.prior * now.prior_weight
    squares = window.sums.now[0].weight2 - now.opening**2 * window.opening.now[0].weight2
    return float((squares + now.prior * prior) / (weight(window) + prior))


@inline
def tap_sum(window: Window, i: int) -> float:
    return float(lagged.total(window.sums, i) - window.now[0].opening * lagged.total(window.opening, i))


@inline
def output_sum(window: Window) -> float:
    return float(window.sums.now[0].output_sum - window.now[0].opening * window.opening.now[0].output_sum)


@inline
def product(window: Window, i: int, j: int) -> float:
    """Centred Φij."""
    now = window.now[0]
    value = lagged.product(window.sums, window.fixed, i, j)
    if now.opening > 0.0:
        value -= now.opening * lagged.product(window.opening, window.fixed, i, j)
    if i == j:
        value += now.prior * window.prior_energy[i]
    return value - tap_sum(window, i) * tap_sum(window, j) / weight(window)


@inline
def output_product(window: Window, i: int) -> float:
    """Centred ψi."""
    now = window.now[0]
    value = lagged.output_product(window.sums, window.fixed, i) - now.opening * window.opening.cross[i]
    value += now.prior * window.prior_energy[i] * window.prior_coef[i]
    return float(value - tap_sum(window, i) * output_sum(window) / weight(window))


@inline
def output_energy(window: Window) -> float:
    """Centred |b|²."""
    now = window.now[0]
    value = window.sums.now[0].output_energy - now.opening * window.opening.now[0].output_energy
    return float(value + now.prior * now.prior_output - output_sum(window) ** 2 / weight(window))


@inline
def is_spoilt(window: Window) -> bool:
    """Whether the signals have moved so far from their origins that rounding swamps their variation."""
    sums = window.sums
    return bool(
        1e3 * ROUNDING * sums.now[0].output_energy > output_energy(window)
        or 1e3 * ROUNDING * sums.rows[sums.now[0].row, 0] > product(window, 0, 0)
    )
