"""Total least squares: minimise |y − Xh|² / (|h|² + γ), for a γ that is given or learnt.

The least value of that quotient is the input noise's energy. Taking it from the Gram matrix's diagonal and
solving again is Newton's method.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from ...arrays import Floats
from ...channels.noise_ratio import InputNoise, input_noise, ratio_to_use
from .regression import Regression
from .samples import Samples
from .solver import Solver

LARGEST_SHIFT = 0.6
"""The input noise is credited with at most this share of the power in the input's weakest direction."""
MOST_STEPS, MOST_LOOKS = 30, 6
"""Newton steps for one γ, and looks at the residual to learn γ."""
EXACT, ROUGH = 1e-11, 1e-3
"""The shift's last change, as a share of the input's power: after direct solutions, and after iterated ones."""

Ratio = float | Literal["auto"] | None


class Solution(NamedTuple):
    solver: Solver
    taps: Floats
    ratio: float | None
    shift: float
    """The variance of the input noise that the taps make up for."""


def total_least_squares(
    samples: Samples, solver: Solver, plain: Regression, ratio: Ratio, start: Floats | None = None
) -> Solution:
    """`plain` is the solver's regression before any prewhitening."""
    solution = Solution(solver, solver.solve(start=start), None, 0.0)
    if ratio is None or not len(solver.members):
        return solution
    if ratio != "auto":
        return _newton(solution, plain, ratio)
    least_squares = solution
    if plain.misfit(solution.taps) <= plain.rows * plain.least_noise:
        return solution
    for _ in range(MOST_LOOKS):
        noise = noise_in(samples, plain, solution.taps)
        if (learnt := ratio_to_use(noise, solution.taps)) is None:
            return least_squares
        solution, before = _newton(solution, plain, learnt), solution.shift
        if abs(solution.shift - before) < noise.error / 4:
            break
    return solution


def noise_in(samples: Samples, plain: Regression, taps: Floats) -> InputNoise:
    """What the residual of `taps` says of the input's noise. A guessed past has none, so its rows are left out."""
    members = np.flatnonzero(taps)
    seen = plain.weights * (samples.depth > members.max(initial=0))
    return input_noise(plain.residual(taps), seen, members, taps[members])


def _newton(solution: Solution, plain: Regression, ratio: float) -> Solution:
    solver, taps, _, shift = solution
    enough = (EXACT if solver.is_direct else ROUGH) * plain.energies.max() / plain.total
    for _ in range(MOST_STEPS):
        quotient = plain.misfit(taps) / plain.total / (ratio + float(taps @ taps))
        shift, before = min(quotient, LARGEST_SHIFT * solver.weakest_power), shift
        taps = solver.solve(shift, taps)
        if math.isclose(shift, before, abs_tol=enough):
            break
    return Solution(solver, taps, ratio, shift)
