"""The few vector passes that every kernel is built from."""

from ..arrays import Floats
from .jit import inline

TINY = 1e-200
"""Decaying sums are stopped here, before they reach the slow denormal numbers."""


@inline
def dot(a: Floats, b: Floats, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += a[i] * b[i]
    return total


@inline
def add_scaled(target: Floats, scale: float, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] += scale * source[i]


@inline
def assign(target: Floats, scale: float, source: Floats, count: int) -> None:
    for i in range(count):
        target[i] = scale * source[i]


@inline
def fill(target: Floats, value: float) -> None:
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
