"""Numbering, batching and the window of unacknowledged blocks. Nothing here does I/O or reads a clock."""

import secrets
from collections import deque
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .errors import ClientError
from .wire import Block

Rows = NDArray[Any]
"""float64 or complex128."""

BATCH = 512
"""Samples a block: 8 KB with one real input, enough to make the cost of a message negligible."""
WINDOW = 64
"""Blocks that may await acknowledgement."""
RUNS = 2**16
"""The binary header has 16 bits for `run`."""


def as_rows(u: ArrayLike | None, y: ArrayLike, dtype: type = float) -> Rows:
    """Samples as new rows of `u..., y`. A value of `None` is missing; `u=None` means no inputs.

    `dtype` is the stream's. A complex one takes real samples too, and those stay real here.
    """
    try:
        output = _as_numbers(y)
        inputs = np.empty((output.size, 0)) if u is None else _as_numbers(u)
    except (TypeError, ValueError) as error:
        raise ValueError(f"u and y must be numbers or arrays of numbers: {error}") from None
    if dtype is not complex and "c" in (inputs.dtype.kind, output.dtype.kind):
        raise ValueError('u and y must be real numbers, not complex, unless the model has "complex": true')
    if output.ndim == 0 and inputs.ndim < 2:
        return np.append(inputs, output)[None, :]
    if output.ndim > 1 or inputs.ndim not in (1, 2) or len(inputs) != output.size:
        raise ValueError(
            f"u has shape {inputs.shape} and y {output.shape}; they must be (n,) or (n, inputs), and (n,)"
        )
    return np.column_stack([inputs, output])


def _as_numbers(given: ArrayLike) -> Rows:
    values = np.asarray(given)
    # A list with None in it becomes an array of objects.
    objects = values.flat if values.dtype == object else ()
    if values.dtype.kind == "c" or any(isinstance(value, complex | np.complexfloating) for value in objects):
        return np.asarray(given, np.complex128)
    return values if values.dtype == np.float64 else np.asarray(given, np.float64)


class Outbox:
    """Samples on their way to one stream, which held `stored` samples before the first of them.

    A service acknowledges with its total count of samples, so the accounts hold only for a stream's sole
    sender. A block is kept until it is acknowledged.
    """

    def __init__(
        self,
        stored: int,
        columns: int,
        *,
        batch: int = BATCH,
        window: int = WINDOW,
        run: int | None = None,
        dtype: type = float,
    ) -> None:
        if batch < 1 or window < 1:
            raise ValueError(f"batch ({batch}) and window ({window}) must be at least 1")
        self.batch, self.window, self.columns, self.dtype = batch, window, columns, dtype
        # Counting starts at 0, so the service must be able to tell this sender from the one before.
        self.run = 1 + secrets.randbelow(RUNS - 1) if run is None else run
        self.stored = stored
        self.sent = 0
        self.acknowledged = 0
        self.waiting = 0
        self.unacknowledged: deque[Block] = deque()
        self._filling: Rows = np.empty((batch, columns), dtype)

    def add(self, rows: Rows) -> int:
        """Copy as many of `rows` as the next block has room for, and return how many that was."""
        if rows.shape[1] != self.columns:
            raise ValueError(f"the stream takes {self.columns - 1} input(s), but u has {rows.shape[1] - 1}")
        count = min(len(rows), self.batch - self.waiting)
        self._filling[self.waiting : self.waiting + count] = rows[:count]
        self.waiting += count
        return count

    def take(self) -> Block | None:
        """The waiting samples as a numbered block, or `None` if there are none or the window is full."""
        if not self.waiting or len(self.unacknowledged) >= self.window:
            return None
        block = Block(rows=self._filling[: self.waiting].copy(), seq=self.sent, run=self.run)
        self.unacknowledged.append(block)
        self.sent += self.waiting
        self.waiting = 0
        return block

    def acknowledge(self, stored: int) -> None:
        """Note that the stream now holds `stored` samples. One answer may cover several blocks."""
        if stored < self.stored:
            raise ClientError(
                f"the stream went back from {self.stored:,} samples to {stored:,} while samples were being "
                "sent: it was reset or restored"
            )
        self.acknowledged = min(self.sent, self.acknowledged + stored - self.stored)
        self.stored = stored
        while self.unacknowledged:
            oldest = self.unacknowledged[0]
            if (oldest.seq or 0) + len(oldest.rows) > self.acknowledged:
                break
            self.unacknowledged.popleft()
