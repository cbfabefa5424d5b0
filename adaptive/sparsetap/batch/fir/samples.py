"""Recordings laid end to end for a span of lags of each input, centred and in units near 1."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...arrays import Floats, Value, Values
from ...channels.scaling import unit_of
from ..design import FEWEST_ROWS, HELD_SHARE, Recording, TooFewRowsError
from .gaps import bridged, is_transient, resting_level

AMPLE = 2
"""With this many rows a tap, a fit over given taps can spare the rows that reach before the start."""

QUIET, HELD_BLOCK = 0.25, 8
"""A share of the output's usual size, and rows."""


class Samples:
    """Row i pairs `y[i]` with `x[j, i + width - 1 - k]` for tap k of input j. Rows not `seen` part the recordings.

    `lags` holds the candidates of each column of the recordings that is to be an input. Inputs that were not measured
    are guessed. Each of `doubts` gives an input and, up to a factor, the variance of one kind of guess along it.
    With `whole_rows`, rows that reach before an unknown start are left out if they can be spared.
    """

    def __init__(self, recordings: Sequence[Recording], lags: Mapping[int, range], whole_rows: bool) -> None:
        self.columns, self.lags = list(lags), list(lags.values())
        self.width = max(map(len, self.lags))
        self.taps = len(lags) * self.width
        self.tap_lags = np.ravel([span.start + np.arange(self.width) for span in self.lags])
        self.allowed = self.tap_lags < np.repeat([span.stop for span in self.lags], self.width)
        """Which taps are candidates: some inputs may have fewer than `width`."""
        units, origins, by_input = zip(
            *(_normalised([u[:, j] for u, _ in recordings]) for j in lags), strict=True
        )
        self.u_units, self.u_origins = np.array(units), np.array(origins)
        self.y_unit, self.y_origin, outputs = _normalised([y for _, y in recordings])
        inputs = list(zip(*by_input, strict=True))
        levels = [[resting_level(u) for u in each] for each in inputs]
        firsts = [self._first_row(each, whole_rows) for each in levels]
        rows = sum(int(np.isfinite(y[first:]).sum()) for y, first in zip(outputs, firsts, strict=True))
        if not any(np.isfinite(each).any() for each in inputs):
            rows = 0
        if rows < FEWEST_ROWS:
            raise TooFewRowsError(
                f"only {rows} samples have all their lags (up to {max(span[-1] for span in self.lags)}) and no "
                f"missing value; a fit needs {FEWEST_ROWS} at the very least"
            )
        ends = np.cumsum([len(y) + self.width for y in outputs])
        self.spans = [
            slice(end - self.width - len(y), end - self.width) for end, y in zip(ends, outputs, strict=True)
        ]
        """The rows of each recording."""
        self.x = np.zeros((len(lags), ends[-1] - 1), outputs[0].dtype)
        self.y = np.zeros(ends[-1] - self.width, self.x.dtype)
        self.seen, self.held = np.zeros((2, len(self.y)), bool)
        self.age = np.zeros(len(self.y), np.int32)
        """The longest lag that reads each row's recording, and not its past."""
        in_gaps, before_start = np.zeros((2, *self.x.shape))
        for place, each, y, rests, first in zip(self.spans, inputs, outputs, levels, firsts, strict=True):
            if len(y) <= min(span.start for span in self.lags):
                continue
            start, stop, spared = place.start, place.stop + self.width - 1, False
            for j, (u, level, span) in enumerate(zip(each, rests, self.lags, strict=True)):
                begun = min(start + span.start + self.width - 1, stop)
                filled, doubt = bridged(u) if np.isfinite(u).any() else (np.zeros(len(u)), np.ones(len(u)))
                self.x[j, start:begun], self.x[j, begun:stop] = level or 0.0, filled[: stop - begun]
                in_gaps[j, begun:stop] = 0.0 if doubt is None else doubt[: stop - begun]
                is_whole = first >= span[-1] and rows >= AMPLE * self.taps
                before_start[j, start:begun], spared = not is_whole, spared or is_whole
            seen = start + np.flatnonzero(np.isfinite(y))
            seen = seen[seen >= start + first * spared]
            self.y[seen], self.seen[seen], self.age[seen] = y[seen - start], True, seen - start
            self.held[seen[math.ceil(len(seen) * (1 - HELD_SHARE)) :]] = True
        if not self.held.any():
            seen = np.flatnonzero(self.seen)
            self.held[seen[int(len(seen) * (1 - HELD_SHARE)) :]] = True
        self.is_transient = all(None not in each for each in levels) and is_transient(self.x)
        # A transient's rest cannot be put to the test, since any answer to it could be the response.
        before_start *= not self.is_transient
        self.doubts = [
            (j, doubt.copy())
            for kind in (in_gaps, before_start)
            for j, doubt in enumerate(kind)
            if doubt.any()
        ]

    def hold_out_fairly(self) -> None:
        """An end that is far quieter than the rest judges nothing. Short blocks from all along are then held out."""
        end, whole = (np.median(np.abs(y - y.mean())) for y in (self.y[self.held], self.y[self.seen]))
        is_quiet = end < QUIET * whole
        blocks = self.seen & (np.arange(len(self.y)) // HELD_BLOCK % round(1 / HELD_SHARE) == 1)
        if is_quiet and 0 < blocks.sum() < self.seen.sum():
            self.held = blocks

    @property
    def gain_units(self) -> Floats:
        """Each input's tap of 1 here, in the user's units."""
        with np.errstate(over="ignore"):
            return np.asarray(self.y_unit / self.u_units)

    def _first_row(self, levels: list[Value | None], whole_rows: bool) -> int:
        unknown = [
            span[-1] for span, level in zip(self.lags, levels, strict=True) if whole_rows and level is None
        ]
        return max(unknown, default=min(span.start for span in self.lags))


def _normalised(signals: list[Values]) -> tuple[float, Value, list[Values]]:
    """A common unit and origin, and the signals in them, with NaN for whatever is not finite."""
    coarse = max(unit_of(signal) for signal in signals)
    scaled = [np.where(np.isfinite(signal), signal, np.nan) / coarse for signal in signals]
    known = np.concatenate([signal[np.isfinite(signal)] for signal in scaled])
    if not len(known):
        return 1.0, 0.0, scaled
    origin = (known.mean() if (known != known[0]).any() else known[0]).item()
    fine = unit_of(known - origin)
    return coarse * fine, coarse * origin, [(signal - origin) / fine for signal in scaled]
