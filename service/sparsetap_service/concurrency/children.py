"""Child processes that end with the service.

asyncio's own subprocesses do not work on the selector loop of Windows, so these are waited for on threads.
"""

import asyncio
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Mapping
from typing import Self


class Child:
    """`python -m module`, which should call `end_with_parent`. Leaving the `async with` block kills it."""

    def __init__(
        self, module: str, *arguments: str, piped: bool = False, environment: Mapping[str, str] | None = None
    ) -> None:
        """If `piped`, its standard output is kept for `read_line`."""
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", module, *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE if piped else None,
            env=environment,
            process_group=0,  # A Ctrl-C is for the service alone, which then ends its children.
        )

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        # This also frees any thread that a cancelled `read_line` or `wait` has left behind.
        self._process.kill()
        await asyncio.to_thread(self._reap)

    async def read_line(self, longest: int) -> bytes:
        """Empty once the child has ended."""
        assert self._process.stdout is not None
        return await asyncio.to_thread(self._process.stdout.readline, longest)

    async def wait(self) -> int:
        return await asyncio.to_thread(self._process.wait)

    def _reap(self) -> None:
        with self._process:  # Closes the pipes, and waits.
            pass


def end_with_parent(tidy: Callable[[], None] = lambda: None) -> None:
    """The service holds the other end of standard input, which closes however the service ends."""

    def wait() -> None:
        os.read(sys.stdin.fileno(), 1)
        tidy()
        os._exit(1)

    threading.Thread(target=wait, daemon=True).start()
