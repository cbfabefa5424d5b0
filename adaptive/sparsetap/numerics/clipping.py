"""Keeping a value near a centre: within an interval if it is real, and within a disc if it is complex."""

from typing import Any

from numba import types
from numba.extending import overload

from ..arrays import Value
from .vectors import magnitude


def clipped(value: Value, centre: Value, radius: float) -> Value:
    return (_in_disc if isinstance(value, complex) else _in_interval)(value, centre, radius)


@overload(clipped, strict=False)  # type: ignore[untyped-decorator]
def _compiled_clipped(value: Any, centre: Any, radius: Any) -> Any:
    return _in_disc if isinstance(value, types.Complex) else _in_interval


def _in_interval(value: Value, centre: Value, radius: float) -> Value:
    return min(max(value, centre - radius), centre + radius)


def _in_disc(value: Value, centre: Value, radius: float) -> Value:
    distance = magnitude(value - centre)
    return centre + (value - centre) * (radius / distance) if distance > radius else value
