"""What the service's child processes have in common."""

import os
import sys
import threading
from collections.abc import Callable


def end_with_parent(tidy: Callable[[], None] = lambda: None) -> None:
    """The service holds the other end of standard input, which closes however the service ends."""

    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)
        tidy()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
