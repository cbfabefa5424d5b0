"""The dead time that a step test would show, of a plant whose input is held between samples."""

import math

import numpy as np

from ..arrays import Values
from .spread import Figure
from .transfer import Transfer

VISIBLE = 0.05
"""The share of its peak at which an impulse response has surely begun."""
SURE, LIKELY = 4.0, 2.0
"""Standard errors."""
AFTER = 16
"""Samples of the response that are looked at past the input's last lag."""
RESOLUTION = 12**-0.5
"""Samples. Where a response begins between two of them is inferred from its shape, and never seen."""


def onset(transfer: Transfer) -> tuple[int, float]:
    """The first sample that moves, counted from the lag `first`, and the error of a dead time that ends before it."""
    response = transfer.impulse(len(transfer.numerator) + AFTER)
    known = transfer.dense(transfer.spread.errors[: len(transfer.b)])
    errors = np.maximum.accumulate(np.pad(np.nan_to_num(known), (0, AFTER)))
    sizes = np.nan_to_num(np.abs(response), posinf=0.0)
    begun = sizes >= np.maximum(VISIBLE * sizes.max(), SURE * errors)
    start = int(begun.argmax() if begun.any() else sizes.argmax())
    while (
        start
        and 0 < (response[start - 1] / response[start]).real < 1
        and sizes[start - 1] > LIKELY * errors[start - 1]
    ):
        start -= 1
    # A gentle rise may have begun under the noise.
    rising = int(np.argmax(sizes[start:] >= sizes.max() / 2))
    hidden = SURE / 2 * errors[start] * (rising + 1) / sizes[start + rising]
    return start, math.nan if np.isnan(known).all() else math.hypot(RESOLUTION, hidden)


def dead_time(transfer: Transfer, poles: tuple[complex, ...]) -> Figure:
    """`poles` are those that show in the response."""
    start, error = onset(transfer)
    response = transfer.impulse(start + len(poles) + 2)[start:]
    return Figure(max(transfer.first + start - _head_start(response, poles), 0.0), error)


def _head_start(response: Values, poles: tuple[complex, ...]) -> float:
    """For how much of a sample the plant had been moving when it was first seen to."""
    if not poles:
        return float((response[1] / response[0]).real > VISIBLE)
    # With n lags and no zero, the numerator has one sign, and its centre lies (n + 1) / 2 after the dead time.
    numerator = (np.convolve(response, np.poly(poles))[: len(poles) + 1] / response[0]).real
    if not numerator.min() > -VISIBLE * numerator.max():
        return 1.0
    centre = np.average(np.arange(len(numerator)), weights=numerator)
    return float(np.clip((len(poles) + 1) / 2 - centre, 0.0, 1.0))
