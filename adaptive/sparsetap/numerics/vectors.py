"""The few vector passes that every kernel is built from. Each is compiled apart for real and for complex values."""

import math
from typing import Any

from numba import types
from numba.extending import overload

from ..arrays import Floats, Value, Values
from .jit import inline

TINY = 1e-200
"""Decaying sums are stopped here, before they reach the slow denormal numbers."""


@inline
def square(value: Value) -> float:
    """The squared magnitude."""
    return float(value.real * value.real + value.imag * value.imag)


def magnitude(value: Value) -> float:
    """`abs`, without the cost of guarding a complex value's squares from overflow."""
    return float(abs(value))


@overload(magnitude)  # type: ignore[untyped-decorator]
def _compiled_magnitude(value: Any) -> Any:
    if isinstance(value, types.Complex):
        return _of_complex
    return _of_real


def _of_complex(value: Any) -> float:
    return math.sqrt(value.real * value.real + value.imag * value.imag)


def _of_real(value: Any) -> Any:
    return abs(value)


@inline
def dot(a: Values, b: Values, count: int) -> Value:
    """Neither is conjugated."""
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@inline
def energy(values: Values, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += square(values[i])
    return total


@inline
def add_scaled(target: Values, scale: Value, source: Values, count: int) -> None:
    for i in range(count):
        target[i] += scale * source[i]


@inline
def assign(target: Values, scale: Value, source: Values, count: int) -> None:
    for i in range(count):
        target[i] = scale * source[i]


@inline
def fill(target: Values, value: Value) -> None:
    for i in range(len(target)):
        target[i] = value


@inline
def step_back(position: int, ring: Floats) -> int:
    """Where the next value of a mirrored ring goes."""
    return position - 1 if position > 0 else len(ring) // 2 - 1


@inline
def put(ring: Floats, position: int, value: float) -> None:
    """Write to both halves of a mirrored ring, so that `ring[position:]` reads newest first with no wrap."""
    ring[position] = value
    ring[position + len(ring) // 2] = value
