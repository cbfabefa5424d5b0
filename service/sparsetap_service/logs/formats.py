"""A record as text or as JSON. Whatever users have sent, it cannot pass for another record."""

import json
import logging
from collections.abc import Iterable
from datetime import UTC, datetime

LONGEST_MESSAGE = 2000
"""Characters. A message may quote a topic or a path of any length."""
LONGEST_TRACEBACK = 20_000
SHORTEST_SECRET = 8
"""A shorter one could be part of an ordinary word, and masking it there would give it away."""
MASK = "[hidden]"


class _Formatter(logging.Formatter):
    """No line is made from a secret. They are masked all the same, since a path or an error may quote one."""

    def __init__(self, secrets: Iterable[str]) -> None:
        super().__init__()
        self._secrets = sorted((s for s in secrets if len(s) >= SHORTEST_SECRET), key=len, reverse=True)

    def _message(self, record: logging.LogRecord) -> str:
        return self._fit(record.getMessage(), LONGEST_MESSAGE)

    def _traceback(self, record: logging.LogRecord) -> str:
        return self._fit(self.formatException(record.exc_info), LONGEST_TRACEBACK) if record.exc_info else ""

    def _fit(self, text: str, longest: int) -> str:
        for secret in self._secrets:
            text = text.replace(secret, MASK)
        # The end is kept too, since that is where the cause is.
        return text if len(text) <= longest else f"{text[: longest // 2]} ... {text[-longest // 2 :]}"


class TextFormatter(_Formatter):
    """Only a record starts at the margin: line breaks in it are escaped, and its traceback is indented."""

    def format(self, record: logging.LogRecord) -> str:
        first = f"{self.formatTime(record)} {record.levelname} {self._message(record)}"
        return "\n  | ".join(map(_printable, [first, *self._traceback(record).splitlines()]))


class JsonFormatter(_Formatter):
    def format(self, record: logging.LogRecord) -> str:
        fields: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname,
            "logger": record.name,
            "message": self._message(record),
        }
        optional = {"held_back": getattr(record, "held_back", 0), "traceback": self._traceback(record)}
        # The standard encoder, because it escapes all but ASCII, broken Unicode included.
        return json.dumps(fields | {name: value for name, value in optional.items() if value})


def _printable(text: str) -> str:
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
