"""Moves an outbox's blocks over a connection, waiting whenever the service falls behind."""

import math
import time
from collections.abc import Callable
from typing import Protocol, Self

from numpy.typing import ArrayLike

from .errors import ClientError, Unreachable
from .outbox import Outbox, as_rows
from .wire import encode_binary

TIMEOUT = 30.0
"""Seconds to wait for an answer."""
RETRY = 0.2
"""Seconds between attempts to connect again."""
LINGER = 0.02
"""Seconds between blocks that are not full: a slow sensor's samples leave at once, a fast one's together."""


class Link(Protocol):
    """A connection to one stream. Its methods raise `ClientError`."""

    def send(self, payload: bytes) -> None: ...

    def receive(self, timeout: float) -> int | None:
        """The stream's count of samples in the next answer, or `None` if none came in time."""

    def close(self) -> None: ...


class Sender:
    """Sends samples to one stream, in order. Use it from one thread, in a `with` block."""

    def __init__(
        self,
        link: Link,
        outbox: Outbox,
        timeout: float = TIMEOUT,
        reconnect: Callable[[], Link] | None = None,
    ) -> None:
        self._link, self._reconnect, self._outbox, self._timeout = link, reconnect, outbox, timeout
        self._last_sent = -math.inf
        self._closed = False

    @property
    def acknowledged(self) -> int:
        """How many of this sender's samples the service is known to have."""
        return self._outbox.acknowledged

    @property
    def inputs(self) -> int:
        """How many inputs the stream takes."""
        return self._outbox.columns - 1

    @property
    def is_complex(self) -> bool:
        """Whether the stream takes complex samples."""
        return self._outbox.dtype is complex

    def send(self, u: ArrayLike | None, y: ArrayLike) -> None:
        """Send one sample or many. Less than a block of them may wait for the next call, or for `flush`."""
        if self._closed:
            raise ClientError("this sender is closed")
        rows = as_rows(u, y, self._outbox.dtype)
        while len(rows):
            rows = rows[self._outbox.add(rows) :]
            if self._outbox.waiting == self._outbox.batch:
                self._transmit()
        if time.monotonic() - self._last_sent >= LINGER:
            self._transmit()

    def flush(self) -> int:
        """Wait until the service has every sample given so far, and return the stream's count of samples."""
        self._transmit()
        while self._outbox.unacknowledged:
            self._await_progress()
        return self._outbox.stored

    def close(self) -> None:
        """Flush, then disconnect."""
        try:
            if not self._closed:
                self.flush()
        finally:
            self._disconnect()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # After an error or Ctrl-C, waiting for answers would only delay it or hide it behind another.
        if kind is None:
            self.close()
        else:
            self._disconnect()

    def _disconnect(self) -> None:
        if not self._closed:
            self._closed = True
            self._link.close()

    def _transmit(self) -> None:
        while self._outbox.waiting:
            try:
                while (stored := self._link.receive(0)) is not None:
                    self._outbox.acknowledge(stored)
                if block := self._outbox.take():
                    self._last_sent = time.monotonic()
                    self._link.send(encode_binary(block))
                    continue
            except Unreachable:
                self._resume(time.monotonic() + self._timeout)
                continue
            self._await_progress()

    def _await_progress(self) -> None:
        before, deadline = self.acknowledged, time.monotonic() + self._timeout
        while self.acknowledged == before:
            try:
                stored = self._link.receive(max(deadline - time.monotonic(), 0))
            except Unreachable:
                self._resume(deadline)
                continue
            if stored is None:
                raise Unreachable(
                    f"the service acknowledged {before:,} of {self._outbox.sent:,} samples, then nothing for "
                    f"{self._timeout:g} s; check that it is running and that the stream is not paused"
                )
            self._outbox.acknowledge(stored)

    def _resume(self, deadline: float) -> None:
        """Connect again, and resend what is unacknowledged. Its numbers let the service drop what it has."""
        if self._reconnect is None:
            raise Unreachable("the connection ended")
        while True:
            self._link.close()
            time.sleep(RETRY)
            try:
                self._link = self._reconnect()
                for block in self._outbox.unacknowledged:
                    self._link.send(encode_binary(block))
                if time.monotonic() <= deadline:
                    return
            except Unreachable:
                if time.monotonic() > deadline:
                    raise
            else:
                raise Unreachable(
                    f"the connection kept ending, and nothing was acknowledged for {self._timeout:g} s"
                )
