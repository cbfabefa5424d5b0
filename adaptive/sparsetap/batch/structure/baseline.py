"""A baseline of the output that moves apart from the inputs: a level for each recording, and a drift.

Its parts join a small model as extra inputs. Without them a model would take the drift for a very slow response.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...specs import NarmaxSpec
from ..design import Recording
from .pilot import Pilot, fit_pilot, linear_spec

PIECES = (1, 3, 8)
"""Straight pieces of a drift, in each recording."""
LEVELS_LEAVE, DRIFT_LEAVES, AS_GOOD = 0.9, 0.6, 1.03
"""The share of the error that a further part may leave, and the same beside a model that does not settle."""
SETTLED = 12.0
"""Time constants in each piece. With fewer, a drift cannot be told from the response."""
NOTABLE = 0.05
"""A baseline that moves over a smaller share of the output's range does no harm."""
MOST_PARTS, MOST_INPUTS = 96, 8


class Baseline(NamedTuple):
    recordings: list[Recording]
    """With the baseline moved to where it stands at the last sample."""
    size: float
    """The range over which it moves."""
    pieces: int
    """0 if each recording has only a level."""


def find(recordings: Sequence[Recording], delays: Sequence[int], gain: float, rows: int) -> Baseline | None:
    lengths = [len(y) for _, y in recordings]

    def fitted(parts: list[Floats], order: int) -> Pilot:
        lags = [range(delay, delay + order + 1) for delay in delays] + [[0]] * parts[0].shape[1]
        wider = [(np.column_stack([u, own]), y) for (u, y), own in zip(recordings, parts, strict=True)]
        return fit_pilot(linear_spec(order, lags), wider, gain, rows, max(delays, default=0) + 3)

    def settles(pilot: Pilot, pieces: int) -> bool:
        return SETTLED * pilot.time_constant * max(pieces, 0.25) < max(lengths)

    none = [np.empty((length, 0)) for length in lengths]
    plain, found = min((fitted(none, order) for order in (1, 2)), key=lambda pilot: pilot.error), None
    least, unsettled = plain.error, not settles(plain, 1)
    for pieces, parts in _choices(lengths):
        pilots = [pilot for order in (1, 2) if settles(pilot := fitted(parts, order), pieces)]
        bar = AS_GOOD if unsettled else DRIFT_LEAVES if pieces else LEVELS_LEAVE
        if pilots and (best := min(pilots, key=lambda pilot: pilot.error)).error < bar * least:
            least, unsettled, found = best.error, False, _baseline(recordings, parts, best, pieces)
    return (
        found if found and found.size > NOTABLE * np.ptp(plain.design.signals[plain.design.rows, 0]) else None
    )


def seems_to_move(spec: NarmaxSpec, recordings: Sequence[Recording], rows: int) -> bool:
    """For a spec with given lags, which keeps its one constant."""
    delays = [min(lags, default=0) for lags in spec.lags[1:-1]]
    if not (spec.lags[0] and 0 < spec.inputs <= MOST_INPUTS):
        return False
    try:
        return find(recordings, delays, 0.0, rows) is not None
    except ValueError:  # Too few rows have all the lags of a pilot.
        return False


def _choices(lengths: list[int]) -> Iterator[tuple[int, list[Floats]]]:
    """Ever freer baselines, as a matrix for each recording. All are 0 at the last sample."""
    for pieces in (0, *PIECES):
        if not 1 < (count := len(lengths) * (pieces + 1)) <= MOST_PARTS:
            continue
        parts = [np.zeros((length, count)) for length in lengths]
        for number, part in enumerate(parts):
            time = np.linspace(0, pieces, len(part))[:, None]
            hats = np.maximum(1 - np.abs(time - np.arange(pieces + 1)), 0.0)
            part[:, number * (pieces + 1) : (number + 1) * (pieces + 1)] = hats
        yield pieces, [part[:, :-1] for part in parts]


def _baseline(recordings: Sequence[Recording], parts: list[Floats], pilot: Pilot, pieces: int) -> Baseline:
    order = len(pilot.design.spec.lags[0])
    heights = pilot.coef[-parts[0].shape[1] :] / (1 - pilot.coef[1 : order + 1].sum())
    moved = [(u, y - part @ heights) for (u, y), part in zip(recordings, parts, strict=True)]
    return Baseline(moved, float(np.ptp(np.append(heights, 0.0))), pieces)
