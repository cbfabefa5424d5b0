"""The functions of one signal that describe friction, flow through an opening, and saturation."""

import math

from ..numerics.jit import inline
from ..specs import SHAPES

ABS, SIGN, SQRT, MIN, MAX = map(SHAPES.index, ("abs", "sign", "sqrt", "min", "max"))
STEEPEST = 1e-6
"""The root's slope is infinite at zero, so it is never taken nearer than this."""


@inline
def shaped(function: int, value: float, knee: float) -> float:
    """The root of a negative value is minus that of its size, as for a flow that reverses. NaN stays NaN."""
    if function == ABS:
        return abs(value)
    if function == SQRT:
        return math.copysign(math.sqrt(abs(value)), value)
    if function == SIGN:
        return 1.0 if value > 0.0 else -1.0 if value < 0.0 else value
    return knee if (value > knee if function == MIN else value < knee) else value


@inline
def slope_of(function: int, value: float, knee: float) -> float:
    if function == ABS:
        return math.copysign(1.0, value)
    if function == SQRT:
        return 0.5 / math.sqrt(max(abs(value), STEEPEST))
    return 1.0 if (function == MIN and value < knee) or (function == MAX and value > knee) else 0.0
