"""Recursive least squares on the active terms, between the reviews that solve for them afresh."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Ints, Value, Values
from ...numerics.jit import Record, inline, records
from ...numerics.vectors import dot


class Scratch(NamedTuple):
    values: Values
    """Of the members, in the present row."""
    lever: Values
    """The inverse times their conjugates."""


class Tracker(NamedTuple):
    now: Record
    """`weight` is the window's, and `penalty` the lasso's for each unit of it."""
    members: Ints
    coef: Values
    inverse: Values
    """Of the members' Gram matrix, row after row. While it is zero, the coefficients stand still."""
    ceilings: Floats
    """Forgetting takes the inverse's diagonal no higher, so a term that the input does not renew is held."""
    scratch: Scratch


def new_tracker(room: int, dtype: type) -> Tracker:
    now = records(count=1, weight=0.0, penalty=0.0, turn=0)
    members, scratch = np.zeros(room, np.int64), Scratch(np.zeros(room, dtype), np.zeros(room, dtype))
    return Tracker(now, members, np.zeros(room, dtype), np.zeros(room**2, dtype), np.zeros(room), scratch)


@inline
def predict(tracker: Tracker, row: Values, places: Ints) -> Value:
    """From a row of terms that has the members at `places`."""
    count, values = tracker.now[0].count, tracker.scratch.values
    for i in range(count):
        values[i] = row[places[i]]
    return dot(values, tracker.coef, count)


@inline
def leverage(tracker: Tracker) -> float:
    """The variance of the last prediction, in units of the noise's."""
    count, (values, lever) = tracker.now[0].count, tracker.scratch
    for i in range(count):
        row, total = tracker.inverse[i * count :], 0.0
        for j in range(count):
            total += row[j] * values[j].conjugate()
        lever[i] = total
    return float(dot(lever, values, count).real)


@inline
def _downdate(inverse: Values, lever: Values, count: int, share: float, growth: float) -> None:
    root = math.sqrt(share)
    for i in range(count):
        lever[i] *= root
    for i in range(count):
        row, own = inverse[i * count :], lever[i]
        for j in range(count):
            row[j] = growth * (row[j] - own * lever[j].conjugate())


@inline
def update(tracker: Tracker, error: Value, reach: float, weight: float, kept: float) -> None:
    """Learn from the last row, whose `leverage` was `reach`, keeping the share `kept` of the past."""
    now, lever, inverse = tracker.now[0], tracker.scratch.lever, tracker.inverse
    count, share = now.count, weight / (kept + weight * reach)
    for i in range(count):
        tracker.coef[i] += share * error * lever[i]
    _downdate(inverse, lever, count, share, 1.0 / kept)
    now.weight = kept * now.weight + weight

    # One term a sample is brought back under its ceiling, as if its present value had been measured.
    turn = now.turn = now.turn + 1 if now.turn + 1 < count else 0
    variance, ceiling = inverse[turn * count + turn].real, tracker.ceilings[turn]
    if variance > ceiling > 0.0:
        for i in range(count):
            lever[i] = inverse[turn * count + i].conjugate()
        _downdate(inverse, lever, count, (1.0 - ceiling / variance) / variance, 1.0)

    if now.penalty > 0.0:
        for i in range(count):
            lever[i] = math.copysign(weight * now.penalty, tracker.coef[i].real) if i else 0.0
        for i in range(count):
            tracker.coef[i] -= dot(inverse[i * count :], lever, count)
