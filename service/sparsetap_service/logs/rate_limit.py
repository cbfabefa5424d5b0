"""A limit on each kind of line, so that no sender can fill a disk or bury the other kinds."""

import logging
import threading
from dataclasses import dataclass

WINDOW_SECONDS = 10.0
LINES = 20
"""Of one kind in a window: enough to name every partition of a default cluster as it moves."""
KINDS = 256
"""Counted apart in a window. Some libraries put what varies into the template; past this, they share a count."""


@dataclass
class _Count:
    lines: int = 0
    last: str = ""
    """The text of the last line that was held back."""


class RateLimitedHandler(logging.Handler):
    """Passes on the first lines of each template in a window, and at its end says how many more there were."""

    def __init__(self, output: logging.Handler, seconds: float = WINDOW_SECONDS) -> None:
        super().__init__()
        self._output, self._seconds = output, seconds
        self._counts: dict[tuple[str, int, int], _Count] = {}
        self._window: threading.Timer | None = None

    def emit(self, record: logging.LogRecord) -> None:
        kind = record.name, record.levelno, hash(str(record.msg))
        if kind not in self._counts and len(self._counts) >= KINDS:
            kind = __name__, record.levelno, 0
        count = self._counts.setdefault(kind, _Count())
        count.lines += 1
        if count.lines <= LINES:
            self._output.handle(record)
        else:
            try:
                count.last = record.getMessage()
            except Exception:  # As in any handler, a faulty call must not fail its caller.
                self.handleError(record)
        if self._window is None:
            self._window = threading.Timer(self._seconds, self.flush)
            self._window.daemon = True
            self._window.start()

    def flush(self) -> None:
        """End the window."""
        assert self.lock
        with self.lock:
            if self._window:
                self._window.cancel()
            counts, self._counts, self._window = self._counts, {}, None
            for (name, level, _), count in counts.items():
                if (held := count.lines - LINES) > 0:
                    text = "held back %d more like this: %s"
                    record = logging.LogRecord(name, level, "", 0, text, (held, count.last), None)
                    record.held_back = held
                    self._output.handle(record)

    def close(self) -> None:
        self.flush()
        super().close()
