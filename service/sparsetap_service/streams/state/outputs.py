"""A filter's latest predictions, kept for whoever reads them. They are in memory only: a replay makes them again."""

import time
from typing import NamedTuple

import numpy as np

from sparsetap.arrays import Values

UNREAD_BYTES = 6 * 2**10
"""What a stream keeps while nobody reads it: 256 samples with one real input, enough for a first picture."""
READ_SECONDS = 60.0
"""A stream counts as being read for this long after each reading."""


class Learnt(NamedTuple):
    """Consecutive samples as rows of `u..., y`, with the prediction of each. `first` is the first one's number."""

    first: int
    rows: Values
    predicted: Values

    @property
    def residual(self) -> Values:
        with np.errstate(invalid="ignore", over="ignore"):
            residual = self.rows[:, -1] - self.predicted
        return np.where(np.isfinite(residual), residual, np.nan)


class Awaited:
    """The predictions that a sender waits for: one for each of `rows`, of which the first `old` are repeats.

    It has an array of its own, so that no limit on what the stream keeps can cost a new sample its prediction.
    """

    def __init__(self, run: int, first: int, samples: int, rows: Values, old: int) -> None:
        self.run, self.samples, self._old = run, samples, old
        """The stream's numbering and its count of samples, just after it admitted the rows."""
        self.learnt = Learnt(first, rows, np.full(len(rows), np.nan, rows.dtype))
        self.numbered = first >= 0
        """False for a repeat whose place among the stream's samples is not known."""

    def fill(self, found: Learnt) -> None:
        first, rows, predicted = self.learnt
        shift = found.first - first
        start, stop = max(shift, 0), min(shift + len(found.rows), len(rows))
        if start >= stop:
            return
        predicted[start:stop] = found.predicted[start - shift : stop - shift]
        if start < (stop := min(stop, self._old)):
            # The prediction was made for the stored sample, so it is no answer to other values.
            sent, stored = rows[start:stop], found.rows[start - shift : stop - shift]
            same = (sent == stored) | (np.isnan(sent) & np.isnan(stored))
            predicted[start:stop][~same.all(axis=1)] = np.nan

    def note_gap(self, sample: int) -> None:
        """A repeat is placed by counting back from the newest sample, which goes wrong across a gap."""
        if self._old and self.learnt.first < sample < self.samples:
            self.numbered = False

    def result(self) -> Learnt:
        if not self.numbered:
            self.learnt.predicted[: self._old] = np.nan
        return self.learnt


class RecentOutputs:
    """The samples numbered from `first` up to `end`, with their predictions. The oldest make way."""

    def __init__(self, columns: int, run: int, first: int, dtype: type = float) -> None:
        self._row, self._room = np.dtype((dtype, (columns + 1,))), UNREAD_BYTES
        self.awaited: dict[Awaited, None] = {}
        self.start(run, first)

    def start(self, run: int, first: int) -> None:
        """A new filter numbers its samples from `first`."""
        self.run, self.origin = run, first
        self.end = self._last_gap = first
        self._table = bytearray()

    @property
    def first(self) -> int:
        return self.end - len(self._table) // self._row.itemsize

    def add(self, learnt: Learnt) -> None:
        for awaited in self.awaited:
            if awaited.run == self.run:
                awaited.fill(learnt)
        rows, predicted = learnt.rows[-self._capacity :], learnt.predicted[-self._capacity :]
        self._table += np.concatenate((rows, predicted[:, None]), axis=1).tobytes()
        self.end = learnt.first + len(learnt.rows)
        self._trim()

    def note_gap(self, sample: int) -> None:
        self._last_gap = sample
        for awaited in self.awaited:
            if awaited.run == self.run:
                awaited.note_gap(sample)

    def expect(self, awaited: Awaited) -> None:
        """Have it filled with what is held now and what is added later, until it is taken out of `awaited`."""
        self.awaited[awaited] = None
        first, rows, _ = awaited.learnt
        if awaited.run == self.run and first < self.end:
            awaited.note_gap(self._last_gap)
            awaited.fill(self.read(first, len(rows)))

    def read(self, first: int, most: int) -> Learnt:
        """A copy of up to `most` samples from `first` on, or from the oldest that is held if that is later."""
        first, size = max(first, self.first), self._row.itemsize
        start = (first - self.first) * size
        table = np.frombuffer(self._table[start : start + most * size], self._row)
        return Learnt(first, table[:, :-1], table[:, -1])

    def resize(self, room: int) -> None:
        self._room = max(room, UNREAD_BYTES)
        self._trim()

    @property
    def _capacity(self) -> int:
        return self._room // self._row.itemsize

    def _trim(self) -> None:
        if (surplus := len(self._table) - self._row.itemsize * self._capacity) > 0:
            del self._table[:surplus]


class OutputBudget:
    """Shares `total` bytes evenly among the streams that are being read, with at most `each` for one."""

    def __init__(self, each: int, total: int) -> None:
        self._each, self._total, self._share = each, total, 0
        self._read: dict[RecentOutputs, float] = {}
        """When each was last read, oldest first."""

    def note_reading(self, outputs: RecentOutputs) -> None:
        known = self._read.pop(outputs, None) is not None
        self._read[outputs] = time.monotonic()
        if not known:
            self._divide()
            outputs.resize(self._share)

    def expire(self) -> None:
        while self._read and time.monotonic() - self._read[oldest := next(iter(self._read))] > READ_SECONDS:
            self.release(oldest)

    def release(self, outputs: RecentOutputs) -> None:
        if self._read.pop(outputs, None) is not None:
            outputs.resize(0)
            self._divide()

    def _divide(self) -> None:
        # Among a power of two, so that the shares seldom change.
        share = min(self._each, self._total >> max(len(self._read) - 1, 0).bit_length())
        if share != self._share:
            self._share = share
            for outputs in self._read:
                outputs.resize(share)
