"""Rows that are written once and read many times, in a temporary file if they are many."""

import bisect
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .table import BLOCK

Rows = NDArray[Any]

IN_MEMORY = 2**22
"""Bytes of a spool that need no file."""


class Spool:
    """The first block sets the type and shape of a row."""

    def __init__(self, blocks: Iterable[Rows] = ()) -> None:
        self._file = tempfile.SpooledTemporaryFile(IN_MEMORY, prefix="sparsetap-")  # noqa: SIM115
        self.close = weakref.finalize(self, self._file.close)
        self._like: Rows = np.empty(0)
        self._length = self._row_bytes = 0
        for block in blocks:
            self.append(block)

    def __len__(self) -> int:
        return self._length

    def append(self, block: Rows) -> None:
        if not len(block):
            return
        if not self._length:
            self._like, self._row_bytes = block[:0].copy(), block[:1].nbytes
        self._file.seek(self._length * self._row_bytes)
        self._file.write(np.ascontiguousarray(block, self._like.dtype).view(np.uint8).data)
        self._length += len(block)

    def rows(self, start: int, stop: int) -> Rows:
        rows = np.empty((max(0, min(stop, self._length) - start), *self._like.shape[1:]), self._like.dtype)
        if len(rows):
            self._file.seek(start * self._row_bytes)
            self._file.readinto(rows.view(np.uint8).data)
        return rows

    def row(self, index: int) -> Any:
        index %= self._length
        return self.rows(index, index + 1)[0]

    def blocks(self, *, overlap: int = 0) -> Iterator[Rows]:
        """Each block also has the first `overlap` rows of the next."""
        for start in range(0, self._length - overlap, BLOCK):
            yield self.rows(start, start + BLOCK + overlap)

    def reversed(self) -> "Spool":
        return Spool(self.rows(max(0, stop - BLOCK), stop)[::-1] for stop in range(self._length, 0, -BLOCK))

    def count_to(self, field: str, key: float, start: int = 0, stop: int | None = None) -> int:
        """The index after the last row whose `field` is at most `key`. The rows must be sorted by it."""
        stop = self._length if stop is None else stop
        return bisect.bisect_right(range(stop), key, start, stop, key=lambda index: self.row(index)[field])

    def preceding(self, field: str, keys: Rows, ahead: int = 0) -> Rows:
        """For each of the rising `keys`, the last row whose `field` is at most that, or else the first row.

        With `ahead`, the row that many further on, or else the last.
        """
        found, done = np.empty(len(keys), self._like.dtype), 0
        while done < len(keys):
            start = max(0, self.count_to(field, keys[done]) - 1)
            rows = self.rows(start, start + BLOCK + ahead + 1)
            stop = len(keys) if len(rows) <= BLOCK else int(np.searchsorted(keys, rows[field][BLOCK]))
            stop = max(stop, done + 1)
            at = np.maximum(np.searchsorted(rows[field], keys[done:stop], "right") - 1, 0)
            rows.take(at + ahead, out=found[done:stop], mode="clip")
            done = stop
        return found

    def sorted(self, field: str) -> "Spool":
        """A stable merge sort: blocks are sorted, and then gathered a range of keys at a time."""
        runs, spans, sampled = Spool(), [], []
        every = 256
        for block in self.blocks():
            block = block.take(np.argsort(block[field], kind="stable"))
            spans.append([len(runs), len(runs) + len(block)])
            sampled.append(block[field][::every].copy())
            runs.append(block)
        if len(spans) == 1:
            return runs
        merged = Spool()
        for bound in (*np.sort(np.concatenate(sampled))[:: BLOCK // every], np.inf):
            parts = [self._like]
            for span, keys in zip(spans, sampled, strict=True):
                if span[0] < span[1] and keys[0] <= bound:
                    stop = runs.count_to(field, bound, *span)
                    parts.append(runs.rows(span[0], stop))
                    span[0] = stop
            rows = np.concatenate(parts)
            merged.append(rows.take(np.argsort(rows[field], kind="stable")))
        return merged
