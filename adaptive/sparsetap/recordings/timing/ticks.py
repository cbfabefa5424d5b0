"""The period of readings, and the tick that each belongs to.

Readings lie on the ticks of a period, with a phase that may wander. As in a carrier's recovery, the phase is the
direction of the mean of exp(2πi·t/period) over neighbouring readings, which lost and extra readings hardly disturb.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats
from ..table import Ints

OUTAGE = 50
"""Periods in a step from which it says nothing of the period or the phase."""
GROUP = 32
"""Neighbouring readings in one segment of the periodogram."""


class Ticks(NamedTuple):
    numbers: Ints
    phase: Floats
    """In periods: tick n is at n + phase."""
    coherence: float
    """1 if the readings lie on the ticks, and about 0 if they have nothing to do with them."""


def find_period(times: Floats) -> float:
    """Of distinct, rising times."""
    steps = np.diff(times)
    middle = float(np.quantile(steps, 0.5, method="lower"))
    period = float(steps[np.abs(steps / middle - 1) < 0.5].mean())
    if _rounded_steps(steps / period) is None and len(times) > 8:
        period = _strongest_period(times, middle, float(np.quantile(steps, 0.2)))
    for _ in range(2):
        numbers = find_ticks((times - times[0]) / period).numbers
        # A straight line is fitted to each stretch between outages, all with one slope.
        stretch = np.r_[0, np.cumsum(np.diff(numbers) > OUTAGE)]
        ticks, moments = (
            x - (np.bincount(stretch, x) / np.bincount(stretch))[stretch] for x in (numbers, times - times[0])
        )
        if ticks.any() and 0.5 < (slope := float(ticks @ moments / (ticks @ ticks))) / period < 2:
            period = slope
    return period


def find_ticks(positions: Floats) -> Ticks:
    """`positions` are rising times, in periods."""
    if (steps := _rounded_steps(np.diff(positions))) is not None:
        numbers = np.r_[0, np.cumsum(steps)]
        phase = _neighbours(np.cumsum(np.r_[0, positions - numbers]), 8) / _neighbours(
            np.arange(len(numbers) + 1.0), 8
        )
        return Ticks(numbers.astype(np.int64), phase, 1.0)
    pointers = np.exp(2j * np.pi * (positions % 1))
    sums = np.cumsum(np.r_[0, pointers])

    def coherence(reach: int) -> float:
        """How well the neighbours alone foretell each reading."""
        others = _neighbours(sums, reach) - pointers
        return float(np.mean((pointers * others.conj()).real / (np.abs(others) + 1e-9)))

    # Jitter calls for a wide window and a wandering clock for a narrow one. A wide one cannot slip, so it is favoured.
    scores = {reach: coherence(reach) for reach in (512, 128, 32, 8, 2)}
    reach = next(reach for reach, score in scores.items() if score >= max(scores.values()) - 0.03)
    phase = np.unwrap(np.angle(_neighbours(sums, reach))) / (2 * np.pi)
    return Ticks(np.maximum.accumulate(np.rint(positions - phase)).astype(np.int64), phase, scores[reach])


def _rounded_steps(steps: Floats) -> Floats | None:
    """Each step in whole periods, if that is beyond doubt. Two steps together show up an extra reading."""
    whole = np.rint(steps)
    errors = np.where(whole > OUTAGE, 0, steps - whole)
    clear = (np.abs(errors) < 0.25) | (whole == 1)
    return whole if clear.all() and (np.abs(errors[1:] + errors[:-1]) < 0.5).all() else None


def _neighbours(sums: NDArray[np.inexact], reach: int) -> Floats:
    """From running sums that start with 0, the sum over each element and `reach` to either side."""
    padded = np.pad(sums, reach, mode="edge")
    return np.asarray(padded[2 * reach + 1 :] - padded[: -2 * reach - 1])


def _strongest_period(times: Floats, middle: float, short: float) -> float:
    """The longest period with a strong line in the periodogram. Its harmonics may be stronger still."""
    size = min(GROUP, len(times))
    groups = times[: len(times) // size * size].reshape(-1, size)
    groups = groups[:: len(groups) // 24 + 1]
    low, high = 0.65 / middle, min(1.35 / short, 4.5 / middle)
    frequencies = np.arange(low, high, 1 / (6 * GROUP * middle))
    cycles = (frequencies[:, None, None] * (groups - groups[:, :1]) % 1).astype(np.float32) * np.float32(
        2 * np.pi
    )
    power = (np.cos(cycles).sum(axis=2) ** 2 + np.sin(cycles).sum(axis=2) ** 2).mean(axis=1)
    # Readings at random times give a power of `size`.
    strong = frequencies[np.argmax(power >= min(power.max(), size + 0.4 * (power.max() - size)))]
    line = np.abs(frequencies / strong - 1) < 0.1
    return float(1 / frequencies[line][power[line].argmax()])
