"""The lasso on a Gram matrix, solved exactly on its active set.

It minimises ½ bᵀGb − bᵀc + Σ penalty[j] |b[j]|. Each step solves for all active terms at once with their signs
fixed, and stops where a sign would change, so collinear terms do not slow it as they do coordinate descent.
"""

import math

from ..arrays import Floats
from . import cholesky
from .jit import kernel
from .stepwise import ROUNDING, Selection, drop, extend, measure, slopes
from .vectors import fill

SLACK = 1e-9
"""The relative violation of the optimality conditions that is put down to rounding."""


@kernel
def _descend(chosen: Selection, gram: Floats, penalty: Floats, entering: float) -> bool:
    """One step. The last member takes the sign of `entering` if it is zero. Returns whether none was dropped."""
    count, scratch, coef = chosen.now[0].count, chosen.scratch, chosen.coef
    measure(chosen, gram)
    for i in range(count):
        scratch.column[i] -= math.copysign(penalty[chosen.members[i]], coef[i] if coef[i] else entering)
    direction = scratch.variance
    fill(direction[:count], 0.0)
    cholesky.project(scratch.root, count, scratch.column, scratch.parts)
    cholesky.combine(scratch.root, count, scratch.parts, 1.0, direction)
    length, blocking = 1.0, -1
    for i in range(count):
        turns = (coef[i] if coef[i] else entering) * direction[i] < 0.0
        if turns and penalty[chosen.members[i]] > 0.0 and -coef[i] / direction[i] <= length:
            length, blocking = -coef[i] / direction[i], i
    for i in range(count):
        coef[i] += length * direction[i]
    if blocking >= 0:
        coef[blocking] = 0.0
        drop(chosen, blocking)
    return blocking < 0


@kernel
def refactor(chosen: Selection, gram: Floats) -> None:
    """Needed before `solve` whenever the Gram matrix has changed."""
    for place in range(chosen.now[0].count):
        extend(chosen, gram, place)


@kernel
def solve(chosen: Selection, gram: Floats, penalty: Floats) -> bool:
    """Move `chosen` to the minimum, from wherever it is. Returns whether the optimality conditions were met."""
    now, size, slope = chosen.now[0], len(gram) - 1, chosen.scratch.slope
    entering, last = 1.0, -1
    for _ in range(20 * size + 100):
        if not _descend(chosen, gram, penalty, entering):
            continue
        slopes(chosen, gram)
        for i in range(now.count):
            slope[chosen.members[i]] = 0.0
        best, most = -1, ROUNDING**2 * gram[size, size]
        for term in range(size):
            excess = abs(slope[term]) - (1.0 + SLACK) * penalty[term]
            if excess > 0.0 and excess * excess > most * gram[term, term] > 0.0:
                best, most = term, excess * excess / gram[term, term]
        # A term that was just let in and thrown out again is collinear to within rounding.
        if best < 0 or best == last or now.count == len(chosen.members):
            measure(chosen, gram)
            return bool(best < 0 or most < ROUNDING * gram[size, size])
        chosen.members[now.count], chosen.coef[now.count], entering, last = best, 0.0, slope[best], best
        extend(chosen, gram, now.count)
        now.count += 1
    return False
