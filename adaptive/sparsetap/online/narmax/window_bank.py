"""Learning the window: a bank of cheap filters on the active terms, one for each length, says which predicts best.

They share the tracker's direction, so each costs two passes over the terms. Each is judged against the tracker by a
cumulative sum of log likelihood. Errors are first whitened, or a short window would win by chasing coloured noise.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Value, Values
from ...numerics.jit import Record, inline, records
from ...numerics.vectors import TINY, add_scaled, square
from ..engine import LONGEST_WINDOW
from .tracking import Tracker

WINDOWS = np.append(48.0 * 2.25 ** np.arange(11), LONGEST_WINDOW)
"""The best window is within a factor of 1.5 of one of these. Terms cannot be chosen on a shorter one."""
SHORTER, LONGER = 20.0, 4.0
"""The evidence needed for a shorter window, which throws knowledge away, and for each step to a longer one."""
ALLOWANCE = 0.03
"""The evidence a sample that a shorter window must pass: one that merely fits a misfit locally seldom does."""
LARGEST_STEP = 3.0
RECENT, COLOUR_SPAN = 16.0, 512.0
"""Samples over which the errors' variance is measured, and their correlation."""


class Bank(NamedTuple):
    now: Record
    coef: Values
    """One row a member, and one column a window."""
    errors: Values
    last: Values
    """The errors of the row before."""
    score: Floats


def new_bank(room: int, dtype: type) -> Bank:
    now = records(
        runs=0, ready=0, chosen=len(WINDOWS) - 1, last=dtype(), variance=0.0, power=0.0, lagged=dtype()
    )
    errors: Values = np.zeros(len(WINDOWS), dtype)
    return Bank(now, np.zeros((room, len(WINDOWS)), dtype), errors, errors.copy(), np.zeros(len(WINDOWS)))


@inline
def compare(bank: Bank, tracker: Tracker, output: Value, error: Value, reach: float, age: float) -> None:
    """Judge and move each filter by the row that the tracker is about to learn from, the `age`-th since it started."""
    now, errors, count, width = bank.now[0], bank.errors, tracker.now[0].count, len(bank.errors)
    for j in range(width):
        errors[j] = output
    for i in range(count):
        add_scaled(errors, -tracker.scratch.values[i], bank.coef[i], width)
    # Complex errors may have their power in any band. Real ones are whitened only if it is a low one.
    colour = (now.lagged if now.lagged.real > 0.0 or now.lagged.imag else 0.0) / (now.power + TINY)
    power = square(error - colour * now.last)
    now.power += (0.5 * (square(error) + square(now.last)) + TINY - now.power) / COLOUR_SPAN
    now.lagged += (error * now.last.conjugate() + TINY - now.lagged) / COLOUR_SPAN
    now.variance += (power + TINY - now.variance) / RECENT
    now.last = error
    for j in range(width):
        evidence = 0.5 * (power - square(errors[j] - colour * bank.last[j])) / now.variance
        evidence = min(max(evidence, -LARGEST_STEP), LARGEST_STEP) - ALLOWANCE * (j < now.chosen)
        bank.score[j] = max(bank.score[j] + evidence, 0.0) if j != now.chosen else 0.0
        now.ready |= bank.score[j] > (SHORTER if j < now.chosen else LONGER * (j - now.chosen))
        bank.last[j] = errors[j]
        errors[j] /= min(WINDOWS[j], age) / (tracker.now[0].weight + 1.0) + reach
    for i in range(count):
        add_scaled(bank.coef[i], tracker.scratch.lever[i], errors, width)


def choose(bank: Bank) -> float:
    """Move to the window that has earned its turn."""
    steps = np.arange(len(WINDOWS)) - bank.now["chosen"][0]
    earned = bank.score > np.where(steps < 0, SHORTER, LONGER * steps)
    if earned.any():
        bank.now["chosen"] = (bank.score * earned).argmax()
    bank.score[:], bank.now["ready"] = 0.0, 0
    return float(WINDOWS[bank.now["chosen"][0]])
