"""The functions of one signal: those of friction, flow and saturation, and a complex one's conjugate and envelope."""

import math
from typing import Any

from numba import types
from numba.extending import overload

from ..arrays import Value
from ..numerics.jit import inline
from ..numerics.vectors import magnitude
from ..specs import SHAPES
from .terms import CONJUGATED, ENVELOPED

ABS, SIGN, SQRT, MIN, MAX = map(SHAPES.index, ("abs", "sign", "sqrt", "min", "max"))
STEEPEST = 1e-6
"""The root's slope is infinite at zero, so it is never taken nearer than this."""


def formed(function: int, value: Value) -> Value:
    """A factor's conjugate or envelope, if it is one. For real signals it compiles to nothing."""
    return (
        value.conjugate() if function == CONJUGATED else magnitude(value) if function == ENVELOPED else value
    )


@overload(formed, strict=False)  # type: ignore[untyped-decorator]
def _compiled_formed(function: Any, value: Any) -> Any:
    return formed if isinstance(value, types.Complex) else lambda function, value: value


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
