"""When a reader or a predictor that has lost its connection tries again, and when it gives up."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from .errors import Unreachable


class Failover:
    """Decides without doing any I/O, so that the blocking client and the asyncio one can share it."""

    def __init__(self, has_spares: bool, timeout: float) -> None:
        self._has_spares, self._timeout = has_spares, timeout
        self._down_since: float | None = time.monotonic()

    def connected(self) -> None:
        self._down_since = None

    @contextmanager
    def attempt(self) -> Iterator[None]:
        """Swallows `Unreachable` if there are other instances, until none has been reached for `timeout` seconds."""
        try:
            yield
        except Unreachable:
            if self._down_since is None:
                self._down_since = time.monotonic()
            if not self._has_spares or time.monotonic() - self._down_since > self._timeout:
                raise
