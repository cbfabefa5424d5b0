"""The service's log. Other modules call `logging` as usual, with what varies in the arguments."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

from ..settings import Settings
from .formats import JsonFormatter, TextFormatter
from .rate_limit import RateLimitedHandler


@contextmanager
def logging_to_stderr(settings: Settings) -> Iterator[None]:
    """Every logger of the process, and Python's warnings."""
    formatter = JsonFormatter if settings.log_format == "json" else TextFormatter
    output = logging.StreamHandler()
    output.setFormatter(formatter(settings.secrets()))
    root, handler = logging.getLogger(), RateLimitedHandler(output)
    root.setLevel(logging.INFO)
    # Not the root, since the compiler and the network libraries would drown them.
    logging.getLogger("sparsetap.decisions").setLevel(settings.log_level.upper())
    root.addHandler(handler)
    logging.captureWarnings(True)
    try:
        yield
    finally:
        logging.captureWarnings(False)
        root.removeHandler(handler)
        handler.close()
