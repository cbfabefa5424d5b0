"""Holding a fit's process to a limit on its memory."""

import sys
import threading
import time
from collections.abc import Callable

WATCH_SECONDS = 0.02
"""Between two looks. A fit cannot touch much more than 100 MB of new memory in this time."""


def limit_memory(most: int, give_up: Callable[[], None]) -> None:
    """Past `most` bytes, an allocation raises `MemoryError`, or else `give_up` is called, on another thread.

    Windows has neither means, so there it does nothing.
    """
    if sys.platform == "win32":
        return
    import resource

    def watch() -> None:
        while resource.getrusage(resource.RUSAGE_SELF).ru_maxrss <= most:  # In bytes, on macOS.
            time.sleep(WATCH_SECONDS)
        give_up()

    if sys.platform == "darwin":  # It accepts the limit below, and does not enforce it.
        threading.Thread(target=watch, daemon=True).start()
    else:
        soft, hard = resource.getrlimit(resource.RLIMIT_DATA)
        resource.setrlimit(
            resource.RLIMIT_DATA, (most if soft == resource.RLIM_INFINITY else min(most, soft), hard)
        )
