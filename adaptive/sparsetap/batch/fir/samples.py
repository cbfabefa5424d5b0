"""Recordings laid end to end for a span of lags, centred and in units near 1."""

import math
from collections.abc import Sequence

import numpy as np

from ...arrays import Floats
from ...channels.scaling import unit_of
from ..design import FEWEST_ROWS, HELD_SHARE, Recording
from .gaps import bridged, is_transient, resting_level

AMPLE = 2
"""With this many rows a tap, a fit over given taps can spare the rows that reach before the start."""


class Samples:
    """Row i pairs `y[i]` with `x[i + taps - 1 - k]` for tap k. Rows that are not `seen` part the recordings.

    Inputs that were not measured are guessed. Each of `doubts` gives, up to a factor, the variance of one kind of
    guess along `x`. With `whole_rows`, rows that reach before an unknown start are left out if they can be spared.
    """

    def __init__(self, recordings: Sequence[Recording], lags: range, whole_rows: bool) -> None:
        self.lags, self.taps = lags, len(lags)
        self.u_unit, self.u_origin, inputs = _normalised([u[:, 0] for u, _ in recordings])
        self.y_unit, self.y_origin, outputs = _normalised([y for _, y in recordings])
        levels = [resting_level(u) for u in inputs]
        self.at_rest = None not in levels
        firsts = [lags[-1] if whole_rows and level is None else lags.start for level in levels]
        rows = sum(int(np.isfinite(y[first:]).sum()) for y, first in zip(outputs, firsts, strict=True))
        if not any(np.isfinite(u).any() for u in inputs):
            rows = 0
        if rows < FEWEST_ROWS:
            raise ValueError(
                f"only {rows} samples have all their lags (up to {lags[-1]}) and no missing value; "
                f"a fit needs {FEWEST_ROWS} at the very least"
            )
        ends = np.cumsum([len(y) + self.taps for y in outputs])
        self.x, self.y = np.zeros(ends[-1] - 1), np.zeros(ends[-1] - self.taps)
        self.seen, self.held = np.zeros((2, len(self.y)), bool)
        self.depth = np.zeros(len(self.y), np.int32)
        """How many of each row's taps read the recording, and not its past."""
        in_gaps, before_start = np.zeros((2, len(self.x)))
        for end, u, y, level, first in zip(ends, inputs, outputs, levels, firsts, strict=True):
            if len(y) <= lags.start:
                continue
            start, used = end - self.taps - len(y), len(u) - lags.start
            past, present = slice(start, start + lags[-1]), slice(start + lags[-1], end - 1)
            filled, doubt = bridged(u) if np.isfinite(u).any() else (np.zeros(len(u)), np.ones(len(u)))
            self.x[past], self.x[present] = level or 0.0, filled[:used]
            in_gaps[present] = 0.0 if doubt is None else doubt[:used]
            spared = first == lags[-1] and rows >= AMPLE * self.taps
            before_start[past] = not spared
            seen = start + np.flatnonzero(np.isfinite(y))
            seen = seen[seen >= start + first * spared]
            self.y[seen], self.seen[seen] = y[seen - start], True
            self.depth[seen] = np.minimum(seen - start - lags.start + 1, self.taps)
            self.held[seen[math.ceil(len(seen) * (1 - HELD_SHARE)) :]] = True
        if not self.held.any():
            seen = np.flatnonzero(self.seen)
            self.held[seen[int(len(seen) * (1 - HELD_SHARE)) :]] = True
        self.is_transient = self.at_rest and is_transient(self.x)
        # A transient's rest cannot be put to the test, since any answer to it could be the response.
        before_start *= not self.is_transient
        self.doubts = [doubt.copy() for doubt in (in_gaps, before_start) if doubt.any()]

    @property
    def gain_unit(self) -> float:
        """A tap of 1 here, in the user's units."""
        return self.y_unit / self.u_unit


def _normalised(signals: list[Floats]) -> tuple[float, float, list[Floats]]:
    """A common unit and origin, and the signals in them, with NaN for whatever is not finite."""
    coarse = max(unit_of(signal) for signal in signals)
    scaled = [np.where(np.isfinite(signal), signal / coarse, np.nan) for signal in signals]
    known = np.concatenate([signal[np.isfinite(signal)] for signal in scaled])
    if not len(known):
        return 1.0, 0.0, scaled
    origin = float(known.mean() if np.ptp(known) else known[0])
    fine = unit_of(known - origin)
    return coarse * fine, coarse * origin, [(signal - origin) / fine for signal in scaled]
