"""Exact coordinate steps on the penalised Rayleigh quotient, and the draws that put them in a random order.

With every other tap fixed, the objective in one tap x is

    (rest − 2 c0 x + energy x²) / (x² + norm) + penalty |x|

where, in the symbols of Onose and Dumitrescu, `rest` is |r̃|², `energy` is φii and `norm` is γ̃.
An infinite `norm` stands for an exact input, and gives the least-squares step.
"""

import math

import numpy as np

from ...arrays import Value
from ...numerics.jit import Record, inline
from ...numerics.vectors import magnitude, square

NEWTON_STEPS = 60
"""A bound for bisection. Newton's method nearly always ends within five."""


@inline
def best_tap(c0: Value, energy: float, rest: float, norm: float) -> Value:
    """The minimum without a penalty: equations (11) and (12), divided through by γ̃.

    A complex tap's phase shows only in Re(conj(c0) x), so it is that of `c0`.
    """
    slope = energy - rest / norm
    root = math.sqrt(slope * slope + 4.0 * square(c0) / norm)
    # Each form is the one in which nothing cancels.
    if slope > 0.0:
        return c0 * (2.0 / (slope + root))
    size = magnitude(c0)
    return (
        c0 * (1.0 / size) * ((root - slope) * norm / (2.0 * size)) if size > 0.0 and norm < math.inf else 0.0
    )


@inline
def penalised_tap(c0: float, energy: float, rest: float, norm: float, penalty: float) -> float:
    """The minimum with a penalty: the root of the quartic (17), with γ̃ for γ, between 0 and `best_tap`."""
    size = abs(c0)
    if norm == math.inf:
        return math.copysign(max(size - 0.5 * penalty, 0.0), c0) / energy if energy > 0.0 else 0.0
    high, c1 = abs(best_tap(c0, energy, rest, norm)), norm * energy - rest
    if penalty == 0.0 or high == 0.0:
        return math.copysign(high, c0)
    low = 0.0
    if c1 < 0.0:
        # The quotient steepens away from zero before it flattens, so zero may be only a local minimum.
        low = _steepest(size, c1, norm, high)
    if _quartic(low, size, c1, norm, penalty) >= 0.0:
        return 0.0
    x = high
    for _ in range(NEWTON_STEPS):
        value = _quartic(x, size, c1, norm, penalty)
        low, high = (low, x) if value > 0.0 else (x, high)
        step = value / (4.0 * penalty * x * (x * x + norm) + 4.0 * size * x + 2.0 * c1)
        if abs(step) <= 1e-13 * x:
            break
        x = x - step if low < x - step < high else 0.5 * (low + high)
    at_x = (rest - 2.0 * size * x + energy * x * x) / (x * x + norm) + penalty * x
    return math.copysign(x, c0) if c1 >= 0.0 or at_x < rest / norm else 0.0


@inline
def _quartic(x: float, c0: float, c1: float, norm: float, penalty: float) -> float:
    return penalty * (x * x + norm) ** 2 + 2.0 * (c0 * x * x + c1 * x - norm * c0)


@inline
def _steepest(c0: float, c1: float, norm: float, high: float) -> float:
    """Where the quotient falls fastest between 0 and `high`, by bisection on its second derivative."""
    low = 0.0
    for _ in range(NEWTON_STEPS):
        x = 0.5 * (low + high)
        bend = (2.0 * c0 * x + c1) * (x * x + norm) - 4.0 * x * (c0 * x * x + c1 * x - norm * c0)
        low, high = (x, high) if bend < 0.0 else (low, x)
    return low


def seed_state(seed: int) -> int:
    """A start for `uniform`, so that neighbouring seeds give unrelated draws."""
    return int(np.random.SeedSequence(seed).generate_state(1)[0])


@inline
def uniform(now: Record) -> float:
    """A draw from [0, 1), by the 48-bit generator of drand48. Its whole state is one stored integer."""
    now.random = (now.random * 0x5DEECE66D + 11) & (2**48 - 1)
    return float(now.random * 2.0**-48)
