"""Total least squares: minimise |y − Xh|² / (1 + Σ |hⱼ|² / γⱼ) over the inputs j, with each γ given or learnt.

The least value of that quotient is the output noise's energy, and over γⱼ that of input j. Taking those from the
Gram matrix's diagonal and solving again is Newton's method.
"""

from collections.abc import Sequence
from typing import Literal, NamedTuple

import numpy as np

from ...arrays import Floats, Values, squared
from ...channels.noise_ratio import InputNoise, each_alone, input_noise, ratio_to_use
from .regression import Regression
from .samples import Samples
from .solver import Shift, Solver

LARGEST_SHIFT = 0.6
"""The input noise is credited with at most this share of the power in the inputs' weakest direction."""
MOST_STEPS, MOST_LOOKS = 30, 6
"""Newton steps for given ratios, and looks at the residual to learn them."""
EXACT, ROUGH = 1e-11, 1e-3
"""The shift's last change, as a share of the input's power: after direct solutions, and after iterated ones."""

Ratios = Sequence[float | None]
"""Each input's γ, or None if it is exact."""
GivenRatios = Ratios | Literal["auto"]


class Solution(NamedTuple):
    solver: Solver
    taps: Values
    ratios: Ratios
    shift: Shift

    @property
    def shifts(self) -> Floats:
        """`shift`, with zeros for least squares."""
        return np.zeros(len(self.ratios)) if self.shift is None else self.shift


def total_least_squares(
    samples: Samples, solver: Solver, plain: Regression, ratios: GivenRatios, start: Values | None = None
) -> Solution:
    """`plain` is the solver's regression before any prewhitening."""
    solution = least_squares = Solution(solver, solver.solve(start=start), [None] * plain.inputs, None)
    if not len(solver.members):
        return solution
    if ratios != "auto":
        return _newton(solution, plain, ratios) if any(ratios) else solution
    if plain.misfit(solution.taps) <= plain.rows * plain.least_noise:
        return solution
    for _ in range(MOST_LOOKS):
        noises = noise_in(samples, plain, solution.taps)
        if not any(learnt := list(map(ratio_to_use, noises, plain.by_input(solution.taps)))):
            return least_squares
        solution, before = _newton(solution, plain, learnt), solution.shifts
        if np.all(np.abs(solution.shifts - before) < [noise.error / 4 for noise in noises]):
            break
    return solution


def noise_in(samples: Samples, plain: Regression, taps: Values) -> list[InputNoise]:
    """What the residual of `taps` says of each input's noise. A guessed past has none, so its rows are left out."""
    seen = plain.weights * (samples.age >= samples.tap_lags[taps != 0].max(initial=0))
    residual, each = plain.residual(taps), list(plain.by_input(taps))
    return each_alone([input_noise(residual, seen, np.flatnonzero(own), own[own != 0]) for own in each], each)


def _newton(solution: Solution, plain: Regression, ratios: Ratios) -> Solution:
    solver, taps, shift = solution.solver, solution.taps, solution.shifts
    least = min(ratio for ratio in ratios if ratio)
    shares = np.array([least / ratio if ratio else 0.0 for ratio in ratios])
    largest = LARGEST_SHIFT * solver.headroom(shares)
    enough = (EXACT if solver.is_direct else ROUGH) * plain.by_input(plain.energies).max(axis=1) / plain.total
    for _ in range(MOST_STEPS):
        quotient = (
            plain.misfit(taps) / plain.total / (least + shares @ plain.by_input(squared(taps)).sum(axis=1))
        )
        shift, before = min(quotient, largest) * shares, shift
        taps = solver.solve(shift, taps)
        if np.all(np.abs(shift - before) <= enough):
            break
    return Solution(solver, taps, ratios, shift if shift[solver.owners].any() else None)
