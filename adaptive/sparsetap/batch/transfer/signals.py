"""Recordings laid end to end, centred and of unit spread, with every input filled in."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...arrays import Flags, Floats, Ints
from ...channels.scaling import unit_of
from ..design import FEWEST_ROWS, Recording, TooFewRowsError

LONGEST_HOLE = 20
"""Missing inputs in a row that are interpolated. After more, the plant's state is unknown."""
MOST_RUNS = 16
"""Stretches without such a hole, each of which has an initial state to be fitted. Of more, the longest are used."""


@dataclass(frozen=True, eq=False)
class Signals:
    u: Floats
    """One row an input."""
    y: Floats
    """NaN where it was not read."""
    guessed: Flags
    """Like `u`: where it was missing."""
    runs: list[slice]
    places: list[tuple[int, int]]
    """Of each run: the number of its recording, and its first sample there."""
    origins: Floats
    """Of the output, and then of each input."""
    scales: Floats

    @cached_property
    def longest(self) -> slice:
        return max(self.runs, key=lambda run: run.stop - run.start)

    @property
    def length(self) -> int:
        return int(self.longest.stop - self.longest.start)

    @cached_property
    def levels(self) -> list[int]:
        """How many values each input takes."""
        return [len(np.unique(line.round(9))) for line in self.u]

    def rows(self, first: int, lags: Sequence[range] = ()) -> Ints:
        """The outputs that were read from each run's `first` on, but for those that a guessed input has
        just reached."""
        used = np.isfinite(self.y)
        for run in self.runs:
            used[run.start : min(run.start + first, run.stop)] = False
        sure = used.copy()
        for holes, own in zip(self.guessed, lags, strict=False):
            reached = (np.flatnonzero(holes)[:, None] + np.array(own, np.int64)).ravel()
            sure[reached[reached < len(sure)]] = False
        return np.flatnonzero(sure if 2 * sure.sum() > used.sum() else used)

    def without(self, rows: Ints) -> "Signals":
        y = self.y.copy()
        y[rows] = np.nan
        return replace(self, y=y)

    def samples_of(self, rows: Ints) -> list[tuple[int, int]]:
        """The recording and the sample of each row."""
        numbers = np.searchsorted([run.stop for run in self.runs], rows, "right").tolist()
        found = zip(rows.tolist(), numbers, strict=True)
        return [(self.places[n][0], self.places[n][1] + row - self.runs[n].start) for row, n in found]


def signals_of(recordings: Sequence[Recording], most: int) -> Signals:
    """Of more than `most` samples, each run keeps its share: the stretch in which its output moves most."""
    pieces = [(number, run) for number, (u, y) in enumerate(recordings) for run in _runs(u, y)]
    pieces = sorted(pieces, key=lambda piece: piece[1].start - piece[1].stop)[:MOST_RUNS]
    share = min(most / max(sum(run.stop - run.start for _, run in pieces), 1), 1.0)
    pieces = sorted((number, _liveliest(recordings[number][1], run, share)) for number, run in pieces)
    tables = [np.column_stack(recordings[number][::-1])[run].T for number, run in pieces]
    if (count := sum(int(np.isfinite(table[0]).sum()) for table in tables)) < FEWEST_ROWS:
        raise TooFewRowsError(
            f"only {count} samples have an output and their inputs; a fit needs {FEWEST_ROWS} at the very least"
        )
    table = np.hstack(tables)
    known, edges = np.isfinite(table), np.cumsum([0, *(part.shape[1] for part in tables)]).tolist()
    origins, scales = np.array([_level(line[flags]) for line, flags in zip(table, known, strict=True)]).T
    table = np.where(known, (table - origins[:, None]) / scales[:, None], np.nan)
    runs = [slice(*pair) for pair in itertools.pairwise(edges)]
    for run, line in itertools.product(runs, table[1:]):
        times = np.flatnonzero(np.isfinite(line[run]))
        line[run] = np.interp(np.arange(run.stop - run.start), times, line[run][times]) if len(times) else 0.0
    places = [(number, run.start) for number, run in pieces]
    return Signals(
        np.ascontiguousarray(table[1:]), table[0].copy(), ~known[1:], runs, places, origins, scales
    )


def _level(readings: Floats) -> tuple[float, float]:
    """The mean, and the standard deviation or else 1."""
    if not len(readings) or readings.min() == readings.max():
        return float(readings[0]) if len(readings) else 0.0, 1.0
    unit = unit_of(readings)
    return float((readings / unit).mean()) * unit, float((readings / unit).std()) * unit


def _runs(u: Floats, y: Floats) -> list[slice]:
    usable = np.ones(len(y), bool)
    for column in u.T:
        for start, stop in _stretches(~np.isfinite(column)):
            usable[start:stop] &= stop - start <= LONGEST_HOLE
    return [slice(start, stop) for start, stop in _stretches(usable) if np.isfinite(y[start:stop]).any()]


def _stretches(flags: Flags) -> list[list[int]]:
    edges: list[list[int]] = (
        np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2).tolist()
    )
    return edges


def _liveliest(y: Floats, run: slice, share: float) -> slice:
    """The latest of those that are nearly as lively as any."""
    count = max(int(share * (run.stop - run.start)), 1)
    if count == run.stop - run.start:
        return run
    starts = np.linspace(run.start, run.stop - count, 2 * int(1 / share) + 1).astype(int).tolist()
    parts = (y[start : start + count] for start in starts)
    spreads = np.array(
        [
            _level(read)[1] * (len(read) > 1 and np.ptp(read) > 0)
            for read in (p[np.isfinite(p)] for p in parts)
        ]
    )
    start = starts[np.flatnonzero(spreads >= 0.9 * spreads.max())[-1]]
    return slice(start, start + count)
