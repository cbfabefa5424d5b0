"""Compiling the filters at a first start, on two cores: a second process puts one kind into the disk cache."""

import asyncio
import os
import sys
import threading
from contextlib import suppress

import sparsetap as st

COLD_SECONDS = 4.0
"""Loading from the cache takes less than this."""


async def compile_filters() -> None:
    # Even the import is too slow for the event loop.
    first = asyncio.create_task(asyncio.to_thread(lambda: st.warm_up("narmax")))
    if (os.cpu_count() or 1) > 1 and not (await asyncio.wait([first], timeout=COLD_SECONDS))[0]:
        with suppress(OSError):  # Whatever the other process does not do is done below.
            child = await asyncio.create_subprocess_exec(
                sys.executable, "-P", "-m", __name__, stdin=asyncio.subprocess.PIPE
            )
            await child.wait()
    await first
    await asyncio.to_thread(lambda: st.warm_up())


def _end_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(1)


if __name__ == "__main__":
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(KeyboardInterrupt):
        st.warm_up("fir")
