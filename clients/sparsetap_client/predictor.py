"""A stream used as a filter: samples in, and their predictions back, one block at a time."""

import secrets
import time
from collections.abc import Callable
from typing import Self
from urllib.parse import urlencode

import numpy as np
from numpy.typing import ArrayLike

from .answers import parse_outputs
from .errors import Unreachable
from .failover import Failover
from .outbox import RUNS, Rows, as_rows
from .sender import RETRY
from .websocket import WebSocketLink
from .wire import Block, Outputs, encode_binary

PREDICTIONS = "samples?predictions=true&format=binary"


def outputs_route(run: int | None, first: int | None) -> str:
    query = {"format": "binary", "run": run, "first": first}
    return "outputs?" + urlencode({name: value for name, value in query.items() if value is not None})


def rows_to_predict(u: ArrayLike | None, y: ArrayLike | None, dtype: type) -> Rows:
    """As `as_rows`, but without `y` every row of `u` is a sample whose output is missing."""
    return as_rows(
        u, np.full(np.shape(u if u is not None else np.nan)[:1], np.nan) if y is None else y, dtype
    )


class Numbering:
    """Numbers one sender's blocks, so that one that is sent again is learnt once."""

    def __init__(self, columns: int, dtype: type) -> None:
        self._dtype = dtype
        self._columns, self._run, self._sent = columns, 1 + secrets.randbelow(RUNS - 1), 0

    def message(self, u: ArrayLike | None, y: ArrayLike | None) -> bytes:
        rows = rows_to_predict(u, y, self._dtype)
        if rows.shape[1] != self._columns:
            raise ValueError(f"the stream takes {self._columns - 1} input(s), but u has {rows.shape[1] - 1}")
        self._sent += len(rows)
        return encode_binary(Block(rows, self._sent - len(rows), self._run))


class Predictor:
    """Use it from one thread, in a `with` block."""

    def __init__(
        self, connect: Callable[[], WebSocketLink], columns: int, timeout: float, dtype: type = float
    ) -> None:
        self._connect, self._numbering, self._timeout = connect, Numbering(columns, dtype), timeout
        self._link: WebSocketLink | None = None

    def update(self, u: ArrayLike | None, y: ArrayLike | None = None) -> Outputs:
        """Send one sample or many, and wait for their predictions. A lost connection is made again."""
        message, failover = self._numbering.message(u, y), Failover(True, self._timeout)
        while True:
            with failover.attempt():
                return self._exchange(message)
            time.sleep(RETRY)

    def close(self) -> None:
        link, self._link = self._link, None
        if link:
            link.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _exchange(self, message: bytes) -> Outputs:
        link = self._link = self._link or self._connect()
        try:
            link.send(message)
            if (answer := link.message(self._timeout)) is None:
                raise Unreachable(f"no predictions came for {self._timeout:g} s")
            return parse_outputs(answer)
        except BaseException:
            self.close()  # Or an answer that is still on its way would be taken for the next block's.
            raise
